"""One run of annealing over users and links, from hot to cold.

Temperatures are multiples of a subchannel's width, so that they follow the instance's scale. Under a
`Utility` they and the penalties are also multiples of what an Mbit/s is worth.
"""

import numpy as np

from lits_gym.experts.anneal_draws import new_stream
from lits_gym.experts.anneal_links import Demand, anneal_links, new_link_search
from lits_gym.experts.anneal_scale import doubling_mbps, worth_per_mbps
from lits_gym.experts.anneal_users import anneal_users, new_user_search
from lits_gym.network.access import assignments_of, new_access, objective, rebuild, refresh_capacities
from lits_gym.network.allocation import Allocation, Link
from lits_gym.network.backhaul import backhaul_with, links_of
from lits_gym.network.instance import Instance
from lits_gym.network.objective import UtilityTable
from lits_gym.network.repair import REPAIRS, checked_repair

# One entry for each stage. The stages share the budget equally.
COOLING, _TIGHTENING, _POLISHING = 170, 24, 6
STAGES = COOLING + _TIGHTENING + _POLISHING
_TEMPERATURES = np.concatenate(
    [
        np.geomspace(1.5, 0.08, COOLING),
        np.geomspace(0.08, 0.02, _TIGHTENING),
        np.geomspace(0.05, 1e-4, _POLISHING),
    ]
)
# Overload starts almost free, as most good states lie next to overloaded ones, and ends forbidden.
_PENALTIES = np.concatenate(
    [np.geomspace(0.8, 2.0, COOLING), np.geomspace(2.0, 50.0, _TIGHTENING), np.full(_POLISHING, 1e9)]
)

_USUAL_SHARE = 2 / 3  # of a user's rate without interference
_LINK_COOLNESS = 0.1  # links run colder than users, whose best places depend on them
_HEADROOM_WIDTHS = 8.0  # about one user's rate
_HEADROOM_PRICE = 0.7


def split(moves: int, parts: int) -> list[int]:
    return [moves * (part + 1) // parts - moves * part // parts for part in range(parts)]


class Run:
    """Users and links move by turns."""

    def __init__(
        self,
        instance: Instance,
        links: tuple[Link, ...],
        rng: np.random.Generator,
        table: UtilityTable,
        repair: str | None,
    ) -> None:
        self._instance, self._stream, self._best_links = instance, new_stream(rng), links
        self._table, self._repair = table, REPAIRS[checked_repair(repair)]
        self._start_from(links)
        self.users = new_user_search(self.access)
        best_snr = (instance.access_snr.max(axis=2) * instance.coverage).max(axis=0)
        self._highest_mbps = instance.access_mhz * np.log2(1.0 + best_snr)
        self._scale_mbps = doubling_mbps(instance.access_mhz, best_snr)
        self._raised = np.ones(instance.cells)  # each cell's penalty, over the schedule's
        self._follow_table()

    def _follow_table(self) -> None:
        coarse, fine = worth_per_mbps(self._table, self._highest_mbps, _USUAL_SHARE)
        self._slopes = np.geomspace(coarse, fine, STAGES)
        # Where a user is worth more than its rate, overload must cost more to keep it out.
        per_mbps = max(1.0, self._instance.user_value_mbps / self._scale_mbps)
        self._penalty = coarse if len(self._table.pieces) else per_mbps

    def _start_from(self, links: tuple[Link, ...]) -> None:
        self.backhaul = backhaul_with(self._instance, links)
        self.access = new_access(self._instance, self.backhaul, self._table)
        self._links = new_link_search(self.backhaul)

    @property
    def allocation(self) -> Allocation:
        return Allocation(assignments_of(self.access), links_of(self.backhaul))

    def play(self, user_moves: int, link_moves: int, first_stage: int = 0) -> None:
        """It ends on the best feasible allocation that it has met."""
        stages = range(first_stage, STAGES)
        counts = zip(split(user_moves, len(stages)), split(link_moves, len(stages)), strict=True)
        for stage, (user_count, link_count) in zip(stages, counts, strict=True):
            if stage == COOLING + _TIGHTENING:
                self._return_to_best()
            if stage >= COOLING:  # a small overload that is left could start an avalanche in repair
                self._raised[self.access.cell_mbps > self.access.capacity_mbps] *= 2.0
            self.users.penalty[:] = _PENALTIES[stage] * (self._penalty * self._raised)
            temperature = self._slopes[stage] * self._scale_mbps * _TEMPERATURES[stage]
            self._play_stage(stage, user_count, link_count, temperature)
        self._return_to_best()

    def _play_stage(self, stage: int, user_moves: int, link_moves: int, temperature: float) -> None:
        best_objective = self.users.best_objective[0]
        anneal_users(self.access, self.users, self._stream, user_moves, temperature)
        if self.users.best_objective[0] > best_objective:
            self._best_links = links_of(self.backhaul)
        if link_moves:
            demand = self._demand(self._slopes[stage] * _HEADROOM_PRICE)
            self._move_links(demand, link_moves, _LINK_COOLNESS * temperature)

    def _move_links(self, demand: Demand, moves: int, temperature: float) -> None:
        anneal_links(self.backhaul, self._links, demand, self._stream, moves, temperature)
        refresh_capacities(self.access)

    def _demand(self, headroom_price: float) -> Demand:
        """The LSCs' present needs. An empty one asks as if for a user, or it would lose its links."""
        access, lscs = self.access, slice(self._instance.first_lsc, None)
        data_mbit = np.where(access.cell_users > 0, access.cell_data_mbit, access.data_mbit.mean())
        headroom_mbps = _HEADROOM_WIDTHS * self._scale_mbps
        rate_mbps = np.where(access.cell_users > 0, access.cell_mbps, self._scale_mbps)
        penalty = np.where(access.cell_users > 0, self.users.penalty, headroom_price)
        return Demand(
            rate_mbps[lscs], data_mbit[lscs], penalty[lscs], access.period_s, headroom_mbps, headroom_price
        )

    def _return_to_best(self) -> None:
        """Repair the present state, and go back to the best feasible one so far if that is better."""
        rebuild(self.access)
        self._repair(self.access)
        if objective(self.access) < self.users.best_objective[0]:
            self._start_from(self._best_links)
            self.access.cell[:] = self.users.best_cell
            self.access.subchannel[:] = self.users.best_subchannel
            rebuild(self.access)
            self._repair(self.access)  # in case rounding had hidden some
