"""The layout of actions and observations: a context, then a row of features for each action."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from lits_gym.envs.observe.features import (
    PROGRESS,
    Feature,
    HeadroomFeature,
    ObjectiveFeature,
    PairFeature,
    PassFeature,
    PassHeadroomFeature,
    Role,
    StateFeature,
    SwapFeature,
    Turn,
    UserFeature,
)
from lits_gym.runtime.compiled import inline_kernel

BOUND = 5.0  # every entry lies in [−BOUND, BOUND]
RATE_UNIT = 10.0  # bit/s/Hz: a rate feature is 1 for this many times the subchannel's width

# A user's moves: stay out, then covering cell × subchannel, then the same units again, for two users.
STAY_OUT, FIRST_USER_UNIT = 0, 1
# An antenna's moves: pass, drop the link, then satellite × subchannel.
PASS, DROP, FIRST_LINK_UNIT = 0, 1, 2


class Rows(NamedTuple):
    """The rows on one kind of turn, and what a scorer needs to know of them."""

    role: Role
    columns: tuple[Feature, ...]
    gain: Feature  # the columns that rise with what the shortlist is ranked by
    priority: Feature
    initial_weight: tuple[Feature, float]  # of a scorer that starts from "gain": a column, and its weight
    trained_columns: int | None = None  # if training leaves the later ones empty


@dataclass(frozen=True, eq=False)
class Layout:
    """Which features an observation has, and so its widths."""

    name: str
    state: tuple[Feature, ...]
    rows: Mapping[Turn, Rows]
    clock: int = PROGRESS  # the context's entry by which a critic tells the time
    knots: int = 24  # the moments of that time at which it has weights, by default

    def __post_init__(self) -> None:
        for rows in self.rows.values():
            assert list(rows.columns) == list(range(len(rows.columns))), "features overlap, or leave a gap"

    @cached_property
    def context_width(self) -> int:
        return PROGRESS + 1 + len(self.state)

    @cached_property
    def row_width(self) -> int:
        return max(len(rows.columns) for rows in self.rows.values())

    def role(self, turn: Turn) -> Role:
        """The key of the scorer that plays this kind of turn."""
        return self.rows[turn].role if turn in self.rows else turn

    def size(self, actions: int) -> int:
        return self.context_width + actions * self.row_width

    def space(self, actions: int) -> spaces.Box:
        """A plain `Box` that names its layout, so that a stored model loads without this package too."""
        space = spaces.Box(-BOUND, BOUND, (self.size(actions),))
        vars(space)["layout_name"] = self.name
        return space

    def split(self, observation: Any) -> tuple[Any, Any]:
        """The context (..., entries) and the rows (..., actions, columns), as views where possible."""
        context, rows = observation[..., : self.context_width], observation[..., self.context_width :]
        return context, rows.reshape(*observation.shape[:-1], -1, self.row_width)

    def is_as_made(self, observation: np.ndarray) -> bool:
        """Whether one observation's flags are still 0 and 1, as they are not after normalising."""
        context, rows = self.split(observation)
        turns, mask = sorted(context[:PROGRESS].tolist()), set(rows[:, 0].tolist())
        is_over = not any(turns) and context[PROGRESS] == 1.0
        return {1.0} <= mask <= {0.0, 1.0} and (is_over or turns[-2:] == [0.0, 1.0])


_USERS = Rows(
    Turn.USER,
    (*UserFeature, *PairFeature),
    gain=UserFeature.GAIN,
    priority=UserFeature.OBJECTIVE_GAIN,
    initial_weight=(UserFeature.GAIN, 8.0),
)
_SWAPS = Rows(
    Turn.BACKHAUL_ANTENNA,
    (*SwapFeature,),
    gain=SwapFeature.GAIN,
    priority=SwapFeature.CEILING,
    initial_weight=(SwapFeature.GAIN, 20.0),
    trained_columns=SwapFeature.LAGRANGIAN_GAIN.value,
)
_JOINT_SWAPS = Rows(
    Turn.JOINT_ANTENNA,
    (*SwapFeature, *HeadroomFeature),
    gain=SwapFeature.LAGRANGIAN_GAIN,
    priority=HeadroomFeature.HEADROOM_GAIN,
    initial_weight=(HeadroomFeature.LINEAR_HEADROOM_GAIN, 100.0),
)
_ROWS = {
    Turn.USER: _USERS,
    Turn.JOINT_ANTENNA: _JOINT_SWAPS,
    Turn.BACKHAUL_ANTENNA: _SWAPS,
    Turn.PASS_ANTENNA: _SWAPS._replace(
        role=Turn.PASS_ANTENNA, columns=(*SwapFeature, *PassFeature, *PassHeadroomFeature)
    ),
}
# Of `LITS`, `Association`, `Backhaul` and `Pass`, so that one model plays them all
SHARED = Layout("-v2", (*StateFeature, *ObjectiveFeature), _ROWS, int(StateFeature.EPISODE))


class Candidates(NamedTuple):
    """The present player's A actions."""

    context: np.ndarray  # (context width,) float32
    rows: np.ndarray  # (A, row width) float32; zero for a masked action
    mask: np.ndarray  # (A,) int8
    gain: np.ndarray  # (A,) the reward that each action brings, unclipped; an estimate for swaps
    added_overload_mbps: np.ndarray  # (A,) likewise
    moves: np.ndarray  # (A,) each action's index in the full list, or −1 if it is masked

    @property
    def observation(self) -> np.ndarray:
        """A new flat array."""
        return np.concatenate((self.context, self.rows.ravel()))


def new_candidates(layout: Layout, actions: int) -> Candidates:
    return Candidates(
        context=np.zeros(layout.context_width, np.float32),
        rows=np.zeros((actions, layout.row_width), np.float32),
        mask=np.zeros(actions, np.int8),
        gain=np.zeros(actions),
        added_overload_mbps=np.zeros(actions),
        moves=np.full(actions, -1),
    )


@inline_kernel
def bounded(value: float) -> float:
    """`value` clipped to the observation space."""
    return min(value, BOUND) if value > -BOUND else -BOUND


@inline_kernel
def signed_log(value: float) -> float:
    """A signed logarithm, on which a hundredth of a rate unit still shows."""
    return math.copysign(math.log2(1.0 + 100.0 * abs(value)), value) / 6.0


@inline_kernel
def bound_row(row: np.ndarray) -> None:
    bound = np.float32(BOUND)
    for column in range(len(row)):
        row[column] = min(row[column], bound) if row[column] > -bound else -bound
