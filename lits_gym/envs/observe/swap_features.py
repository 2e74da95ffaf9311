"""What an antenna sees of each swap that it could make.

Gains are estimates at unchanged power, which power control can only raise. The two swaps that do nothing but
set powers (the antenna's own unit, and its terminal's other ones) are exact.
"""

from typing import Any, NamedTuple

import numpy as np

from lits_gym.envs.observe.demand import Demand
from lits_gym.envs.observe.features import HeadroomFeature, SwapFeature
from lits_gym.envs.observe.layout import (
    DROP,
    FIRST_LINK_UNIT,
    PASS,
    RATE_UNIT,
    Candidates,
    bound_row,
    signed_log,
)
from lits_gym.envs.observe.rules import BY_CAPACITY, BY_HEADROOM, BY_UTILITY, LEAST_OVERLOAD_MBPS, Rules
from lits_gym.envs.observe.shortlist import Moves, offer_moves
from lits_gym.envs.observe.swap_effects import (
    LinksAfter,
    effects_on_cells,
    effects_on_terminals,
    new_links_after,
    note_cells,
    note_links,
    rate_after_mbps,
    restore_links,
    try_links,
)
from lits_gym.experts.power_control import Powers, Terms, efficiency, new_terms, slope
from lits_gym.experts.smpc import APPROVAL_THRESHOLD
from lits_gym.experts.swap_gains import best_powers, gain_ceiling_mbps, row_of, survey_units, write_terms
from lits_gym.experts.swaps import FORBIDDEN, Swap, plan_drop, plan_swap
from lits_gym.network.access import Access
from lits_gym.network.backhaul import NONE, Backhaul, weighted_capacity_mbps
from lits_gym.network.formulas import OVERLOAD_TOLERANCE_MBPS
from lits_gym.network.multipliers import Multipliers
from lits_gym.runtime.compiled import inline_kernel, large_kernel
from lits_gym.runtime.overrides import overridden

# Of `SwapWork.effects`
_FIRST_W, _SECOND_W, _GAIN, _LAGRANGIAN, _FULL, _CAPACITY, _HEADROOM, _NEAR_HEADROOM = range(8)


class SwapWork(NamedTuple):
    terms: Terms
    after: LinksAfter
    effects: np.ndarray  # (moves, 8)
    demand: Demand
    noted: np.ndarray  # (A, 3) each antenna's satellite, subchannel and power before a swap


def new_swap_work(backhaul: Backhaul, demand: Demand) -> SwapWork:
    effects = np.zeros((FIRST_LINK_UNIT + backhaul.holder.size, _NEAR_HEADROOM + 1))
    noted = np.zeros((len(backhaul.satellite), 3))
    return SwapWork(new_terms(*backhaul.holder.shape), new_links_after(backhaul), effects, demand, noted)


@inline_kernel
def swap_of(backhaul: Backhaul, antenna: int, move: int) -> Swap:
    """The swap behind any move but PASS."""
    if move == DROP:
        return plan_drop(backhaul, antenna)
    satellite, subchannel = divmod(move - FIRST_LINK_UNIT, backhaul.holder.shape[0])
    return plan_swap(backhaul, antenna, satellite, subchannel)


@large_kernel
def describe_antenna(
    backhaul: Backhaul,
    access: Access,
    multipliers: Multipliers,
    task: Any,
    work: SwapWork,
    moves: Moves,
    out: Candidates,
    rules: Rules,
    antenna: int,
    progress: float,
) -> None:
    """Fill `out` for the antenna's turn, after `prepare_swaps`."""
    terms, after = work.terms, work.after
    survey_units(backhaul, terms.units)
    note_links(backhaul, after)
    if rules.has_users:
        note_cells(access, after, work.demand)
    # A player that polished powers for ever smaller gains would never end its phase.
    negligible_mbps = APPROVAL_THRESHOLD * weighted_capacity_mbps(backhaul)
    moves.used[0], moves.is_open[PASS] = len(work.effects), 1
    moves.gain[PASS] = moves.added_overload_mbps[PASS] = moves.priority[PASS] = 0.0
    for move in range(DROP, len(work.effects)):
        swap, found = swap_of(backhaul, antenna, move), work.effects[move]
        moves.is_open[move] = swap.kind != FORBIDDEN
        if swap.kind == FORBIDDEN:
            continue
        present_mbps = write_terms(backhaul, swap, terms)
        powers = best_powers(swap, terms) if _is_power_only(swap) else swap.unchanged_w
        found[_FIRST_W], found[_SECOND_W] = powers
        found[_GAIN] = backhaul.width_mhz * _note_efficiencies(terms, powers) - present_mbps
        gain, overload_mbps, moves.priority[move] = overridden(task, judge_swap)(
            task, backhaul, access, multipliers, work, swap, move, rules
        )
        moves.gain[move] = gain if abs(found[_GAIN]) > negligible_mbps else 0.0
        if not (rules.masks_overload and rules.equal_power):
            moves.added_overload_mbps[move] = overload_mbps
        if rules.masks_overload and moves.added_overload_mbps[move] > LEAST_OVERLOAD_MBPS:
            moves.is_open[move] = 0
    offer_swaps(backhaul, access, task, work, moves, out, rules, antenna, progress)


