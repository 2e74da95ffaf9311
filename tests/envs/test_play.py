"""`play` goes through the caller's wrappers, and a model through its own."""

import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from lits_gym import InputError, InputWarning, NativeVectorEnv, SB3VecEnv, make_policy, play
from lits_gym.policies.policy import episode, play_each
from lits_gym.policies.sb3_playing import WrappedModelPolicy, Wrapping
from lits_gym.policies.sb3_statistics import statistics_of

pytestmark = pytest.mark.filterwarnings("error::lits_gym.InputWarning")
STACKS = {
    "native": lambda envs: VecFrameStack(VecNormalize(SB3VecEnv(NativeVectorEnv(envs))), 2),
    "limited": lambda envs: SB3VecEnv(NativeVectorEnv(envs, max_episode_steps=4)),
    "single": lambda envs: DummyVecEnv([lambda env=env: stacked(env) for env in envs]),
}


def tiny():
    return gymnasium.make("lits_gym/Association-v2", scenario="tiny")


def stacked(env):
    return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))


def trained(env, seed=0, **more):
    settings = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    return MaskablePPO("MlpPolicy", env, seed=seed, **settings).learn(32, **more)


def with_wrappers(stack):
    model = trained(STACKS[stack]([tiny().unwrapped]))
    return WrappedModelPolicy(
        model.policy, Wrapping(STACKS[stack], statistics_of(model.env), {"shortlist": 12})
    )


def actions(env, policy):
    return [step.action for seed in range(3) for step in episode(env, policy, seed)]


@pytest.mark.parametrize("stack", STACKS)
def test_a_batch_ends_as_single_episodes_do(stack):
    policy, envs, env = with_wrappers(stack), [tiny().unwrapped for _ in range(3)], tiny()
    for seed, info in enumerate(play_each(envs, policy, [(seed, None) for seed in range(3)])):
        assert play(env, policy, seed)["objective"] == info["objective"]
        assert env.unwrapped.allocation == envs[seed].allocation
    last = list(episode(env, policy, 0))[-1]
    assert (last.terminated, last.truncated) == (stack != "limited", stack == "limited")


@pytest.mark.parametrize("stack", STACKS)
def test_a_model_with_wrappers_also_plays_through_the_callers(stack):
    policy, rng = with_wrappers(stack), np.random.default_rng(0)
    noisy = wrappers.TransformObservation(tiny(), lambda x: x + rng.normal(0, 9, x.shape).astype("f4"), None)
    assert actions(noisy, policy) != actions(tiny(), policy)
    assert set(actions(ActionMasker(tiny(), lambda _: np.arange(12) == 0), policy)) == {None, 0}
    counted = wrappers.RecordEpisodeStatistics(wrappers.TimeLimit(tiny(), 2))
    assert play(counted, policy, np.int64(0))["episode"]["l"] == 2


@pytest.mark.parametrize("closed", [0, 1])
@pytest.mark.parametrize("name", ["best-response", "local-search"])
def test_a_rule_keeps_to_a_wrappers_mask(name, closed):
    env = gymnasium.make("lits_gym/LITS-v3", scenario="tiny", rounds=1)
    assert closed in actions(env, make_policy(name))
    narrowed = ActionMasker(env, lambda env: env.unwrapped.action_masks() & (np.arange(12) != closed))
    assert closed not in actions(narrowed, make_policy(name))


@pytest.mark.parametrize("name", ["best-response", "greedy"])
def test_a_policy_that_reads_the_network_says_that_noise_does_not_reach_it(name):
    env = gymnasium.make("lits_gym/Association-v2", scenario="tiny", shortlist=None)
    play(stacked(env), make_policy(name), 0)
    with pytest.warns(InputWarning, match="channel_error_db"):
        play(wrappers.TransformObservation(env, lambda x: x + 0.01, None), make_policy(name), 0)


def test_a_closed_action_and_a_name_in_place_of_a_policy_are_pointed_out():
    env = gymnasium.make("lits_gym/Association-v2", scenario="tiny", shortlist=None)
    with pytest.warns(InputWarning, match="a wrapper's mask closes"):
        play(ActionMasker(env, lambda env: np.arange(env.action_space.n) == 0), make_policy("greedy"), 0)
    with pytest.raises(InputError, match=r"make_policy\('greedy'\)"):
        play(env, "greedy")


def test_wrappers_that_a_model_brings_are_not_applied_twice():
    policy = with_wrappers("single")
    with pytest.warns(InputWarning, match="left out"):
        assert actions(stacked(tiny()), policy) == actions(tiny(), policy)


@pytest.mark.parametrize("wrap", [stacked, lambda env: wrappers.FrameStackObservation(env, 3)])
def test_a_plain_model_plays_under_the_wrappers_that_it_learned_under(wrap, tmp_path):
    (model := trained(env := wrap(tiny()))).save(tmp_path / "model")
    policy = make_policy(f"sb3:{tmp_path}")
    steps = list(episode(env, policy, 0))
    for seen, step in itertools.pairwise(steps):
        assert step.action == model.predict(seen.observation, None, None, True, seen.info["action_mask"])[0]
    with pytest.raises(InputError, match="under the wrappers"):
        play(tiny(), policy)


def test_a_model_says_that_it_misses_a_wrapper(tmp_path):
    trained(wrappers.NormalizeObservation(tiny())).save(tmp_path / "model")
    with pytest.warns(InputWarning, match="plays without it"):
        play(tiny(), make_policy(f"sb3:{tmp_path}"))
