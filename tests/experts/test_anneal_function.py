"""Annealing under a function of `Rates`, against brute force and by the scorer."""

import numpy as np
import pytest
from experts.brute_force import every_association

from lits_gym import Allocation, InputError, generate, load_scenario, score, smpc, solve

SMALL = {"users": 40, "tscs": 2, "lscs": 6, "radius_m": 400, "access_subchannels": 5}


def least_rate(rates):
    return rates.user_mbps.min()


def bits_per_joule(rates):
    return rates.user_mbps.sum() / (1 + 0.2 * np.count_nonzero(rates.user_mbps))


@pytest.mark.parametrize("seed", range(2))
def test_it_finds_what_brute_force_does(seed):
    instance = generate(load_scenario("tiny", users=4), seed)
    links = smpc(instance).links
    results = (score(instance, Allocation(users, links)) for users in every_association(instance))
    feasible = [each for each in results if not each.violations]
    for function in least_rate, bits_per_joule:  # which read a `Score` as well
        best = max(map(function, feasible))
        for task in "association", "joint":  # where other links may do better
            found = function(
                score(instance, solve(instance, "anneal", task, objective=function, moves=250_000))
            )
            assert found == pytest.approx(best) if task == "association" else found > best - 1e-9
        assert best > 0


def test_it_keeps_a_cap_on_each_satellite_by_its_links_and_powers():
    def carried_mbps(allocation):
        rates_mbps = score(instance, allocation).link_rate_mbps
        return np.bincount([link.satellite for link in allocation.links], rates_mbps, instance.satellites)

    def capped(rates):
        return rates.user_mbps.sum() - 1000 * np.maximum(rates.link_mbps.sum(axis=0) - 40, 0).sum()

    instance = generate(load_scenario("storm", **SMALL), 0)
    blind, own = (solve(instance, "anneal", objective=each, moves=300_000) for each in (None, capped))
    assert carried_mbps(own).max() < 40.01 < carried_mbps(blind).max()
    assert score(instance, own).cell_rate_mbps[instance.first_lsc :].sum() > 20 * instance.satellites


def test_on_the_backhaul_task_it_lowers_the_power_of_a_lone_link_to_the_optimum():
    instance = generate(load_scenario("tiny", lscs=1, max_links=1), 0)
    (link,) = smpc(instance).links
    snr_per_w = (
        2 ** (score(instance, Allocation(links=(link,))).backhaul_mbps / instance.backhaul_mhz) - 1
    ) / link.power_w
    price = instance.backhaul_mhz / np.log(2) / 0.25  # by which water filling ends at 0.25 W − 1 / SNR

    def profit(rates):
        return rates.terminal_mbps.sum() - price * rates.terminal_power_w.sum()

    (found,) = solve(instance, "anneal", "backhaul", objective=profit, moves=100_000).links
    assert found.power_w == pytest.approx(0.25 - 1 / snr_per_w, rel=0.02)


@pytest.mark.parametrize("task", ["joint", "association", "backhaul"])
def test_the_seed_decides_the_answer_and_the_functions_scale_does_not(task):
    def played(factor, seed):
        def function(rates):
            return factor * (bits_per_joule(rates) + np.sqrt(rates.terminal_mbps).sum())

        return solve(instance, "anneal", task, objective=function, seed=seed, moves=12_000)

    instance = generate(load_scenario("storm", **SMALL), 0)
    assert played(16.0**-4, 0) == played(1.0, 0) == played(16.0**4, 0) != played(1.0, 1)


@pytest.mark.parametrize(
    "settings", [{"users": 0}, {"lscs": 0}, {"satellites": 0}, {"user_data_bytes": 0}], ids=str
)
@pytest.mark.parametrize("policy", ["anneal:1", "anneal:3000", "local-search"])
def test_an_empty_part_of_the_network_gets_a_feasible_answer(settings, policy):
    def function(rates):
        return bits_per_joule(rates) + rates.link_mbps.sum()

    instance = generate(load_scenario("tiny", **settings), 0)
    for task in "joint", "association", "backhaul":
        assert score(instance, solve(instance, policy, task, objective=function)).violations == []


def test_a_mistake_in_the_function_is_named():
    with pytest.raises(InputError, match="objective <lambda> raised AttributeError"):
        solve(generate("tiny", 0), "anneal", objective=lambda rates: rates.user_rate.sum(), moves=100)
