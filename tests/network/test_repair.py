"""Repair, and the state that it and the solvers keep move by move, against fresh scorings."""

import itertools
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from lits_gym import (
    Allocation,
    Assignment,
    InputError,
    Utility,
    dual_loop,
    generate,
    load_allocation,
    load_instance,
    load_scenario,
    make_policy,
    play,
    repair,
    score,
)
from lits_gym.experts.simple import free_links
from lits_gym.experts.solvers import SOLVERS
from lits_gym.network.access import assignments_of, move_user, new_access, objective
from lits_gym.network.backhaul import NONE, add_links, new_backhaul
from lits_gym.network.multipliers import lagrangian_parts, tight_multipliers

DATA = Path(__file__).parents[1] / "data"
PRESETS = ["paper", "paper-3kb", "storm"]


def wandering(preset, seed):
    """The instance, links that leave terminal 0 without any, and the state after each 100 random moves."""
    scenario = load_scenario(preset, users=80, tscs=6, lscs=6, radius_m=450, period_s=0.02 if seed else 1)
    instance, rng = generate(scenario, seed), np.random.default_rng(seed)
    links = tuple(link for link in free_links(instance) if link.terminal)
    backhaul = new_backhaul(instance)
    add_links(backhaul, links)
    access = new_access(instance, backhaul)
    for _ in range(10):
        for user in rng.integers(instance.users, size=100).tolist():
            cell = int(rng.choice([NONE, *np.flatnonzero(instance.coverage[:, user])]))
            move_user(access, user, cell, int(rng.integers(instance.access_subchannels)))
        yield instance, Allocation(assignments_of(access), links), access


