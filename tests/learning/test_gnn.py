"""`train/gnn.py`, its model as a row, and models that cannot play a size."""

import functools
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv

import lits_gym
from lits_gym import InputError
from lits_gym.cli import main
from lits_gym.experiments import measuring
from lits_gym.learning.run_folder import read_checkpoint

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "train/gnn.py"))
SIZES = {"users": 16, "tscs": 2, "lscs": 3, "radius_m": 300, "access_subchannels": 3, "satellites": 2}
SCENARIO = lits_gym.load_scenario(**SIZES, backhaul_subchannels=4)
QUICK = {"scenario": SCENARIO, "workers": 1, "validation_episodes": 3, "episodes": 0}


def train(out, **settings):
    return lits_gym.train(SCRIPT["learn"], out=out, **SCRIPT["DEFAULTS"] | QUICK | settings)


@pytest.fixture(scope="module")
def association(tmp_path_factory):
    ppo = {"episodes": 16, "minibatches": 4, "learning_rate": 0.01}
    return train(tmp_path_factory.mktemp("gnn") / "run", task="association", steps=4000, episodes=3, ppo=ppo)


def test_it_learns_from_zero_beside_baselines_that_keep_their_own_observation(association):
    rows = {row["policy"]: row["objective"] for row in association.results.rows}
    assert rows["agent"] > max(1.2 * rows["untrained"], rows["tuasa"])
    assert rows["untrained"] > 0  # it does not end with everyone leaving, which is the first action
    usual = lits_gym.compare(["local-search"], "association", SCENARIO, episodes=3, workers=1)
    assert rows["local-search"] == usual.rows[0]["objective"] != rows["best-response"]  # it kept its pairs


def test_its_model_is_a_row_on_any_number_of_users_and_cells(association):
    name, larger = association.policies["agent"], lits_gym.load_scenario(SCENARIO, tscs=14, satellites=3)
    table = lits_gym.sweep([name, "ppo"], "association", larger, vary={"users": [30]}, episodes=1, workers=1)
    env = gymnasium.make("lits_gym/Association-v2", scenario=larger, users=30, observation="channels")
    played = lits_gym.play(env, lits_gym.make_policy(name), 0)
    assert table.rows[0]["objective"] == pytest.approx(played["objective"])


