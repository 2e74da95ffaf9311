"""Under a function of `Rates`: the function's own gain for each action that is on offer.

Kernels draw up the shortlist by the function's `StandIn`, which is made anew for each sweep. Each listed move
is then tried, the function is called on the result, and the list is ranked again by what it says.
"""

from typing import Any

import numpy as np

from lits_gym.envs.core.moves import make_swap, move_users, note_links, restore_links
from lits_gym.envs.core.schedule import player_of, progress, sweeps_left, turn_of
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.turns import Buffers
from lits_gym.envs.observe.critic_state import summarise_value
from lits_gym.envs.observe.features import Turn, UserFeature
from lits_gym.envs.observe.layout import PASS, RATE_UNIT, bounded
from lits_gym.envs.observe.shortlist import add_pair
from lits_gym.envs.observe.swap_features import offer_swaps, put_swap_gain
from lits_gym.envs.observe.user_features import offer_user_moves, staying_move
from lits_gym.envs.observe.user_memory import OBJECTIVE_GAIN
from lits_gym.experts.swap_gains import survey_units
from lits_gym.network.access import Access, copy_access, join, leave, trial_access
from lits_gym.network.backhaul import NONE
from lits_gym.network.multipliers import TIGHT_MULTIPLIER, lagrangian_parts
from lits_gym.network.rates import checked_value, reads_links, trial_values
from lits_gym.network.snapshots import Sheet, new_sheet, read_only, rows_of, snapshot, write_row
from lits_gym.network.stand_in import StandIn
from lits_gym.runtime.addresses import unpack
from lits_gym.runtime.compiled import inline_kernel, kernel

_MORE_SWAPS = 2  # for each action, tried in rotation beside the listed ones: no stand-in knows the satellites
_TIE, _TIE_BREAK = (
    1e-7,
    1e-4,
)  # over the table's scale: a gain that is rounding, and the stand-in's weight then
_HEADROOM_UNTIL = (
    0.5  # of the antennas' turns. Later no more users come, and spare capacity only breaks ties.
)
_HEADROOM_TIE_BREAK = 0.01
_KEPT_SHARE = 0.5  # of the stand-in, from sweep to sweep


class OwnGains:
    stand_in_gains: np.ndarray  # of the present player's moves, in place of `Moves.gain`

    def __init__(self, stand_in: StandIn, state: SlotState) -> None:
        self._function, self._state, self._stand_in = stand_in.function, state, stand_in
        self._instance, self._trial = read_only(state.instance), trial_access(state.access)
        self._links = np.zeros_like(state.buffers.swap_work.noted)
        self._sweep = 0  # of the last turn
        self.stretches: list[float] = []  # a rule's: the next stand-ins are made at so many times the rates

    def refresh(self) -> bool:
        """Make the stand-in anew if its players begin a sweep, and some are served. True if it did."""
        state, sweep, turn = self._state, self._state.schedule.sweeps_done, self._state.schedule.turn
        has_begun = turn == Turn.BACKHAUL_ANTENNA or (turn == Turn.USER and state.access.cell_users.any())
        is_due, self._sweep = bool(has_begun) and sweep != self._sweep, sweep
        if is_due:
            rates, kept_share = snapshot(self._instance, state.access, state.backhaul), _KEPT_SHARE
            if self.stretches:
                stretch, kept_share = self.stretches.pop(0), 0.0
                rates = rates._replace(
                    user_mbps=stretch * rates.user_mbps, cell_mbps=stretch * rates.cell_mbps
                )
            self._stand_in.refresh(rates, kept_share)
        return is_due

    def judge(self) -> None:
        """After kernels have described the turn."""
        state, out = self._state, self._state.buffers.out
        self.stand_in_gains = state.buffers.moves.gain.copy()
        if state.buffers.sight:  # raw channels show no gain, and rank no move
            return
        tried = np.append(NONE, out.moves[out.moves != NONE])  # first the network as it stands
        if state.schedule.turn != Turn.USER:
            tried = np.append(tried, self._more_swaps()) if self._heeds_swaps() else tried[:1]
        sheet, priced = new_sheet(self._instance, len(tried)), np.zeros(len(tried))
        row = state.table[0]
        state.entry(try_moves)(row, state.kind, self._trial, self._links, tried, sheet, priced)
        present, *rest = rows_of(sheet, self._instance)
        values = np.array([checked_value(self._function, present), *trial_values(self._function, rest)])
        state.entry(offer_by_values)(row, state.kind, tried, values, priced)

    def _heeds_swaps(self) -> bool:
        state = self._state
        rates = snapshot(self._instance, state.access, state.backhaul)
        return state.schedule.turn is not None and reads_links(self._function, rates)

    def _more_swaps(self) -> np.ndarray:
        moves, listed = self._state.buffers.moves, self._state.buffers.out.moves
        others = np.setdiff1d(np.flatnonzero(moves.is_open[: moves.used[0]]), listed)
        count = _MORE_SWAPS * len(listed)
        return np.roll(others, -count * self._state.schedule.sweeps_done)[:count]


