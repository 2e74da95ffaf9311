"""What a user sees of each move that it could make. The gains are exact."""

import math

import numpy as np

from lits_gym.envs.observe.features import PairFeature, UserFeature
from lits_gym.envs.observe.layout import (
    FIRST_USER_UNIT,
    RATE_UNIT,
    STAY_OUT,
    Candidates,
    bound_row,
    signed_log,
)
from lits_gym.envs.observe.pair_moves import find_pairs
from lits_gym.envs.observe.rules import LEAST_OVERLOAD_MBPS, Rules
from lits_gym.envs.observe.shortlist import Moves, offer_moves
from lits_gym.envs.observe.user_effects import (
    cell_change,
    effect_on_others,
    idle_loss_mbps,
    note_victims,
    worst_hit,
)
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
    remember,
    unit_of,
)
from lits_gym.network.access import (
    Access,
    capacity_at_mbps,
    join,
    leave,
    objective,
    user_rate_mbps,
    user_worth,
)
from lits_gym.network.backhaul import NONE
from lits_gym.network.formulas import OVERLOAD_TOLERANCE_MBPS
from lits_gym.network.multipliers import Multipliers, lagrangian_parts
from lits_gym.runtime.addresses import prefetch
from lits_gym.runtime.compiled import inline_kernel, large_kernel


@large_kernel
def describe_user(
    access: Access,
    multipliers: Multipliers,
    memory: UserMemory,
    moves: Moves,
    out: Candidates,
    rules: Rules,
    user: int,
    sweeps_left: int,
    progress: float,
) -> None:
    """Fill `out` for the user's turn. The user is taken out meanwhile, so every unit is judged alike."""
    own_cell, own_subchannel, stay = access.cell[user], access.subchannel[user], staying_move(access, user)
    _take_out(access, multipliers, memory, moves, user)
    options = 0
    while options < access.covering.shape[1] and access.covering[user, options] != NONE:
        options += 1
    _judge_units(access, multipliers, memory, moves, rules, user, options)
    find_pairs(access, multipliers, memory, moves, rules, user, stay, rules.pair_tries)
    moves.gain[stay] = moves.added_overload_mbps[stay] = 0.0  # exactly
    for move in range(moves.used[0]):
        moves.is_open[move] = (
            not rules.masks_overload or moves.added_overload_mbps[move] <= LEAST_OVERLOAD_MBPS
        )
        moves.priority[move] = memory.effects[move, OBJECTIVE_GAIN] - moves.added_overload_mbps[move]
    offer_user_moves(access, memory, moves, out, rules, user, stay, sweeps_left, progress)
    if own_cell != NONE:
        join(access, user, own_cell, own_subchannel)


@inline_kernel
def staying_move(access: Access, user: int) -> int:
    for option, cell in enumerate(access.covering[user]):
        if cell != NONE and cell == access.cell[user]:
            return FIRST_USER_UNIT + option * len(access.busy_count) + access.subchannel[user]
    return STAY_OUT


@inline_kernel
def offer_user_moves(
    access: Access,
    memory: UserMemory,
    moves: Moves,
    out: Candidates,
    rules: Rules,
    user: int,
    stay: int,
    sweeps_left: int,
    progress: float,
) -> None:
    """List the best of the judged moves, and fill their rows. The user is out."""
    best_gain = moves.gain[moves.pairs[1]] if moves.pairs[0] else 0.0
    for move in range(moves.used[0]):
        best_gain = max(best_gain, moves.gain[move] if moves.is_open[move] > 0 else 0.0)
    offer_moves(moves, out, rules.is_shortlist, stay, int(STAY_OUT))
    unit_mbps, utility = RATE_UNIT * access.width_mhz, access.utility
    for action, move in enumerate(out.moves):
        if move == NONE:
            continue
        row, effects = out.rows[action], memory.effects[move]
        gain = 0.0 if move == stay else moves.gain[move] - utility.tie_break * effects[SUM_RATE_GAIN]
        out.gain[action] = utility.scale * gain
        if move != STAY_OUT:
            _describe_unit(access, memory, row, user, move, sweeps_left)
        _describe_outcome(access, memory, row, user, move, stay != STAY_OUT)
        row[UserFeature.GAIN.value] = gain / unit_mbps
        row[UserFeature.OBJECTIVE_GAIN.value] = effects[OBJECTIVE_GAIN] / unit_mbps
        row[UserFeature.ADDED_OVERLOAD.value] = moves.added_overload_mbps[move] / unit_mbps
        row[UserFeature.OVERLOADS.value] = moves.added_overload_mbps[move] > OVERLOAD_TOLERANCE_MBPS
        row[UserFeature.CURRENT.value] = move == stay
        row[UserFeature.STAY_OUT.value] = move == STAY_OUT
        row[UserFeature.BEHIND_BEST.value] = signed_log((moves.gain[move] - best_gain) / unit_mbps)
        row[UserFeature.OWN_TURNS.value] = min(sweeps_left, 3) / 3
        row[UserFeature.PROGRESS.value] = progress
        bound_row(row)


