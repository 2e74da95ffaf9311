"""An objective of the user's own: a `Utility`, one by its name, or any function of the network's `Rates`."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lits_gym.errors import InputError, unknown_name
from lits_gym.network.access import Access, add_users, new_access
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import NONE, Backhaul, backhaul_with
from lits_gym.network.instance import Instance
from lits_gym.network.objective import PAPERS, UtilityTable
from lits_gym.network.snapshots import LINK_FIELDS, Rates, read_only, snapshot
from lits_gym.network.utility import NAMES, Utility, named_utility
from lits_gym.runtime.references import call_own, is_reference, name_of, own_function

_ADVICE = ". It is given Rates; a function of an array of rates goes in lits_gym.Utility"


Objective = Callable[[Rates], float]  # which a `Utility` is too


def find_objective(given: Objective | str | None) -> Objective | None:
    """The objective that an argument names. None is the paper's."""
    if isinstance(given, str):
        if (named := named_utility(given)) is not None:
            return named
        if not is_reference(given):
            hint = "Or name a function or a Utility, as in module:function or file.py:function"
            raise InputError(f"{unknown_name('objective', given, NAMES).removesuffix('.')} ({hint})")
    found = own_function("objective", given)
    if isinstance(given, str) and isinstance(found, Utility) and found.__name__ == "<lambda>":
        found.__name__ = given.rpartition(":")[2]  # for errors and pictures
    return found


def objective_name(given: Objective | str) -> str:
    """What an agent's origin calls it: a named objective's own name, or else the reference to it."""
    if isinstance(given, str):
        return given if (named := named_utility(given)) is None else named.__name__
    return name_of(given)


def utility_of(objective: Objective | None) -> Utility | None:
    """The objective, if it is one that kernels can follow."""
    return objective if isinstance(objective, Utility) else None


def function_of(objective: Objective | None) -> Objective | None:
    """The objective, if it is one that only Python can work out."""
    return None if isinstance(objective, Utility) else objective


def table_for(objective: Objective | None, sizes: Any, has_users: bool = True) -> UtilityTable:
    """What kernels go by on an instance or a scenario: a `Utility`'s table, or else the paper's objective."""
    if not isinstance(objective, Utility):
        return PAPERS
    if has_users:
        return objective.table(sizes.users, float(sizes.access_mhz))
    terminals = sizes.terminals if isinstance(sizes, Instance) else sizes.lscs
    return objective.table(terminals, float(sizes.backhaul_mhz * sizes.max_links))


def user_rates_mbps(access: Access) -> np.ndarray:
    """(J,) each user's rate, which is 0 while it is not served."""
    return np.where(access.cell != NONE, access.rate_mbps[access.subchannel, access.cell], 0.0)


def own_value(
    objective: Objective, instance: Instance, access: Access, backhaul: Backhaul, has_users: bool = True
) -> float:
    """The objective at the present rates, by the user's function itself."""
    if not isinstance(objective, Utility):
        return checked_value(objective, snapshot(read_only(instance), access, backhaul))
    if has_users:
        return objective.total(user_rates_mbps(access), access.cell != NONE)
    terminal_mbps = backhaul.link_mbps.reshape(-1, backhaul.max_links).sum(axis=1)
    return objective.total(terminal_mbps, terminal_mbps > 0)


def checked_value(objective: Objective, rates: Rates) -> float:
    """Of an allocation that is really made, where the function must be defined."""
    try:
        value = call_own("objective", objective, rates, advice=_ADVICE)
    except InputError as error:
        if "read-only" not in str(error):
            raise
        raise InputError("the objective must not change rates.instance; copy the array first") from error
    is_number = isinstance(value, int | float | np.number | np.ndarray) and not np.ndim(value)
    if not (is_number and math.isfinite(value)):
        raise InputError(
            f"objective {name_of(objective)} must return one finite number, also where rates are 0, "
            f"and gave {value!r:.60}{'' if is_number else _ADVICE}"
        )
    return float(value)


def trial_value(function: Objective, rates: Rates) -> float:
    """Of one that is only tried. Where the function is not defined, as in 0 / 0, that is −∞."""
    try:
        value = float(function(rates))
    except ArithmeticError:
        return -math.inf
    except Exception:  # whatever the user's code raises
        checked_value(function, rates)  # which names it
        raise
    return value if math.isfinite(value) else -math.inf


def trial_values(function: Objective, tried: Iterable[Rates]) -> list[float]:
    with np.errstate(all="ignore"):
        return [trial_value(function, each) for each in tried]


class _Watched(Rates):
    """Raises as soon as a field of the links is read, by name or by place."""

    def __getattribute__(self, name: str) -> Any:
        if name in LINK_FIELDS:
            raise LookupError(name)
        return super().__getattribute__(name)

    __iter__ = __getitem__ = None  # type: ignore[assignment]


def reads_links(function: Objective, rates: Rates) -> bool:
    """Whether the function looks at anything that a swap changes. If not, no swap changes its value."""
    try:
        function(_Watched(*rates))
    except Exception:  # also whatever the user's code makes of that
        return True
    return False


def _network_of(instance: Instance, allocation: Allocation) -> tuple[Access, Backhaul]:
    backhaul = backhaul_with(instance, allocation.links)
    access = new_access(instance, backhaul)
    add_users(access, allocation.users)
    return access, backhaul


def rates_of(instance: Instance, allocation: Allocation) -> Rates:
    """Of an allocation that breaks no constraint but (9d)."""
    return snapshot(read_only(instance), *_network_of(instance, allocation))


def own_value_of(
    objective: Objective, instance: Instance, allocation: Allocation, has_users: bool = True
) -> float:
    """The objective of a feasible allocation."""
    return own_value(objective, instance, *_network_of(instance, allocation), has_users)
