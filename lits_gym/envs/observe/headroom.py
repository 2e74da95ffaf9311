"""Headroom: what an LSC's spare capacity may be worth to users who have yet to come.

The tight multipliers cannot tell, since a cell that has turned users away is not overloaded.
"""

from lits_gym.envs.observe.demand import Demand
from lits_gym.network.access import Access
from lits_gym.network.formulas import equivalent_capacity_mbps, load_mbit
from lits_gym.runtime.compiled import inline_kernel

NEAR_REACH_WIDTHS = 6.0  # a second, fixed reach, in widths of a subchannel
_FIRST_WORTH = 0.7  # of the first spare Mbit/s


@inline_kernel
def wanted_load_mbit(access: Access, cell: int, user_mbit: float) -> float:
    """L_m, with an empty cell counted as one user: else it would have no capacity, whatever its links."""
    if access.cell_users[cell]:
        return load_mbit(access.cell_mbps[cell], access.cell_data_mbit[cell], access.period_s)
    return user_mbit


@inline_kernel
def present_spare_mbps(access: Access, cell: int, user_mbit: float) -> float:
    """An LSC's C − R at its wanted load."""
    if access.cell_users[cell]:
        return access.capacity_mbps[cell] - access.cell_mbps[cell]
    first = (cell - len(access.fixed_capacity_mbps)) * access.max_links
    links = slice(first, first + access.max_links)
    return equivalent_capacity_mbps(user_mbit, access.link_mbps[links], access.link_round_trip_s[links])


@inline_kernel
def cell_reach_mbps(access: Access, demand: Demand, cell: int) -> float:
    """The spare capacity at which it has half of its utmost worth: the unmet demand, and some more."""
    return max(demand.cell_mbps[cell] - access.cell_mbps[cell], 0.0) + demand.least_reach_mbps


@inline_kernel
def headroom_mbps(spare_mbps: float, reach_mbps: float) -> float:
    """0.7 s / (1 + s / reach) for spare capacity s, and overload at a price of 1."""
    return (
        _FIRST_WORTH * spare_mbps * reach_mbps / (reach_mbps + spare_mbps) if spare_mbps > 0 else spare_mbps
    )


@inline_kernel
def headroom_slope(spare_mbps: float, reach_mbps: float) -> float:
    return _FIRST_WORTH * (reach_mbps / (reach_mbps + spare_mbps)) ** 2 if spare_mbps > 0 else 1.0
