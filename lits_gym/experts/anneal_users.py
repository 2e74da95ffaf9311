"""Annealing moves on the users. They maximise the objective less a penalty on each cell's overload."""

import math
from typing import NamedTuple

import numpy as np

from lits_gym.experts.anneal_draws import below, least_gain, uniform
from lits_gym.network.access import (
    Access,
    capacity_after_mbps,
    capacity_at_mbps,
    join,
    leave,
    objective,
    user_rate_mbps,
)
from lits_gym.network.backhaul import NONE
from lits_gym.network.objective import is_tabulated, look_up, objective_of
from lits_gym.runtime.compiled import inline_kernel, kernel

_PROPOSALS = 16  # entries in a user's table of cells, beyond one for each
_SUBCHANNEL_DRAWS = 3
# The chances of each kind of move, and of its variants.
_LEAVE = 0.03  # else the user takes a unit
_OUST = 0.15  # the unit is free, but the user that would suffer most leaves its subchannel
_OTHER_LEAVES, _OTHER_ROAMS = 0.2, 0.4  # else the user that makes way goes to the mover's old subchannel
_OTHER_CHANGES_CELL = 0.1  # a part of _OTHER_ROAMS


class UserSearch(NamedTuple):
    users: np.ndarray  # those that some cell covers
    proposals: np.ndarray  # (J, _PROPOSALS or more) covering cells, the stronger ones more than once
    penalty: np.ndarray  # (M,) per Mbit/s of overload
    change_mbps: np.ndarray  # (M,) work space, zero between moves
    exact_moves: np.ndarray  # (1,) how many were worked out exactly
    best_objective: np.ndarray  # (1,) of the feasible states met so far
    best_cell: np.ndarray  # (J,)
    best_subchannel: np.ndarray  # (J,)


class _Step(NamedTuple):
    """One user's part in a move. Cells and subchannels are NONE for not being served."""

    user: int
    old_cell: int
    old_subchannel: int
    cell: int
    subchannel: int


def new_user_search(access: Access) -> UserSearch:
    users = np.flatnonzero(access.covering[:, 0] != NONE)
    proposals = np.zeros((len(access.cell), _PROPOSALS + access.covering.shape[1]), int)
    covering = access.covering[users]
    strength = access.snr[users[:, None], :, covering].mean(axis=2) ** 0.4 + 1e-30
    strength[covering == NONE] = 0.0
    # Every covering cell gets one entry, so that any allocation can be reached; strength shares the rest.
    spare = proposals.shape[1] - (covering != NONE).sum(axis=1, keepdims=True)
    ends = np.cumsum((covering != NONE) + spare * strength / strength.sum(axis=1, keepdims=True), axis=1)
    places = (ends[:, None, :] < np.arange(proposals.shape[1])[:, None] + 0.5).sum(axis=2)
    proposals[users] = np.take_along_axis(covering, places, axis=1)
    cells = len(access.cell_mbps)
    best = np.zeros(1), access.cell.copy(), access.subchannel.copy()
    return UserSearch(users, proposals, np.zeros(cells), np.zeros(cells), np.zeros(1, int), *best)


@kernel
def anneal_users(
    access: Access, search: UserSearch, stream: np.ndarray, moves: int, temperature: float
) -> None:
    """Try this many moves, and note the best feasible state in `search`."""
    _note_if_best(access, search)
    for _ in range(moves if len(search.users) else 0):
        first, second = propose_users(access, search, stream)
        if first.cell == first.old_cell and first.subchannel == first.old_subchannel:
            continue
        threshold = least_gain(stream, temperature)
        if (is_tabulated(access.utility) or _hope(access, search, first, second) > threshold) and _gain(
            access, search, first, second
        ) > threshold:
            make_move(access, first, second)
            _note_if_best(access, search)


@inline_kernel
def make_move(access: Access, first: _Step, second: _Step) -> None:
    leave(access, first.user)
    leave(access, second.user)
    for step in (first, second):
        if step.cell != NONE:
            join(access, step.user, step.cell, step.subchannel)


@kernel
def _note_if_best(access: Access, search: UserSearch) -> None:
    for cell in range(len(access.cell_mbps)):
        if access.cell_mbps[cell] > access.capacity_mbps[cell]:
            return
    if objective(access) > search.best_objective[0]:
        search.best_objective[0] = objective(access)
        for user in range(len(access.cell)):
            search.best_cell[user], search.best_subchannel[user] = access.cell[user], access.subchannel[user]


