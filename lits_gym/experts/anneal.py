"""`anneal`: simulated annealing over users, links and powers, which shows how much other policies leave.

Temperatures are multiples of a subchannel's width, so that they follow the instance's scale. Under a
`Utility` they and the penalties are also multiples of what an Mbit/s is worth.
"""

import math

import numpy as np

from lits_gym.errors import require_count
from lits_gym.experts.anneal_draws import new_stream
from lits_gym.experts.anneal_links import NO_DEMAND, Demand, anneal_links, new_link_search
from lits_gym.experts.anneal_scale import worth_per_mbps
from lits_gym.experts.anneal_users import anneal_users, new_user_search
from lits_gym.experts.simple import free_links
from lits_gym.network.access import assignments_of, new_access, objective, rebuild, refresh_capacities
from lits_gym.network.allocation import Allocation, Link
from lits_gym.network.backhaul import backhaul_with, links_of
from lits_gym.network.instance import Instance
from lits_gym.network.rates import own_value_of, table_for
from lits_gym.network.repair import REPAIRS, checked_repair
from lits_gym.network.scoring import score
from lits_gym.network.utility import Utility

# The default budgets: moves for each user or antenna, and the most in all: about 20 s on `paper`.
_DEFAULT_MOVES = 100_000, 20_000_000
_DEFAULT_BACKHAUL_MOVES = 250_000, 12_500_000
# A small instance gains more from starting again than from a longer run, so a run's length is capped.
_RUN_MOVES_PER_PAIR = 500  # of players

# One entry for each stage. The stages share the budget equally.
_LINK_TEMPERATURES = np.append(np.geomspace(0.5, 0.02, 92), np.geomspace(0.02, 1e-5, 8))
_COOLING, _TIGHTENING, _POLISHING = 170, 24, 6
_USER_TEMPERATURES = np.concatenate(
    [
        np.geomspace(1.5, 0.08, _COOLING),
        np.geomspace(0.08, 0.02, _TIGHTENING),
        np.geomspace(0.05, 1e-4, _POLISHING),
    ]
)
# Overload starts almost free, as most good states lie next to overloaded ones, and ends forbidden.
_PENALTIES = np.concatenate(
    [np.geomspace(0.8, 2.0, _COOLING), np.geomspace(2.0, 50.0, _TIGHTENING), np.full(_POLISHING, 1e9)]
)

_TIE_BREAK = 0.1  # of an Mbit/s's worth, on the backhaul task; users fare better without one
_USUAL_SHARE = 2 / 3  # of a user's rate without interference
_LINK_SHARE = 0.1  # of the joint task's moves
_LINK_COOLNESS = 0.1  # links run colder than users, whose best places depend on them
_HEADROOM_WIDTHS = 8.0  # about one user's rate
_HEADROOM_PRICE = 0.7


def anneal_backhaul(
    instance: Instance, rng: np.random.Generator, moves: int | None = None, utility: Utility | None = None
) -> tuple[Link, ...]:
    """Links for the largest Σ C̃, or Σ u(C̃) over the terminals that have a link, from a greedy start."""
    moves = _budget(moves, instance.terminals * instance.max_links, _DEFAULT_BACKHAUL_MOVES)
    backhaul = backhaul_with(instance, free_links(instance))
    search, stream = new_link_search(backhaul), new_stream(rng)
    snr = backhaul.snr_per_w * (backhaul.gain.diagonal(axis1=1, axis2=2) * backhaul.visible)[:, None]
    best_snr = backhaul.max_power_w * snr.max(axis=(1, 2), initial=0.0)
    table = table_for(utility, instance, has_users=False)
    highest_mbps = instance.max_links * backhaul.width_mhz * np.log2(1.0 + best_snr / instance.max_links)
    slopes = np.geomspace(*worth_per_mbps(table, highest_mbps), len(_LINK_TEMPERATURES))
    demand = NO_DEMAND._replace(
        utility=table, tie_break=_TIE_BREAK * float(slopes[-1]) if table.tie_break else 0.0
    )
    temperatures = _scale_mbps(backhaul.width_mhz, best_snr) * _LINK_TEMPERATURES * slopes
    highest, best = -math.inf, links_of(backhaul)
    for temperature, count in zip(temperatures, _split(moves, len(temperatures)), strict=True):
        anneal_links(backhaul, search, demand, stream, count, temperature)
        terminal_mbps = backhaul.link_mbps.reshape(-1, instance.max_links).sum(axis=1)
        value = utility.total(terminal_mbps, terminal_mbps > 0) if utility else backhaul.link_mbps.sum()
        if value > highest:
            highest, best = value, links_of(backhaul)
    return best


def anneal(
    instance: Instance,
    rng: np.random.Generator,
    moves: int | None = None,
    links: tuple[Link, ...] | None = None,
    utility: Utility | None = None,
    repair: str | None = None,
) -> Allocation:
    """The best feasible allocation met in `moves` moves. Given `links`, only the users move."""
    players = instance.users + (instance.terminals * instance.max_links if links is None else 0)
    moves = _budget(moves, players, _DEFAULT_MOVES)
    runs = 1 + moves // (_RUN_MOVES_PER_PAIR * max(players, 10) ** 2)
    answers = (_anneal_once(instance, rng, count, links, utility, repair) for count in _split(moves, runs))
    if utility is not None:
        return max(answers, key=lambda answer: own_value_of(utility, instance, answer))
    return max(answers, key=lambda answer: score(instance, answer).objective)