@inline_kernel
def put_swap_gain(work: SwapWork, rules: Rules, move: int, gain: float) -> None:
    """What `offer_swaps` is to show as the swap's reward."""
    work.effects[move, _LAGRANGIAN] = gain
    if not rules.has_users:
        work.effects[move, _GAIN] = gain


@inline_kernel
def offer_swaps(
    backhaul: Backhaul,
    access: Access,
    task: Any,
    work: SwapWork,
    moves: Moves,
    out: Candidates,
    rules: Rules,
    antenna: int,
    progress: float,
) -> None:
    """List the best of the judged swaps, and fill their rows."""
    terms, judged_by = work.terms, rules.judged_by
    offer_moves(moves, out, rules.is_shortlist, int(PASS), int(DROP))
    for action, move in enumerate(out.moves):
        if move == NONE:
            continue
        row = out.rows[action]
        row[SwapFeature.PASS.value], row[SwapFeature.DROP.value] = move == PASS, move == DROP
        row[SwapFeature.PROGRESS.value] = progress
        overridden(task, describe_task)(task, backhaul, antenna, move, row)
        if move != PASS:
            _describe_links(backhaul, swap_of(backhaul, antenna, move), terms, work.effects[move], row)
            if judged_by == BY_UTILITY:
                out.gain[action] = (
                    access.utility.scale * work.effects[move, _LAGRANGIAN] * (moves.gain[move] != 0)
                )
            if rules.has_users:
                out.gain[action] *= access.utility.scale
                unit_mbps, overload_mbps = RATE_UNIT * access.width_mhz, moves.added_overload_mbps[move]
                _describe_cells(work.effects[move], overload_mbps, unit_mbps, rules.headroom_shift, row)
        bound_row(row)


@inline_kernel
def judge_swap(
    task: Any,
    backhaul: Backhaul,
    access: Access,
    multipliers: Multipliers,
    work: SwapWork,
    swap: Swap,
    move: int,
    rules: Rules,
) -> tuple[float, float, float]:
    """The gain, the added overload and the priority of the swap in `work.terms`. A task may override it."""
    found, priority, judged_by = work.effects[move], 0.0, rules.judged_by
    if rules.is_shortlist and judged_by != BY_HEADROOM:
        priority = _ceiling_mbps(backhaul, swap, work.terms, found[_GAIN])
    if judged_by == BY_CAPACITY:
        return found[_GAIN], 0.0, priority
    touched = try_links(backhaul, swap, work.terms, work.after)
    if judged_by == BY_UTILITY:
        found[_LAGRANGIAN], rise_mbps = effects_on_terminals(backhaul, access.utility, work.after, touched)
        restore_links(backhaul, work.after, touched)
        found[_GAIN] = found[_LAGRANGIAN] + access.utility.tie_break * rise_mbps
        return found[_GAIN], 0.0, priority
    effects = effects_on_cells(access, multipliers, work.after, touched)
    restore_links(backhaul, work.after, touched)
    found[_LAGRANGIAN], found[_FULL], found[_CAPACITY] = (
        effects.lagrangian,
        effects.full_mbps,
        effects.capacity_mbps,
    )
    found[_HEADROOM], found[_NEAR_HEADROOM] = effects.headroom_mbps, effects.near_headroom_mbps
    return (
        effects.lagrangian,
        effects.overload_mbps,
        found[_HEADROOM] if judged_by == BY_HEADROOM else priority,
    )


@inline_kernel
def describe_task(task: Any, backhaul: Backhaul, antenna: int, move: int, row: np.ndarray) -> None:
    """A task with columns of its own overrides this."""


@inline_kernel
def _is_power_only(swap: Swap) -> bool:
    return swap.kind == 2 or (swap.kind == 3 and swap.shared)


@inline_kernel
def _note_efficiencies(terms: Terms, powers: Powers) -> float:
    """Fill `terms.efficiency`, and return the utility."""
    total = 0.0
    for row in range(np.uint64(terms.used[0])):
        terms.efficiency[row] = efficiency(terms, row, powers)
    # Apart, as a loop that also stores picks its order of summing by where the arrays happen to lie.
    for row in range(np.uint64(terms.used[0])):
        total += terms.weight[row] * terms.efficiency[row]
    return total


