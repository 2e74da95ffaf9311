"""A copy of `train/ppo.py` with another network or other wrappers, and Stable-Baselines3's contracts."""

import runpy
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import lits_gym
from lits_gym import FitCritic, InputError, SB3VecEnv, ScoringPolicy, make_policy, play
from lits_gym.cli import main
from lits_gym.envs.core.seeds import validation_seed
from lits_gym.learning.run_folder import read_checkpoint

SCRIPT = Path(__file__).parent.parent.parent / "train/ppo.py"
FLAGS = "--scenario tiny --task association --steps 900 --episodes 2 --validation-episodes 2 --workers 1"
FLAGS = [*FLAGS.split(), "--ppo.episodes", "4", "--ppo.minibatches", "2"]
SETTINGS = {"scenario": "tiny", "task": "association", "steps": 900, "episodes": 2, "validation_episodes": 2}
SETTINGS |= {"workers": 1, "ppo": {"episodes": 4, "minibatches": 2}}
SHARP = {"initial_weights": "gain"}  # so that a model begins far from random play
RETURN = "        return lits_gym.SB3VecEnv(envs)"
IMPORTS = "from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize"
EDITS = {
    "network": {
        "        lits_gym.ScoringPolicy,": '        "MlpPolicy",',
        "policy_kwargs=run.network": 'policy_kwargs={"net_arch": [8]}',
        RETURN: "        return VecNormalize(lits_gym.SB3VecEnv(envs))",
    },
    "reward": {
        RETURN: "        return lits_gym.SB3VecEnv(gymnasium.wrappers.vector.ClipReward(envs, -1, 1))"
    },
    "observation": {
        RETURN: "        wrap = gymnasium.wrappers.TransformObservation\n"
        "        return DummyVecEnv([lambda env=env: wrap(env, lambda x: x / 2, None) for env in sub_envs])"
    },
}
pytestmark = pytest.mark.filterwarnings("ignore:--.* is given 2 times")  # tests overrule FLAGS


def edited_script(folder, edit):
    text = SCRIPT.read_text("utf-8").replace("from stable_baselines3.common.vec_env import VecEnv", IMPORTS)
    for old, new in EDITS[edit].items():
        assert old in text
        text = text.replace(old, new)
    (folder / "mine.py").write_text(text)
    return runpy.run_path(str(folder / "mine.py"))["learn"]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_script_gets_the_run_its_best_model_resuming_and_the_table(edit, tmp_path, interrupted):
    learn, whole, broken = edited_script(tmp_path, edit), tmp_path / "whole", tmp_path / "broken"
    assert lits_gym.train_command(learn, [*FLAGS, "--out", str(whole)]) == 0
    assert "| agent " in (whole / "results.md").read_text("utf-8")
    assert (whole / "agent").exists() == (edit == "reward")  # else the scorers alone would be another policy

    curve, env = read_checkpoint(whole).curve, gymnasium.make("lits_gym/Association-v2", scenario="tiny")
    policy = make_policy(f"sb3:{whole / 'model.zip'}")
    replayed = np.mean([play(env, policy, validation_seed(index))["objective"] for index in range(2)])
    assert edit == "reward" or replayed == pytest.approx(max(row["agent"] for row in curve))

    with interrupted(lambda trainer: trainer.at.steps > 400):
        lits_gym.train(learn, out=broken, **SETTINGS)
    assert main(["train", "--resume", str(broken)]) == 2  # which would train another network
    assert lits_gym.train_command(learn, ["--resume", str(broken), "--workers", "1"]) == 0
    for first, second in zip(
        *(np.load(next(each.glob("checkpoints/*.npz"))).values() for each in (whole, broken)), strict=True
    ):
        assert np.array_equal(first, second)


def test_an_edited_script_trains_several_seeds_in_workers(tmp_path):
    flags = [*FLAGS, "--steps", "100", "--seeds", "1", "2", "--workers", "2", "--out", str(tmp_path / "run")]
    assert lits_gym.train_command(edited_script(tmp_path, "network"), flags) == 0
    assert "Over 2 training seeds" in (tmp_path / "run/results.md").read_text("utf-8")


def test_a_script_that_wraps_out_of_sight_or_never_learns_is_told(tmp_path):
    def wraps_late(run):
        env = run.make_env(lambda envs: SB3VecEnv(lits_gym.NativeVectorEnv(envs)))
        MaskablePPO("MlpPolicy", VecNormalize(env)).learn(run.steps, run.callback)

    for name, learn in ("inside that call", wraps_late), ("nothing was trained", lambda run: None):
        with pytest.raises(InputError, match=name):
            lits_gym.train(learn, scenario="tiny", out=tmp_path / name)


