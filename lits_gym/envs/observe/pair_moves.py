"""Moves of two users: the player takes a unit, and a partner on that subchannel goes to its best free unit.

The partner is the unit's holder. On a free unit it is the user who is loudest there or who would suffer most,
whichever costs more. The partner's unit is chosen by an estimate, and the move's gain is then exact.

The estimate is the partner's rate there, less the harm that its signal did at its last turn. It leaves if no
free unit is worth taking. The full list works out such a move for every unit. A shortlist of 12 works out 15:
the 5 with the best estimates, and 10 more in rotation. That number grows with the shortlist.
"""

import math

import numpy as np

from lits_gym.envs.observe.layout import FIRST_USER_UNIT, STAY_OUT
from lits_gym.envs.observe.rules import LEAST_OVERLOAD_MBPS, Rules
from lits_gym.envs.observe.shortlist import Moves, add_pair
from lits_gym.envs.observe.user_effects import LANES, Cells, added_at, sum_over_cells
from lits_gym.envs.observe.user_memory import (
    CAPACITY,
    CELL_RATE,
    HARM,
    HARM_FULL,
    HARM_WIRED,
    OBJECTIVE_GAIN,
    PARTNER_RATE,
    RATE,
    SUM_RATE_GAIN,
    UserMemory,
    fallback_gain,
    unit_of,
)
from lits_gym.network.access import Access, capacity_after_mbps, capacity_at_mbps, user_worth
from lits_gym.network.backhaul import NONE
from lits_gym.network.formulas import radio_sinr, vector_log2
from lits_gym.network.multipliers import Multipliers
from lits_gym.network.objective import is_tabulated, look_up, objective_of
from lits_gym.runtime.compiled import inline_kernel, large_kernel

_RETRY_BITS_PER_HZ = 2.0  # what each earlier try takes off a unit's estimate
_SUBCHANNEL_BITS, _SUBCHANNEL_MASK = np.uint64(32), np.uint64(2**32 - 1)  # of `UserMemory.free_units`
_SIGNAL, _INTERFERENCE, _RATE = range(3)  # of `UserMemory.offers`


@large_kernel
def find_pairs(
    access: Access,
    multipliers: Multipliers,
    memory: UserMemory,
    moves: Moves,
    rules: Rules,
    user: int,
    stay: int,
    tries: int,
) -> None:
    """Fill `moves.pairs` from the most promising units. The user is out, and its units are judged."""
    units = moves.used[0]
    for move in range(FIRST_USER_UNIT, units):
        memory.estimate[move] = -math.inf if move == stay else _estimate(access, memory, moves, user, move)
    for attempt in range(min(tries, units)):
        if attempt == tries // 3:  # The rest go to units that were seldom tried, as the estimates are rough.
            for each in range(FIRST_USER_UNIT, units):
                memory.estimate[each] -= _RETRY_BITS_PER_HZ * access.width_mhz * memory.tried[user, each]
        move, highest = NONE, -math.inf
        for each in range(FIRST_USER_UNIT, units):
            if memory.estimate[each] > highest:
                move, highest = each, memory.estimate[each]
        if move == NONE:
            break
        memory.estimate[move], pair = -math.inf, move - FIRST_USER_UNIT + memory.first_pair
        memory.tried[user, move] += 1
        cell, subchannel = unit_of(access, memory, user, move)
        partner = _partner(access, memory, user, cell, subchannel)
        new_cell, new_subchannel = _best_free_unit(access, memory, partner, cell, memory.effects[move, RATE])
        if new_cell == NONE and access.cell[partner] == cell:  # which is the move of one user
            continue
        memory.partner[pair, 0], memory.partner[pair, 1], memory.partner[pair, 2] = (
            partner,
            new_cell,
            new_subchannel,
        )
        _judge(access, multipliers, memory, moves, user, cell, subchannel, pair)
        if not rules.masks_overload or moves.added_overload_mbps[pair] <= LEAST_OVERLOAD_MBPS:
            add_pair(moves, pair)