def plain_repair(instance, allocation):
    while "9d" in (result := score(instance, allocation)).violations:
        cell = np.argmax(result.cell_rate_mbps - result.cell_capacity_mbps)
        rates = dict(zip(allocation.users, result.user_rate_mbps, strict=True))
        slowest = min((user for user in rates if user.cell == cell), key=rates.get)
        allocation = Allocation(tuple(user for user in rates if user != slowest), allocation.links)
    return allocation


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("preset", PRESETS)
def test_the_kept_state_equals_a_fresh_scoring(preset, seed):
    for instance, allocation, access in wandering(preset, seed):
        result, multipliers = score(instance, allocation), tight_multipliers(instance.cells)
        assert set(result.violations) <= {"9d"}
        np.testing.assert_allclose(access.cell_mbps, result.cell_rate_mbps, atol=1e-6)
        np.testing.assert_allclose(access.capacity_mbps, result.cell_capacity_mbps, atol=1e-5)
        *_, spare, overload_mbps = lagrangian_parts(access, multipliers)
        is_overloaded = result.cell_rate_mbps > result.cell_capacity_mbps + 1e-6
        assert objective(access) + spare == pytest.approx(
            result.lagrangian(np.where(is_overloaded, 10, 0.01))
        )
        assert overload_mbps == pytest.approx(result.overload_mbps, abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("preset", PRESETS)
def test_slowest_repair_equals_a_loop_that_scores_anew(preset, seed):
    dropped = 0
    for instance, allocation, _ in wandering(preset, seed):
        repaired = repair(instance, allocation, "slowest")
        assert repaired == plain_repair(instance, allocation)
        assert repair(instance, repaired) == repaired
        dropped += len(allocation.users) - len(repaired.users)
    assert dropped > 20


def test_the_stored_case_is_repaired_as_a_separate_implementation_did():
    instance = load_instance(DATA / "tiny.npz")
    expected = json.loads((DATA / "tiny.expected.json").read_text())["overloaded"]["after_repair"]
    result = score(instance, repair(instance, load_allocation(DATA / "tiny.overloaded.json"), "slowest"))
    assert {"objective": result.objective, "users": result.users} == pytest.approx(expected, rel=1e-6)
    assert result.violations == []


def test_repair_refuses_what_it_cannot_mend():
    allocation = load_allocation(DATA / "tiny.overloaded.json")
    with pytest.raises(InputError, match="breaks 9b, 9c"):
        repair(load_instance(DATA / "tiny.npz"), Allocation(allocation.users * 2, allocation.links))


def weighted_log(rates_mbps):
    return (1 + np.arange(len(rates_mbps)) % 3) * 4 * np.log(rates_mbps)


def plain_cheapest(instance, allocation, worth, high_price=30):
    def left(allocation, price):
        result, rates = score(instance, allocation), np.ones(instance.users)
        served = [user.user for user in allocation.users]
        rates[served] = result.user_rate_mbps
        return (worth(rates)[served].sum() if worth else result.objective) - price * result.overload_mbps

    def repaired(allocation, price):
        while "9d" in (result := score(instance, allocation)).violations:
            is_overloaded = result.cell_rate_mbps - result.cell_capacity_mbps > 1e-6
            leavers = [user for user in allocation.users if is_overloaded[user.cell]]
            rests = (tuple(user for user in allocation.users if user != leaver) for leaver in leavers)
            allocation = max(
                (Allocation(rest, allocation.links) for rest in rests), key=lambda each: left(each, price)
            )
        return allocation

    if left(first := repaired(allocation, 3), 0) >= left(allocation, high_price):
        return first
    return max(first, repaired(allocation, high_price), key=lambda each: left(each, 0))


@pytest.mark.parametrize("worth", [None, weighted_log])
@pytest.mark.parametrize("preset", PRESETS)
def test_cheapest_repair_equals_a_loop_that_scores_anew(preset, worth):
    utility, differs = worth and Utility(worth), False
    for instance, allocation, _ in itertools.islice(wandering(preset, 0), 3):
        repaired = repair(instance, allocation, "cheapest", utility)
        assert repaired == plain_cheapest(instance, allocation, worth)
        differs |= repaired != repair(instance, allocation, "slowest")
    assert differs


@pytest.mark.parametrize("worth", [None, weighted_log])
def test_the_default_repair_equals_that_loop_on_many_small_networks(worth):
    utility, dropped = worth and Utility(worth), 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        scenario = load_scenario(
            users=16,
            tscs=2,
            lscs=3,
            radius_m=250,
            access_subchannels=3,
            access_bandwidth_mhz=9,
            access_max_bits_per_hz=[None, 6][seed % 2],
            macro_capacity_mbps=rng.uniform(1, 30),
            user_data_bytes=rng.choice([3e3, 2e4, 1e6]),
            user_value_mbps=rng.choice([0, 1, 20]),
            satellites=3,
            backhaul_subchannels=2,
            backhaul_bandwidth_mhz=rng.uniform(2, 15),
        )
        instance = generate(scenario, seed)
        units = {
            (int(rng.choice(np.flatnonzero(instance.coverage[:, user]))), int(rng.integers(3))): user
            for user in range(instance.users)
        }
        users = tuple(sorted(Assignment(user, *unit) for unit, user in units.items()))
        allocation = Allocation(users, free_links(instance, rng))
        repaired = repair(instance, allocation, objective=utility)
        assert repaired == plain_cheapest(instance, allocation, worth), seed
        dropped += len(users) - len(repaired.users)
    assert dropped > 80


def test_it_equals_that_loop_where_a_slight_overload_meets_full_cells():
    """At the low price alone, some of these avalanche."""
    settings = {"users": 80, "tscs": 6, "lscs": 6, "radius_m": 450, "access_subchannels": 6}
    env, dear = (
        gymnasium.make("lits_gym/Association-v2", scenario="paper-3kb", channel_error_db=0.3, **settings),
        0,
    )
    for seed in range(20):
        play(env, make_policy("best-response"), seed)
        instance, before, after = env.unwrapped.instance, env.unwrapped.unrepaired, env.unwrapped.allocation
        assert after == plain_cheapest(instance, before, None), seed
        dear += after != plain_cheapest(instance, before, None, high_price=3)
    assert dear > 1


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_repairs_by_the_rule_and_the_utility_that_it_is_given(name):
    instance, utility = next(wandering("paper-3kb", 0))[0], Utility(weighted_log)
    solvers = [
        SOLVERS[name].configured(moves=200, **settings)
        for settings in (
            {"repair": "slowest"},
            {"repair": "cheapest"},
            {"repair": "cheapest", "objective": utility},
        )
    ]
    slowest, cheapest, own = (each.solve(instance, "joint", np.random.default_rng(0)) for each in solvers)
    assert not any(score(instance, each).violations for each in (slowest, cheapest, own))
    assert score(instance, cheapest).objective > score(instance, slowest).objective
    assert own != cheapest
    default = SOLVERS[name].configured(moves=200).solve(instance, "joint", np.random.default_rng(0))
    assert default == (slowest if name.startswith("tuasa") else cheapest)
    assert (SOLVERS[name].repair, SOLVERS[name].utility, SOLVERS[name].moves) == (None, None, None)


def test_an_unknown_rule_is_refused():
    with pytest.raises(InputError, match="cheapest"):
        dual_loop(generate("tiny", 0), repair="cheap")
