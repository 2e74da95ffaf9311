"""`Rates`: the network under one allocation, as a user's objective sees it."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lits_gym.network.access import Access
from lits_gym.network.allocation import Allocation, Assignment, Link
from lits_gym.network.backhaul import NONE, Backhaul
from lits_gym.network.instance import Instance
from lits_gym.runtime.compiled import kernel, without_dispatch


class Rates(NamedTuple):
    """What an objective of one's own is given: the network under one allocation.

    Attributes:
        user_mbps: (J,) each user's rate, which is 0 while it is not served.
        cell_mbps: (M,) R_m.
        capacity_mbps: (M,) C_m.
        terminal_mbps: (S,) C̃_s.
        instance: The network.
        terminal_power_w: (S,) the power that each terminal sends at.
        link_mbps: (S, N) what each terminal sends to each satellite.
        user_cell: (J,) each user's cell, which is −1 while it is not served.
        user_subchannel: (J,) likewise.
        antenna_satellite: (S, N_r) the satellite of each terminal's antennas, which is −1 for an idle one.
        antenna_subchannel: (S, N_r) likewise.
        antenna_power_w: (S, N_r) the power that each antenna sends at.
    """

    user_mbps: np.ndarray
    cell_mbps: np.ndarray
    capacity_mbps: np.ndarray
    terminal_mbps: np.ndarray
    instance: Instance
    terminal_power_w: np.ndarray
    link_mbps: np.ndarray
    user_cell: np.ndarray
    user_subchannel: np.ndarray
    antenna_satellite: np.ndarray
    antenna_subchannel: np.ndarray
    antenna_power_w: np.ndarray

    @property
    def allocation(self) -> Allocation:
        """The same as an `Allocation`, which is far slower to read than the arrays."""
        users, antennas = np.flatnonzero(self.user_cell != NONE), np.nonzero(self.antenna_satellite != NONE)
        units = users, self.user_cell[users], self.user_subchannel[users]
        aims = (
            each[antennas] for each in (self.antenna_satellite, self.antenna_subchannel, self.antenna_power_w)
        )
        return Allocation(
            tuple(map(Assignment, *(each.tolist() for each in units))),
            tuple(sorted(map(Link, antennas[0].tolist(), *(each.tolist() for each in aims)))),
        )


LINK_FIELDS = ("capacity_mbps", *(name for name in Rates._fields if name.startswith(("term", "link", "ant"))))
Sheet = Any  # a `Rates` without its instance, whose arrays have a row for each of several allocations


def new_sheet(instance: Instance, rows: int) -> Sheet:
    """Room for so many. A row is used once, since a user's function may keep or change what it is given."""
    users, cells, terminals = ((rows, size) for size in (instance.users, instance.cells, instance.terminals))
    antennas = *terminals, instance.max_links
    return Rates(
        user_mbps=np.empty(users),
        cell_mbps=np.empty(cells),
        capacity_mbps=np.empty(cells),
        terminal_mbps=np.empty(terminals),
        instance=0,  # type: ignore[arg-type]
        terminal_power_w=np.empty(terminals),
        link_mbps=np.zeros((*terminals, instance.satellites)),
        user_cell=np.empty(users, int),
        user_subchannel=np.empty(users, int),
        antenna_satellite=np.empty(antennas, int),
        antenna_subchannel=np.empty(antennas, int),
        antenna_power_w=np.empty(antennas),
    )


def repeated(rates: Rates, rows: int) -> Sheet:
    return Rates._make(each[None].repeat(rows, 0) if isinstance(each, np.ndarray) else 0 for each in rates)


def rows_of(sheet: Sheet, instance: Instance) -> Iterator[Rates]:
    """Views, so a row may also be written after it is taken."""
    return map(Rates._make, zip(*sheet._replace(instance=itertools.repeat(instance)), strict=False))


def read_only(instance: Instance) -> Instance:
    """Views, since a copy on every step would cost more than the step."""
    shown = object.__new__(Instance)
    for name, value in vars(instance).items():
        if isinstance(value, np.ndarray):
            value = value.view()
            value.flags.writeable = False
        vars(shown)[name] = value
    return shown


def snapshot(instance: Instance, access: Access, backhaul: Backhaul) -> Rates:
    """The network as it stands. `instance` is shown as it is given."""
    sheet = new_sheet(instance, 1)
    _called_write_row(sheet, 0, access, backhaul)
    return next(rows_of(sheet, instance))


@kernel
def write_row(sheet: Sheet, row: int, access: Access, backhaul: Backhaul) -> None:
    user_mbps, cells, subchannels = sheet.user_mbps[row], sheet.user_cell[row], sheet.user_subchannel[row]
    for user in range(np.uint64(len(cells))):
        user_mbps[user], cells[user], subchannels[user] = 0.0, access.cell[user], access.subchannel[user]
    for subchannel in range(np.uint64(len(access.busy_count))):
        for cell in access.busy_cells[subchannel, : access.busy_count[subchannel]]:
            unit = subchannel, np.uint64(cell)
            user_mbps[np.uint64(access.holder[unit])] = access.rate_mbps[unit]
    for cell in range(len(access.cell_mbps)):
        sheet.cell_mbps[row, cell] = access.cell_mbps[cell]
        sheet.capacity_mbps[row, cell] = access.capacity_mbps[cell]
    for terminal in range(len(backhaul.weight)):
        total_mbps, total_w = 0.0, 0.0
        for index in range(backhaul.max_links):
            antenna, place = terminal * backhaul.max_links + index, (row, terminal, index)
            satellite, rate_mbps = backhaul.satellite[antenna], backhaul.link_mbps[antenna]
            sheet.antenna_satellite[place] = satellite
            sheet.antenna_subchannel[place] = backhaul.subchannel[antenna]
            sheet.antenna_power_w[place] = backhaul.power_w[antenna]
            if satellite != NONE:
                sheet.link_mbps[row, terminal, satellite] += rate_mbps
                total_mbps, total_w = total_mbps + rate_mbps, total_w + backhaul.power_w[antenna]
        sheet.terminal_mbps[row, terminal], sheet.terminal_power_w[row, terminal] = total_mbps, total_w


_called_write_row = without_dispatch(write_row)
