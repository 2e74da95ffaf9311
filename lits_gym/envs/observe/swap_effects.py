"""What a swap does to the cells behind the terminals that it touches."""

from typing import NamedTuple

import numpy as np

from lits_gym.envs.observe.demand import Demand
from lits_gym.envs.observe.headroom import (
    NEAR_REACH_WIDTHS,
    cell_reach_mbps,
    headroom_mbps,
    present_spare_mbps,
    wanted_load_mbit,
)
from lits_gym.experts.power_control import Terms
from lits_gym.experts.swaps import Swap
from lits_gym.network.access import Access
from lits_gym.network.backhaul import NONE, Backhaul, terminal_mbps
from lits_gym.network.formulas import equivalent_capacity_mbps
from lits_gym.network.multipliers import Multipliers, spare_value
from lits_gym.network.objective import UtilityTable, terminal_worth
from lits_gym.runtime.compiled import inline_kernel


class LinksAfter(NamedTuple):
    """Work space: the links as a swap would leave them, and the terminals that it affects."""

    link_mbps: np.ndarray  # (A,)
    round_trip_s: np.ndarray  # (A,)
    changed: np.ndarray  # (2 N + 4,) the antennas whose links those are, and last how many
    is_touched: np.ndarray  # (S,)
    touched: np.ndarray  # (S + 1,) a list of those
    load_mbit: np.ndarray  # (S,) each LSC's wanted load
    reach_mbps: np.ndarray  # (S,)
    headroom_mbps: np.ndarray  # (S, 2) before the swap, far and near


class CellEffects(NamedTuple):
    """Changes, summed over the LSCs."""

    lagrangian: float
    overload_mbps: float
    full_mbps: float  # in C, weighted by the cube of R / C
    capacity_mbps: float
    headroom_mbps: float
    near_headroom_mbps: float


def new_links_after(backhaul: Backhaul) -> LinksAfter:
    antennas, terminals = len(backhaul.satellite), len(backhaul.weight)
    return LinksAfter(
        link_mbps=np.zeros(antennas),
        round_trip_s=np.zeros(antennas),
        changed=np.zeros(2 * backhaul.holder.shape[1] + 4, np.uint32),
        is_touched=np.zeros(terminals, bool),
        touched=np.zeros(terminals + 1, np.uint32),
        load_mbit=np.zeros(terminals),
        reach_mbps=np.zeros(terminals),
        headroom_mbps=np.zeros((terminals, 2)),
    )


@inline_kernel
def satellite_of(backhaul: Backhaul, swap: Swap, terms: Terms, row: int) -> int:
    """Where the link in one row of `terms` points after the swap."""
    if row < 2:
        return swap.second.satellite if row else swap.first.satellite
    return backhaul.satellite[np.uint64(terms.antenna[np.uint64(row)])]


@inline_kernel
def rate_after_mbps(backhaul: Backhaul, swap: Swap, terms: Terms, row: int) -> float:
    """The rate of the link in one row of `terms`, from `terms.efficiency`."""
    antenna, satellite = terms.antenna[np.uint64(row)], satellite_of(backhaul, swap, terms, row)
    airtime = backhaul.airtime[np.uint64(antenna), np.uint64(satellite)]
    return airtime * backhaul.width_mhz * terms.efficiency[np.uint64(row)]


@inline_kernel
def note_links(backhaul: Backhaul, after: LinksAfter) -> None:
    """Before a turn's swaps are tried."""
    for antenna in range(len(after.link_mbps)):
        after.link_mbps[antenna] = backhaul.link_mbps[antenna]
        after.round_trip_s[antenna] = backhaul.link_round_trip_s[antenna]


@inline_kernel
def note_cells(access: Access, after: LinksAfter, demand: Demand) -> None:
    """Likewise."""
    for terminal in range(len(after.load_mbit)):
        cell = len(access.fixed_capacity_mbps) + terminal
        after.load_mbit[terminal] = wanted_load_mbit(access, cell, demand.user_mbit)
        after.reach_mbps[terminal] = cell_reach_mbps(access, demand, cell)
        spare = present_spare_mbps(access, cell, demand.user_mbit)
        after.headroom_mbps[terminal, 0] = headroom_mbps(spare, after.reach_mbps[terminal])
        after.headroom_mbps[terminal, 1] = headroom_mbps(spare, NEAR_REACH_WIDTHS * access.width_mhz)


