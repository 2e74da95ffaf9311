"""Repair: dropping users until no cell exceeds its backhaul, (9d)."""

import math
from collections.abc import Callable

import numpy as np

from lits_gym.errors import InputError, unknown_name
from lits_gym.network.access import (
    Access,
    add_users,
    assignments_of,
    capacity_after_mbps,
    capacity_at_mbps,
    leave,
    new_access,
    rebuild,
    total_overload_mbps,
    user_rate_mbps,
    user_worth,
)
from lits_gym.network.access import objective as objective_value
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import NONE, backhaul_with
from lits_gym.network.formulas import OVERLOAD_TOLERANCE_MBPS
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, find_objective, function_of, rates_of, table_for
from lits_gym.network.scoring import score
from lits_gym.network.stand_in import MANY_PROBES, StandIn
from lits_gym.runtime.compiled import inline_kernel, kernel

# The paper's rule can avalanche, so only the paper's own scheme goes by it unless the user asks.
DEFAULT_REPAIR, PAPERS_REPAIR = "cheapest", "slowest"
_PRICE, _HIGH_PRICE = 3.0, 30.0  # of an Mbit/s of overload, in the cheapest rule


def repair(
    instance: Instance,
    allocation: Allocation,
    rule: str = DEFAULT_REPAIR,
    objective: Objective | str | None = None,
) -> Allocation:
    """The allocation without the users that repair drops.

    Args:
        instance: The network.
        allocation: It may break no constraint but (9d).
        rule: "cheapest" drops whoever leaves the highest objective − 3 · overload. If that costs over 30 for
            each Mbit/s of the first overload, it also tries 30 in place of 3. "slowest" is the paper's.
        objective: For "cheapest" to go by, as the environments take it. Default: the paper's.
    """
    drop, function = repair_rule(instance, rule, objective), function_of(find_objective(objective))
    broken = [name for name in score(instance, allocation).violations if name != "9d"]
    if broken:
        raise InputError(f"repair mends only overload (9d), and the allocation breaks {', '.join(broken)}")
    access = new_access(instance, backhaul_with(instance, allocation.links))
    add_users(access, allocation.users)
    if (
        function
        and checked_repair(rule) != PAPERS_REPAIR
        and total_overload_mbps(access) > OVERLOAD_TOLERANCE_MBPS
    ):
        stand_in = StandIn(function, rates_of(instance, allocation), True, MANY_PROBES)
        drop_cheapest(access._replace(utility=stand_in.table))
    drop(access)
    return Allocation(assignments_of(access), allocation.links)


def repair_rule(
    instance: Instance, rule: str | None, objective: Objective | str | None
) -> Callable[[Access], int]:
    """What repairs the instance's `Access` in place, by this objective whatever its own."""
    drop, table = REPAIRS[checked_repair(rule)], table_for(find_objective(objective), instance)
    return lambda access: drop(access._replace(utility=table))


def checked_repair(rule: object) -> str:
    """The name of a rule in `REPAIRS`. None is the default."""
    rule = DEFAULT_REPAIR if rule is None else rule
    if not isinstance(rule, str) or rule.lower() not in REPAIRS:
        raise InputError(unknown_name("repair", str(rule), REPAIRS))
    return rule.lower()


@kernel
def drop_overload(access: Access) -> int:
    """Drop the slowest user of the most overloaded cell until none is overloaded. Returns how many went."""
    dropped = 0
    while True:
        worst, worst_excess_mbps = NONE, OVERLOAD_TOLERANCE_MBPS
        for cell in range(len(access.cell_mbps)):
            excess_mbps = access.cell_mbps[cell] - access.capacity_mbps[cell]
            if excess_mbps > worst_excess_mbps:
                worst, worst_excess_mbps = cell, excess_mbps
        if worst == NONE:
            return dropped
        slowest = NONE
        for subchannel in range(len(access.busy_count)):
            is_slower = (
                slowest == NONE or access.rate_mbps[subchannel, worst] < access.rate_mbps[slowest, worst]
            )
            if access.holder[subchannel, worst] != NONE and is_slower:
                slowest = subchannel
        leave(access, access.holder[slowest, worst])
        dropped += 1


