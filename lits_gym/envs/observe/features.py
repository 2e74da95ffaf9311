"""The name and meaning of each entry of an observation. Widths, the manual and agent files follow from it."""

from enum import IntEnum
from typing import Any, Self


class Feature(IntEnum):
    """A column's index, with its `meaning`."""

    meaning: str

    def __new__(cls, column: int, meaning: str = "") -> Self:
        feature = int.__new__(cls, column)
        feature._value_, feature.meaning = column, meaning
        return feature


class UserFeature(Feature):
    """The columns on a user's turn. Harm and noise are against the network without this user."""

    VALID = 0, "1 for an open action"
    GAIN = 1, "change in the Lagrangian"
    OBJECTIVE_GAIN = 2, "change in the objective"
    ADDED_OVERLOAD = 3, "change in Σ max(R − C, 0)"
    OVERLOADS = 4, "1 if that change is positive"
    RATE = 5, "the user's rate on the unit"
    HARM = 6, "rate that the other cells' users lose"
    HARM_WIRED = 7, "the part of it in wired cells"
    HARM_FULL = 8, "the harm, weighted by the cube of each cell's R / C"
    HELD = 9, "1 if another user holds the unit, and would be displaced"
    CURRENT = 10, "1 for staying as one is"
    STAY_OUT = 11, "1 for staying out, or leaving"
    NOISE_AT_IDLE_LSCS = 12, "rate that later users of the subchannel's idle LSCs would lose, compressed"
    NOISE_AT_IDLE_WIRED = 13, "the same for wired cells"
    SUBCHANNEL_USE = 14, "share of the cells that use the subchannel"
    SPARE_AFTER = 15, "the cell's C − R after the move, squashed"
    LOG_SNR = 16, "log₂(1 + SNR) / 10 − 1"
    IS_LSC = 17, "1 for a satellite-backhauled cell"
    IS_MACRO = 18, "1 for the macro cell"
    CELL_USE = 19, "share of the cell's subchannels that others use"
    CAPACITY_GAIN = 20, "change in the cell's own C, squashed"
    HOLDER_RATE = 21, "the displaced user's rate"
    HOLDER_TURNS = 22, "the turns that it has left, up to 3, over 3"
    HOLDER_FALLBACK = 23, "what another free unit offered it at its last turn, if it has turns left"
    BEHIND_BEST = 24, "the gain less the best gain on offer, logarithmic"
    SPARE_BEFORE = 25, "the cell's C − R without this user, squashed"
    OWN_TURNS = 26, "the turns that this user has left, up to 3, over 3"
    PROGRESS = 27, "share of the users' turns that has gone by"


class PairFeature(Feature):
    """The further columns on a user's turn. In a move of two users, the partner is the other one."""

    TWO_USERS = len(UserFeature), "1 for a move of two users"
    PARTNER_HOLDS = len(UserFeature) + 1, "1 if the partner holds the unit that this user takes"
    PARTNER_RATE = len(UserFeature) + 2, "the partner's rate before the move"
    PARTNER_RATE_AFTER = len(UserFeature) + 3, "and after it: 0 if no free unit is worth its taking"
    PARTNER_TO_LSC = (
        len(UserFeature) + 4,
        "1 if the partner goes from a wired cell to an LSC, and −1 the other way",
    )
    SUM_RATE_GAIN = len(UserFeature) + 5, "change in Σ R"
    USERS_GAIN = len(UserFeature) + 6, "change in the number of users served"
    WORTH = len(UserFeature) + 7, "what this user's rate on the unit is worth to the objective"


class SwapFeature(Feature):
    """The columns on an antenna's turn. Those marked "joint" are zero where there are no users."""

    VALID = 0, "1 for an open action"
    GAIN = 1, "change in Σ λ C̃ over this terminal's λ, logarithmic"
    LINEAR_GAIN = 2, "the same, in bit/s/Hz"
    CEILING = 3, "an upper bound on it at any powers, logarithmic"
    LINEAR_CEILING = 4, "the same, in bit/s/Hz"
    RATE = 5, "of the new link"
    OWN_CHANGE = 6, "in this terminal's C̃"
    PARTNER_CHANGE = 7, "in the rate of the antenna that it swaps with or displaces"
    POWER_SLOPE = 8, "what the logarithm of the new link's power is worth"
    SECOND_POWER_SLOPE = 9, "likewise for its sibling or partner"
    PASS = 10, "1 for passing"
    DROP = 11, "1 for dropping the link"
    NEW_LINK = 12, "1 for a swap of type 1"
    POWER_ONLY = 13, "1 for type 2, or type 3 between the terminal's links"
    EXCHANGE = 14, "1 for types 4 and 5"
    SAME_SUBCHANNEL = 15, "1 if the power problem is PC2"
    SUBCHANNEL_USE = 16, "share of the subchannel's units that are held"
    POWER = 17, "of the new link, over P^T"
    PROGRESS = 18, "share of the antennas' turns that has gone by"
    LAGRANGIAN_GAIN = 19, "joint: change in the Lagrangian, logarithmic"
    ADDED_OVERLOAD = 20, "joint: change in Σ max(R − C, 0), logarithmic"
    OVERLOADS = 21, "joint: 1 if that change is positive"
    FULL_CAPACITY_GAIN = 22, "joint: change in Σ C, weighted by how full each cell is, logarithmic"
    CAPACITY_GAIN = 23, "joint: change in Σ C, logarithmic"


