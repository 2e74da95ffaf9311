"""The observations of `Traffic-v0`: those of a pass, and what the queues add."""

from enum import IntEnum

from lits_gym.envs.observe.features import (
    PROGRESS,
    PassFeature,
    StateFeature,
    SwapFeature,
    Turn,
    numbered_features,
)
from lits_gym.envs.observe.layout import Layout, Rows

QUEUE_TERMS = {
    "LOSS": "the loss in the coming window, if arrivals stay as in the last slot",
    "BACKLOG": "its weighted backlog, which with the loss makes up its cost",
    "LAST_BACKLOG": "the backlog at its end, over its length",
    "USUAL_COST": "its cost if arrivals are at their mean so far",
    "BURST_COST": "its cost if arrivals are at least 2.5 times their mean so far",
    "SPARE": "Σ s / (1 + s / 100), where s is a terminal's Mbit/s beyond its expected demand",
    "NEAR_SPARE": "Σ s / (1 + s / 25)",
    "COVER": "Σ c / (1 + c / m), where c is a terminal's capacity and m its mean arrivals so far",
}
TrafficFeature = numbered_features(
    "TrafficFeature",
    __name__,
    "The further columns in `Traffic-v0`, after those of `PassFeature`.",
    len(SwapFeature) + len(PassFeature),
    {
        "COST_GAIN": "fall in the coming window's cost, logarithmic",
        "PROMISE": "that fall plus 0.2 times the change in `SPARE`, in bit/s/Hz",
        "OWN_BACKLOG": "this terminal's backlog, over its buffer",
        "OWN_RECENT": "its arrivals in the last slot",
        "OWN_USUAL": "its mean arrivals so far",
        "OWN_LOSS": "its expected loss without the move",
        **{name: f"change in {meaning}" for name, meaning in QUEUE_TERMS.items()},
    },
)
TrafficStateFeature = numbered_features(
    "TrafficStateFeature",
    __name__,
    "The further entries of the context in `Traffic-v0`. They are means over the terminals.",
    PROGRESS + 1 + len(StateFeature),
    {
        **QUEUE_TERMS,
        "FILL": "the backlog, over the buffer",
        "RECENT": "the arrivals in the last slot",
        "USUAL": "the mean arrivals so far",
    },
)


class TrafficRole(IntEnum):
    """Its antennas have a scorer of their own, though the context shows `Turn.PASS_ANTENNA`."""

    TRAFFIC_ANTENNA = len(Turn)


_ROWS = Rows(
    TrafficRole.TRAFFIC_ANTENNA,
    (*SwapFeature, *PassFeature, *TrafficFeature),
    gain=TrafficFeature.COST_GAIN,
    priority=TrafficFeature.PROMISE,
    initial_weight=(TrafficFeature.PROMISE, 30.0),
)
# One rematch is much like another, so a critic tells the time within one.
TRAFFIC = Layout("Traffic-v0", (*StateFeature, *TrafficStateFeature), {Turn.PASS_ANTENNA: _ROWS}, PROGRESS, 3)
