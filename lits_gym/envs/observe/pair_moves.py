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
from lits_gym.envs.observe.shortlist import Moves
from lits_gym.envs.observe.user_effects import cell_change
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
            place = moves.pairs[0] = moves.pairs[0] + 1
            while place > 1 and moves.gain[moves.pairs[place - 1]] < moves.gain[pair]:
                moves.pairs[place], place = moves.pairs[place - 1], place - 1
            moves.pairs[place] = pair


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
    own_cell, own_subchannel = access.cell[partner], access.subchannel[partner]
    rates_mbps = memory.idle_rate_mbps
    for option, cell in enumerate(access.covering[partner]):
        if cell == NONE:
            break
        cell_mbps = access.cell_mbps[cell] + (cell == taken_cell) * taken_mbps
        cell_mbps -= (cell == own_cell) * access.rate_mbps[own_subchannel, own_cell]
        data_mbit = (
            access.cell_data_mbit[cell]
            + (int(cell == taken_cell) + int(cell != own_cell)) * access.data_mbit[partner]
        )
        for subchannel in range(np.uint64(len(rates_mbps))):
            signal = memory.option_snr[partner, option, subchannel]
            rates_mbps[subchannel] = _rate_mbps(access, signal, access.interference[subchannel, cell])
        for subchannel, rate_mbps in enumerate(rates_mbps):
            if subchannel != own_subchannel and access.holder[subchannel, cell] == NONE:
                gain = _merit(access, partner, rate_mbps) - memory.harm[partner, subchannel]
                after_mbps = cell_mbps + rate_mbps
                if gain > highest and after_mbps <= capacity_at_mbps(access, cell, after_mbps, data_mbit):
                    best_cell, best_subchannel, highest = cell, subchannel, gain
    return int(best_cell), int(best_subchannel)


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
    first_mbps, second_mbps = memory.rate_after_mbps[0], memory.rate_after_mbps[1]
    cells = range(np.uint64(len(first_mbps)))
    for (
        each
    ) in cells:  # Idle cells have no signal, and so no rate. Visiting them too lets the loops vectorise.
        added = access.snr[user, subchannel, each] - access.snr[partner, subchannel, each]
        first_mbps[each] = _rate_mbps(
            access, access.signal[subchannel, each], access.interference[subchannel, each] + added
        )
    for each in cells:
        added = is_served * access.snr[partner, second, each]
        second_mbps[each] = _rate_mbps(
            access, access.signal[second, each], access.interference[second, each] + added
        )
    first_mbps[old_cell], objective = 0.0, 0.0
    if is_tabulated(access.utility):
        objective = _bystanders_gain(access, subchannel, first_mbps, old_cell)
        objective += _bystanders_gain(access, second, second_mbps, NONE) if is_served else 0.0
    relief = (old_cell != cell) * access.snr[partner, subchannel, cell]
    rate_mbps = _rate_mbps(
        access, access.snr[user, subchannel, cell], access.interference[subchannel, cell] - relief
    )
    old_mbps, new_mbps = access.rate_mbps[subchannel, old_cell], 0.0
    if is_served:
        new_mbps = _rate_mbps(
            access, access.snr[partner, second, new_cell], access.interference[second, new_cell]
        )

    priced, overload_mbps, harm_mbps, wired_mbps, full_mbps = 0.0, 0.0, 0.0, 0.0, 0.0
    effects = memory.effects[pair]
    for each in range(len(first_mbps)):
        loss_mbps = access.rate_mbps[subchannel, each] - first_mbps[each] - (each == old_cell) * old_mbps
        loss_mbps += is_served * (access.rate_mbps[second, each] - second_mbps[each])
        cell_mbps = access.cell_mbps[each] - loss_mbps
        if each in (cell, old_cell, new_cell):
            cell_mbps += (
                (each == cell) * rate_mbps + (each == new_cell) * new_mbps - (each == old_cell) * old_mbps
            )
            users = int(each == new_cell) - int(each == old_cell)
            data_mbit = (
                access.cell_data_mbit[each]
                + (each == cell) * access.data_mbit[user]
                + users * access.data_mbit[partner]
            )
            if access.cell_users[each] + (each == cell) + users == 0:  # sums that rounding has left near zero
                cell_mbps = data_mbit = 0.0
            capacity_mbps = capacity_at_mbps(access, each, cell_mbps, data_mbit)
            if each == cell:
                effects[CAPACITY], effects[CELL_RATE] = capacity_mbps, cell_mbps
        elif loss_mbps != 0.0:
            capacity_mbps = capacity_after_mbps(access, each, cell_mbps)
        else:
            continue
        change = cell_change(access, multipliers, each, cell_mbps, capacity_mbps)
        fullness = min(access.cell_mbps[each] / (access.capacity_mbps[each] + 1e-9), 1.0)
        priced, overload_mbps, harm_mbps = (
            priced + change[0],
            overload_mbps + change[1],
            harm_mbps + loss_mbps,
        )
        wired_mbps += (each < len(access.fixed_capacity_mbps)) * loss_mbps
        full_mbps += fullness * fullness * fullness * loss_mbps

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
def _bystanders_gain(access: Access, subchannel: int, after_mbps: np.ndarray, vacated: int) -> float:
    """Under a `Utility`, for the users who stay on the subchannel."""
    gain = 0.0
    for cell in access.busy_cells[subchannel, : access.busy_count[subchannel]]:
        if cell != vacated:
            holder = access.holder[subchannel, cell]
            gain += look_up(access.utility, holder, after_mbps[cell])
            gain -= look_up(access.utility, holder, access.rate_mbps[subchannel, cell])
    return gain
