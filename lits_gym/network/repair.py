"""Repair: dropping users until no cell exceeds its backhaul, (9d)."""

from lits_gym.errors import InputError
from lits_gym.network.access import Access, add_users, assignments_of, leave, new_access
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import NONE, add_links, new_backhaul
from lits_gym.network.formulas import OVERLOAD_TOLERANCE_MBPS
from lits_gym.network.instance import Instance
from lits_gym.network.scoring import score
from lits_gym.runtime.compiled import kernel


def repair(instance: Instance, allocation: Allocation) -> Allocation:
    """The allocation without the users that repair drops.

    Args:
        instance: The network.
        allocation: It may break no constraint but (9d).
    """
    broken = [name for name in score(instance, allocation).violations if name != "9d"]
    if broken:
        raise InputError(f"repair mends only overload (9d), and the allocation breaks {', '.join(broken)}")
    backhaul = new_backhaul(instance)
    add_links(backhaul, allocation.links)
    access = new_access(instance, backhaul)
    add_users(access, allocation.users)
    drop_overload(access)
    return Allocation(assignments_of(access), allocation.links)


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