@inline_kernel
def _ceiling_mbps(backhaul: Backhaul, swap: Swap, terms: Terms, gain: float) -> float:
    return gain if _is_power_only(swap) else gain_ceiling_mbps(backhaul, swap, terms)


@inline_kernel
def _change_mbps(backhaul: Backhaul, swap: Swap, terms: Terms, row: int, powers: Powers) -> float:
    """What the swap adds to the rate of the link in one row of `terms`."""
    terms.efficiency[row] = efficiency(terms, row, powers)
    return rate_after_mbps(backhaul, swap, terms, row) - backhaul.link_mbps[terms.antenna[row]]


@inline_kernel
def _describe_links(backhaul: Backhaul, swap: Swap, terms: Terms, found: np.ndarray, row: np.ndarray) -> None:
    write_terms(backhaul, swap, terms)
    powers, gain = (found[_FIRST_W], found[_SECOND_W]), found[_GAIN]
    ceiling_mbps = _ceiling_mbps(backhaul, swap, terms, gain)
    terminal, unit_mbps = swap.first.antenna // backhaul.max_links, RATE_UNIT * backhaul.width_mhz
    first_mbps = _change_mbps(backhaul, swap, terms, 0, powers)
    own_mbps, partner_mbps = first_mbps, 0.0
    for antenna in range(terminal * backhaul.max_links, (terminal + 1) * backhaul.max_links):
        index = row_of(backhaul, swap, terms, antenna)
        if index > 0:
            own_mbps += _change_mbps(backhaul, swap, terms, index, powers)
    if swap.displaced != NONE:
        partner_mbps = -backhaul.link_mbps[swap.displaced]
    elif swap.kind >= 4:
        partner_mbps = _change_mbps(backhaul, swap, terms, 1, powers)
    weight = max(backhaul.weight[terminal], 1e-9)
    row[SwapFeature.GAIN.value] = signed_log(gain / (weight * unit_mbps))
    row[SwapFeature.LINEAR_GAIN.value] = gain / (weight * backhaul.width_mhz)
    row[SwapFeature.CEILING.value] = signed_log(ceiling_mbps / (weight * unit_mbps))
    row[SwapFeature.LINEAR_CEILING.value] = ceiling_mbps / (weight * backhaul.width_mhz)
    row[SwapFeature.RATE.value] = (backhaul.link_mbps[swap.first.antenna] + first_mbps) / unit_mbps
    row[SwapFeature.OWN_CHANGE.value] = own_mbps / unit_mbps
    row[SwapFeature.PARTNER_CHANGE.value] = partner_mbps / unit_mbps
    row[SwapFeature.POWER_SLOPE.value] = slope(terms, powers, (powers[0], 0.0)) / weight
    row[SwapFeature.SECOND_POWER_SLOPE.value] = slope(terms, powers, (0.0, powers[1])) / weight
    row[SwapFeature.NEW_LINK.value] = swap.kind == 1
    row[SwapFeature.POWER_ONLY.value] = _is_power_only(swap) and not row[SwapFeature.DROP.value]
    row[SwapFeature.EXCHANGE.value] = swap.kind >= 4
    row[SwapFeature.SAME_SUBCHANNEL.value] = swap.first.subchannel == swap.second.subchannel
    row[SwapFeature.SUBCHANNEL_USE.value] = terms.units.held[swap.first.subchannel] / backhaul.holder.shape[1]
    row[SwapFeature.POWER.value] = powers[0] / backhaul.max_power_w


@inline_kernel
def _describe_cells(
    found: np.ndarray, overload_mbps: float, unit_mbps: float, headroom_shift: int, row: np.ndarray
) -> None:
    row[SwapFeature.LAGRANGIAN_GAIN.value] = signed_log(found[_LAGRANGIAN] / unit_mbps)
    row[SwapFeature.ADDED_OVERLOAD.value] = signed_log(overload_mbps / unit_mbps)
    row[SwapFeature.OVERLOADS.value] = overload_mbps > OVERLOAD_TOLERANCE_MBPS
    row[SwapFeature.FULL_CAPACITY_GAIN.value] = signed_log(found[_FULL] / unit_mbps)
    row[SwapFeature.CAPACITY_GAIN.value] = signed_log(found[_CAPACITY] / unit_mbps)
    row = row[headroom_shift:]
    row[HeadroomFeature.HEADROOM_GAIN.value] = signed_log(found[_HEADROOM] / unit_mbps)
    row[HeadroomFeature.LINEAR_HEADROOM_GAIN.value] = found[_HEADROOM] / unit_mbps
    row[HeadroomFeature.NEAR_HEADROOM_GAIN.value] = found[_NEAR_HEADROOM] / unit_mbps
    row[HeadroomFeature.LINEAR_ADDED_OVERLOAD.value] = overload_mbps / unit_mbps
