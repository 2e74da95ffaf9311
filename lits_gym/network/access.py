"""The C-band users of one instance and their cells' loads, kept up to date move by move."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lits_gym.network.allocation import Assignment
from lits_gym.network.backhaul import NONE, Backhaul
from lits_gym.network.formulas import distortion_at, equivalent_capacity_mbps, load_mbit, radio_mbps
from lits_gym.network.instance import Instance
from lits_gym.network.objective import PAPERS, UtilityTable, is_tabulated, look_up, objective_of, worth
from lits_gym.runtime.compiled import inline_kernel, kernel


class Access(NamedTuple):
    """J users, K subchannels and M cells. A unit is a (subchannel, cell)."""

    snr: np.ndarray  # (J, K, M)
    covering: np.ndarray  # (J, C) the cells that cover each user, ascending, then NONE
    data_mbit: np.ndarray  # (J,)
    fixed_capacity_mbps: np.ndarray  # (1 + T,)
    width_mhz: float
    distortion: float  # 1 / SINR_max; zero without a ceiling
    period_s: float
    user_value_mbps: float
    utility: UtilityTable
    max_links: int
    link_mbps: np.ndarray  # the backhaul's own array: call `refresh_capacities` after it changes
    link_round_trip_s: np.ndarray  # likewise
    cell: np.ndarray  # (J,) NONE while not served
    subchannel: np.ndarray  # (J,)
    holder: np.ndarray  # (K, M) the user on each unit, or NONE
    busy_cells: np.ndarray  # (K, M) the first `busy_count[k]` are the cells that use subchannel k
    busy_count: np.ndarray  # (K,)
    signal: np.ndarray  # (K, M) from the unit's holder
    interference: np.ndarray  # (K, M) from everyone else on the subchannel
    rate_mbps: np.ndarray  # (K, M)
    cell_mbps: np.ndarray  # (M,) R_m
    cell_data_mbit: np.ndarray  # (M,) Σ D_j
    cell_users: np.ndarray  # (M,)
    capacity_mbps: np.ndarray  # (M,) C_m


def covering_cells(instance: Instance) -> np.ndarray:
    """(J, C): the cells that cover each user, ascending, then NONE."""
    users, cells = np.nonzero(instance.coverage.T)
    place = np.arange(len(users)) - np.searchsorted(users, users)
    covering = np.full((instance.users, place.max(initial=0) + 1), NONE)
    covering[users, place] = cells
    return covering


def new_access(instance: Instance, backhaul: Backhaul, utility: UtilityTable = PAPERS) -> Access:
    """The instance's cells over this backhaul, with nobody served."""
    units = (instance.access_subchannels, instance.cells)
    access = Access(
        snr=np.require(instance.access_snr.transpose(1, 2, 0), float, ["C", "W"]),
        covering=covering_cells(instance),
        data_mbit=np.array(instance.user_data_mbit, float),
        fixed_capacity_mbps=np.array(instance.fixed_capacity_mbps, float),
        width_mhz=float(instance.access_mhz),
        distortion=distortion_at(instance.access_max_bits_per_hz),
        period_s=float(instance.period_s),
        user_value_mbps=float(instance.user_value_mbps),
        utility=utility,
        max_links=backhaul.max_links,
        link_mbps=backhaul.link_mbps,
        link_round_trip_s=backhaul.link_round_trip_s,
        cell=np.full(instance.users, NONE),
        subchannel=np.full(instance.users, NONE),
        holder=np.full(units, NONE),
        busy_cells=np.full(units, NONE),
        busy_count=np.zeros(instance.access_subchannels, int),
        signal=np.zeros(units),
        interference=np.zeros(units),
        rate_mbps=np.zeros(units),
        cell_mbps=np.zeros(instance.cells),
        cell_data_mbit=np.zeros(instance.cells),
        cell_users=np.zeros(instance.cells, int),
        capacity_mbps=np.zeros(instance.cells),
    )
    refresh_capacities(access)
    return access


def trial_access(access: Access, backhaul: Backhaul | None = None) -> Access:
    """A copy to try moves on, over the same backhaul or over that one's copy."""
    own = access._fields[access._fields.index("cell") :]
    trial = access._replace(**{name: getattr(access, name).copy() for name in own})
    if backhaul is None:
        return trial
    return trial._replace(link_mbps=backhaul.link_mbps, link_round_trip_s=backhaul.link_round_trip_s)


