"""`Rates` against the scorer, and a function's stand-in against the function."""

import numpy as np
import pytest

from lits_gym import Allocation, Assignment, generate, load_scenario, repair, score, solve
from lits_gym.network.objective import look_up
from lits_gym.network.rates import rates_of, reads_links
from lits_gym.network.stand_in import MANY_PROBES, StandIn

INSTANCE = generate(load_scenario("storm", users=40, tscs=2, lscs=5, radius_m=400, max_links=3), 0)
ALLOCATION = solve(INSTANCE, "greedy")


def test_rates_show_the_whole_allocation_and_each_links_rate():
    rates, result = rates_of(INSTANCE, ALLOCATION), score(INSTANCE, ALLOCATION)
    link_mbps, cells = np.zeros((INSTANCE.terminals, INSTANCE.satellites)), np.full(INSTANCE.users, -1)
    for link, rate_mbps in zip(ALLOCATION.links, result.link_rate_mbps, strict=True):
        link_mbps[link.terminal, link.satellite] += rate_mbps
    for user, cell, _ in ALLOCATION.users:
        cells[user] = cell
    assert len({link[:2] for link in ALLOCATION.links}) < len(ALLOCATION.links), "two to one satellite"
    assert rates.allocation == ALLOCATION and rates.user_cell.tolist() == cells.tolist()
    assert rates.link_mbps == pytest.approx(link_mbps)
    assert rates.terminal_mbps == pytest.approx(result.terminal_mbps)
    assert rates.user_mbps == pytest.approx(result.user_mbps)
    assert rates.cell_mbps == pytest.approx(result.cell_rate_mbps)
    assert rates.capacity_mbps == pytest.approx(result.cell_capacity_mbps)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda rates: rates.user_mbps.sum() + rates.cell_mbps[rates.user_cell].sum(), False),
        (lambda rates: np.maximum(rates.link_mbps.sum(axis=0) - 1e9, 0).sum(), True),  # though it is flat
        (lambda rates: len(rates.allocation.links), True),
        (lambda rates: rates[2].sum(), True),
        (lambda rates: rates._asdict()["terminal_power_w"].sum(), True),
    ],
)
def test_it_is_noticed_whether_a_function_reads_the_links(function, expected):
    assert reads_links(function, rates_of(INSTANCE, ALLOCATION)) == expected


def test_the_stand_in_of_a_weighted_sum_is_that_sum():
    weights = 1e-3 * np.linspace(1, 3, INSTANCE.users)

    def function(rates):
        return 7.0 + weights @ rates.user_mbps + 2e-3 * np.count_nonzero(rates.user_cell >= 0)

    table = StandIn(function, rates_of(INSTANCE, ALLOCATION), True, MANY_PROBES).table
    assert table.scale == 16.0**-2
    for user, rate_mbps in (0, 0.3), (17, 4.4), (39, 11.0):
        assert table.scale * look_up(table, user, rate_mbps) == pytest.approx(
            weights[user] * rate_mbps + 2e-3
        )


def test_the_cheapest_repair_goes_by_a_function():
    instance = generate(load_scenario("paper", users=12, tscs=0, lscs=0, macro_capacity_mbps=30), 0)
    crowded = Allocation(tuple(Assignment(user, 0, user) for user in range(12)))
    rates_mbps, kept = score(instance, crowded).user_mbps, repair(instance, crowded).users
    favourite = max(set(crowded.users) - set(kept), key=lambda each: rates_mbps[each.user])

    def function(rates):
        return rates.user_mbps.sum() + 99 * rates.user_mbps[favourite.user]

    repaired = repair(instance, crowded, objective=function)
    assert favourite in repaired.users and score(instance, repaired).violations == []