@kernel
def try_moves(
    row: np.ndarray,
    kind: Any,
    trial: Access,
    links: np.ndarray,
    tried: np.ndarray,
    sheet: Sheet,
    priced: np.ndarray,
) -> None:
    """Write the network after each move to `sheet`, and its Σ λ (C − R) to `priced`. Each move is undone."""
    buffers = unpack(row, kind)
    access, backhaul, rules = buffers.access, buffers.backhaul, buffers.rules
    note_links(backhaul, links)
    for index, move in enumerate(tried):
        copy_access(access, trial)
        if move != NONE and turn_of(buffers.schedule) == Turn.USER.value:
            move_users(trial, buffers.memory, player_of(buffers.schedule), move)
        elif move != NONE and move != PASS:
            make_swap(backhaul, trial, buffers.swap_work, rules, player_of(buffers.schedule), move)
        write_row(sheet, index, trial, backhaul)
        priced[index] = lagrangian_parts(trial, buffers.multipliers)[2] if rules.has_users else 0.0
        restore_links(backhaul, links)


@kernel
def offer_by_values(
    row: np.ndarray, kind: Any, tried: np.ndarray, values: np.ndarray, priced: np.ndarray
) -> None:
    """Describe the turn again, with only the moves that were tried. One whose value is −∞ is masked."""
    buffers = unpack(row, kind)
    access, rules, rewards, moves, out = (
        buffers.access,
        buffers.rules,
        buffers.rewards,
        buffers.moves,
        buffers.out,
    )
    if rules.has_state:
        value = rewards.value
        own_lead = values[0] - value[0] - value[1] - (not rules.has_users) * value[2]
        summarise_value(access, buffers.backhaul, rules.has_users, value, own_lead, out.context)
    if len(tried) == 1:
        return
    scale, is_user = access.utility.scale, turn_of(buffers.schedule) == Turn.USER.value
    for move in range(moves.used[0]):
        moves.is_open[move] *= -1  # unless it was tried
    moves.pairs[0] = 0
    for index in range(1, len(tried)):
        if values[index] > -np.inf:
            gain = (values[index] - values[0]) / scale
            _rank(buffers, tried[index], gain, gain + priced[index] - priced[0], is_user)
    _offer(buffers, is_user)
    for move in range(moves.used[0]):
        moves.is_open[move] = moves.is_open[move] != 0
    for action, move in enumerate(out.moves):
        for index in range(1, len(tried)):
            if tried[index] == move:
                out.gain[action] = values[index] - values[0] + scale * (priced[index] - priced[0])
        if is_user:
            gain = out.gain[action] / (scale * RATE_UNIT * access.width_mhz)
            out.rows[action, UserFeature.GAIN.value] = bounded(gain)


@inline_kernel
def _rank(buffers: Buffers, move: int, gain: float, reward: float, is_user: bool) -> None:
    """Rules climb by `moves.gain`. That leaves out the λ on spare capacity, which could mislead them."""
    moves, is_tie = buffers.moves, abs(gain) <= _TIE
    overload_mbps = moves.added_overload_mbps[move]
    moves.gain[move] = (_TIE_BREAK * moves.gain[move] if is_tie else gain) - TIGHT_MULTIPLIER * overload_mbps
    if is_user:
        buffers.memory.effects[move, OBJECTIVE_GAIN], moves.priority[move] = gain, gain - overload_mbps
    else:
        put_swap_gain(buffers.swap_work, buffers.rules, move, reward)
        is_early = buffers.rules.has_users and progress(buffers.schedule) < _HEADROOM_UNTIL
        moves.priority[move] *= 1.0 if is_early else is_tie * _HEADROOM_TIE_BREAK
        moves.priority[move] += gain
    if move < moves.used[0]:
        moves.is_open[move] = 1
    else:
        add_pair(moves, move)


@inline_kernel
def _offer(buffers: Buffers, is_user: bool) -> None:
    access, schedule, rules = buffers.access, buffers.schedule, buffers.rules
    moves, out, player, done = buffers.moves, buffers.out, player_of(schedule), progress(schedule)
    if is_user:
        cell, subchannel, stay = access.cell[player], access.subchannel[player], staying_move(access, player)
        leave(access, player)
        offer_user_moves(access, buffers.memory, moves, out, rules, player, stay, sweeps_left(schedule), done)
        if cell != NONE:
            join(access, player, cell, subchannel)
    else:
        survey_units(buffers.backhaul, buffers.swap_work.terms.units)  # which the trials have overwritten
        offer_swaps(
            buffers.backhaul, access, buffers.task, buffers.swap_work, moves, out, rules, player, done
        )
