"""Annealing and exact search under a `Utility`, against brute force that knows only `score`."""

import itertools

import numpy as np
import pytest
from experts.brute_force import every_association, every_backhaul

from lits_gym import (
    Allocation,
    InputError,
    Utility,
    exact,
    generate,
    load_scenario,
    score,
    smpc,
)
from lits_gym.experts.solvers import SOLVERS

WORTHS = {
    "log": lambda rate: np.log(rate / 4),  # negative below 4 Mbit/s
    "step": lambda rate: 10.0 * (rate >= 8),
    "weighted": lambda rate: 3.0 ** (np.arange(len(rate)) % 3) * np.sqrt(rate),
}
LINK_WORTHS = {
    "log": lambda rate: np.log(rate / 400),
    "step": lambda rate: 1.0 * (rate >= 300) + 1.0 * (rate >= 450),
    "weighted": WORTHS["weighted"],
}
SMALL = {
    "users": 60,
    "tscs": 5,
    "lscs": 6,
    "radius_m": 450,
    "access_subchannels": 5,
    "backhaul_subchannels": 3,
}


def rates_of(instance, allocation, task):
    """Each user's rate, or each terminal's, or None if the allocation is not feasible."""
    result, rates = score(instance, allocation), np.zeros(instance.users)
    if result.violations:
        return None
    rates[[user for user, _, _ in allocation.users]] = result.user_rate_mbps
    return result.terminal_mbps if task == "backhaul" else rates


def total(worth, rates):
    return worth(np.where(rates > 0, rates, 1.0))[rates > 0].sum()


def annealed(instance, task, worth, moves, repair="slowest"):
    solver = SOLVERS["anneal"].configured(moves=moves, objective=worth and Utility(worth), repair=repair)
    return rates_of(instance, solver.solve(instance, task, np.random.default_rng(0)), task)


def feasible_rates(instance, allocations, task):
    return [rates for each in allocations if (rates := rates_of(instance, each, task)) is not None]


@pytest.mark.parametrize("seed", range(3))
def test_on_tiny_both_find_the_best_association(seed):
    instance, task = generate("tiny", seed), "association"
    links = smpc(instance).links
    feasible = feasible_rates(
        instance, (Allocation(users, links) for users in every_association(instance)), task
    )
    for worth in WORTHS.values():
        best = pytest.approx(max(total(worth, rates) for rates in feasible))
        assert total(worth, annealed(instance, task, worth, 100_000)) == best
        assert total(worth, rates_of(instance, exact(instance, task, objective=Utility(worth)), task)) == best


@pytest.mark.parametrize("seed", range(3))
def test_on_tiny_both_match_the_best_links_of_a_grid(seed):
    instance, task = generate("tiny", seed), "backhaul"
    feasible = feasible_rates(
        instance, (Allocation(links=links) for links in every_backhaul(instance, 2)), task
    )
    for worth in LINK_WORTHS.values():
        best, found = (
            max(total(worth, rates) for rates in feasible),
            exact(instance, task, 2, objective=Utility(worth)),
        )
        assert total(worth, rates_of(instance, found, task)) == pytest.approx(best)
        assert total(worth, annealed(instance, task, worth, 50_000)) >= best - 1e-4 * abs(best)


@pytest.mark.parametrize("seed", range(3))
def test_annealing_matches_exact_search_where_the_links_bind(seed):
    instance = generate(load_scenario("tiny", rain_min_db=35, rain_max_db=45), seed)
    for worth in WORTHS.values():
        best = total(
            worth, rates_of(instance, exact(instance, "joint", 4, objective=Utility(worth)), "joint")
        )
        assert total(worth, annealed(instance, "joint", worth, 300_000)) >= 0.9999 * best


@pytest.mark.parametrize("task", ["joint", "association", "backhaul"])
@pytest.mark.parametrize("name", WORTHS)
def test_at_any_scale_it_beats_annealing_for_the_papers_objective(name, task):
    instance = generate(load_scenario("storm", **SMALL), 0)
    worth = WORTHS[name] if task != "backhaul" else lambda rate: WORTHS[name](rate / 85)
    small, large = (
        total(worth, annealed(instance, task, lambda rate, by=by: by * worth(rate), 50_000))
        for by in (1e-3, 1e3)
    )
    assert small == pytest.approx(large, rel=0.05)
    assert small > total(worth, annealed(instance, task, None, 50_000))


@pytest.mark.parametrize("task", ["joint", "backhaul"])
def test_nobody_is_served_at_a_loss(task):
    assert not annealed(generate("tiny", 0), task, lambda rate: -1 - rate, 20_000).any()


@pytest.mark.parametrize(
    "settings", [{"users": 0}, {"lscs": 0}, {"satellites": 0}, {"user_data_bytes": 0}], ids=str
)
def test_any_network_and_budget_give_a_feasible_answer(settings):
    instance = generate(load_scenario("tiny", **settings), 0)
    for task, moves in itertools.product(["joint", "association", "backhaul"], [1, 2000]):
        assert annealed(instance, task, np.log, moves, "cheapest") is not None


def test_exact_search_takes_a_name_but_no_other_function():
    instance = generate("tiny", 0)
    named = exact(instance, "association", objective="proportional-fair")
    assert named == exact(instance, "association", objective=Utility(np.log1p))
    with pytest.raises(InputError, match="follows a Utility"):
        exact(instance, objective=lambda rates: rates.user_mbps.min())
