"""The environments under Stable-Baselines3 and sb3-contrib, with those libraries' own networks."""

import multiprocessing

import gymnasium
import numpy as np
import pytest
from envs.catalogue import BRIEF, ENV_IDS, JOINT, SMALL, STRICT, make
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

pytestmark = STRICT
every_env = pytest.mark.parametrize("env_id", ENV_IDS)
QUICK = {"n_steps": 64, "batch_size": 64, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}, "seed": 0}


class MaskLog(gymnasium.Wrapper):
    """Keeps whether each action was a masked one."""

    def __init__(self, env):
        super().__init__(env)
        self.masked = []

    def step(self, action):
        result = super().step(action)
        self.masked.append(result[4]["masked_action"])
        return result


def vector(env_id, count, **arguments):
    settings = {"scenario": SMALL, **BRIEF[env_id.removeprefix("lits_gym:")]}
    return make_vec_env(env_id, count, seed=0, env_kwargs=settings, **arguments)


@every_env
def test_the_checker_passes_on_the_defaults(env_id):
    check_env(gymnasium.make(env_id))
    check_env(make(env_id).unwrapped)


@every_env
def test_plain_ppo_trains_and_predicts_without_a_mask(env_id):
    env = MaskLog(make(env_id))
    model = PPO("MlpPolicy", env, **QUICK).learn(192)
    assert any(env.masked)
    assert model.ep_info_buffer, "no episode ended"
    observation, _ = env.reset(seed=0)
    assert np.isfinite(env.step(model.predict(observation)[0])[1])


@every_env
def test_maskable_ppo_keeps_to_the_mask_in_training_and_in_the_evaluation_callback(env_id):
    training, evaluation = (
        VecNormalize(vector(env_id, count, wrapper_class=MaskLog), norm_obs=False) for count in (2, 1)
    )
    callback = MaskableEvalCallback(
        evaluation, n_eval_episodes=1, eval_freq=64, deterministic=False, verbose=0
    )
    model = MaskablePPO("MlpPolicy", training, **QUICK).learn(128, callback)
    for masked in training.get_attr("masked") + evaluation.get_attr("masked"):
        assert set(masked) == {False}
    observations = evaluation.reset()
    assert np.isfinite(evaluation.step(model.predict(observations)[0])[1]).all()


# A process that is not forked has imported nothing, so its id names the module too.
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    ("env_id", "start_method", "count"),
    [*((env_id, "fork", 2) for env_id in ENV_IDS), (f"lits_gym:{JOINT}", None, 1)],
)
def test_subprocesses_give_the_same_masks_and_steps_as_one_process(env_id, start_method, count):
    if start_method not in (None, *multiprocessing.get_all_start_methods()):
        pytest.skip("Windows cannot fork")
    apart = vector(env_id, count, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": start_method})
    together = vector(env_id, count, vec_env_cls=DummyVecEnv)
    try:
        models = [MaskablePPO("MlpPolicy", envs, **QUICK).learn(64 * count) for envs in (apart, together)]
        for name in "observations", "actions", "action_masks", "rewards":
            assert np.array_equal(*(getattr(model.rollout_buffer, name) for model in models))
        assert not models[0].rollout_buffer.action_masks.all()
        assert np.array_equal(get_action_masks(apart), get_action_masks(together))
    finally:
        apart.close()
