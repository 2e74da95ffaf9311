"""Whose turn it is: phases, made of sweeps, made of one turn for each player."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lits_gym.envs.observe.features import Turn
from lits_gym.runtime.compiled import inline_kernel

PHASE, SWEEP, PLACE, HAS_CHANGED, SWEEPS_DONE = range(5)  # of `Schedule.clock`
_MOST_SWEEPS = 10**11  # no episode gets this far, and sums of it fit in 64 bits


class Phase(NamedTuple):
    turn: Turn
    sweeps: int  # at most; a sweep that changes nothing ends the phase


class Schedule(NamedTuple):
    """P phases, and how far they have come."""

    turns: np.ndarray  # (P,)
    sweeps: np.ndarray  # (P,)
    earlier_sweeps: np.ndarray  # (P + 1, kinds of turn) planned before each phase
    users: np.ndarray  # in the order of a sweep
    antennas: int
    clock: np.ndarray

    @property
    def finished(self) -> bool:
        return self.clock.item(PHASE) == len(self.turns)

    @property
    def turn(self) -> Turn | None:
        return None if self.finished else Turn(self.turns.item(self.clock.item(PHASE)))

    @property
    def player(self) -> int:
        place = self.clock.item(PLACE)
        is_user = (
            len(self.turns) and self.turns[min(self.clock.item(PHASE), len(self.turns) - 1)] == Turn.USER
        )
        return self.users.item(place) if is_user else place

    @property
    def sweeps_done(self) -> int:
        """In all the phases."""
        return self.clock.item(SWEEPS_DONE)

    @property
    def turns_left_in_sweep(self) -> int:
        return (len(self.users) if self.turn == Turn.USER else self.antennas) - self.clock.item(PLACE)

    def finish(self) -> None:
        self.clock[PHASE] = len(self.turns)

    def planned_sweeps(self, turn: Turn) -> int:
        """The most sweeps that this kind of player gets."""
        return self.earlier_sweeps.item(-1, turn)


def new_schedule(phases: Sequence[Phase], users: np.ndarray, antennas: int) -> Schedule:
    """Phases without players are left out."""
    played = [phase for phase in phases if (len(users) if phase.turn == Turn.USER else antennas)]
    turns = np.array([phase.turn for phase in played], int)
    sweeps = np.array([min(phase.sweeps, _MOST_SWEEPS) for phase in played], int)
    earlier = np.zeros((len(played) + 1, len(Turn)), int)
    earlier[1 + np.arange(len(played)), turns] = sweeps
    return Schedule(turns, sweeps, earlier.cumsum(axis=0), users, antennas, np.zeros(SWEEPS_DONE + 1, int))


@inline_kernel
def is_finished(schedule: Schedule) -> bool:
    return schedule.clock[PHASE] == len(schedule.turns)


@inline_kernel
def turn_of(schedule: Schedule) -> int:
    return schedule.turns[schedule.clock[PHASE]]


@inline_kernel
def player_of(schedule: Schedule) -> int:
    place = schedule.clock[PLACE]
    return schedule.users[place] if turn_of(schedule) == Turn.USER.value else place


@inline_kernel
def _players(schedule: Schedule) -> int:
    return len(schedule.users) if turn_of(schedule) == Turn.USER.value else schedule.antennas


@inline_kernel
def sweeps_left(schedule: Schedule) -> int:
    """How many more sweeps this kind of player may get after the present one."""
    earlier = schedule.earlier_sweeps[:, turn_of(schedule)]
    return earlier[-1] - earlier[schedule.clock[PHASE]] - schedule.clock[SWEEP] - 1


@inline_kernel
def share_of_sweep(schedule: Schedule) -> float:
    return schedule.clock[PLACE] / _players(schedule)


@inline_kernel
def progress(schedule: Schedule) -> float:
    """The share of this kind of player's planned turns that has gone by."""
    earlier = schedule.earlier_sweeps[:, turn_of(schedule)]
    return (earlier[schedule.clock[PHASE]] + schedule.clock[SWEEP] + share_of_sweep(schedule)) / earlier[-1]


@inline_kernel
def share_of_sweeps(schedule: Schedule) -> float:
    """The share of all the planned sweeps that has gone by."""
    earlier, planned = 0, 0
    for turn in range(schedule.earlier_sweeps.shape[1]):
        earlier += schedule.earlier_sweeps[schedule.clock[PHASE], turn]
        planned += schedule.earlier_sweeps[-1, turn]
    return (earlier + schedule.clock[SWEEP] + share_of_sweep(schedule)) / planned


@inline_kernel
def advance(schedule: Schedule, changed: bool) -> bool:
    """Go to the next turn. Returns whether that ended a sweep."""
    clock = schedule.clock
    clock[HAS_CHANGED] |= changed
    clock[PLACE] += 1
    if clock[PLACE] < _players(schedule):
        return False
    clock[SWEEPS_DONE] += 1
    clock[SWEEP] += 1
    if not clock[HAS_CHANGED] or clock[SWEEP] == schedule.sweeps[clock[PHASE]]:
        clock[PHASE], clock[SWEEP] = clock[PHASE] + 1, 0
    clock[PLACE] = clock[HAS_CHANGED] = 0
    return True