@inline_kernel
def _take_out(access: Access, multipliers: Multipliers, memory: UserMemory, moves: Moves, user: int) -> None:
    """Stop serving the user, and note what that brings as the move STAY_OUT."""
    objective_gain, rise_mbps, priced, overload_mbps = 0.0, 0.0, 0.0, 0.0
    if access.cell[user] != NONE:
        before, objective_gain = lagrangian_parts(access, multipliers), -objective(access)
        leave(access, user)
        after, objective_gain = lagrangian_parts(access, multipliers), objective_gain + objective(access)
        rise_mbps, priced, overload_mbps = after[0] - before[0], after[2] - before[2], after[3] - before[3]
    moves.gain[STAY_OUT] = objective_gain + priced + access.utility.tie_break * rise_mbps
    moves.added_overload_mbps[STAY_OUT] = overload_mbps
    memory.effects[STAY_OUT, OBJECTIVE_GAIN], memory.effects[STAY_OUT, SUM_RATE_GAIN] = (
        objective_gain,
        rise_mbps,
    )


@inline_kernel
def _judge_units(
    access: Access,
    multipliers: Multipliers,
    memory: UserMemory,
    moves: Moves,
    rules: Rules,
    user: int,
    options: int,
) -> None:
    """What each unit would bring the user, who is out, on top of what leaving brought."""
    subchannels, tie_break, leaving = (
        len(access.busy_count),
        access.utility.tie_break,
        memory.effects[STAY_OUT],
    )
    moves.used[0] = FIRST_USER_UNIT + options * subchannels
    memory.fallback[user, 0] = memory.fallback[user, 1] = 0.0
    for subchannel in range(subchannels):
        memory.idle_loss_mbps[subchannel, 0], coming = math.nan, (subchannel + 2) % subchannels
        prefetch(access.snr[user, coming])  # a batch's channels are far too many for the cache
        for option in range(options):
            holder = access.holder[coming, access.covering[user, option]]
            prefetch(access.snr[user if holder == NONE else holder, coming])
        note_victims(access, multipliers, memory.victims, user, subchannel)
        on_free_unit = effect_on_others(access, memory.victims, subchannel, NONE)
        memory.harm[user, subchannel] = (
            tie_break * on_free_unit.harm_mbps - on_free_unit.objective - on_free_unit.priced
        )
        memory.worst_hit[subchannel], memory.worst_loss[subchannel] = worst_hit(
            access, memory.victims, subchannel
        )
        for option in range(options):
            cell, move = access.covering[user, option], FIRST_USER_UNIT + option * subchannels + subchannel
            holder, holder_mbps = access.holder[subchannel, cell], access.rate_mbps[subchannel, cell]
            snr, interference = access.snr[user, subchannel, cell], access.interference[subchannel, cell]
            rate_mbps = user_rate_mbps(access, snr, interference)
            data_mbit = access.cell_data_mbit[cell] + access.data_mbit[user]
            effect, objective_gain = on_free_unit, user_worth(access, user, rate_mbps)
            if holder != NONE:
                effect = effect_on_others(access, memory.victims, subchannel, holder)
                objective_gain -= user_worth(access, holder, holder_mbps)
                data_mbit -= access.data_mbit[holder]
            cell_mbps = access.cell_mbps[cell] + (rate_mbps - holder_mbps)
            capacity_mbps = capacity_at_mbps(access, cell, cell_mbps, data_mbit)
            priced, overload_mbps = cell_change(access, multipliers, cell, cell_mbps, capacity_mbps)
            objective_gain, rise_mbps = (
                objective_gain + effect.objective,
                rate_mbps - holder_mbps - effect.harm_mbps,
            )
            gain = objective_gain + priced + effect.priced + tie_break * rise_mbps
            if holder == NONE and not (rules.masks_overload and overload_mbps > LEAST_OVERLOAD_MBPS):
                remember(memory, user, cell * subchannels + subchannel, gain)
            moves.gain[move] = moves.gain[STAY_OUT] + gain
            moves.added_overload_mbps[move] = (
                moves.added_overload_mbps[STAY_OUT] + overload_mbps + effect.overload_mbps
            )
            effects = memory.effects[move]
            effects[OBJECTIVE_GAIN] = leaving[OBJECTIVE_GAIN] + objective_gain
            effects[SUM_RATE_GAIN] = leaving[SUM_RATE_GAIN] + rise_mbps
            effects[RATE], effects[CELL_RATE], effects[CAPACITY] = rate_mbps, cell_mbps, capacity_mbps
            effects[HARM], effects[HARM_WIRED] = effect.harm_mbps, effect.harm_wired_mbps
            effects[HARM_FULL] = effect.harm_full_mbps