@inline_kernel
def _estimate(access: Access, memory: UserMemory, moves: Moves, user: int, move: int) -> float:
    """The gain of the user's move alone, and what the partner's going should add, by its last turn."""
    cell, subchannel = unit_of(access, memory, user, move)
    holder, hit = access.holder[subchannel, cell], memory.worst_hit[subchannel]
    if holder != NONE:
        return moves.gain[move] + fallback_gain(access, memory, holder)
    if hit == NONE:
        return -math.inf
    moving_cost = memory.fallback[hit, 0] - fallback_gain(access, memory, hit)
    return moves.gain[move] + memory.worst_loss[subchannel] - moving_cost


@inline_kernel
def _rate_mbps(access: Access, signal: float, interference: float) -> float:
    return access.width_mhz * vector_log2(1.0 + radio_sinr(access.distortion, signal, interference))


@inline_kernel
def _merit(access: Access, user: int, rate_mbps: float) -> float:
    return user_worth(access, user, rate_mbps) + access.utility.tie_break * rate_mbps


@inline_kernel
def _partner(access: Access, memory: UserMemory, user: int, cell: int, subchannel: int) -> int:
    if access.holder[subchannel, cell] != NONE:
        return access.holder[subchannel, cell]
    loudest, loudness = memory.worst_hit[subchannel], 0.0
    for other_cell in access.busy_cells[subchannel, : access.busy_count[subchannel]]:
        other = access.holder[subchannel, other_cell]
        if access.snr[other, subchannel, cell] > loudness:
            loudest, loudness = other, access.snr[other, subchannel, cell]
    signal, interference = access.snr[user, subchannel, cell], access.interference[subchannel, cell]
    relief = _merit(access, user, _rate_mbps(access, signal, interference - loudness))
    relief -= _merit(access, user, _rate_mbps(access, signal, interference))
    return loudest if relief > memory.worst_loss[subchannel] else memory.worst_hit[subchannel]


@inline_kernel
def _best_free_unit(
    access: Access, memory: UserMemory, partner: int, taken_cell: int, taken_mbps: float
) -> tuple[int, int]:
    """On another subchannel, in a cell that has room. NONE for both if none is worth its harm."""
    best_cell, best_subchannel, highest = NONE, NONE, 0.0
    own_cell, offers, harm = access.cell[partner], memory.offers, memory.harm[partner]
    for place in range(_list_free_units(access, memory, partner)):
        subchannel = memory.free_units[place] & _SUBCHANNEL_MASK
        gain = _merit(access, partner, offers[_RATE, place]) - harm[subchannel]
        if gain > highest:
            cell = int(np.int64(memory.free_units[place] >> _SUBCHANNEL_BITS))
            cell_mbps = access.cell_mbps[cell] + (cell == taken_cell) * taken_mbps + offers[_RATE, place]
            cell_mbps -= (cell == own_cell) * access.rate_mbps[access.subchannel[partner], own_cell]
            users = int(cell == taken_cell) + int(cell != own_cell)
            data_mbit = access.cell_data_mbit[cell] + users * access.data_mbit[partner]
            if cell_mbps <= capacity_at_mbps(access, cell, cell_mbps, data_mbit):
                best_cell, best_subchannel, highest = cell, int(np.int64(subchannel)), gain
    return int(best_cell), int(best_subchannel)