@inline_kernel
def _step(access: Access, user: int, cell: int, subchannel: int) -> _Step:
    return _Step(user, access.cell[user], access.subchannel[user], int(cell), int(subchannel))


@inline_kernel
def _clear_subchannel(access: Access, stream: np.ndarray, user: int, cell: int, draws: int) -> int:
    """Of a few random subchannels other than its own, the one where the user would have the best SINR."""
    best, best_sinr = 0, -1.0
    for _ in range(draws):
        subchannel = below(stream, len(access.busy_count))
        sinr = access.snr[user, subchannel, cell] / (1.0 + access.interference[subchannel, cell])
        if sinr > best_sinr and access.holder[subchannel, cell] != user:
            best, best_sinr = subchannel, sinr
    return best


@inline_kernel
def propose_users(access: Access, search: UserSearch, stream: np.ndarray) -> tuple[_Step, _Step]:
    """A user leaves or takes a unit. Its holder, or at times another user of that subchannel, makes way."""
    nobody = _Step(int(NONE), int(NONE), int(NONE), int(NONE), int(NONE))
    user = search.users[below(stream, len(search.users))]
    if uniform(stream) < _LEAVE:
        return _step(access, user, NONE, NONE), nobody
    cell = search.proposals[user, below(stream, search.proposals.shape[1])]
    subchannel = _clear_subchannel(access, stream, user, cell, 1 + below(stream, _SUBCHANNEL_DRAWS))
    first, other = _step(access, user, cell, subchannel), access.holder[subchannel, cell]
    if other == NONE and uniform(stream) < _OUST:
        loudest = 0.0
        for place in range(access.busy_count[subchannel]):
            rival_cell = access.busy_cells[subchannel, place]
            rival = access.holder[subchannel, rival_cell]
            loudness = access.snr[user, subchannel, rival_cell] / (
                1.0 + access.interference[subchannel, rival_cell]
            )
            if loudness > loudest and rival != user:
                other, loudest = rival, loudness
    if other in (NONE, user):
        return first, nobody
    way, other_cell = uniform(stream), access.cell[other]
    if way < _OTHER_LEAVES:
        return first, _step(access, other, NONE, NONE)
    if way > 1.0 - _OTHER_CHANGES_CELL:
        other_cell = search.proposals[other, below(stream, search.proposals.shape[1])]
    other_subchannel = first.old_subchannel
    if way > 1.0 - _OTHER_ROAMS or other_subchannel == NONE:
        other_subchannel = _clear_subchannel(access, stream, other, other_cell, _SUBCHANNEL_DRAWS)
    holder = access.holder[other_subchannel, other_cell]
    if (holder != NONE and holder != user) or (other_cell == cell and other_subchannel == subchannel):
        return first, _step(access, other, NONE, NONE)
    return first, _step(access, other, other_cell, other_subchannel)


@inline_kernel
def _subchannels(first: _Step, second: _Step) -> tuple[int, int, int]:
    """The subchannels that a move touches, each once, or NONE. The second user starts on the first's goal."""
    old = first.old_subchannel if first.old_subchannel != first.subchannel else NONE
    is_new = second.subchannel != first.subchannel and second.subchannel != old
    return first.subchannel, old, second.subchannel if is_new else NONE


@inline_kernel
def _added(access: Access, first: _Step, second: _Step, subchannel: int, cell: int) -> float:
    """The change in all that a cell receives on a subchannel."""
    first_sign = int(first.subchannel == subchannel) - int(first.old_subchannel == subchannel)
    second_sign = int(second.subchannel == subchannel) - int(second.old_subchannel == subchannel)
    heard = access.snr[first.user if second.user == NONE else second.user, subchannel, cell]
    return first_sign * access.snr[first.user, subchannel, cell] + second_sign * heard


@inline_kernel
def _new_rate_mbps(access: Access, first: _Step, second: _Step, step: _Step) -> float:
    cell, subchannel = step.cell, step.subchannel
    signal = access.snr[step.user, subchannel, cell]
    total = access.interference[subchannel, cell] + access.signal[subchannel, cell]
    return user_rate_mbps(access, signal, total + _added(access, first, second, subchannel, cell) - signal)


@inline_kernel
def _overload_mbps(access: Access, cell: int) -> float:
    return max(access.cell_mbps[cell] - access.capacity_mbps[cell], 0.0)


