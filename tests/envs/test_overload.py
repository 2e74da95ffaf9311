"""The mask on overload, its price, and the repair that closes an episode."""

import numpy as np
import pytest
from envs.catalogue import ASSOCIATION, JOINT, SCARCE, SMALL, make, random_steps, twin_of

import lits_gym
from lits_gym import Allocation, generate, play, score, split_observation


def overloading_start(instance, rng):
    users, taken = [], set()
    for user in range(instance.users):
        unit = int(np.flatnonzero(instance.coverage[:, user])[-1]), user % instance.access_subchannels
        users += [] if unit in taken else [lits_gym.Assignment(user, *unit)]
        taken.add(unit)
    return Allocation(tuple(users), lits_gym.smpc(instance).links)


@pytest.mark.parametrize("scenario", [SMALL, SCARCE], ids=["small", "scarce"])
@pytest.mark.parametrize(
    "arguments",
    [{}, {"shortlist": None}, {"equal_power": True}, {"multipliers": 0.0}, {"objective": "qos:4"}],
    ids=str,
)
def test_random_play_is_feasible_at_every_step(scenario, arguments):
    env, swaps = make(JOINT, scenario=scenario, rounds=4, **arguments), 0
    for seed in range(4):
        for *_, info in random_steps(env, seed, masked_share=0.1):
            assert score(env.unwrapped.instance, env.unwrapped.allocation).violations == []
            assert info["cost"] < 1e-6
            swaps += info["swap_type"] > 0
        assert info["repaired_users"] == 0
    assert swaps > 20


def test_a_users_move_is_masked_exactly_if_it_would_add_overload():
    masked, priced = (
        make(ASSOCIATION, shortlist=None, overload=each).unwrapped for each in ("masked", "priced")
    )
    masked.reset(seed=1), priced.reset(seed=1)
    rng, singles, closed = np.random.default_rng(0), masked.source.actions, 0
    for _ in range(2 * SMALL.users):
        for action in np.flatnonzero(priced.action_masks()[:singles]):
            trial = twin_of(priced)
            trial.step(action)
            overloads = score(trial.instance, trial.allocation).overload_mbps > 1e-9
            assert masked.action_masks()[action] == (not overloads)
            closed += overloads
        action = rng.choice(np.flatnonzero(masked.action_masks()[:singles]))
        masked.step(action), priced.step(action)
    assert closed > 20


def test_from_an_overloaded_start_the_overload_never_rises_and_moves_stay_open():
    env = make(JOINT, scenario=SCARCE, start=overloading_start)
    costs = [env.reset(seed=0)[1]["cost"], *(step[4]["cost"] for step in random_steps(env, 0))]
    assert costs[0] > 5 and costs[-1] < costs[0] / 2
    assert np.diff(costs).max() < 1e-8


def test_priced_overload_is_the_cost_and_the_last_step_reports_it_from_before_repair():
    env, costs = make(JOINT, scenario=SCARCE, overload="priced"), []
    for *_, terminated, _, info in random_steps(env, 2):
        present = score(env.unwrapped.instance, env.unwrapped.allocation).overload_mbps
        assert info["cost"] == pytest.approx(
            info["overload_before_repair_mbps"] if terminated else present, abs=1e-9
        )
        costs.append(info["cost"])
    assert costs[-1] > 1 and info["repaired_users"] > 0 and info["overload_mbps"] < 1e-6


def test_an_episode_that_is_cut_short_is_repaired_by_play():
    class Loudest(lits_gym.Policy):
        def act(self, observation, mask):
            return split_observation(observation)[1][:, lits_gym.UserFeature.RATE].argmax()

    env = make(JOINT, overload="priced", opening_sweeps=0, max_episode_steps=20)
    info = play(env, Loudest(), 0)
    result = score(env.unwrapped.instance, env.unwrapped.allocation)
    assert info["repaired_users"] > 0 == len(result.violations)
    assert info["objective"] == pytest.approx(result.objective)


def test_the_last_step_repairs_by_the_rule_that_is_asked_for_and_else_by_the_cheapest():
    instance, kept = generate(SCARCE, 1), {}
    for rule in "slowest", "cheapest", None:
        env = make(JOINT, instance=instance, start=overloading_start, repair=rule).unwrapped
        env.reset(seed=0)
        before = env.allocation
        env.conclude()
        assert env.allocation == lits_gym.repair(instance, before, rule or "cheapest")
        kept[rule] = env.allocation
    assert kept[None] == kept["cheapest"] != kept["slowest"]
