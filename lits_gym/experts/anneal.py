"""`anneal`: simulated annealing over users, links and powers, which shows how much other policies leave."""

import math

import numpy as np

from lits_gym.errors import require_count
from lits_gym.experts.anneal_calls import Judge, Search
from lits_gym.experts.anneal_draws import new_stream
from lits_gym.experts.anneal_function import FunctionRun
from lits_gym.experts.anneal_links import NO_DEMAND, anneal_links, new_link_search
from lits_gym.experts.anneal_run import Run, split
from lits_gym.experts.anneal_scale import doubling_mbps, worth_per_mbps
from lits_gym.experts.anneal_users import new_user_search
from lits_gym.experts.simple import free_links
from lits_gym.network.access import new_access
from lits_gym.network.allocation import Allocation, Link
from lits_gym.network.backhaul import backhaul_with, links_of
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, function_of, own_value_of, rates_of, table_for, utility_of
from lits_gym.network.scoring import score
from lits_gym.network.stand_in import MANY_PROBES, StandIn

# The default budgets: moves for each user or antenna, and the most in all: about 20 s on `paper`.
_DEFAULT_MOVES = 100_000, 20_000_000
_DEFAULT_BACKHAUL_MOVES = 250_000, 12_500_000
_DEFAULT_FUNCTION_MOVES = 200_000, 4_000_000
MOVES_PER_CALL = 12  # of a function of `Rates`. Its calls then take about as long as the other moves.
# A small instance gains more from starting again than from a longer run, so a run's length is capped.
_RUN_MOVES_PER_PAIR = 500  # of players

# One entry for each stage, as multiples of a subchannel's width and of what an Mbit/s is worth
_LINK_TEMPERATURES = np.append(np.geomspace(0.5, 0.02, 92), np.geomspace(0.02, 1e-5, 8))
_WARM_LINK_TEMPERATURES = np.geomspace(0.01, 1e-4, len(_LINK_TEMPERATURES))
_TIE_BREAK = 0.1  # of an Mbit/s's worth, on the backhaul task; users fare better without one
_LINK_SHARE = 0.1  # of the joint task's moves


def anneal_backhaul(
    instance: Instance, rng: np.random.Generator, moves: int | None = None, objective: Objective | None = None
) -> tuple[Link, ...]:
    """Links for the largest Σ C̃ or `objective`, from a greedy start. A `Utility` is of the terminals' C̃."""
    function, utility = function_of(objective), utility_of(objective)
    default = _DEFAULT_FUNCTION_MOVES if function else _DEFAULT_BACKHAUL_MOVES
    moves = _budget(moves, instance.terminals * instance.max_links, default)
    backhaul = backhaul_with(instance, links := free_links(instance))
    search, stream = new_link_search(backhaul), new_stream(rng)
    snr = backhaul.snr_per_w * (backhaul.gain.diagonal(axis1=1, axis2=2) * backhaul.visible)[:, None]
    best_snr = backhaul.max_power_w * snr.max(axis=(1, 2), initial=0.0)
    table = table_for(utility, instance, has_users=False)
    if function:
        table = StandIn(function, rates_of(instance, Allocation(links=links)), False, MANY_PROBES).table
    highest_mbps = instance.max_links * backhaul.width_mhz * np.log2(1.0 + best_snr / instance.max_links)
    slopes = np.geomspace(*worth_per_mbps(table, highest_mbps), len(_LINK_TEMPERATURES))
    scale_mbps = doubling_mbps(backhaul.width_mhz, best_snr)
    temperatures = scale_mbps * _LINK_TEMPERATURES * slopes
    demand = NO_DEMAND._replace(
        utility=table, tie_break=_TIE_BREAK * float(slopes[-1]) if table.tie_break else 0.0
    )
    highest, best = -math.inf, links
    for temperature, count in zip(temperatures, split(moves, len(slopes)), strict=True):
        anneal_links(backhaul, search, demand, stream, count, temperature)
        terminal_mbps = backhaul.link_mbps.reshape(-1, instance.max_links).sum(axis=1)
        value = utility.total(terminal_mbps, terminal_mbps > 0) if utility else backhaul.link_mbps.sum()
        if value > highest:
            highest, best = value, links_of(backhaul)
    if not function:
        return best
    # The function itself now judges a run from there, and one from hot in case its stand-in has misled.
    judge, access = Judge(function, instance, rng), new_access(instance, backhaul, table)
    judge.note(access, backhaul)
    judged = Search(access, backhaul, new_user_search(access), search, NO_DEMAND, stream, 1.0)
    for each in scale_mbps * _WARM_LINK_TEMPERATURES * slopes, temperatures:
        for temperature, count in zip(each, split(moves // (2 * MOVES_PER_CALL), len(each)), strict=True):
            judge.anneal(judged, count, temperature)
    return judge.best.links


def anneal(
    instance: Instance,
    rng: np.random.Generator,
    moves: int | None = None,
    links: tuple[Link, ...] | None = None,
    objective: Objective | None = None,
    repair: str | None = None,
) -> Allocation:
    """The best feasible allocation met in `moves` moves. Given `links`, only the users move."""
    players = instance.users + (instance.terminals * instance.max_links if links is None else 0)
    if function := function_of(objective):
        moves = _budget(moves, players, _DEFAULT_FUNCTION_MOVES)
        calls, longest = moves // MOVES_PER_CALL, _longest_run(players)
        start, user_moves, link_moves = _open(instance, rng, min(moves - calls, longest), links)
        run = FunctionRun(instance, start, rng, function, repair)
        return run.search(user_moves, link_moves, calls, moves_links=links is None)
    moves = _budget(moves, players, _DEFAULT_MOVES)
    counts = split(moves, 1 + moves // _longest_run(players))
    answers = (finished_run(instance, rng, count, links, objective, repair).allocation for count in counts)
    if objective is not None:
        return max(answers, key=lambda answer: own_value_of(objective, instance, answer))
    return max(answers, key=lambda answer: score(instance, answer).objective)


def finished_run(
    instance: Instance,
    rng: np.random.Generator,
    moves: int,
    links: tuple[Link, ...] | None,
    objective: Objective | None,
    repair: str | None = None,
) -> Run:
    """One run, under the paper's objective or a `Utility`."""
    start, user_moves, link_moves = _open(instance, rng, moves, links)
    run = Run(instance, start, rng, table_for(objective, instance), repair)
    run.play(user_moves, link_moves)
    return run


def _open(
    instance: Instance, rng: np.random.Generator, moves: int, links: tuple[Link, ...] | None
) -> tuple[tuple[Link, ...], int, int]:
    """The links that a run starts from, and the moves that are left for its users and its links."""
    link_moves = int(_LINK_SHARE * moves) if links is None and instance.users else 0
    opening_moves = link_moves // 10
    if links is None:
        links = anneal_backhaul(instance, rng, opening_moves) if opening_moves else free_links(instance)
    return links, moves - link_moves, link_moves - opening_moves


def _longest_run(players: int) -> int:
    return _RUN_MOVES_PER_PAIR * max(players, 10) ** 2


def _budget(moves: int | None, players: int, default: tuple[int, int]) -> int:
    per_player, most = default
    return min(max(per_player * players, 1), most) if moves is None else require_count("moves", moves, 1)