@inline_kernel
def _stays(access: Access, first: _Step, second: _Step, subchannel: int, cell: int) -> bool:
    holder = access.holder[subchannel, cell]
    return (holder != first.user) & (holder != second.user)


@inline_kernel
def _hope(access: Access, search: UserSearch, first: _Step, second: _Step) -> float:
    """The move's gain in the paper's objective if it overloaded nobody.

    Bystanders share one logarithm, so most moves fail cheaply.
    """
    hope, shrinkage, mbps_per_nat = 0.0, 1.0, access.width_mhz / math.log(2.0)
    for step in (first, second):
        if step.old_cell != NONE:
            hope -= objective_of(
                access.user_value_mbps, access.rate_mbps[step.old_subchannel, step.old_cell], 1
            )
            hope += search.penalty[step.old_cell] * _overload_mbps(access, step.old_cell)
        if step.cell != NONE:
            hope += objective_of(access.user_value_mbps, _new_rate_mbps(access, first, second, step), 1)
            hope += search.penalty[step.cell] * _overload_mbps(access, step.cell)
    for subchannel in _subchannels(first, second):
        # Idle cells have no signal, and so no effect. Visiting them too lets the loop vectorise.
        for cell in range(len(access.cell_mbps) if subchannel != NONE else 0):
            signal = access.signal[subchannel, cell]
            noise = 1.0 + access.interference[subchannel, cell] + access.distortion * signal
            new_noise = noise + _added(access, first, second, subchannel, cell)
            ratio = (noise + signal) * new_noise / ((new_noise + signal) * noise)
            ratio = ratio if _stays(access, first, second, subchannel, cell) else 1.0
            shrinkage *= ratio
            relief_mbps = min(_overload_mbps(access, cell), mbps_per_nat * (ratio - 1.0))
            hope += search.penalty[cell] * max(relief_mbps, 0.0)
    return hope - mbps_per_nat * math.log(shrinkage)


@kernel
def _gain(access: Access, search: UserSearch, first: _Step, second: _Step) -> float:
    """The move's change in the objective less the penalties."""
    change_mbps, gain, utility = search.change_mbps, 0.0, access.utility
    is_own = is_tabulated(utility)
    search.exact_moves[0] += 1
    per_user, per_mbps = (0.0, 0.0) if is_own else (access.user_value_mbps, 1.0)
    for subchannel in _subchannels(first, second):
        for place in range(access.busy_count[subchannel] if subchannel != NONE else 0):
            cell = access.busy_cells[subchannel, place]
            holder = access.holder[subchannel, cell]
            change_mbps[cell] -= access.rate_mbps[subchannel, cell]
            gain -= look_up(utility, holder, access.rate_mbps[subchannel, cell]) if is_own else 0.0
            if _stays(access, first, second, subchannel, cell):
                interference = access.interference[subchannel, cell] + _added(
                    access, first, second, subchannel, cell
                )
                rate_mbps = user_rate_mbps(access, access.signal[subchannel, cell], interference)
                change_mbps[cell] += rate_mbps
                gain += look_up(utility, holder, rate_mbps) if is_own else 0.0
    for step in (first, second):
        gain += objective_of(per_user, 0.0, int(step.cell != NONE) - int(step.old_cell != NONE))
        if step.cell != NONE:
            rate_mbps = _new_rate_mbps(access, first, second, step)
            change_mbps[step.cell] += rate_mbps
            gain += look_up(utility, step.user, rate_mbps) if is_own else 0.0
    for cell in range(len(change_mbps)):
        rate_mbps = access.cell_mbps[cell] + change_mbps[cell]
        if cell in (first.cell, first.old_cell, second.cell, second.old_cell):
            data_mbit = access.cell_data_mbit[cell]
            for step in (first, second):
                data_mbit += access.data_mbit[step.user] * (
                    int(step.cell == cell) - int(step.old_cell == cell)
                )
            capacity_mbps = capacity_at_mbps(access, cell, rate_mbps, data_mbit)
        elif change_mbps[cell] != 0.0:
            capacity_mbps = capacity_after_mbps(access, cell, rate_mbps)
        else:
            continue
        added_overload_mbps = max(rate_mbps - capacity_mbps, 0.0) - _overload_mbps(access, cell)
        gain += per_mbps * change_mbps[cell] - search.penalty[cell] * added_overload_mbps
        change_mbps[cell] = 0.0
    return gain
