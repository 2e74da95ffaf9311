"""Applying a move to the network."""

import numpy as np

from lits_gym.envs.core.rewards import terminals_objective
from lits_gym.envs.observe.demand import Demand
from lits_gym.envs.observe.headroom import cell_reach_mbps, headroom_slope, present_spare_mbps
from lits_gym.envs.observe.layout import DROP, FIRST_LINK_UNIT
from lits_gym.envs.observe.rules import BY_UTILITY, LEAST_OVERLOAD_MBPS, Rules
from lits_gym.envs.observe.shortlist import Moves
from lits_gym.envs.observe.swap_features import SwapWork, swap_of
from lits_gym.envs.observe.user_memory import UserMemory, unit_of
from lits_gym.experts.swap_gains import take_unit
from lits_gym.experts.swaps import FORBIDDEN
from lits_gym.network.access import Access, join, leave, move_user, refresh_capacities, total_overload_mbps
from lits_gym.network.backhaul import NONE, Backhaul, connect, disconnect, share_power_equally, terminal_mbps
from lits_gym.network.formulas import OVERLOAD_TOLERANCE_MBPS
from lits_gym.network.multipliers import LEAST_MULTIPLIER, Multipliers
from lits_gym.network.objective import terminal_worth
from lits_gym.runtime.compiled import inline_kernel, kernel, large_kernel


@inline_kernel
def move_users(access: Access, memory: UserMemory, user: int, move: int) -> tuple[bool, tuple[int, int, int]]:
    """Make a user's move. Returns whether it changed anything, and the subchannels that it touched."""
    left, (cell, taken) = access.subchannel[user], unit_of(access, memory, user, move)
    partner, new_cell, new_subchannel = (
        memory.partner[move, 0],
        memory.partner[move, 1],
        memory.partner[move, 2],
    )
    leave(access, partner)
    changed = move_user(access, user, cell, taken)
    if new_cell != NONE:
        join(access, partner, new_cell, new_subchannel)
    return changed, (left, taken, new_subchannel)


@large_kernel
def make_swap(
    backhaul: Backhaul, access: Access, work: SwapWork, rules: Rules, antenna: int, move: int
) -> tuple[int, bool]:
    """Make an antenna's move. Returns its type, and whether it changed anything.

    A swap is offered at unchanged powers, and power control maximises a weighted sum. Where that would add
    masked overload, or lose under a `Utility`, the powers stay unchanged.
    """
    note_links(backhaul, work.noted)
    most_overload_mbps, least_utility = total_overload_mbps(access) + LEAST_OVERLOAD_MBPS, -np.inf
    if rules.judged_by == BY_UTILITY:
        _swap(backhaul, work, antenna, move, bool(1), rules.equal_power)
        least_utility = terminals_objective(backhaul, access.utility)
        restore_links(backhaul, work.noted)
    swap_type = _swap(backhaul, work, antenna, move, rules.equal_power, rules.equal_power)
    refresh_capacities(access)
    overloads = rules.masks_overload and total_overload_mbps(access) > most_overload_mbps
    if overloads or (
        rules.judged_by == BY_UTILITY and terminals_objective(backhaul, access.utility) < least_utility
    ):
        restore_links(backhaul, work.noted)
        _swap(backhaul, work, antenna, move, bool(1), rules.equal_power)
        refresh_capacities(access)
    return swap_type, note_links(backhaul, work.noted)


@large_kernel
def prepare_swaps(
    backhaul: Backhaul,
    access: Access,
    multipliers: Multipliers,
    work: SwapWork,
    moves: Moves,
    rules: Rules,
    antenna: int,
) -> None:
    """Before `describe_antenna`: set the weights of power control, and try what it cannot foresee."""
    for terminal in range(len(backhaul.weight)):
        if rules.has_users:
            backhaul.weight[terminal] = _cell_weight(access, multipliers, work.demand, terminal)
        elif rules.judged_by == BY_UTILITY:
            backhaul.weight[terminal] = _utility_slope(backhaul, access, terminal)
    if rules.masks_overload and rules.equal_power:  # splitting the power anew reaches other subchannels
        note_links(backhaul, work.noted)
        before_mbps = total_overload_mbps(access)
        for move in range(DROP, len(work.effects)):
            if swap_of(backhaul, antenna, move).kind != FORBIDDEN:
                _swap(backhaul, work, antenna, move, bool(1), bool(1))
                refresh_capacities(access)
                moves.added_overload_mbps[move] = total_overload_mbps(access) - before_mbps
                restore_links(backhaul, work.noted)
        refresh_capacities(access)


@inline_kernel
def _cell_weight(access: Access, multipliers: Multipliers, demand: Demand, terminal: int) -> float:
    """The cell's λ. The tight λ is blind to headroom, so add its slope."""
    cell = len(access.fixed_capacity_mbps) + terminal
    within, overloaded = multipliers.within[cell], multipliers.overloaded[cell]
    if access.cell_mbps[cell] > access.capacity_mbps[cell] + OVERLOAD_TOLERANCE_MBPS:
        return overloaded
    if within != overloaded:
        spare_mbps = max(present_spare_mbps(access, cell, demand.user_mbit), OVERLOAD_TOLERANCE_MBPS)
        return within + headroom_slope(spare_mbps, cell_reach_mbps(access, demand, cell))
    return within


@inline_kernel
def _utility_slope(backhaul: Backhaul, access: Access, terminal: int) -> float:
    """Over 1 bit/s/Hz to either side of the terminal's C̃, so that a step nearby counts."""
    capacity_mbps = terminal_mbps(backhaul.link_mbps, backhaul.max_links, terminal)
    low_mbps, high_mbps = max(capacity_mbps - backhaul.width_mhz, 0.0), capacity_mbps + backhaul.width_mhz
    rise = terminal_worth(access.utility, terminal, high_mbps) - terminal_worth(
        access.utility, terminal, low_mbps
    )
    return max(rise / (high_mbps - low_mbps) + access.utility.tie_break, LEAST_MULTIPLIER)


@large_kernel
def _swap(
    backhaul: Backhaul, work: SwapWork, antenna: int, move: int, keep_powers: bool, equal_power: bool
) -> int:
    if move == DROP:
        disconnect(backhaul, antenna)
        swap_type = 2
    else:
        satellite, subchannel = divmod(move - FIRST_LINK_UNIT, len(backhaul.holder))
        swap_type = take_unit(backhaul, work.terms, antenna, satellite, subchannel, keep_powers)
    for terminal in range(len(backhaul.weight) if equal_power else 0):
        share_power_equally(backhaul, terminal)
    return swap_type


@inline_kernel
def _link(backhaul: Backhaul, antenna: int) -> tuple[float, float, float]:
    return 1.0 * backhaul.satellite[antenna], 1.0 * backhaul.subchannel[antenna], backhaul.power_w[antenna]


@kernel
def note_links(backhaul: Backhaul, noted: np.ndarray) -> bool:
    """Note the links, and return whether they differ from those noted before."""
    differs = False
    for antenna, before in enumerate(noted):
        differs |= _link(backhaul, antenna) != (before[0], before[1], before[2])
        before[0], before[1], before[2] = _link(backhaul, antenna)
    return differs


@kernel
def restore_links(backhaul: Backhaul, noted: np.ndarray) -> None:
    for antenna, before in enumerate(noted):
        if _link(backhaul, antenna) != (before[0], before[1], before[2]):
            disconnect(backhaul, antenna)
    for antenna, before in enumerate(noted):
        if backhaul.satellite[antenna] == NONE:
            connect(backhaul, antenna, int(before[0]), int(before[1]), before[2])