@inline_kernel
def try_links(backhaul: Backhaul, swap: Swap, terms: Terms, after: LinksAfter) -> int:
    """Put the swap's links in `after`, from `terms.efficiency`. Returns how many terminals it touches."""
    touched, changed = np.uint64(0), np.uint64(0)
    for row in range(terms.used[0] + 1):
        signed = terms.antenna[np.uint64(row)] if row < terms.used[0] else swap.displaced
        if signed == NONE:
            continue
        antenna = after.changed[changed] = np.uint32(signed)
        after.link_mbps[antenna], changed = 0.0, changed + np.uint64(1)
        if row < terms.used[0]:
            satellite = np.uint64(satellite_of(backhaul, swap, terms, row))
            after.link_mbps[antenna] = rate_after_mbps(backhaul, swap, terms, row)
            after.round_trip_s[antenna] = backhaul.round_trip_s[satellite]
        terminal = antenna // np.uint32(backhaul.max_links)  # the quickest division
        after.touched[touched] = terminal
        touched += np.uint64(not after.is_touched[terminal])
        after.is_touched[terminal] = True
    after.changed[-1] = changed
    return int(np.int64(touched))


@inline_kernel
def restore_links(backhaul: Backhaul, after: LinksAfter, touched: int) -> None:
    for terminal in after.touched[:touched]:
        after.is_touched[terminal] = False
    for antenna in after.changed[: after.changed[-1]]:
        after.link_mbps[antenna] = backhaul.link_mbps[antenna]
        after.round_trip_s[antenna] = backhaul.link_round_trip_s[antenna]


@inline_kernel
def effects_on_cells(
    access: Access, multipliers: Multipliers, after: LinksAfter, touched: int
) -> CellEffects:
    """Between `try_links` and `restore_links`."""
    gain, overload_mbps, full_mbps, capacity_mbps, far_mbps, near_mbps = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for terminal in after.touched[:touched]:
        cell, first = len(access.fixed_capacity_mbps) + terminal, terminal * access.max_links
        rate_mbps, links = access.cell_mbps[cell], slice(first, first + access.max_links)
        load = after.load_mbit[terminal]
        after_mbps = (
            equivalent_capacity_mbps(load, after.link_mbps[links], after.round_trip_s[links]) - rate_mbps
        )
        far_mbps += headroom_mbps(after_mbps, after.reach_mbps[terminal]) - after.headroom_mbps[terminal, 0]
        near_mbps += (
            headroom_mbps(after_mbps, NEAR_REACH_WIDTHS * access.width_mhz) - after.headroom_mbps[terminal, 1]
        )
        if access.cell_users[cell]:
            before_mbps = access.capacity_mbps[cell] - rate_mbps
            gain += spare_value(multipliers, cell, after_mbps) - spare_value(multipliers, cell, before_mbps)
            overload_mbps += max(-after_mbps, 0.0) - max(-before_mbps, 0.0)
            fullness = min(rate_mbps / (rate_mbps + 0.5 * (before_mbps + after_mbps) + 1e-9), 1.0)
            full_mbps += fullness * fullness * fullness * (after_mbps - before_mbps)
            capacity_mbps += after_mbps - before_mbps
    return CellEffects(gain, overload_mbps, full_mbps, capacity_mbps, far_mbps, near_mbps)


@inline_kernel
def effects_on_terminals(
    backhaul: Backhaul, utility: UtilityTable, after: LinksAfter, touched: int
) -> tuple[float, float]:
    """Likewise: the changes in a utility of the terminals' C̃, and in Σ C̃."""
    gain, rise_mbps = 0.0, 0.0
    for index in range(touched):
        terminal = int(after.touched[index])
        before_mbps = terminal_mbps(backhaul.link_mbps, backhaul.max_links, terminal)
        after_mbps = terminal_mbps(after.link_mbps, backhaul.max_links, terminal)
        gain += terminal_worth(utility, terminal, after_mbps) - terminal_worth(utility, terminal, before_mbps)
        rise_mbps += after_mbps - before_mbps
    return gain, rise_mbps