def drop_cheapest(access: Access) -> int:
    """Likewise, but of all the users in overloaded cells drop the one whose going costs least.

    A low price lets each drop overload further cells a little, which can avalanche. So if the result is
    dearer than the overload was at the high price, it starts again at that price and keeps the better.
    """
    start = np.array([access.cell, access.subchannel])
    least = objective_value(access) - _HIGH_PRICE * total_overload_mbps(access)
    dropped = _drop_at(access, _PRICE)
    if not dropped or (value := objective_value(access)) >= least:
        return dropped
    first = np.array([access.cell, access.subchannel])
    _place(access, start)
    dropped_again = _drop_at(access, _HIGH_PRICE)
    if objective_value(access) > value:
        return dropped_again
    _place(access, first)
    return dropped


def _place(access: Access, units: np.ndarray) -> None:
    access.cell[:], access.subchannel[:] = units
    rebuild(access)


def _drop_at(access: Access, price: float) -> int:
    users, cells = len(access.cell), len(access.cell_mbps)
    return _drop_cheapest(access, price, np.zeros(users, bool), np.empty(users), np.empty((users, cells)))


@kernel
def _drop_cheapest(
    access: Access, price: float, is_known: np.ndarray, gain: np.ndarray, rise_mbps: np.ndarray
) -> int:
    """What a user's going adds to the objective and to each cell holds until its subchannel changes."""
    dropped = 0
    while True:
        cheapest, highest = NONE, -math.inf
        for user in range(len(access.cell)):
            cell = access.cell[user]
            if cell == NONE or access.cell_mbps[cell] - access.capacity_mbps[cell] <= OVERLOAD_TOLERANCE_MBPS:
                continue
            if not is_known[user]:
                is_known[user], gain[user] = True, _gain_without(access, user, rise_mbps[user])
            value = gain[user] + price * _relief_mbps(access, user)
            if value > highest:  # the other cells' overload can only rise with their rates
                value -= price * _added_overload_mbps(access, user, rise_mbps[user])
                if value > highest:
                    cheapest, highest = user, value
        if cheapest == NONE:
            return dropped
        for holder in access.holder[access.subchannel[cheapest]]:
            if holder != NONE:
                is_known[holder] = False
        leave(access, cheapest)
        dropped += 1


@inline_kernel
def _gain_without(access: Access, user: int, rise_mbps: np.ndarray) -> float:
    """The change in the objective if the user left. Fills in how the rate of each busy cell would rise."""
    own, subchannel = access.cell[user], access.subchannel[user]
    gain = -user_worth(access, user, access.rate_mbps[subchannel, own])
    for cell in access.busy_cells[subchannel, : access.busy_count[subchannel]]:
        if cell != own:
            holder, before_mbps = access.holder[subchannel, cell], access.rate_mbps[subchannel, cell]
            interference = access.interference[subchannel, cell] - access.snr[user, subchannel, cell]
            after_mbps = user_rate_mbps(access, access.signal[subchannel, cell], interference)
            gain += user_worth(access, holder, after_mbps) - user_worth(access, holder, before_mbps)
            rise_mbps[cell] = after_mbps - before_mbps
    return gain


@inline_kernel
def _relief_mbps(access: Access, user: int) -> float:
    """By how much the overload of the user's own cell would fall without it."""
    cell, left_mbps = access.cell[user], 0.0
    if access.cell_users[cell] > 1:
        rate_mbps = access.cell_mbps[cell] - access.rate_mbps[access.subchannel[user], cell]
        data_mbit = access.cell_data_mbit[cell] - access.data_mbit[user]
        left_mbps = max(rate_mbps - capacity_at_mbps(access, cell, rate_mbps, data_mbit), 0.0)
    return access.cell_mbps[cell] - access.capacity_mbps[cell] - left_mbps


@inline_kernel
def _added_overload_mbps(access: Access, user: int, rise_mbps: np.ndarray) -> float:
    """In the other cells on the user's subchannel, if their rates rise by so much."""
    subchannel, added_mbps = access.subchannel[user], 0.0
    for cell in access.busy_cells[subchannel, : access.busy_count[subchannel]]:
        if cell != access.cell[user]:
            rate_mbps = access.cell_mbps[cell] + rise_mbps[cell]
            added_mbps += max(rate_mbps - capacity_after_mbps(access, cell, rate_mbps), 0.0)
            added_mbps -= max(access.cell_mbps[cell] - access.capacity_mbps[cell], 0.0)
    return added_mbps


REPAIRS = {"slowest": drop_overload, "cheapest": drop_cheapest}
