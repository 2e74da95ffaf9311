"""`Utility`: its table against the function itself, and what it refuses."""

import weakref

import numpy as np
import pytest

from lits_gym import InputError, Utility
from lits_gym.network.objective import look_up
from lits_gym.network.rates import find_objective

USERS, WIDTH_MHZ = 7, 4 / 3
EACH = np.arange(1.0, 1 + USERS)


def looked_up(utility, rates_mbps):
    table = utility.table(USERS, WIDTH_MHZ)
    return table.scale * np.array([look_up(table, user, rate) for user, rate in enumerate(rates_mbps)])


@pytest.mark.parametrize(
    ("function", "tolerance"),
    [
        (lambda rates: rates + 1, 1e-12),
        (lambda rates: 5 * np.log1p(rates), 1e-6),
        (np.log, 1e-6),
        (lambda rates: 1e6 * EACH * np.sqrt(rates), 1.0),
        (lambda rates: (EACH - 3) * rates, 1e-12),
        (lambda rates: np.floor(rates / 1.7), 1e-12),
        (lambda rates: np.minimum(rates, 4.3), 0.01),
    ],
)
def test_the_table_gives_the_functions_worths(function, tolerance):
    utility = Utility(function)
    for rates_mbps in np.exp(np.random.default_rng(0).uniform(-7, 4, (200, USERS))):
        assert looked_up(utility, rates_mbps) == pytest.approx(function(rates_mbps), abs=tolerance)


@pytest.mark.parametrize(
    "thresholds", [np.full(USERS, 4.0), np.full(USERS, 2.3), 0.77 * EACH, 3 + 1e-4 * EACH]
)
def test_a_step_stays_a_step_so_that_no_search_can_profit_from_its_edge(thresholds):
    utility = Utility(lambda rates: 10 * (rates >= thresholds))
    assert looked_up(utility, thresholds * (1 - 1e-12)) == pytest.approx(0, abs=1e-9)
    assert looked_up(utility, thresholds * (1 + 1e-12)) == pytest.approx(10, abs=1e-9)


def test_users_who_differ_by_a_weight_share_one_row_and_only_a_flat_utility_gets_a_tie_break():
    weighted, flat = (
        Utility(each).table(USERS, WIDTH_MHZ) for each in (lambda r: EACH * np.log1p(r), lambda r: r > 2)
    )
    assert len(weighted.pieces) == 1 and weighted.weight / weighted.weight[0] == pytest.approx(EACH)
    assert weighted.tie_break == 0 < flat.tie_break


def test_the_named_objectives_sum_over_the_served_users():
    rates_mbps, is_served = np.array([np.e - 1, 4.0, 0.0, 3.0]), np.array([True, True, False, True])
    assert find_objective("Proportional-Fair").total(rates_mbps, is_served) == pytest.approx(
        5 + 5 * np.log(20)
    )
    assert find_objective("qos:4").total(rates_mbps, is_served) == pytest.approx(10 + 0.1 * (np.e + 6))
    assert Utility(np.log).total(rates_mbps, is_served) == pytest.approx(np.log(12 * (np.e - 1)))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda rates: np.log(rates - 1), "returned NaN for a rate of"),
        (lambda rates: np.where(rates > 30, np.inf, rates), "returned inf for a rate of 30"),
        (np.sum, "must return 7 worths for 7 rates"),
        (lambda rates: rates[:, None], r"gave shape \(7, 1\)"),
        (lambda rates: None, "gave None"),
        (lambda rates: np.ones(300) * rates, "raised ValueError on an array of 7 rates"),
        (lambda rates: 1 / 0, "raised ZeroDivisionError"),
        (lambda rates: rates / rates.sum(), "must rest on its own rate alone"),
    ],
)
def test_a_bad_utility_is_named_with_its_fault(function, cause):
    with pytest.raises(InputError, match=f"utility mine.*{cause}"):
        Utility(function, "mine").table(USERS, WIDTH_MHZ)


def test_the_table_follows_weights_that_are_updated_and_is_otherwise_kept():
    weights = EACH.copy()
    utility = Utility(lambda rates: weights * rates)
    assert utility.table(USERS, WIDTH_MHZ) is utility.table(USERS, WIDTH_MHZ)
    weights[3] = 0.5
    assert looked_up(utility, np.full(USERS, 2.0)) == pytest.approx(2 * weights)


def test_under_a_range_of_widths_only_the_tables_that_were_last_used_stay_in_memory():
    utility = Utility(np.log1p)
    usual, tables = utility.table(USERS, WIDTH_MHZ), []
    for width_mhz in np.linspace(2, 4, 12):
        tables.append(weakref.ref(utility.table(USERS, width_mhz).pieces))
        assert utility.table(USERS, WIDTH_MHZ) is usual
    assert [each() is not None for each in tables] == [False] * 7 + [True] * 5


@pytest.mark.parametrize(
    "function",
    [lambda rates: np.arange(len(rates)) * rates, lambda rates: rates > np.linspace(3, 3.001, len(rates))],
    ids=["weights", "thresholds between the samples"],
)
def test_a_utility_for_each_of_too_many_users_is_refused(function):
    with pytest.raises(InputError, match=r"mine differs between users.* at most 5,000 of them, not 5,001"):
        Utility(function, "mine").table(5001, WIDTH_MHZ)


def test_one_utility_for_all_takes_any_number_of_users():
    table = Utility(lambda rates: 2 * rates).table(5001, WIDTH_MHZ)
    assert table.scale * look_up(table, 5000, 3.0) == pytest.approx(6)