def add_users(access: Access, assignments: Iterable[Assignment]) -> None:
    """Serve these users. They must respect (9b) and (9c)."""
    for user, cell, subchannel in assignments:
        access.cell[user], access.subchannel[user] = cell, subchannel
    rebuild(access)


def assignments_of(access: Access) -> tuple[Assignment, ...]:
    """The served users, by index."""
    units = enumerate(zip(access.cell.tolist(), access.subchannel.tolist(), strict=True))
    return tuple(Assignment(user, cell, subchannel) for user, (cell, subchannel) in units if cell != NONE)


def users_strongest_first(access: Access) -> np.ndarray:
    """The users that some cell covers, by falling SNR on their best unit."""
    covered = access.covering != NONE
    snr = access.snr[np.arange(len(covered))[:, None], :, access.covering]
    order = np.argsort(-np.where(covered, snr.max(axis=2, initial=0.0), 0.0).max(axis=1), kind="stable")
    return order[covered[order, 0]]


@inline_kernel
def user_rate_mbps(access: Access, signal: float, interference: float) -> float:
    """A user's rate, (2), under the band's ceiling. Signal and interference are over the noise."""
    return radio_mbps(access.width_mhz, access.distortion, signal, interference)


@inline_kernel
def user_worth(access: Access, user: int, rate_mbps: float) -> float:
    """What a served user with this rate adds to `objective`."""
    return worth(access.utility, access.user_value_mbps, user, rate_mbps)


@inline_kernel
def capacity_at_mbps(access: Access, cell: int, rate_mbps: float, data_mbit: float) -> float:
    """C_m if the cell had this rate and its users this much data."""
    terminal = cell - len(access.fixed_capacity_mbps)
    if terminal < 0:
        return access.fixed_capacity_mbps[cell]
    links = slice(terminal * access.max_links, (terminal + 1) * access.max_links)
    load = load_mbit(rate_mbps, data_mbit, access.period_s)
    return equivalent_capacity_mbps(load, access.link_mbps[links], access.link_round_trip_s[links])


@inline_kernel
def capacity_after_mbps(access: Access, cell: int, rate_mbps: float) -> float:
    """C_m if the cell's present users had this rate. Mostly their data sets the load, and C_m stays."""
    if min(rate_mbps, access.cell_mbps[cell]) * access.period_s >= access.cell_data_mbit[cell]:
        return access.capacity_mbps[cell]
    return capacity_at_mbps(access, cell, rate_mbps, access.cell_data_mbit[cell])


@kernel
def refresh_capacity(access: Access, cell: int) -> None:
    """Bring one cell's C_m up to date with its users and links."""
    if access.cell_users[cell] == 0:  # sums that rounding has left near zero
        access.cell_mbps[cell] = 0.0
        access.cell_data_mbit[cell] = 0.0
    access.capacity_mbps[cell] = capacity_at_mbps(
        access, cell, access.cell_mbps[cell], access.cell_data_mbit[cell]
    )


@kernel
def refresh_capacities(access: Access) -> None:
    """Bring every C_m up to date with the backhaul."""
    for cell in range(len(access.cell_mbps)):
        refresh_capacity(access, cell)


@kernel
def _spread(access: Access, user: int, own_cell: int, subchannel: int, sign: float) -> None:
    """Add the user's interference to the subchannel's other cells, or take it away, and update the rates."""
    at_own_cell = access.interference[subchannel, own_cell]
    for cell in range(len(access.cell_mbps)):
        access.interference[subchannel, cell] += sign * access.snr[user, subchannel, cell]
    access.interference[subchannel, own_cell] = at_own_cell
    for place in range(access.busy_count[subchannel]):
        cell = access.busy_cells[subchannel, place]
        rate = user_rate_mbps(access, access.signal[subchannel, cell], access.interference[subchannel, cell])
        cell_mbps = access.cell_mbps[cell] + rate - access.rate_mbps[subchannel, cell]
        access.capacity_mbps[cell] = capacity_after_mbps(access, cell, cell_mbps)
        access.cell_mbps[cell] = cell_mbps
        access.rate_mbps[subchannel, cell] = rate
    refresh_capacity(access, own_cell)