@inline_kernel
def _idle_losses_mbps(access: Access, user: int, subchannel: int, replaced: int) -> tuple[float, float]:
    """At the LSCs and at the wired cells, if the user sends on the subchannel in the place of `replaced`."""
    first_lsc = len(access.fixed_capacity_mbps)
    lsc_mbps = idle_loss_mbps(access, user, subchannel, replaced, first_lsc, len(access.cell_mbps))
    return lsc_mbps, idle_loss_mbps(access, user, subchannel, replaced, 0, first_lsc)


@inline_kernel
def _less_signal(
    access: Access, losses_mbps: tuple[float, float], user: int, cell: int, subchannel: int
) -> tuple[float, float]:
    """A free unit's cell is idle too, but what arrives there is signal."""
    snr, interference = access.snr[user, subchannel, cell], access.interference[subchannel, cell]
    signal_mbps = access.width_mhz * math.log2(1.0 + snr / (1.0 + abs(interference)))
    is_lsc = cell >= len(access.fixed_capacity_mbps)
    return losses_mbps[0] - is_lsc * signal_mbps, losses_mbps[1] - (not is_lsc) * signal_mbps


@inline_kernel
def _noise_mbps(
    access: Access, memory: UserMemory, user: int, move: int, cell: int, subchannel: int
) -> tuple[float, float]:
    """What the move would cost later users of idle LSCs, and of idle wired cells."""
    holder, is_pair = access.holder[subchannel, cell], move >= memory.first_pair
    replaced, known = memory.partner[move, 0] if is_pair else holder, memory.idle_loss_mbps[subchannel]
    losses_mbps = known[0], known[1]
    if replaced != NONE or math.isnan(known[0]):
        losses_mbps = _idle_losses_mbps(access, user, subchannel, replaced)
    if replaced == NONE:
        known[0], known[1] = losses_mbps
    if holder == NONE:
        losses_mbps = _less_signal(access, losses_mbps, user, cell, subchannel)
    if is_pair and memory.partner[move, 1] != NONE:
        new_cell, new_subchannel = memory.partner[move, 1], memory.partner[move, 2]
        more_mbps = _idle_losses_mbps(access, replaced, new_subchannel, int(NONE))
        more_mbps = _less_signal(access, more_mbps, replaced, new_cell, new_subchannel)
        return losses_mbps[0] + more_mbps[0], losses_mbps[1] + more_mbps[1]
    return losses_mbps