class PassFeature(Feature):
    """The further columns on an antenna's turn under moving satellites."""

    HANDOVERS = len(SwapFeature), "change in this rematch's handovers, a partner's included: −2 to 2"
    TIME_IN_VIEW = len(SwapFeature) + 1, "left to the satellite that the antenna would be on, over 120 s"
    PRESENT_TIME_IN_VIEW = len(SwapFeature) + 2, "left to the one that it is on"
    OUTLOOK_GAIN = len(SwapFeature) + 3, "what the move is worth after the window, in bit/s/Hz"


class HeadroomFeature(Feature):
    """The further columns on an antenna's turn in `LITS`."""

    HEADROOM_GAIN = len(SwapFeature), "change in the LSCs' headroom, logarithmic"
    LINEAR_HEADROOM_GAIN = len(SwapFeature) + 1, "the same, linear"
    NEAR_HEADROOM_GAIN = len(SwapFeature) + 2, "the same, with a shorter reach"
    LINEAR_ADDED_OVERLOAD = len(SwapFeature) + 3, "change in Σ max(R − C, 0), linear"


CELL_KINDS = {"MACRO": "the macro cell", "TSC": "the TSCs", "LSC": "the LSCs"}
CELL_SUMS = {
    "RATE": "Σ R of {}",
    "USERS": "the users of {}",
    "OVERLOAD": "Σ max(R − C, 0) of {}",
    "OVERLOADED": "how many of {} are overloaded",
    "NEAR_SPARE": "Σ (C − R) of {}, each from 0 to 4 bit/s/Hz",
    "SPARE": "Σ (C − R) of {}, each from 0 to 9 bit/s/Hz",
    "QUIET": "Σ (1 + interference)^−¼ over the free units of {}",
}
HINGES_BITS_PER_HZ = (-2.0, 0.0, 2.0, 4.0, 8.0)
REGRET_CAPS_BITS_PER_HZ = (1.0, 4.0, 16.0)
_WHEN = {"PLAYED": "have played", "WAITING": "have yet to play"}
_STATE = {
    "EPISODE": "share of the episode that has gone by, with every sweep counted alike",
    "SWEEP": "share of the present sweep that has gone by",
    "LINKS": "share of the antennas that have a link",
    "BACKHAUL": "the antennas' mean rate",
    "HEADROOM": "the LSCs' headroom",
    "NEAR_HEADROOM": "the same, with a shorter reach",
    "TIME_IN_VIEW": "under moving satellites: the mean time that the antennas' satellites have left",
    "OUTLOOK": "under moving satellites: what they are worth after the window, on average",
    **{
        f"{kind}_{name}": meaning.format(cells)
        for kind, cells in CELL_KINDS.items()
        for name, meaning in CELL_SUMS.items()
    },
    **{
        f"{when}_{who}_{where}_{place}": (
            f"what the best free unit in {cells} offers beyond a user's rate plus {hinge:g} bit/s/Hz, "
            f"over the {who.lower()} users who {turn} in this sweep"
        )
        for when, turn in _WHEN.items()
        for where, cells in (("LSC", "an LSC"), ("ANY", "any cell"))
        for place, hinge in enumerate(HINGES_BITS_PER_HZ)
        for who in ("SERVED", "UNSERVED")
    },
    **{
        f"{when}_REGRET_{place}": (
            f"how far a user's last move fell short of its best response, up to {cap:g} bit/s/Hz, "
            f"over the users who {turn} in this sweep"
        )
        for when, turn in _WHEN.items()
        for place, cap in enumerate(REGRET_CAPS_BITS_PER_HZ)
    },
}


def numbered_features(name: str, module: str, summary: str, first: int, meanings: dict[str, str]) -> Any:
    """Features that follow one another from the index `first`."""
    members = {key: (first + place, meaning) for place, (key, meaning) in enumerate(meanings.items())}
    features: Any = Feature(name, members, module=module)  # type: ignore[arg-type, call-arg]
    features.__doc__ = summary
    return features


PassHeadroomFeature = numbered_features(
    "PassHeadroomFeature",
    __name__,
    "The further columns in a pass with users, after those of `PassFeature`.",
    len(SwapFeature) + len(PassFeature),
    {each.name: each.meaning for each in HeadroomFeature},
)


class Turn(IntEnum):
    """Whose turn it is, and in what task. The context starts with this, one-hot."""

    USER = 0
    JOINT_ANTENNA = 1  # rewarded by the Lagrangian
    BACKHAUL_ANTENNA = 2  # rewarded by Σ λ C̃
    PASS_ANTENNA = 3  # under moving satellites


PROGRESS = len(Turn)  # the context's next entry: the share of this kind of turn that has gone by
StateFeature = numbered_features(
    "StateFeature",
    __name__,
    "The state: a summary of the network in the context. Sums are divided by the number of users.",
    PROGRESS + 1,
    _STATE,
)
ObjectiveFeature = numbered_features(
    "ObjectiveFeature",
    __name__,
    "The context's last entries, except in `Traffic-v0`. They are for each user, or else each terminal.",
    PROGRESS + 1 + len(StateFeature),
    {
        "OBJECTIVE": "the objective, or on the backhaul task what the reward is the change in",
        "PRICED": "Σ λ (C − R)",
    },
)

Role = IntEnum  # the key of a scorer: a `Turn`, or a task's own name for a turn that needs another scorer
