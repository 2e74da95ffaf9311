"""A run of annealing under a function of `Rates`.

First compiled moves of the users follow the function's `StandIn`, which is made anew as the run cools. If the
function reads the links, it judges their moves itself. Then it judges every move, in a short run from the
best answer. On a small instance, where a stand-in says least, further such runs start from hot.
"""

import math

import numpy as np

from lits_gym.experts.anneal_calls import Judge, Search
from lits_gym.experts.anneal_links import NO_DEMAND, Demand
from lits_gym.experts.anneal_run import COOLING, Run, split
from lits_gym.experts.simple import free_users
from lits_gym.network.access import add_users, rebuild
from lits_gym.network.allocation import Allocation, Link
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, rates_of, reads_links
from lits_gym.network.stand_in import MANY_PROBES, StandIn

_MOST_REFRESHES, _PROBING_SHARE = 20, 0.25  # of the calls
_KEPT_SHARE = 0.6  # of the stand-in, at a refresh. Else the users would swing between two answers.
_WARM_STAGE = 150  # from which the best answer is only improved, and not forgotten
_HOT_CALLS_PER_PAIR = 100  # of players, that a run from hot needs
_LINK_SHARES = 0.1, 0.3  # of those runs' moves: if links only carry the users, and if the function reads them


class FunctionRun(Run):
    def __init__(
        self,
        instance: Instance,
        links: tuple[Link, ...],
        rng: np.random.Generator,
        function: Objective,
        repair: str | None,
    ) -> None:
        plain = rates_of(instance, free_users(instance, links))
        self._judge, self._reads_links = Judge(function, instance, rng), reads_links(function, plain)
        self._stand_in = StandIn(function, plain, True, MANY_PROBES)
        super().__init__(instance, links, rng, self._stand_in.table, repair)
        self.users.best_objective[0] = math.inf  # the judge keeps the best
        self._judges_users, self._refreshes = False, set[int]()

    def search(self, user_moves: int, link_moves: int, calls: int, moves_links: bool) -> Allocation:
        instance = self._instance
        probes = max(instance.users, 1) * len(MANY_PROBES)
        refreshes = min(int(_PROBING_SHARE * calls) // probes, _MOST_REFRESHES)
        self._refreshes = set(np.linspace(0, COOLING, refreshes + 1, dtype=int)[1:].tolist())
        calls -= refreshes * probes
        if self._reads_links and link_moves:
            link_moves, calls = calls // 2, calls - calls // 2
        self.play(user_moves, link_moves)

        self._refresh(kept_share=0.0)  # for the temperatures, which must fit the function where it now stands
        self._judges_users, link_share = True, moves_links * _LINK_SHARES[self._reads_links]
        players = instance.users + moves_links * instance.terminals * instance.max_links
        for run, count in enumerate(split(calls, 1 + calls // (_HOT_CALLS_PER_PAIR * max(players, 10) ** 2))):
            self._raised[:], link_count = 1.0, int(link_share * count)
            self.play(count - link_count, link_count, 0 if run else _WARM_STAGE)
        return self.allocation

    def _play_stage(self, stage: int, user_moves: int, link_moves: int, temperature: float) -> None:
        if self._judges_users:
            moves = user_moves + link_moves
            self._judge.anneal(self._search(NO_DEMAND, link_moves / max(moves, 1)), moves, temperature)
            return
        super()._play_stage(stage, user_moves, link_moves, temperature)
        if stage in self._refreshes:
            self._refresh(_KEPT_SHARE)

    def _refresh(self, kept_share: float) -> None:
        self._stand_in.refresh(self._judge.rates_of(self.access, self.backhaul), kept_share)
        self._follow_table()

    def _move_links(self, demand: Demand, moves: int, temperature: float) -> None:
        if self._reads_links:
            self._judge.anneal(self._search(demand, 1.0), moves, temperature)
        else:
            super()._move_links(demand, moves, temperature)

    def _search(self, demand: Demand, link_share: float) -> Search:
        return Search(self.access, self.backhaul, self.users, self._links, demand, self._stream, link_share)

    def _return_to_best(self) -> None:
        rebuild(self.access)
        self._repair(self.access)
        self._judge.note(self.access, self.backhaul)
        self._start_from((best := self._judge.best).links)
        add_users(self.access, best.users)
        self._repair(self.access)  # in case rounding had hidden some