@inline_kernel
def _describe_unit(
    access: Access, memory: UserMemory, row: np.ndarray, user: int, move: int, sweeps_left: int
) -> None:
    (subchannels, cells), unit_mbps = access.holder.shape, RATE_UNIT * access.width_mhz
    (cell, subchannel), effects = unit_of(access, memory, user, move), memory.effects[move]
    holder = access.holder[subchannel, cell]
    if holder != NONE and move < memory.first_pair:
        turns = sweeps_left + (memory.rank[holder] > memory.rank[user])
        row[UserFeature.HELD.value] = 1.0
        row[UserFeature.HOLDER_RATE.value] = access.rate_mbps[subchannel, cell] / unit_mbps
        row[UserFeature.HOLDER_TURNS.value] = min(turns, 3) / 3
        row[UserFeature.HOLDER_FALLBACK.value] = (
            min(turns, 1) * fallback_gain(access, memory, holder) / unit_mbps
        )
    lsc_mbps, wired_mbps = _noise_mbps(access, memory, user, move, cell, subchannel)
    capacity_mbps = access.capacity_mbps[cell]
    row[UserFeature.RATE.value] = effects[RATE] / unit_mbps
    row[UserFeature.HARM.value] = effects[HARM] / unit_mbps
    row[UserFeature.HARM_WIRED.value] = effects[HARM_WIRED] / unit_mbps
    row[UserFeature.HARM_FULL.value] = effects[HARM_FULL] / unit_mbps
    row[UserFeature.NOISE_AT_IDLE_LSCS.value] = _noise_feature(lsc_mbps / unit_mbps)
    row[UserFeature.NOISE_AT_IDLE_WIRED.value] = _noise_feature(wired_mbps / unit_mbps)
    row[UserFeature.SUBCHANNEL_USE.value] = access.busy_count[subchannel] / cells
    row[UserFeature.SPARE_AFTER.value] = _squash((effects[CAPACITY] - effects[CELL_RATE]) / unit_mbps)
    row[UserFeature.LOG_SNR.value] = math.log2(1.0 + access.snr[user, subchannel, cell]) / RATE_UNIT - 1.0
    row[UserFeature.IS_LSC.value] = cell >= len(access.fixed_capacity_mbps)
    row[UserFeature.IS_MACRO.value] = cell == 0
    row[UserFeature.CELL_USE.value] = access.cell_users[cell] / subchannels
    row[UserFeature.CAPACITY_GAIN.value] = _squash((effects[CAPACITY] - capacity_mbps) / unit_mbps)
    row[UserFeature.SPARE_BEFORE.value] = _squash((capacity_mbps - access.cell_mbps[cell]) / unit_mbps)


@inline_kernel
def _describe_outcome(
    access: Access, memory: UserMemory, row: np.ndarray, user: int, move: int, was_served: bool
) -> None:
    """The columns of `PairFeature`, after `_describe_unit`."""
    effects, unit_mbps, first_lsc = (
        memory.effects[move],
        RATE_UNIT * access.width_mhz,
        len(access.fixed_capacity_mbps),
    )
    users = int(move != STAY_OUT) - int(was_served) - int(row[UserFeature.HELD.value])
    if move >= memory.first_pair:
        partner, new_cell = memory.partner[move, 0], memory.partner[move, 1]
        old_cell, users = access.cell[partner], users - (new_cell == NONE)
        row[PairFeature.TWO_USERS.value] = 1.0
        row[PairFeature.PARTNER_HOLDS.value] = old_cell == unit_of(access, memory, user, move)[0]
        row[PairFeature.PARTNER_RATE.value] = (
            access.rate_mbps[access.subchannel[partner], old_cell] / unit_mbps
        )
        row[PairFeature.PARTNER_RATE_AFTER.value] = effects[PARTNER_RATE] / unit_mbps
        row[PairFeature.PARTNER_TO_LSC.value] = int(new_cell >= first_lsc) - int(old_cell >= first_lsc)
    row[PairFeature.SUM_RATE_GAIN.value], row[PairFeature.USERS_GAIN.value] = (
        effects[SUM_RATE_GAIN] / unit_mbps,
        users,
    )
    if move != STAY_OUT:
        row[PairFeature.WORTH.value] = user_worth(access, user, effects[RATE]) / unit_mbps


@inline_kernel
def _squash(value: float) -> float:
    return value / (1.0 + abs(value))


@inline_kernel
def _noise_feature(units: float) -> float:
    """Compressed, as the first users of an empty subchannel are heard everywhere."""
    return units / math.sqrt(1.0 + abs(units))