@kernel
def join(access: Access, user: int, cell: int, subchannel: int) -> None:
    """Serve a user who is not served, on a free unit."""
    access.cell[user] = cell
    access.subchannel[user] = subchannel
    access.holder[subchannel, cell] = user
    access.signal[subchannel, cell] = access.snr[user, subchannel, cell]
    access.busy_cells[subchannel, access.busy_count[subchannel]] = cell
    access.busy_count[subchannel] += 1
    access.cell_data_mbit[cell] += access.data_mbit[user]
    access.cell_users[cell] += 1
    _spread(access, user, cell, subchannel, 1.0)


@kernel
def leave(access: Access, user: int) -> None:
    """Stop serving the user, if there is one and it is served."""
    if user == NONE or access.cell[user] == NONE:
        return
    cell, subchannel = access.cell[user], access.subchannel[user]
    access.cell[user] = NONE
    access.subchannel[user] = NONE
    access.holder[subchannel, cell] = NONE
    access.signal[subchannel, cell] = 0.0
    access.busy_count[subchannel] -= 1
    for place in range(access.busy_count[subchannel]):
        if access.busy_cells[subchannel, place] == cell:
            access.busy_cells[subchannel, place] = access.busy_cells[
                subchannel, access.busy_count[subchannel]
            ]
    access.cell_mbps[cell] -= access.rate_mbps[subchannel, cell]
    access.rate_mbps[subchannel, cell] = 0.0
    access.cell_data_mbit[cell] -= access.data_mbit[user]
    access.cell_users[cell] -= 1
    _spread(access, user, cell, subchannel, -1.0)


@kernel
def move_user(access: Access, user: int, cell: int, subchannel: int) -> bool:
    """Put the user on a unit, displacing its holder, or out if `cell` is NONE. False if already there."""
    if cell == access.cell[user] and (cell == NONE or subchannel == access.subchannel[user]):
        return False
    leave(access, user)
    if cell != NONE:
        leave(access, access.holder[subchannel, cell])
        join(access, user, cell, subchannel)
    return True


@inline_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    values, places = source.flat, target.flat
    for index in range(np.uint64(source.size)):
        places[index] = values[index]


@kernel
def copy_access(source: Access, target: Access) -> None:
    """Between an `Access` and its `trial_access`. It undoes a move exactly, which moving back would not."""
    _copy(source.cell, target.cell)
    _copy(source.subchannel, target.subchannel)
    _copy(source.holder, target.holder)
    _copy(source.busy_cells, target.busy_cells)
    _copy(source.busy_count, target.busy_count)
    _copy(source.signal, target.signal)
    _copy(source.interference, target.interference)
    _copy(source.rate_mbps, target.rate_mbps)
    _copy(source.cell_mbps, target.cell_mbps)
    _copy(source.cell_data_mbit, target.cell_data_mbit)
    _copy(source.cell_users, target.cell_users)
    _copy(source.capacity_mbps, target.capacity_mbps)


@kernel
def rebuild(access: Access) -> None:
    """Work out everything from `cell` and `subchannel` alone, which also clears built-up rounding."""
    for subchannel in range(len(access.busy_count)):
        access.busy_count[subchannel] = 0
        for cell in range(len(access.cell_mbps)):
            access.holder[subchannel, cell] = NONE
            access.signal[subchannel, cell] = 0.0
            access.interference[subchannel, cell] = 0.0
            access.rate_mbps[subchannel, cell] = 0.0
            access.cell_users[cell] = 0
    refresh_capacities(access)
    for user in range(len(access.cell)):
        if access.cell[user] != NONE:
            join(access, user, access.cell[user], access.subchannel[user])


@kernel
def objective(access: Access) -> float:
    """The objective, over its table's scale, whether or not (9d) holds."""
    total = 0.0
    if is_tabulated(access.utility):
        for subchannel in range(np.uint64(len(access.busy_count))):
            for cell in access.busy_cells[subchannel, : access.busy_count[subchannel]]:
                unit = subchannel, np.uint64(cell)
                total += look_up(access.utility, access.holder[unit], access.rate_mbps[unit])
        return total
    for cell in range(len(access.cell_mbps)):
        total += objective_of(access.user_value_mbps, access.cell_mbps[cell], access.cell_users[cell])
    return total


@inline_kernel
def total_overload_mbps(access: Access) -> float:
    """Σ max(R_m − C_m, 0)."""
    total = 0.0
    for cell in range(len(access.cell_mbps)):
        total += max(access.cell_mbps[cell] - access.capacity_mbps[cell], 0.0)
    return total