def test_a_size_that_a_model_cannot_play_is_refused_before_any_episode(association, monkeypatch, capsys):
    monkeypatch.setattr(measuring, "run_jobs", lambda *_, **__: pytest.fail("an episode was played"))
    name = association.policies["agent"]
    with pytest.raises(InputError, match="access_subchannels=3, and here are access_subchannels=4"):
        lits_gym.sweep([name], "association", SCENARIO, vary={"access_subchannels": [3, 4]}, workers=1)
    assert main(["compare", "--policies", name, "--workers", "1"]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    with pytest.raises(InputError, match='learned on observation="channels"'):
        lits_gym.play(gymnasium.make("lits_gym/Association-v2"), lits_gym.make_policy(name), 0)


def test_a_stock_model_gets_its_channels_in_the_benchmark_or_is_refused_first(tmp_path, monkeypatch):
    env = gymnasium.make("lits_gym/Backhaul-v2", observation="channels")
    MaskablePPO("MlpPolicy", env, seed=0).save(tmp_path / "model.zip")
    run = functools.partial(
        lits_gym.benchmark, [f"sb3:{tmp_path}"], episodes=1, sweeps=1, workers=1, quiet=True
    )
    assert run(suites="cluster", out=tmp_path / "one").rows[0]["backhaul_mbps"] > 0
    monkeypatch.setattr(measuring, "run_jobs", lambda *_, **__: pytest.fail("an episode was played"))
    with pytest.raises(InputError, match=r"suite storm.*satellites=8.*satellites=4"):
        run(suites=["cluster", "storm"], out=tmp_path / "two")


def test_the_joint_task_trains_on_a_patch_and_resumes_to_the_same_weights(tmp_path, interrupted):
    settings = {"steps": 300, "ppo_users": 8, "ppo": {"episodes": 4, "minibatches": 2}, "set": {"rounds": 1}}
    settings |= {"companion_share": 0.25, "few_links_share": 0.25}
    train(whole := tmp_path / "whole", **settings)
    with interrupted(lambda trainer: trainer.at.steps > 0):
        train(broken := tmp_path / "broken", **settings)
    assert not read_checkpoint(broken).is_finished
    flags = ["--resume", str(broken), "--workers", "1"]
    assert lits_gym.train_command(SCRIPT["learn"], flags, SCRIPT["DEFAULTS"]) == 0
    first, second = (np.load(next(each.glob("checkpoints/*.npz"))) for each in (whole, broken))
    assert all(np.array_equal(first[name], second[name]) for name in first)
    assert first["weights/network.antennas.score_unit.2.weight"].any()


@pytest.mark.parametrize("has_messages", [True, False])
def test_only_messages_let_another_cell_change_a_units_score(has_messages):
    env = gymnasium.make(
        "lits_gym/Association-v2", scenario=SCENARIO, observation="channels", overload="priced"
    )
    torch.manual_seed(0)
    network = SCRIPT["Network"](env.observation_space, env.action_space, [8], has_messages)
    torch.nn.init.normal_(network.users.score_unit[-1].weight)
    observations = torch.tensor(np.stack([env.reset(seed=0)[0]] * 2))
    lits_gym.split_channels(observations, env.observation_space).access[
        1, 5, 0, lits_gym.AccessChannel.SIGNAL
    ] = 1
    before, after = network(observations)[0][:, 1:4]  # the first cell's three subchannels
    assert ((before - after).abs() > 1e-5).tolist() == [has_messages, False, False]


@pytest.mark.parametrize("task", ["association", "joint"])
def test_a_run_whose_spaces_depend_on_the_size_is_refused_before_it_trains(task, tmp_path, monkeypatch):
    def learn(run):
        wrap = lits_gym.GraphObservation
        env = run.make_env(lambda envs: DummyVecEnv([functools.partial(wrap, each) for each in envs]))
        MaskablePPO("MultiInputPolicy", env, n_steps=8, batch_size=8).learn(run.steps, run.callback)

    with monkeypatch.context() as patch:
        patch.setattr(MaskablePPO, "collect_rollouts", lambda *_: pytest.fail("it began to train"))
        with pytest.raises(InputError, match="--ppo-users 16 --few-links-share 0"):
            lits_gym.train(learn, out=tmp_path, task=task, ppo_users=8, **QUICK)


def test_runs_that_cannot_work_on_channels_are_refused(tmp_path):
    for cause, settings in {
        "both .*satellites=8.* and .*satellites=4": {"scenario": ["paper", "storm"]},
        "cannot start from one": {"imitate": "best-response"},
    }.items():
        with pytest.raises(InputError, match=cause):
            train(tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
    with pytest.raises(InputError, match=r"train/gnn\.py"):
        lits_gym.train(out=tmp_path / "run", set={"observation": "channels"}, **QUICK)


def test_only_taking_another_users_unit_earns_the_bonus():
    envs = [gymnasium.make("lits_gym/LITS-v3", scenario="tiny", observation="channels") for _ in range(2)]
    plain, paid = (lits_gym.SB3VecEnv(lits_gym.NativeVectorEnv([each.unwrapped])) for each in envs)
    paid, env = SCRIPT["PayForDisplacing"](paid), envs[0].unwrapped
    rng, bonuses = np.random.default_rng(0), []
    for each in plain, paid:
        each.seed(0)
        each.reset()
    for _ in range(100):
        actions = rng.choice(np.flatnonzero(env.action_masks()), 1)
        others = {(each.cell, each.subchannel) for each in env.allocation.users if each.user != env.player}
        displaces = env.turn == lits_gym.Turn.USER and tuple(env.candidate_units[actions[0]]) in others
        bonuses.append((paid.step(actions)[1] - plain.step(actions)[1]).item())
        assert bonuses[-1] == pytest.approx(SCRIPT["DISPLACING_REWARD"] * displaces, abs=1e-4)
    assert max(bonuses) > 0
