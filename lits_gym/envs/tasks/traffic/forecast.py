"""What the terminals' queues would come to over the coming window, at given capacities.

Each term is a sum over terminals, in Mbit/s. An antenna sees its change, and the state holds its value.

Arrivals are taken to stay as in the last slot. On training seeds that served every baseline better than a
blend with the mean did. The mean arrivals so far include up to five minutes before the episode. Nothing shows
the future, so at the very start of a file no traffic is expected.
"""

from typing import NamedTuple

import numpy as np

from lits_gym.envs.observe.layout import RATE_UNIT, bounded, signed_log
from lits_gym.envs.observe.rules import Rules
from lits_gym.envs.observe.swap_effects import restore_links, try_links
from lits_gym.envs.observe.swap_features import SwapWork
from lits_gym.envs.tasks.traffic.features import QUEUE_TERMS, TrafficFeature, TrafficStateFeature
from lits_gym.experts.swaps import Swap
from lits_gym.network.access import Access
from lits_gym.network.backhaul import Backhaul, terminal_mbps
from lits_gym.network.multipliers import Multipliers
from lits_gym.runtime.compiled import inline_kernel, kernel

TERMS = len(QUEUE_TERMS)
_LOSS, _BACKLOG, _SPARE = (list(QUEUE_TERMS).index(name) for name in ("LOSS", "BACKLOG", "SPARE"))
_FIRST_COLUMN, _FIRST_ENTRY = int(TrafficFeature.LOSS), int(TrafficStateFeature.LOSS)
_BURST_FACTOR = 2.5


class QueueForecast(NamedTuple):
    """What is known of S terminals at a rematch. All of it lies in the past.

    It is the `task` of the buffers, and its static methods take the place of the kernels of the same names.
    """

    backlog_mbit: np.ndarray  # (S,)
    recent_mbps: np.ndarray  # (S,) arrivals in the last slot, which are expected to go on
    usual_mbps: np.ndarray  # (S,) their mean so far
    buffer_mbit: float
    backlog_weight_per_s: float
    slot_s: float
    slots: int  # of the window
    spare_worth: float  # of the first spare Mbit/s, in a move's priority
    spare_reach_mbps: float  # the spare capacity at which half of its utmost worth is reached
    terms: np.ndarray  # (S, terms) at the present links
    changes: np.ndarray  # (moves, terms) by each move of the present antenna

    @staticmethod
    @kernel
    def backhaul_value(queues: "QueueForecast", backhaul: Backhaul) -> float:
        """Minus the window's cost in Mbit. This also brings `terms` up to date with the links."""
        cost_mbps = 0.0
        for terminal in range(len(queues.backlog_mbit)):
            terms = _terms(queues, terminal, backhaul.link_mbps, backhaul.max_links)
            for term in range(TERMS):
                queues.terms[terminal, term] = terms[term]
            cost_mbps += terms[_LOSS] + terms[_BACKLOG]
        return -cost_mbps * queues.slots * queues.slot_s

    @staticmethod
    @inline_kernel
    def judge_swap(
        queues: "QueueForecast",
        backhaul: Backhaul,
        access: Access,
        multipliers: Multipliers,
        work: SwapWork,
        swap: Swap,
        move: int,
        rules: Rules,
    ) -> tuple[float, float, float]:
        """The fall in the window's cost in Mbit, no overload, and the priority in Mbit/s."""
        changes, after = queues.changes[move], work.after
        touched = try_links(backhaul, swap, work.terms, after)
        for term in range(TERMS):
            changes[term] = 0.0
        for terminal in after.touched[:touched]:
            terms = _terms(queues, np.int64(terminal), after.link_mbps, backhaul.max_links)  # type: ignore[arg-type]
            for term in range(TERMS):
                changes[term] += terms[term] - queues.terms[terminal, term]
        restore_links(backhaul, after, touched)
        gain_mbit = -(changes[_LOSS] + changes[_BACKLOG]) * queues.slots * queues.slot_s
        return gain_mbit, 0.0, _priority(queues, changes)

    @staticmethod
    @inline_kernel
    def describe_task(
        queues: "QueueForecast", backhaul: Backhaul, antenna: int, move: int, row: np.ndarray
    ) -> None:
        """The columns of `TrafficFeature`."""
        terminal, changes = antenna // backhaul.max_links, queues.changes[move]
        unit_mbps = RATE_UNIT * backhaul.width_mhz
        row[TrafficFeature.COST_GAIN.value] = signed_log(-(changes[_LOSS] + changes[_BACKLOG]) / unit_mbps)
        row[TrafficFeature.PROMISE.value] = _priority(queues, changes) / backhaul.width_mhz
        row[TrafficFeature.OWN_BACKLOG.value] = _fill(queues, terminal)
        row[TrafficFeature.OWN_RECENT.value] = queues.recent_mbps[terminal] / unit_mbps
        row[TrafficFeature.OWN_USUAL.value] = queues.usual_mbps[terminal] / unit_mbps
        row[TrafficFeature.OWN_LOSS.value] = queues.terms[terminal, _LOSS] / unit_mbps
        for term in range(TERMS):
            row[_FIRST_COLUMN + term] = changes[term] / unit_mbps

    @staticmethod
    @kernel
    def summarise_task(queues: "QueueForecast", backhaul: Backhaul, context: np.ndarray) -> None:
        """The entries of `TrafficStateFeature`."""
        terminals = len(queues.backlog_mbit)
        per_mbps = 1.0 / (max(terminals, 1) * RATE_UNIT * backhaul.width_mhz)
        for term in range(TERMS):
            total_mbps = 0.0
            for terminal in range(terminals):
                total_mbps += queues.terms[terminal, term]
            context[_FIRST_ENTRY + term] = bounded(total_mbps * per_mbps)
        fill, recent_mbps, usual_mbps = 0.0, 0.0, 0.0
        for terminal in range(terminals):
            fill += _fill(queues, terminal)
            recent_mbps += queues.recent_mbps[terminal]
            usual_mbps += queues.usual_mbps[terminal]
        context[TrafficStateFeature.FILL.value] = fill / max(terminals, 1)
        context[TrafficStateFeature.RECENT.value] = bounded(recent_mbps * per_mbps)
        context[TrafficStateFeature.USUAL.value] = bounded(usual_mbps * per_mbps)


