"""A user's own channel model and first allocation."""

import copy
import dataclasses

import gymnasium
import numpy as np
import pytest
from envs.catalogue import (
    BRIEF,
    ENV_IDS,
    JOINT,
    PASS,
    SMALL,
)

import lits_gym
from lits_gym import Allocation, InputError, Link, generate, make_policy, play, score, solve


def no_backhaul(instance, rng):
    return dataclasses.replace(
        instance, backhaul_snr_per_w=0 * instance.backhaul_snr_per_w, check_units=False
    )


def fading(instance, rng):
    return dataclasses.replace(instance, access_snr=instance.access_snr * rng.uniform(0.1, 1.0))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_environment_plays_on_the_given_channels(env_id):
    for channels, has_backhaul in (None, True), (no_backhaul, False):
        env = gymnasium.make(env_id, scenario="tiny", channels=channels, **BRIEF[env_id])
        assert (play(env, make_policy("best-response"), 0)["backhaul_mbps"] > 0) == has_backhaul


def test_the_seed_fixes_the_models_draws_in_a_batch_too():
    batch = gymnasium.make_vec(JOINT, 3, scenario=SMALL, channels=fading, threads=2).reset(seed=5)[0]
    single, plain = (gymnasium.make(JOINT, scenario=SMALL, channels=each) for each in (fading, None))
    assert np.array_equal(batch, [single.reset(seed=seed)[0] for seed in (5, 6, 7)])
    assert not np.array_equal(batch[0], plain.reset(seed=5)[0])


def test_a_comparison_gives_solvers_the_same_channels():
    settings = {"channels": f"{__file__}:no_backhaul"}
    results = lits_gym.compare("greedy", "joint", SMALL, episodes=2, env_settings=settings, workers=1)
    assert [row["backhaul_mbps"] for row in results.rows] == [0, 0, 0]


def test_an_episode_starts_from_the_given_allocation():
    env = gymnasium.make(JOINT, scenario=SMALL, start=lambda instance, rng: solve(instance, "greedy"))
    info, instance = env.reset(seed=1)[1], generate(SMALL, 1)
    assert info["objective"] == pytest.approx(score(instance, solve(instance, "greedy")).objective)
    assert info["users"] > 0


@pytest.mark.parametrize(
    ("env_id", "hooks", "cause"),
    [
        (JOINT, {"channels": 3}, "channels must be a function"),
        (JOINT, {"channels": lambda instance, rng: None}, "must return an Instance"),
        (JOINT, {"channels": lambda instance, rng: generate("tiny", 0)}, "changed the instance's cells"),
        (
            JOINT,
            {"channels": lambda instance, rng: 1 / 0},
            r"channels .* ZeroDivisionError in .*hooks\.py",
        ),
        (JOINT, {"start": lambda instance: ()}, "start <lambda> raised TypeError: .* 1 positional"),
        (JOINT, {"objective": np.log1p}, "objective log1p raised .* goes in lits_gym.Utility"),
        (JOINT, {"objective": lambda rates: 2 * rates}, "(?s)finite number.* goes in lits_gym.Utility"),
        (JOINT, {"start": lambda instance, rng: ()}, "must return an Allocation"),
        (JOINT, {"start": lambda instance, rng: Allocation(links=(Link(0, 0, 0, 99.0),))}, "9g"),
        (
            PASS,
            {"channels": lambda each, rng: dataclasses.replace(each, coverage=~each.coverage)},
            "coverage",
        ),
    ],
)
def test_a_mistake_is_named(env_id, hooks, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(env_id, scenario=SMALL, **hooks).reset(seed=0)


def scramble(instance):
    for array in vars(instance).values():
        if isinstance(array, np.ndarray) and array.dtype == float:
            array *= 0.5
    return instance


def assert_equal_instances(first, second):
    for name, value in vars(first).items():
        np.testing.assert_array_equal(value, getattr(second, name))


class Scrambler(lits_gym.Policy):
    def reset(self, env):
        scramble(env.instance)

    def act(self, observation, mask):
        return 0


def test_no_function_or_policy_changes_the_callers_instance_or_a_later_episode():
    given, hooks = lits_gym.generate("tiny", 0), {"channels": lambda instance, rng: scramble(instance)}
    hooks["start"] = lambda instance, rng: scramble(instance) and lits_gym.Allocation()
    env = gymnasium.make("lits_gym/LITS-v3", instance=given, **hooks)
    lits_gym.play(env, Scrambler())
    lits_gym.play(env, Scrambler(), options={"instance": given})
    lits_gym.solve(given, Scrambler())
    env.reset()
    assert_equal_instances(given, lits_gym.generate("tiny", 0))
    assert_equal_instances(env.unwrapped.instance, scramble(given))


@pytest.mark.parametrize("env_id", ["lits_gym/LITS-v3", "lits_gym/Pass-v2"])
def test_a_drawn_instance_shares_nothing_with_the_next_episodes(env_id):
    env = gymnasium.make(env_id, scenario="tiny").unwrapped
    env.reset(seed=0)
    first = copy.deepcopy(env.instance)
    scramble(env.instance)
    env.reset(seed=0)
    assert_equal_instances(env.instance, first)


def test_a_change_in_place_is_checked_and_an_objective_may_make_none():
    def negated(instance, rng):
        instance.access_snr[:] *= -1
        return instance

    for hook, cause in (
        ({"channels": negated}, "access_snr"),
        ({"objective": lambda rates: scramble(rates.instance).users}, "must not change"),
    ):
        with pytest.raises(lits_gym.InputError, match=cause):
            gymnasium.make("lits_gym/LITS-v3", scenario="tiny", **hook).reset(seed=0)