@inline_kernel
def _list_free_units(access: Access, memory: UserMemory, partner: int) -> np.uint64:
    """Fill `free_units` and `offers`, and count them. Side by side, their rates vectorise."""
    count, offers = np.uint64(0), memory.offers
    own_subchannel = np.uint64(access.subchannel[partner])
    for option, signed_cell in enumerate(access.covering[partner]):
        if signed_cell == NONE:
            break
        cell, snr = np.uint64(signed_cell), memory.option_snr[partner, option]
        for subchannel in range(np.uint64(len(snr))):
            memory.free_units[count], offers[_SIGNAL, count] = (
                cell << _SUBCHANNEL_BITS | subchannel,
                snr[subchannel],
            )
            offers[_INTERFERENCE, count] = access.interference[subchannel, cell]
            count += np.uint64((access.holder[subchannel, cell] == NONE) & (subchannel != own_subchannel))
    for place in range(np.uint64(-(-np.int64(count) // LANES) * LANES)):
        offers[_RATE, place] = _rate_mbps(access, offers[_SIGNAL, place], offers[_INTERFERENCE, place])
    return count


@inline_kernel
def _judge(
    access: Access,
    multipliers: Multipliers,
    memory: UserMemory,
    moves: Moves,
    user: int,
    cell: int,
    subchannel: int,
    pair: int,
) -> None:
    """The move's exact effects, on top of what the user's leaving brought."""
    partner, new_cell, new_subchannel = (
        memory.partner[pair, 0],
        memory.partner[pair, 1],
        memory.partner[pair, 2],
    )
    old_cell, is_served, second = access.cell[partner], new_cell != NONE, max(new_subchannel, 0)
    loss_mbps, spare_mbps, objective = memory.cells[0], memory.cells[1], 0.0
    if is_tabulated(access.utility):
        objective = _bystanders_gain(access, subchannel, user, partner, loss_mbps)
        objective += _bystanders_gain(access, second, partner, int(NONE), loss_mbps) if is_served else 0.0
    _note_losses(access, memory, user, partner, subchannel, new_subchannel)
    relief = (old_cell != cell) * access.snr[partner, subchannel, cell]
    rate_mbps = _rate_mbps(
        access, access.snr[user, subchannel, cell], access.interference[subchannel, cell] - relief
    )
    old_mbps, new_mbps = access.rate_mbps[subchannel, old_cell], 0.0
    if is_served:
        new_mbps = _rate_mbps(
            access, access.snr[partner, second, new_cell], access.interference[second, new_cell]
        )

    effects = memory.effects[pair]
    for each in (old_cell, new_cell if is_served else old_cell, cell):  # the user's own comes last
        cell_mbps = access.cell_mbps[each] - loss_mbps[each]
        cell_mbps += (
            (each == cell) * rate_mbps + (each == new_cell) * new_mbps - (each == old_cell) * old_mbps
        )
        users = int(each == new_cell) - int(each == old_cell)
        data_mbit = access.cell_data_mbit[each] + (each == cell) * access.data_mbit[user]
        data_mbit += users * access.data_mbit[partner]
        if access.cell_users[each] + (each == cell) + users == 0:  # sums that rounding has left near zero
            cell_mbps = data_mbit = 0.0
        effects[CAPACITY], effects[CELL_RATE] = (
            capacity_at_mbps(access, each, cell_mbps, data_mbit),
            cell_mbps,
        )
        spare_mbps[each] = effects[CAPACITY] - cell_mbps
    before = Cells(
        access.cell_mbps, access.capacity_mbps, multipliers.within, multipliers.overloaded, memory.is_wired
    )
    priced, overload_mbps, harm_mbps, wired_mbps, full_mbps = sum_over_cells(
        before, loss_mbps, spare_mbps, range(np.uint64(len(loss_mbps)))
    )

    if not is_tabulated(access.utility):
        objective = objective_of(access.user_value_mbps, -harm_mbps, 0)
    objective += user_worth(access, user, rate_mbps) - user_worth(access, partner, old_mbps)
    objective += user_worth(access, partner, new_mbps) if is_served else 0.0
    rise_mbps = rate_mbps + new_mbps - old_mbps - harm_mbps
    moves.gain[pair] = moves.gain[STAY_OUT] + objective + priced + access.utility.tie_break * rise_mbps
    moves.added_overload_mbps[pair] = moves.added_overload_mbps[STAY_OUT] + overload_mbps
    effects[OBJECTIVE_GAIN] = memory.effects[STAY_OUT, OBJECTIVE_GAIN] + objective
    effects[SUM_RATE_GAIN] = memory.effects[STAY_OUT, SUM_RATE_GAIN] + rise_mbps
    effects[RATE], effects[PARTNER_RATE] = rate_mbps, new_mbps
    effects[HARM], effects[HARM_WIRED], effects[HARM_FULL] = harm_mbps, wired_mbps, full_mbps


@inline_kernel
def _note_losses(
    access: Access, memory: UserMemory, user: int, partner: int, subchannel: int, new_subchannel: int
) -> None:
    """Fill `memory.cells` with the rate that each cell's bystanders lose, and its spare capacity after that.

    Idle cells have no signal, and so no rate. Visiting them too lets the loops vectorise.
    """
    second, is_served = max(new_subchannel, 0), new_subchannel != NONE
    loss_mbps, spare_mbps, vacated = memory.cells[0], memory.cells[1], np.uint64(access.cell[partner])
    joins, leaves, moves = (
        access.snr[user, subchannel],
        access.snr[partner, subchannel],
        access.snr[partner, second],
    )
    signals, other_signals = access.signal[subchannel], access.signal[second]
    heard, other_heard = access.interference[subchannel], access.interference[second]
    cells = range(np.uint64(len(loss_mbps)))
    for cell in cells:  # (1 + SINR)(1 + the other SINR), so that one logarithm serves both subchannels
        signal, other_signal = (cell != vacated) * signals[cell], is_served * other_signals[cell]
        noise = _noise(access, signal, heard[cell] + (joins[cell] - leaves[cell]))
        other_noise = _noise(access, other_signal, other_heard[cell] + moves[cell])
        loss_mbps[cell] = 1.0 + (signal * other_noise + other_signal * (noise + signal)) / (
            noise * other_noise
        )
    rates_mbps, other_rates_mbps = access.rate_mbps[subchannel], access.rate_mbps[second]
    for cell in cells:
        before_mbps = (cell != vacated) * rates_mbps[cell] + is_served * other_rates_mbps[cell]
        loss_mbps[cell] = before_mbps - access.width_mhz * vector_log2(loss_mbps[cell])
    is_load_cut = False
    for cell in cells:
        cell_mbps = access.cell_mbps[cell] - loss_mbps[cell]
        spare_mbps[cell] = access.capacity_mbps[cell] - cell_mbps
        is_load_cut |= min(cell_mbps, access.cell_mbps[cell]) * access.period_s < access.cell_data_mbit[cell]
    for cell in range(len(loss_mbps) if is_load_cut else 0):  # mostly the data sets a load, and C_m stays
        cell_mbps = access.cell_mbps[cell] - loss_mbps[cell]
        spare_mbps[cell] = capacity_after_mbps(access, cell, cell_mbps) - cell_mbps


@inline_kernel
def _noise(access: Access, signal: float, interference: float) -> float:
    """What `radio_sinr` divides the signal by."""
    return 1.0 + (max(interference, 0.0) + access.distortion * signal)


@inline_kernel
def _bystanders_gain(
    access: Access, subchannel: int, joins: int, leaves: int, after_mbps: np.ndarray
) -> float:
    """Under a `Utility`, for the users who stay on the subchannel. `leaves` may be NONE."""
    for each in range(np.uint64(len(after_mbps))):
        interference = access.interference[subchannel, each] + added_at(
            access, joins, subchannel, leaves, each
        )
        after_mbps[each] = _rate_mbps(access, access.signal[subchannel, each], interference)
    gain = 0.0
    for cell in access.busy_cells[subchannel, : access.busy_count[subchannel]]:
        holder = access.holder[subchannel, cell]
        if holder != leaves:
            gain += look_up(access.utility, holder, after_mbps[cell])
            gain -= look_up(access.utility, holder, access.rate_mbps[subchannel, cell])
    return gain