@inline_kernel
def _flow(queues: QueueForecast, terminal: int, surplus_mbps: float) -> tuple[float, float, float]:
    """The window's loss, weighted backlog and last backlog, in Mbit/s, at this surplus of arrivals."""
    backlog_mbit, lost_mbit, held_mbit = queues.backlog_mbit[terminal], 0.0, 0.0
    for _ in range(queues.slots):
        waiting_mbit = max(backlog_mbit + surplus_mbps * queues.slot_s, 0.0)
        backlog_mbit = min(waiting_mbit, queues.buffer_mbit)
        lost_mbit, held_mbit = lost_mbit + waiting_mbit - backlog_mbit, held_mbit + backlog_mbit
    per_s = 1.0 / (queues.slots * queues.slot_s)
    return lost_mbit * per_s, queues.backlog_weight_per_s * held_mbit / queues.slots, backlog_mbit * per_s


@inline_kernel
def _saturated(spare_mbps: float, reach_mbps: float) -> float:
    return spare_mbps * reach_mbps / (reach_mbps + spare_mbps) if spare_mbps > 0.0 else 0.0


@kernel
def _terms(queues: QueueForecast, terminal: int, link_mbps: np.ndarray, links: int) -> tuple[float, ...]:
    """One terminal's, in the order of QUEUE_TERMS."""
    capacity_mbps, reach_mbps = terminal_mbps(link_mbps, links, terminal), queues.spare_reach_mbps
    recent_mbps, usual_mbps = queues.recent_mbps[terminal], queues.usual_mbps[terminal]
    expected = _flow(queues, terminal, recent_mbps - capacity_mbps)
    usual = _flow(queues, terminal, usual_mbps - capacity_mbps)
    burst = _flow(queues, terminal, max(_BURST_FACTOR * usual_mbps, recent_mbps) - capacity_mbps)
    draining_mbps = queues.backlog_mbit[terminal] / (queues.slots * queues.slot_s)
    spare_mbps = capacity_mbps - recent_mbps - draining_mbps
    return (
        expected[0],
        expected[1],
        expected[2],
        usual[0] + usual[1],
        burst[0] + burst[1],
        _saturated(spare_mbps, reach_mbps),
        _saturated(spare_mbps, 0.25 * reach_mbps),
        _saturated(capacity_mbps, usual_mbps),
    )


@inline_kernel
def _priority(queues: QueueForecast, changes: np.ndarray) -> float:
    return queues.spare_worth * changes[_SPARE] - changes[_LOSS] - changes[_BACKLOG]


@inline_kernel
def _fill(queues: QueueForecast, terminal: int) -> float:
    return queues.backlog_mbit[terminal] / queues.buffer_mbit if queues.buffer_mbit else 0.0
