"""An objective of the user's own: a `Utility`, one by its name, or any function of the network's `Rates`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lits_gym.errors import InputError, unknown_name
from lits_gym.network.access import Access, add_users, new_access
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import NONE, Backhaul, backhaul_with
from lits_gym.network.instance import Instance
from lits_gym.network.objective import PAPERS, UtilityTable
from lits_gym.network.utility import NAMES, Utility, named_utility
from lits_gym.runtime.references import call_own, is_reference, name_of, own_function

_ADVICE = ". It is given Rates; a function of an array of rates goes in lits_gym.Utility"


class Rates(NamedTuple):
    """What an objective of one's own is given: the network under one allocation.

    Attributes:
        user_mbps: (J,) each user's rate, which is 0 while it is not served.
        cell_mbps: (M,) R_m.
        capacity_mbps: (M,) C_m.
        terminal_mbps: (S,) C̃_s.
        instance: The network.
        terminal_power_w: (S,) the power that each terminal sends at.
    """

    user_mbps: np.ndarray
    cell_mbps: np.ndarray
    capacity_mbps: np.ndarray
    terminal_mbps: np.ndarray
    instance: Instance
    terminal_power_w: np.ndarray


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
    """The objective, if it is one that solvers and gains can follow."""
    return objective if isinstance(objective, Utility) else None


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
    user_mbps = user_rates_mbps(access)
    terminal_mbps = backhaul.link_mbps.reshape(-1, backhaul.max_links).sum(axis=1)
    if isinstance(objective, Utility) and has_users:
        return objective.total(user_mbps, access.cell != NONE)
    if isinstance(objective, Utility):
        return objective.total(terminal_mbps, terminal_mbps > 0)
    power_w = backhaul.power_w.reshape(-1, backhaul.max_links).sum(axis=1)
    cell_mbps, capacity_mbps = access.cell_mbps.copy(), access.capacity_mbps.copy()
    rates = Rates(user_mbps, cell_mbps, capacity_mbps, terminal_mbps, read_only(instance), power_w)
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


def read_only(instance: Instance) -> Instance:
    """Views, since a copy on every step would cost more than the step."""
    shown = object.__new__(Instance)
    for name, value in vars(instance).items():
        if isinstance(value, np.ndarray):
            value = value.view()
            value.flags.writeable = False
        vars(shown)[name] = value
    return shown


def own_value_of(
    objective: Objective, instance: Instance, allocation: Allocation, has_users: bool = True
) -> float:
    """The objective of a feasible allocation."""
    backhaul = backhaul_with(instance, allocation.links)
    access = new_access(instance, backhaul)
    add_users(access, allocation.users)
    return own_value(objective, instance, access, backhaul, has_users)