def _anneal_once(
    instance: Instance,
    rng: np.random.Generator,
    moves: int,
    links: tuple[Link, ...] | None,
    utility: Utility | None,
    repair: str | None,
) -> Allocation:
    link_moves = int(_LINK_SHARE * moves) if links is None and instance.users else 0
    opening_moves = link_moves // 10
    if links is None:
        links = anneal_backhaul(instance, rng, opening_moves) if opening_moves else free_links(instance)
    run = _Run(instance, links, rng, utility, repair)
    stages = len(_USER_TEMPERATURES)
    counts = zip(_split(moves - link_moves, stages), _split(link_moves - opening_moves, stages), strict=True)
    for stage, (user_count, link_count) in enumerate(counts):
        if stage == _COOLING + _TIGHTENING:
            run.return_to_best()
        run.play_stage(stage, user_count, link_count)
    run.return_to_best()
    return Allocation(assignments_of(run.access), links_of(run.backhaul))


class _Run:
    """The state of one search. Users and links move by turns."""

    def __init__(
        self,
        instance: Instance,
        links: tuple[Link, ...],
        rng: np.random.Generator,
        utility: Utility | None,
        repair: str | None,
    ) -> None:
        self._instance, self._stream, self._best_links = instance, new_stream(rng), links
        self._table, self._repair = table_for(utility, instance), REPAIRS[checked_repair(repair)]
        self._start_from(links)
        self._users = new_user_search(self.access)
        best_snr = (instance.access_snr.max(axis=2) * instance.coverage).max(axis=0)
        self._scale_mbps = _scale_mbps(instance.access_mhz, best_snr)
        coarse, fine = worth_per_mbps(
            self._table, instance.access_mhz * np.log2(1.0 + best_snr), _USUAL_SHARE
        )
        self._slopes = np.geomspace(coarse, fine, len(_USER_TEMPERATURES))
        # Where a user is worth more than its rate, overload must cost more to keep it out.
        penalty = coarse if utility else max(1.0, instance.user_value_mbps / self._scale_mbps)
        self._penalty = np.full(instance.cells, penalty)

    def _start_from(self, links: tuple[Link, ...]) -> None:
        self.backhaul = backhaul_with(self._instance, links)
        self.access = new_access(self._instance, self.backhaul, self._table)
        self._links = new_link_search(self.backhaul)

    def play_stage(self, stage: int, user_moves: int, link_moves: int) -> None:
        access, users, slope = self.access, self._users, self._slopes[stage]
        temperature = slope * self._scale_mbps * _USER_TEMPERATURES[stage]
        if stage >= _COOLING:  # a small overload that is left could start an avalanche in repair
            self._penalty[access.cell_mbps > access.capacity_mbps] *= 2.0
        users.penalty[:] = _PENALTIES[stage] * self._penalty
        best_objective = users.best_objective[0]
        anneal_users(access, users, self._stream, user_moves, temperature)
        if users.best_objective[0] > best_objective:
            self._best_links = links_of(self.backhaul)
        if link_moves:
            demand, temperature = self._demand(slope * _HEADROOM_PRICE), _LINK_COOLNESS * temperature
            anneal_links(self.backhaul, self._links, demand, self._stream, link_moves, temperature)
            refresh_capacities(access)

    def _demand(self, headroom_price: float) -> Demand:
        """The LSCs' present needs. An empty one asks as if for a user, or it would lose its links."""
        access, lscs = self.access, slice(self._instance.first_lsc, None)
        data_mbit = np.where(access.cell_users > 0, access.cell_data_mbit, access.data_mbit.mean())
        headroom_mbps = _HEADROOM_WIDTHS * self._scale_mbps
        rate_mbps = np.where(access.cell_users > 0, access.cell_mbps, self._scale_mbps)
        penalty = np.where(access.cell_users > 0, self._users.penalty, headroom_price)
        return Demand(
            rate_mbps[lscs], data_mbit[lscs], penalty[lscs], access.period_s, headroom_mbps, headroom_price
        )

    def return_to_best(self) -> None:
        """Repair the present state, and go back to the best feasible one so far if that is better."""
        rebuild(self.access)
        self._repair(self.access)
        if objective(self.access) < self._users.best_objective[0]:
            self._start_from(self._best_links)
            self.access.cell[:] = self._users.best_cell
            self.access.subchannel[:] = self._users.best_subchannel
            rebuild(self.access)
            self._repair(self.access)  # in case rounding had hidden some


def _budget(moves: int | None, players: int, default: tuple[int, int]) -> int:
    per_player, most = default
    return min(per_player * players, most) if moves is None else require_count("moves", moves, 1)


def _split(moves: int, stages: int) -> list[int]:
    return [moves * (stage + 1) // stages - moves * stage // stages for stage in range(stages)]


def _scale_mbps(width_mhz: float, best_snr: np.ndarray) -> float:
    """About what a player gains if its SNR doubles: the width, or less for signals below the noise."""
    heard = best_snr[best_snr > 0.0]
    return width_mhz * (float(np.mean(heard / (1.0 + heard))) if heard.size else 1.0)
