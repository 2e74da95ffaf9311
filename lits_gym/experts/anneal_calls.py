"""Annealing moves that a function of `Rates` judges: a kernel makes each on a copy, and Python calls it."""

import math
from typing import Any, NamedTuple

import numpy as np

from lits_gym.experts.anneal_draws import uniform
from lits_gym.experts.anneal_links import Demand, LinkSearch, copy_touched, links_worth, move_link
from lits_gym.experts.anneal_users import UserSearch, make_move, propose_users
from lits_gym.network.access import Access, copy_access, refresh_capacities, trial_access
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import Backhaul
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, checked_value, trial_value
from lits_gym.network.snapshots import Rates, new_sheet, read_only, rows_of, snapshot, write_row
from lits_gym.runtime.addresses import kind_of, pack, unpack
from lits_gym.runtime.compiled import inline_kernel, kernel, without_dispatch

_ROWS = 128  # of a sheet, which then fits the processor's cache
_PROPOSALS = 10  # for one call, until one is allowed and changes something


class Search(NamedTuple):
    """The state that the moves change. With a demand, that prices the links in place of the penalties."""

    access: Access
    backhaul: Backhaul
    users: UserSearch
    links: LinkSearch
    demand: Demand
    stream: np.ndarray
    link_share: float  # of the moves


class Judge:
    """Calls the function, and keeps the best feasible allocation that it has seen."""

    def __init__(self, function: Objective, instance: Instance, rng: np.random.Generator) -> None:
        self.function, self._instance, self._rng = function, read_only(instance), rng
        self.best_value = -math.inf

    @property
    def best(self) -> Allocation:
        return self._best.allocation

    def rates_of(self, access: Access, backhaul: Backhaul) -> Rates:
        return snapshot(self._instance, access, backhaul)

    def note(self, access: Access, backhaul: Backhaul) -> None:
        """A feasible state."""
        if (value := checked_value(self.function, self.rates_of(access, backhaul))) > self.best_value:
            self.best_value, self._best = value, self.rates_of(access, backhaul)

    def anneal(self, search: Search, moves: int, temperature: float) -> None:
        """Try this many moves. The temperature is in the units of the stand-in's table."""
        trial, scale = trial_access(search.access, search.links.trial), search.access.utility.scale
        for first in range(0, moves, _ROWS):
            rows = 1 + min(_ROWS, moves - first)  # the first is the state as it stands
            parts = search, trial, new_sheet(self._instance, rows)
            row, kind, is_kept, present = pack(parts), _kind(parts), False, -math.inf
            thresholds = (-temperature * self._rng.standard_exponential(rows)).tolist()
            with np.errstate(all="ignore"):
                for index, rates in enumerate(rows_of(parts[2], self._instance)):
                    beside, is_feasible = _try_next(row, kind, index, is_kept)
                    value = trial_value(self.function, rates)
                    if is_kept := value / scale + beside > present + thresholds[index]:
                        present = value / scale + beside
                    if is_feasible and value > self.best_value:
                        self.best_value, self._best = value, self.rates_of(trial, search.links.trial)
            _try_next(row, kind, -1, is_kept)


def _kind(parts: tuple) -> Any:
    """Numba's type of them, which is always the same, and slow to work out."""
    if not _KINDS:
        _KINDS.append(kind_of(parts))
    return _KINDS[0]


_KINDS: list[Any] = []


@without_dispatch
@kernel
def _try_next(row: np.ndarray, kind: Any, index: int, keeps_last: bool) -> tuple[float, bool]:
    """Keep or undo the last move. Then make the one for this row of the sheet: none for 0, and −1 is no row.

    Returns what counts beside the function, and whether no cell is overloaded.
    """
    search, trial, sheet = unpack(row, kind)
    links = search.links
    if keeps_last:
        copy_access(trial, search.access)
        copy_touched(links, links.trial, search.backhaul)
    else:
        copy_access(search.access, trial)
        copy_touched(links, search.backhaul, links.trial)
    links.touched[0] = links.terminals[0] = 0
    if index < 0:
        return 0.0, False
    for _ in range(_PROPOSALS if index else 0):
        if _move(search, trial):
            break
    write_row(sheet, index, trial, links.trial)
    beside, is_feasible = 0.0, True
    for cell in range(len(trial.cell_mbps)):
        overload_mbps = max(trial.cell_mbps[cell] - trial.capacity_mbps[cell], 0.0)
        beside, is_feasible = (
            beside - search.users.penalty[cell] * overload_mbps,
            is_feasible & (not overload_mbps),
        )
    if len(search.demand.rate_mbps):
        beside = 0.0
        for terminal in range(len(search.demand.rate_mbps)):
            beside += links_worth(links.trial, search.demand, terminal)
    return beside, is_feasible


@inline_kernel
def _move(search: Search, trial: Access) -> bool:
    links = search.links
    if uniform(search.stream) >= search.link_share:
        if not len(search.users.users):
            return False
        first, second = propose_users(trial, search.users, search.stream)
        if first.cell == first.old_cell and first.subchannel == first.old_subchannel:
            return False
        make_move(trial, first, second)
        return True
    if links.trial.visible.size and move_link(links, search.stream):
        refresh_capacities(trial)
        return True
    copy_touched(links, search.backhaul, links.trial)
    return False
