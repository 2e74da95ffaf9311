"""`lits record`, read back by Minari."""

from pathlib import Path

import gymnasium
import minari
import numpy as np
import pytest
from sb3_contrib import MaskablePPO

import lits_gym
from lits_gym.cli import main

TINY = "--scenario", "tiny", "--episodes", "2"


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "datasets"


def replayed(name):
    """Each episode's seed and last `info`, once the recovered environment has repeated all of it."""
    dataset, ends = minari.load_dataset(name), {}
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(2)), strict=True):
        observation, info = env.reset(seed=int(about["seed"]))
        for step, action in enumerate(episode.actions):
            assert np.array_equal(observation, episode.observations[step])
            assert np.array_equal(info["action_mask"], episode.infos["action_mask"][step])
            assert info["action_mask"][action]
            observation, reward, is_over, _, info = env.step(action)
            assert (reward, is_over) == (episode.rewards[step], episode.terminations[step])
        assert is_over
        ends[int(about["seed"])] = info
    return env, ends


@pytest.mark.parametrize(
    ("policy", "task", "flags"),
    [
        ("ppo", "joint", ["--set", "rounds=2", "users=9"]),
        ("tuasa", "association", []),
        ("smpc", "backhaul", []),
        ("local-search", "joint", ["--set", "rounds=1", "objective=qos:4", "channel_error_db=3"]),
        ("tuasa", "association", ["--set", "objective=proportional-fair", "repair=cheapest", "users=20"]),
        ("best-response", "traffic", ["--set", "duration_s=30"]),
    ],
)
def test_the_recovered_environment_repeats_the_policys_episodes(policy, task, flags):
    assert main(["record", "--policy", policy, "--task", task, *TINY, *flags]) == 0
    env, ends = replayed(f"lits_gym/{task}/{policy}-v0")
    for seed, info in ends.items():
        assert seed >= 2**33  # no comparison's
        own = lits_gym.play(env, lits_gym.make_policy(policy), seed)
        assert own["backhaul_mbps"] == pytest.approx(info["backhaul_mbps"])


def test_a_rule_that_installs_its_links_is_recorded_as_moves():
    assert (
        main(["record", "--policy", "max-weight", "--task", "traffic", *TINY, "--set", "duration_s=60"]) == 0
    )
    replayed(name := "lits_gym/traffic/max-weight-v0")
    assert minari.load_dataset(name)[0].actions.any()


def test_a_model_is_recorded_with_the_actions_that_it_takes():
    env = gymnasium.make("lits_gym/Association-v2", scenario="tiny")
    (model := MaskablePPO("MlpPolicy", env, seed=0)).save("model")
    assert (
        main(["record", "--policy", "sb3:model.zip", "--task", "association", *TINY, "--dataset", "m-v1"])
        == 0
    )
    replayed("m-v1")
    episode = minari.load_dataset("m-v1")[0]
    chosen = model.predict(
        episode.observations, deterministic=True, action_masks=episode.infos["action_mask"]
    )
    assert np.array_equal(chosen[0][:-1], episode.actions)


def test_nothing_is_overwritten_or_left_half_written(datasets, tmp_path, capsys):
    (tmp_path / "bad.py").write_text("class Bad:\n    def act(self, observation, mask):\n        return -1\n")
    assert main(["record", "--policy", "bad.py:Bad", *TINY]) == 2
    assert not list(datasets.iterdir())
    assert [main(["record", "--policy", "greedy", *TINY]) for _ in range(2)] == [0, 2]
    assert main(["record", "--dataset", "no version", *TINY]) == 2
    errors = capsys.readouterr().err
    assert "never overwritten" in errors
    assert "NAME-vN" in errors


def test_a_users_class_is_recorded_with_the_shortlist_that_is_set():
    Path("mine.py").write_text("class Mine:\n    def act(self, observation, mask):\n        return 0\n")
    flags = "--task", "association", "--dataset", "mine-v0", "--set", "shortlist=8"
    assert main(["record", "--policy", "mine.py:Mine", *TINY, *flags]) == 0
    assert replayed("mine-v0")[0].action_space.n == 8


def test_a_recorded_environment_finds_its_file_from_another_folder(datasets, monkeypatch):
    Path("load.csv").write_text("time,mbps\n0,100\n10,300\n")
    flags = "--task", "traffic", "--set", "traffic=load.csv", "duration_s=10"
    assert main(["record", "--policy", "best-response", *TINY, *flags]) == 0
    monkeypatch.chdir(datasets)
    replayed("lits_gym/traffic/best-response-v0")


def test_a_recorded_environment_takes_another_scenario():
    assert main(["record", "--policy", "greedy", "--task", "association", *TINY]) == 0
    env = minari.load_dataset("lits_gym/association/greedy-v0").recover_environment(scenario="storm")
    env.reset(seed=0)
    assert env.unwrapped.instance.users == 300
