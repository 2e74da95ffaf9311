"""A Stable-Baselines3 model plays as it learned, or is refused."""

import copy
import os
import pickle
import shutil
import threading
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from torch import nn

import lits_gym
from lits_gym import InputError, InputWarning, make_policy, play
from lits_gym.learning.run_folder import read_checkpoint
from lits_gym.policies.policy import episode

pytestmark = pytest.mark.filterwarnings("error::lits_gym.InputWarning")
MODEL, STATISTICS = "sb3:mine.zip", "mine_vecnormalize.pkl"
ON_POLICY = {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
OFF_POLICY = {"buffer_size": 200, "learning_starts": 1000}  # gradients would only cost time
SETTINGS = {A2C: {}, TRPO: {"n_steps": 8, "batch_size": 8}} | dict.fromkeys(
    (PPO, MaskablePPO, RecurrentPPO), ON_POLICY
)
BRIEF = {"task": "association", "scenario": "tiny", "steps": 1, "episodes": 2, "validation_episodes": 2}
BRIEF |= {"workers": 1, "ppo": {"episodes": 2}, "out": "run"}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(kind, **settings):
    """A task in which players take turns, or moving users with this form of action."""
    if kind.islower():
        return gymnasium.make("lits_gym/Mobility-v0", scenario="tiny", duration_s=1, actions=kind, **settings)
    settings |= {"duration_s": 20} if kind.startswith(("Pass", "Traffic")) else {}
    return gymnasium.make(f"lits_gym/{kind}", scenario="tiny", **settings)


def batch(env):
    is_moving = hasattr(env.unwrapped, "players")
    return lits_gym.PlayersVecEnv([env]) if is_moving else DummyVecEnv([lambda: env])


def learned(algorithm, envs, steps=24, callback=None, name="mine", **settings):
    network = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    small = {"net_arch": [8]} | ({"lstm_hidden_size": 4} if algorithm is RecurrentPPO else {})
    usual = {"policy": network, "policy_kwargs": small, "seed": 0} | SETTINGS.get(algorithm, OFF_POLICY)
    model = algorithm(env=envs, **usual | settings).learn(steps, callback)
    model.save(name)
    return model


def by_hand(env, model, normalise=lambda observation: observation):
    """The actions of an episode, by Stable-Baselines3 alone."""
    (observation, info), state, is_over, actions = env.reset(seed=0), None, False, []
    while not is_over:
        masks = {"action_masks": info["action_mask"]} if isinstance(model, MaskablePPO) else {}
        action, state = model.predict(normalise(observation), state, deterministic=True, **masks)
        observation, _, terminated, truncated, info = env.step(action)
        is_over = terminated or truncated
        actions.append(action.tolist())
    return actions


def played(env, policy=MODEL):
    steps = episode(env, make_policy(policy) if isinstance(policy, str) else policy, 0)
    return [np.asarray(step.action).tolist() for step in steps][1:]


CASES = [
    (PPO, "multi-discrete"),
    (PPO, "Traffic-v0"),
    (A2C, "Backhaul-v2"),
    (TRPO, "discrete"),
    (MaskablePPO, "LITS-v3"),
    (RecurrentPPO, "multi-discrete"),
    (RecurrentPPO, "Association-v2"),
    (DQN, "discrete"),
    (DQN, "Pass-v2"),
    (QRDQN, "Association-v2"),
    (SAC, "continuous"),
    (TD3, "continuous"),
    (TQC, "continuous"),
    (CrossQ, "continuous"),
]


@pytest.mark.parametrize(("algorithm", "kind"), CASES)
def test_a_model_takes_its_own_statistics_and_no_others(algorithm, kind):
    env = make(kind)
    other = VecNormalize(batch(env))
    learned(algorithm, other, seed=1)
    other.save(STATISTICS)
    for envs in batch(env), VecNormalize(batch(env), norm_obs=False):
        model = learned(algorithm, envs)
        assert played(env) == by_hand(env, model)

    model = learned(algorithm, own := VecNormalize(batch(env)))
    with pytest.raises(InputError, match=r"holds other statistics than mine\.zip learned with"):
        make_policy(MODEL)
    Path(STATISTICS).unlink()
    with pytest.raises(InputError, match=f"learned on normalised observations; .* {STATISTICS}"):
        make_policy(MODEL)
    own.save(STATISTICS)
    assert played(env, copy.deepcopy(make_policy(MODEL))) == by_hand(env, model, own.normalize_obs)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("bound", [1.0, 10.0])
def test_statistics_are_its_own_also_from_a_callback_or_after_an_evaluation(algorithm, bound):
    env = make("discrete")
    own = VecNormalize(batch(env), clip_obs=bound)
    model = learned(algorithm, own, 200, CheckpointCallback(5, ".", "a", save_vecnormalize=True))
    with pytest.raises(InputError, match="learned on normalised observations"):
        make_policy(MODEL)
    own.training = False
    own.reset()
    own.save(STATISTICS)
    assert played(env) == by_hand(env, model, own.normalize_obs)

    steps = 5 * own.num_envs
    shutil.copy(f"a_{steps}_steps.zip", "mine.zip")
    with pytest.warns(InputWarning, match="was not saved together"):  # they went on learning
        make_policy(MODEL)
    shutil.copy(f"a_vecnormalize_{steps}_steps.pkl", STATISTICS)
    then = VecNormalize.load(STATISTICS, batch(env))
    assert played(env) == by_hand(env, algorithm.load("mine"), then.normalize_obs)


def halved(env):
    return wrappers.TransformObservation(env, lambda seen: seen / 2, None)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("kind", ["discrete", "Association-v2"])
def test_a_model_that_learned_under_a_wrapper_misses_it_and_its_statistics(algorithm, kind):
    env = halved(make(kind))
    model = learned(algorithm, VecNormalize(batch(env), norm_obs=False) if algorithm is PPO else batch(env))
    assert played(env) == by_hand(env, model)
    with pytest.warns(InputWarning, match="plays without it"):
        play(make(kind), make_policy(MODEL), 0)

    model = learned(algorithm, own := VecNormalize(batch(env)))
    with pytest.raises((InputError, InputWarning), match="may have learned on normalised observations"):
        make_policy(MODEL)
    own.save(STATISTICS)
    assert played(env) == by_hand(env, model, own.normalize_obs)


def test_a_model_of_dictionaries_plays_with_the_keys_that_it_normalised():
    inner = make("Association-v2")
    space = gymnasium.spaces.Dict(a=inner.observation_space, b=inner.observation_space)
    env = wrappers.TransformObservation(inner, lambda seen: {"a": seen, "b": seen}, space)
    own = VecNormalize(batch(env), norm_obs_keys=["b"])
    model = learned(MaskablePPO, own, policy="MultiInputPolicy")
    with pytest.raises(InputError, match="normalised observations"):
        make_policy(MODEL)
    own.save(STATISTICS)
    assert played(env) == by_hand(env, model, own.normalize_obs)


def test_no_file_is_unpickled_but_the_one_that_a_model_needs():
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    Path("below").mkdir()
    for name in "mine.pkl", "vecnormalize.pkl", "vec_normalize.pkl", "below/vecnormalize.pkl":
        Path(name).write_bytes(pickle.dumps(MakesFolder()))
    learned(DQN, VecNormalize(batch(make("discrete"))))
    with pytest.raises(InputError, match=STATISTICS):
        make_policy(MODEL)
    learned(DQN, batch(make("discrete")))
    shutil.copy("mine.pkl", STATISTICS)
    make_policy(MODEL)
    assert not Path("ran").exists()


def test_a_file_of_statistics_that_cannot_be_the_models_is_named():
    learned(PPO, VecNormalize(batch(make("discrete"))))
    for write, cause in (
        (lambda: Path(STATISTICS).write_text("text"), "cannot load the statistics"),
        (lambda: Path(STATISTICS).write_bytes(pickle.dumps({})), "holds no VecNormalize"),
        (lambda: VecNormalize(batch(make("Association-v2"))).save(STATISTICS), "of other observations"),
        (lambda: VecNormalize(batch(make("discrete"))).save(STATISTICS), "holds other statistics"),
        (lambda: VecNormalize(batch(make("discrete")), norm_obs=False).save(STATISTICS), "holds other"),
    ):
        write()
        with pytest.raises(InputError, match=f"{STATISTICS}: .*{cause}"):
            make_policy(MODEL)


class Renamed(MaskableActorCriticPolicy):
    def __init__(self, observations, actions, schedule, **more):
        super().__init__(observations, actions, schedule, **more)


@pytest.mark.parametrize(
    ("algorithm", "kind", "settings"),
    [
        *((each, "continuous", {"use_sde": True}) for each in (PPO, A2C, RecurrentPPO, SAC, TQC)),
        (PPO, "continuous", {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        (MaskablePPO, "Association-v2", {"policy": Renamed}),
    ],
)
def test_what_stable_baselines_loads_is_loaded(algorithm, kind, settings):
    learned(algorithm, batch(env := make(kind)), **settings)
    assert played(env) == by_hand(env, algorithm.load("mine"))


def test_a_model_without_a_learning_rate_is_loaded():
    ARS("MlpPolicy", env := make("Association-v2"), zero_policy=False, seed=0).save("mine")
    assert played(env) == by_hand(env, ARS.load("mine"))


@pytest.mark.parametrize(
    ("own", "other", "cause"),
    [
        (
            ("discrete", {"power_step_db": 15}),
            ("discrete", {}),
            r"Discrete\(18\), and here are Discrete\(36\)",
        ),
        (("discrete", {}), ("discrete", {"power_step_db": 15}), "the actions"),
        (("multi-discrete", {"power_step_db": 15}), ("multi-discrete", {}), "the actions"),
        (("discrete", {}), ("multi-discrete", {}), "the actions"),
        (("continuous", {}), ("discrete", {}), "the actions"),
        (("continuous", {}), ("continuous", {"reported_cells": 3}), "observations of shape"),
        (("Association-v2", {}), ("Association-v2", {"shortlist": 7}), "observations of shape"),
        (("Association-v2", {}), ("Traffic-v0", {}), "observations of shape"),
        (("Association-v2", {}), ("discrete", {}), "observations of shape"),
        (("discrete", {}), ("Association-v2", {}), "observations of shape"),
    ],
)
def test_other_spaces_are_refused_in_one_line(own, other, cause):
    PPO("MlpPolicy", batch(make(own[0], **own[1])), **ON_POLICY).save("mine")
    with pytest.raises(InputError, match=f"^the model learned on .*{cause}.*$"):
        play(make(other[0], **other[1]), make_policy(MODEL), 0)


def test_a_model_needs_the_wrapper_that_changed_its_actions():
    space = gymnasium.spaces.Discrete(2)
    env = wrappers.TransformAction(make("Association-v2"), lambda action: action + 1, space)
    model = learned(PPO, env)
    assert played(env) == by_hand(env, model)
    with pytest.raises(InputError, match=r"the actions Discrete\(2\)"):
        play(make("Association-v2"), make_policy(MODEL), 0)


@pytest.mark.parametrize("form", ["multi-discrete", "discrete", "continuous"])
def test_a_controller_that_learned_on_flat_observations_is_compared_in_its_form_of_action(form):
    flat = wrappers.FlattenObservation(make(form))
    model = learned(PPO, own := VecNormalize(DummyVecEnv([lambda: flat])))
    own.save(STATISTICS)
    assert by_hand(flat, model, own.normalize_obs) == played(make(form))
    expected = play(flat, make_policy(MODEL), 0)["objective"]
    table = lits_gym.compare(MODEL, "mobility", "tiny", set={"duration_s": 1}, episodes=1, workers=1)
    assert table.rows[0]["objective"] == pytest.approx(expected)


def script(make_env, change=lambda model: None):
    def learn(run):
        env = run.make_env(make_env)
        change(
            model := MaskablePPO(lits_gym.ScoringPolicy, env, n_steps=run.episode_steps, n_epochs=1, seed=0)
        )
        model.learn(run.steps, run.callback)

    return learn


def native(envs):
    return lits_gym.SB3VecEnv(lits_gym.NativeVectorEnv(envs))


def with_halves(envs):
    return DummyVecEnv([lambda env=env: halved(env) for env in envs])


@pytest.mark.parametrize("make_env", [with_halves, lambda envs: VecNormalize(native(envs))])
def test_under_an_observation_wrapper_the_untrained_row_is_the_untrained_agents(make_env):
    rows = lits_gym.train(script(make_env), **BRIEF).results.rows
    expected = lits_gym.compare("untrained", "association", "tiny", episodes=2, workers=1).rows[0][
        "objective"
    ]
    assert next(row["objective"] for row in rows if row["policy"] == "untrained") == expected > 0
    validated = [
        play(make("Association-v2"), make_policy("untrained"), 2**32 + n)["objective"] for n in (0, 1)
    ]
    assert read_checkpoint(Path("run")).curve[0]["agent"] == pytest.approx(np.mean(validated))


@pytest.mark.parametrize("kind", ["LITS-v3", "Backhaul-v2"])
def test_a_model_that_scores_all_alike_draws_as_the_untrained_agent_does(kind):
    MaskablePPO(lits_gym.ScoringPolicy, env := make(kind)).save("mine")
    assert played(env) == played(env, "untrained")
    assert len(set(played(env))) > 2


def test_a_runs_model_plays_with_the_arguments_that_it_learned_with():
    lits_gym.train(script(native), **BRIEF | {"episodes": 0}, set={"overload": "priced", "shortlist": 6})
    arguments = make_policy("sb3:run").env_defaults(None)
    assert arguments == {"observation": "features", "overload": "priced", "shortlist": 6}


def test_a_runs_model_is_refused_other_spaces_under_its_own_wrappers():
    def learn(run):
        env = run.make_env(lambda worlds: VecNormalize(lits_gym.PlayersVecEnv(worlds)))
        PPO("MlpPolicy", env, **ON_POLICY).learn(run.steps, run.callback)

    own = {"task": "mobility", "set": {"duration_s": 1, "power_step_db": 15}, "episodes": 0}
    lits_gym.train(learn, **BRIEF | own)
    for settings, cause in ({}, "the actions"), ({"power_step_db": 15, "reported_cells": 3}, "observations"):
        with pytest.raises(InputError, match=f"learned on {cause}"):
            play(make("multi-discrete", **settings), make_policy("sb3:run"), 0)


def holding_a_lock():
    lock = threading.Lock()
    return lambda envs: lock and with_halves(envs)


@pytest.mark.parametrize(
    ("learn", "cause"),
    [
        (script(holding_a_lock()), "cannot pickle '_thread.lock'"),
        (script(native, lambda model: setattr(model.policy, "extra", nn.Linear(1, 1))), "extra.weight"),
    ],
)
def test_a_run_finds_out_before_its_first_update_that_its_model_will_not_load(learn, cause, monkeypatch):
    monkeypatch.delattr(MaskablePPO, "train")
    with pytest.raises(InputError, match=f"^the script's model cannot be saved and loaded again.*{cause}.*$"):
        lits_gym.train(learn, **BRIEF)


def test_a_network_that_is_smaller_than_the_agent_to_start_from_is_refused():
    with pytest.raises(InputError, match="has 1 × 48 hidden units, and the script's network is smaller"):
        lits_gym.train(script(native), **BRIEF, start_from="ppo")
