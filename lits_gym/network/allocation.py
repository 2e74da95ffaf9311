"""A decision for one instance: who is served where, and which satellite links carry the backhaul."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lits_gym.errors import InputError
from lits_gym.network import limits
from lits_gym.network.instance import Instance


class Assignment(NamedTuple):
    """x_{m,j,k} = 1."""

    user: int
    cell: int
    subchannel: int


class Link(NamedTuple):
    """b_{m,n,q} = 1, with its power."""

    terminal: int
    satellite: int
    subchannel: int
    power_w: float


@dataclass(frozen=True)
class Allocation:
    """The served users and the satellite links. It may break constraints: `score` names them."""

    users: tuple[Assignment, ...] = ()
    links: tuple[Link, ...] = ()


def allocation_tables(allocation: Allocation, instance: Instance | None) -> tuple[np.ndarray, np.ndarray]:
    """The users and the links as float tables with a row each, checked against the instance or the limits."""
    if instance is None:
        user_ends = (limits.MAX_USERS, limits.MAX_CELLS, limits.MAX_SUBCHANNELS)
        link_ends = (limits.MAX_CELLS, limits.MAX_SATELLITES, limits.MAX_SUBCHANNELS)
    else:
        user_ends = (instance.users, instance.cells, instance.access_subchannels)
        link_ends = (instance.terminals, instance.satellites, instance.backhaul_subchannels)
    users = _table("users", allocation.users, Assignment._fields, user_ends)
    links = _table("links", allocation.links, Link._fields, link_ends)
    power_w = links[:, 3]
    for row in np.flatnonzero(~((power_w >= 0) & (power_w <= limits.MAX_MAGNITUDE)))[:1]:
        raise InputError(f"links[{row}].power_w must be in watts, finite and from 0, not {power_w[row]:g}")
    return users, links


def plain_allocation(allocation: Allocation, instance: Instance | None) -> Allocation:
    """The same allocation in plain ints and floats, checked likewise."""
    users, links = allocation_tables(allocation, instance)
    return Allocation(
        tuple(Assignment(*row) for row in users.astype(int).tolist()),
        tuple(Link(int(s), int(n), int(q), power_w) for s, n, q, power_w in links.tolist()),
    )


def _table(name: str, rows: tuple, columns: tuple[str, ...], ends: tuple[int, int, int]) -> np.ndarray:
    if len(rows) > limits.MAX_ALLOCATION_ENTRIES:
        raise InputError(
            f"'{name}' has {len(rows):,} entries; the limit is {limits.MAX_ALLOCATION_ENTRIES:,}"
        )
    try:
        table = np.array(rows, dtype=np.float64).reshape(len(rows), len(columns))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"each of '{name}' must be the numbers ({', '.join(columns)})") from error
    indices = table[:, :3]
    is_index = (indices >= 0) & (indices < ends) & (indices == np.floor(indices))
    for row, column in np.argwhere(~is_index)[:1]:
        end, kind = ends[column], columns[column]
        rule = f"must be a whole number from 0 to {end - 1}" if end else f"the instance has no {kind}s"
        raise InputError(f"{name}[{row}].{kind} is {indices[row, column]:g}, but {rule}")
    return table
