"""TUASA and the dual loop, against plain implementations."""

import numpy as np
import pytest
from experiments.theory import network
from experts.plain_matching import algorithm_1

from lits_gym import (
    ATTITUDES,
    Allocation,
    Attitude,
    InputError,
    dual_loop,
    generate,
    load_scenario,
    repair,
    score,
    smpc,
)
from lits_gym.experts.tuasa import Tuasa
from lits_gym.network.multipliers import DualSchedule

SMALL = {"users": 50, "tscs": 5, "lscs": 5, "radius_m": 400, "access_subchannels": 4}


def plain_tuasa(instance, attitude, multipliers):
    snr = instance.access_snr.tolist()
    noise_mw = 10**-17.4 * 1e6 * instance.access_mhz
    amplitude = np.sqrt(instance.access_snr * noise_mw / 10**2.3).tolist()  # |h|

    def preference(user, cell, subchannel, unit):
        channel, scale = (
            (amplitude, multipliers[cell]) if attitude.as_printed else (snr, 1 - multipliers[cell])
        )
        own, cross = channel[cell][user][subchannel], channel[unit][user][subchannel]
        return own ** (attitude.rho1 * scale) / cross**attitude.rho2

    return algorithm_1(
        [tuple(pair) for pair in np.argwhere(instance.coverage.T).tolist()],
        instance.access_subchannels,
        lambda user, _, subchannel, cell: snr[cell][user][subchannel],
        preference,
        lambda _, cell: 1 - multipliers[cell],
        instance.access_mhz,
        instance.user_value_mbps,
        instance.access_max_bits_per_hz,
        strikes_off=True,
    )


@pytest.mark.parametrize("attitude", [*ATTITUDES.values(), Attitude(), Attitude(as_printed=True)], ids=str)
@pytest.mark.parametrize(("seed", "value", "ceiling"), [(0, 1, None), (1, 0, None), (2, 50, None), (3, 1, 6)])
def test_tuasa_equals_the_plain_algorithm(attitude, seed, value, ceiling):
    instance = generate(load_scenario(**SMALL, user_value_mbps=value, access_max_bits_per_hz=ceiling), seed)
    multipliers = np.random.default_rng(seed).uniform(0.01, 1.3, instance.cells)
    result = Tuasa(instance, attitude).run(multipliers)
    assert (list(result.users), result.start_rounds, result.rounds) == plain_tuasa(
        instance, attitude, multipliers
    )
    assert result.rounds > 1


def test_a_rejected_pair_is_struck_off_and_the_next_is_proposed():
    """The optimist's favourite, user 1, would drown user 0. User 2 is fainter, and harmless."""
    instance = network([[[1000], [900], [0.01]], [[1], [20], [10]]], coverage=[[1, 0, 0], [0, 1, 1]])
    assert Tuasa(instance, ATTITUDES["optimistic"]).run(0.5) == (((0, 0, 0), (2, 1, 0)), 1, 2)


@pytest.mark.parametrize("as_printed", [False, True])
@pytest.mark.parametrize(("multipliers", "cheap_cell"), [([0.5, 0.1, 0.9], 1), ([0.5, 0.9, 0.1], 2)])
def test_both_preferences_shun_the_cell_with_the_higher_multiplier(as_printed, multipliers, cheap_cell):
    instance = network([[[1e6], [1]], [[1], [100]], [[1], [100]]])
    users = Tuasa(instance, Attitude(as_printed=as_printed)).run(np.array(multipliers)).users
    assert users == ((0, 0, 0), (1, cheap_cell, 0))


@pytest.mark.parametrize(
    ("preset", "attitude"),
    [*((each, Attitude()) for each in ("paper", "storm", "paper-3kb")), ("cluster", Attitude(0, 1))],
    ids=str,
)
@pytest.mark.parametrize("holds_links", [False, True])
def test_the_dual_loop_returns_the_best_repaired_iterate(preset, attitude, holds_links):
    instance = generate(load_scenario(preset, **SMALL, backhaul_subchannels=3), 4)
    held = smpc(instance).links if holds_links else None
    multipliers, iterates = np.full(instance.cells, 0.5), []

    def worth(allocation):
        return score(instance, repair(instance, allocation, "slowest")).objective

    # δ(t) − δ(t + 1) = 0.004 · 0.8^t first falls below 1e-7 at t = 48.
    for iteration in range(49):
        links = held or smpc(instance, multipliers[instance.first_lsc :], attitude=attitude).links
        allocation = Allocation(Tuasa(instance, attitude).run(multipliers).users, links)
        raw = score(instance, allocation)
        step = 0.02 * 0.8**iteration
        multipliers = np.clip(multipliers - step * (raw.cell_capacity_mbps - raw.cell_rate_mbps), 0.01, 2)
        iterates.append(allocation)
    best = iterates[0]
    for each in iterates:
        best = max(
            best, each, Allocation(each.users, best.links), Allocation(best.users, each.links), key=worth
        )
    answer = dual_loop(instance, links=held, attitude=attitude)
    assert score(instance, answer).violations == []
    assert score(instance, answer).objective == pytest.approx(worth(best))
    assert held in (None, answer.links)


@pytest.mark.parametrize(
    ("schedule", "iterations"),
    [(DualSchedule(), 49), (DualSchedule(0.5, 1.0, 0.5, 0.1), 4), (DualSchedule(0.5, 0), 1)],
)
def test_the_dual_loop_stops_when_its_step_settles(monkeypatch, schedule, iterations):
    calls, run = [], Tuasa.run
    monkeypatch.setattr(Tuasa, "run", lambda self, prices: calls.append(prices) or run(self, prices))
    dual_loop(generate(load_scenario("tiny"), 0), schedule=schedule)
    assert len(calls) == iterations


def test_the_dual_loop_gives_its_attitude_to_smpcs_start():
    instance, attitude = generate(load_scenario("cluster", users=5), 0), ATTITUDES["pessimistic"]
    links = dual_loop(instance, attitude=attitude, schedule=DualSchedule(first_step=0)).links
    assert links == smpc(instance, 0.5, attitude=attitude).links != smpc(instance, 0.5).links


@pytest.mark.parametrize(
    "wrong", [{"decay": 1}, {"tolerance": 0}, {"ceiling": 0}, {"start": np.nan}], ids=str
)
def test_a_schedule_that_cannot_settle_is_refused(wrong):
    with pytest.raises(InputError, match=f"needs .*{next(iter(wrong))}.*, not"):
        dual_loop(generate(load_scenario("tiny"), 0), schedule=DualSchedule(**wrong))