def tiny_model(**settings):
    envs = SB3VecEnv(gymnasium.make_vec("lits_gym/Association-v2", 4, scenario="tiny"))
    return MaskablePPO(ScoringPolicy, envs, 1e-2, n_steps=64, batch_size=64, seed=0, **settings)


def test_the_policy_predicts_saves_and_loads(tmp_path):
    model = tiny_model(policy_kwargs={"hidden_units": 5, "hidden_layers": 2}).learn(256)
    model.save(tmp_path / "model")
    model.policy.save(tmp_path / "policy")
    observations, masks = model.env.reset(), np.tile(np.arange(12) == 0, (4, 1))
    assert model.predict(observations[0])[0].shape == ()
    assert not model.predict(observations, action_masks=masks)[0].any()
    for loaded in MaskablePPO.load(tmp_path / "model").policy, ScoringPolicy.load(tmp_path / "policy"):
        batch = torch.tensor(observations)
        assert torch.equal(loaded.log_probabilities(batch), model.policy.log_probabilities(batch))
        assert torch.equal(loaded.predict_values(batch), model.policy.predict_values(batch))


def test_an_entropy_bonus_raises_the_entropy_and_is_torchs():
    entropies = []
    for ent_coef in 0.0, 1.0:
        model = tiny_model(ent_coef=ent_coef, policy_kwargs=SHARP).learn(512)
        batch = torch.tensor(tiny_model().env.reset())
        entropy = model.policy.evaluate_actions(batch, torch.zeros(4))[2]
        assert torch.allclose(entropy, model.policy.get_distribution(batch).entropy(), atol=1e-5)
        entropies.append(entropy.mean().item())
    assert entropies[1] > entropies[0] + 0.3


def test_the_fitted_critic_explains_what_is_left_of_an_episode():
    class Check(BaseCallback):
        def _on_step(self):
            return True

        def _on_rollout_end(self):
            rollout, to_go = self.model.rollout_buffer, np.zeros((64, 64))
            for step in reversed(range(63)):
                to_go[step] = rollout.rewards[step] + to_go[step + 1] * (1 - rollout.episode_starts[step + 1])
            self.unexplained = np.var((to_go - rollout.values)[:28]) / np.var(to_go[:28])

    envs = SB3VecEnv(gymnasium.make_vec("lits_gym/Association-v2", 64, scenario="tiny"))
    model = MaskablePPO(
        ScoringPolicy, envs, n_steps=64, batch_size=4096, n_epochs=1, gamma=1.0, seed=0, policy_kwargs=SHARP
    )
    model.train = lambda: None
    # A fit that makes the advantages wilder is put off, and from zero weights the first one may be.
    model.learn(2 * 64 * 64, [FitCritic(), check := Check()])
    assert check.unexplained < 0.1


@pytest.mark.parametrize("algorithm", [DQN, MaskablePPO])
def test_sb3_plays_any_model_with_its_normalisation(algorithm, tmp_path, capsys):
    env_id, zipped = "lits_gym/Association-v2", tmp_path / "model.zip"
    envs = VecNormalize(make_vec_env(env_id, 1, seed=1000, env_kwargs={"scenario": "tiny"}))
    quick = {"buffer_size": 200} if algorithm is DQN else {"n_steps": 64}
    model = algorithm("MlpPolicy", envs, seed=0, **quick).learn(128)
    model.save(zipped)
    compare = ["compare", "--scenario", "tiny", "--task", "association", "--episodes", "2", "--workers", "1"]
    for name, cause in (zipped, "name it as sb3:"), (f"sb3:{zipped}", "normalised observations"):
        assert main([*compare, "--policies", str(name)]) == 2
        assert cause in capsys.readouterr().err
    envs.save(tmp_path / "model_vecnormalize.pkl")

    class ByHand(lits_gym.Policy):
        def act(self, observation, mask):
            masks = {"action_masks": mask} if algorithm is MaskablePPO else {}
            return model.predict(envs.normalize_obs(observation), deterministic=True, **masks)[0]

    table = lits_gym.compare([f"sb3:{zipped}", ByHand()], "association", "tiny", episodes=6, workers=1)
    assert table.rows[0]["objective"] == table.rows[1]["objective"]
    shutil.copy(SCRIPT, zipped)
    with pytest.raises(InputError, match="no Stable-Baselines3 model"):
        make_policy(f"sb3:{zipped}")
