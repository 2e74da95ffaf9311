"""Players decide on an estimate of the channels, and are scored on the true ones."""

import gymnasium
import numpy as np
import pytest
from envs.catalogue import ASSOCIATION, JOINT, SINGLE_SLOT_IDS, SMALL, make
from gymnasium.utils.env_checker import data_equivalence

import lits_gym
from lits_gym import generate, make_policy, play, score


@pytest.mark.parametrize("env_id", SINGLE_SLOT_IDS)
def test_under_channel_error_all_that_is_seen_is_the_estimates_and_the_result_is_the_truths(env_id):
    noisy, truth = make(env_id, channel_error_db=4), generate(SMALL, 7)
    observation, info = noisy.reset(seed=7)
    estimate, first, paid = noisy.unwrapped.instance, info["lagrangian"], 0.0
    errors_db = 10 * np.log10(estimate.access_snr / truth.access_snr)
    assert abs(errors_db.mean()) < 0.6 and errors_db.std() == pytest.approx(4, rel=0.1)
    assert not np.isclose(estimate.backhaul_snr_per_w, truth.backhaul_snr_per_w).any()
    believed = make(env_id, instance=estimate)
    expected = believed.reset(seed=0)[0]
    while True:
        assert np.array_equal(observation, expected)
        observation, reward, terminated, _, info = noisy.step(1)
        expected, expected_reward, _, _, expected_info = believed.step(1)
        paid += reward
        if terminated:
            break
        assert reward == expected_reward and data_equivalence(info, expected_info, exact=True)
    repaired = lits_gym.repair(truth, believed.unwrapped.allocation)
    assert noisy.unwrapped.allocation == repaired
    assert info["objective"] == pytest.approx(score(truth, repaired).objective)
    assert info["backhaul_mbps"] == pytest.approx(score(truth, repaired).backhaul_mbps)
    assert paid == pytest.approx(info["lagrangian"] - first)
    assert np.array_equal(noisy.unwrapped.instance.access_snr, truth.access_snr)


def test_each_unseeded_episode_has_its_own_error():
    env = make(ASSOCIATION, instance=generate(SMALL, 0), channel_error_db=2).unwrapped
    seen = [(env.reset(seed=seed), env.instance.access_snr.sum())[1] for seed in (0, None, None, 0)]
    assert len({*seen}) == 3 and seen[0] == seen[3]


def test_a_tiny_error_costs_little_where_the_backhaul_binds():
    """The paper's repair answers 0.001 Mbit/s of overload by dropping most of the users."""
    exact, noisy, avalanche = (
        play(gymnasium.make(JOINT, scenario="paper-3kb", **each), make_policy("best-response"), 0)
        for each in ({}, {"channel_error_db": 0.01}, {"channel_error_db": 0.01, "repair": "slowest"})
    )
    assert noisy["repaired_users"] > 0
    assert noisy["objective"] > 0.9 * exact["objective"] > avalanche["objective"]
