"""The files that each release stored still open whole, and play. `write_samples.py` made them."""

import json
import shutil
import statistics
import sys
import tomllib

import gymnasium
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from release.scripts import DATA, run_script, watching_updates

import lits_gym
from lits_gym.cli import main
from lits_gym.experiments.jobs import Workers, run_jobs

RELEASES = "a2aa5b0", "dfc71cc", "d2529d0"
IDS = {"joint": "LITS-v2", "association": "Association-v2", "backhaul": "Backhaul-v2"}


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


RECORDS = {release: read(DATA / release / "record.json") for release in RELEASES}


def samples(*patterns, but=()):
    """A test for each sample with such a name, from any release."""
    paths = [
        path for release in RELEASES for each in patterns for path in sorted((DATA / release).glob(each))
    ]
    assert paths
    paths = [path for path in paths if path.name not in but]
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.relative_to(DATA).as_posix())


def recorded(part, *names, where=lambda _: True):
    cases = [
        pytest.param(release, old, id=" ".join([release, *(old[name] for name in names)]))
        for release, record in RECORDS.items()
        for old in filter(where, record[part])
    ]
    return pytest.mark.parametrize(("release", "old"), cases)


def policy_name(release, policy):
    if policy.endswith(("own/model.zip", "mobility/model.zip")) and sys.version_info[:2] != (3, 11):
        pytest.skip("a function that Python 3.11 pickled by value loads in no other version")
    kind, colon, path = policy.rpartition(":")
    return f"{kind}{colon}{DATA / release / path}"


def row_of(policy, task, scenario="tiny", episodes=1, **settings):
    results = lits_gym.compare({"mine": policy}, task, scenario, set=settings, episodes=episodes, workers=1)
    return next(row for row in results.rows if row["policy"] == "mine")


@samples("instance.*")
def test_an_instance_has_all_its_arrays_and_scores_its_allocation_the_same(path):
    instance = lits_gym.load_instance(path)
    with np.load(path.with_suffix(".npz")) as arrays:
        for name in set(arrays) - {"format"}:
            np.testing.assert_array_equal(getattr(instance, name), arrays[name], name)
    allocation = lits_gym.load_allocation(stored := path.with_name("allocation.json"), instance)
    assert [len(allocation.users), len(allocation.links)] == [
        len(read(stored)[key]) for key in ("users", "links")
    ]
    score = lits_gym.score(instance, allocation)
    assert not score.violations
    assert score.objective == pytest.approx(RECORDS[path.parent.name]["objective"], rel=1e-6)


@samples("scenario.toml")
def test_a_scenario_has_all_its_settings_and_draws_the_same_instance(path):
    scenario, stored = lits_gym.load_scenario(path), tomllib.loads(path.read_text(encoding="utf-8"))
    del stored["format"]
    assert {name: getattr(scenario, name) for name in stored} == stored
    new, old = lits_gym.generate(scenario, 3), lits_gym.load_instance(path.with_name("instance.npz"))
    for name in "access_snr", "backhaul_snr_per_w", "antenna_gain", "fixed_capacity_mbps":
        np.testing.assert_allclose(getattr(new, name), getattr(old, name), rtol=1e-6, err_msg=name)


def test_a_scenario_keeps_its_ranges():
    expected = lits_gym.load_scenario("tiny", users=(3, 8), rain_max_db=(5.0, 20.0))
    assert lits_gym.load_scenario(DATA / "d2529d0/scenario-with-ranges.toml") == expected


def test_a_finished_job_is_no_obstacle(tmp_path):
    store = shutil.copytree(DATA / "dfc71cc/jobs", tmp_path / "jobs")
    assert run_jobs(statistics.mean, [{"data": [1, 2, 6]}], workers=Workers(1), store=store) == [3]


@samples("agents/*")
def test_an_agent_still_tells_how_it_was_made(path):
    origin, stored = lits_gym.load_agent(path).origin, read(path / "agent.json")["origin"]
    assert [origin[key] for key in ("command", "seed", "made")] == [
        stored[key] for key in ("command", "seed", "made")
    ]


def test_wrappers_that_another_python_stored_are_refused(monkeypatch):
    monkeypatch.setattr("sysconfig.get_python_version", lambda: "3.14")
    with pytest.raises(lits_gym.InputError, match=r"code for Python 3\.11; load it with that version"):
        lits_gym.make_policy(f"sb3:{DATA / 'd2529d0/runs/mobility/model.zip'}")


def assert_about_as_good(new, old):
    if old["metric"] == "cost_mbps":
        assert new <= old["mean"] / 0.97
    else:
        assert new >= 0.97 * old["mean"]


@recorded("results", "policy", "task")
def test_a_stored_policy_does_as_well_in_a_table(release, old):
    policy, episodes = policy_name(release, old["policy"]), RECORDS[release]["episodes"]
    # A run's few updates on `tiny` did not teach its antennas to keep a link that nobody uses yet.
    is_brief = old["task"] == "joint" and "runs/" in old["policy"]
    settings = old["set"] | ({"opening_sweeps": 0, "follows_demand": False} if is_brief else {})
    new = row_of(policy, old["task"], old["scenario"], episodes, **settings)[old["metric"]]
    # These draw nothing at random, and no version has changed the rules of the tasks without users.
    if old["policy"].startswith(("sb3:", "tuned-rule:")) and old["task"] not in ("joint", "association"):
        assert new == pytest.approx(old["mean"], rel=1e-3)
    else:
        assert_about_as_good(new, old)


@recorded("results", "policy", "task", where=lambda old: old["task"] in IDS and ":" not in old["policy"])
def test_an_agent_does_as_well_on_v2(release, old):
    env = gymnasium.make(f"lits_gym/{IDS[old['task']]}", scenario=old["scenario"], **old["set"])
    agent = lits_gym.load_agent(DATA / release / old["policy"])
    results = [lits_gym.play(env, agent, seed)[old["metric"]] for seed in range(RECORDS[release]["episodes"])]
    assert_about_as_good(np.mean(results), old)


@recorded("choices", "model")
def test_a_model_chooses_the_same_actions_on_v2(release, old):
    task, _, full_list = old["observations"].partition(", ")
    env = gymnasium.make(f"lits_gym/{IDS[task]}", scenario="tiny", shortlist=None if full_list else 12)
    env.reset(seed=0)
    policy = lits_gym.make_policy(policy_name(release, f"sb3:{old['model']}"))
    policy.reset(env.unwrapped)
    with np.load(DATA / "d2529d0/observations.npz") as arrays:
        observations = arrays[old["observations"]]
    masks = lits_gym.split_observation(observations, env.observation_space)[1][..., 0].astype(np.int8)
    chosen = [policy.act(*each) for each in zip(observations, masks, strict=True)]
    assert [None if was is None else new for new, was in zip(chosen, old["actions"], strict=True)] == old[
        "actions"
    ]


def assert_is_a_row(policy, run):
    """On the task that the run has learned, or will learn."""
    task = read(run / "run.json")["settings"]["task"]
    settings = {} if task in IDS else {"duration_s": 1 if task == "mobility" else 10}
    metric = "backhaul_mbps" if task in ("backhaul", "pass", "traffic") else "objective"
    assert row_of(policy, task, **settings)[metric] > 0


@samples("runs/finished", "runs/seeds", "runs/pass", "runs/traffic", "runs/mobility")
def test_a_finished_run_is_a_row_and_resuming_it_trains_no_further(path, tmp_path):
    folder = shutil.copytree(path, tmp_path / "run")
    with watching_updates() as weights:
        assert main(["train", "--resume", str(folder), "--workers", "1"]) == 0
    assert not weights
    assert_is_a_row(folder, path)


def learned_weights(run):
    """Those of the first layer that the run was training when it was killed."""
    run = run / "seed-1" if (run / "seed-1").exists() else run
    at = read(run / "checkpoints/latest.json")
    if scorers := (at.get("agent") or at).get("scorers"):
        is_pass = read(run / "run.json")["stages"][at["stage"]]["task"] == "pass"
        return np.array(scorers["pass_antenna" if is_pass else "user"]["hidden"])
    with np.load(run / "checkpoints" / at["model_file"]) as arrays:
        return next(arrays[name] for name in arrays if name.endswith("policy_net.0.weight"))


def assert_among(weights, model):
    """Wherever today's network keeps them."""
    assert np.abs(weights.reshape(-1, 1) - model).min(axis=1).max() < 1e-6


@samples("runs/killed*", but=("killed-own", "killed-evolving", "killed-cloning"))
def test_a_killed_run_carries_on_from_its_weights(path, tmp_path):
    folder = shutil.copytree(path, tmp_path / "run")
    with watching_updates() as weights:
        assert main(["train", "--resume", str(folder), "--workers", "1"]) == 0
    assert_among(learned_weights(path), weights[0])
    assert_is_a_row(folder, path)


@samples("runs/killed-evolving")
def test_a_run_that_was_killed_after_ppo_ends_with_an_agent(path, tmp_path):
    folder = shutil.copytree(path, tmp_path / "run")
    assert main(["train", "--resume", str(folder), "--workers", "1"]) == 0
    assert_is_a_row(folder, path)


@samples("runs/killed-cloning")
def test_a_run_that_was_killed_before_ppo_goes_on_to_it(path, tmp_path):
    folder = shutil.copytree(path, tmp_path / "run")
    with watching_updates() as weights:
        assert main(["train", "--resume", str(folder), "--workers", "1"]) == 0
    assert weights
    assert_is_a_row(folder, path)


def test_a_killed_run_of_a_users_script_carries_on_from_its_weights(tmp_path):
    folder = shutil.copytree(path := DATA / "dfc71cc/runs/killed-own", tmp_path / "run")
    with watching_updates() as weights:
        assert run_script(DATA / "dfc71cc/scripts/normalised.py", "--resume", folder, "--workers", 1) == 0
    assert_among(learned_weights(path), weights[0])
    assert_is_a_row(f"sb3:{folder / 'model.zip'}", path)


def assert_steps(env):
    observation, info = env.reset(seed=0)
    assert observation in env.observation_space
    masks = info.get("action_mask")
    observation, reward, *_ = env.step(env.action_space.sample() if masks is None else masks.argmax(axis=-1))
    assert observation in env.observation_space and np.isfinite(reward).all()


@samples("datasets/*")
def test_a_minari_data_set_loads_and_recovers_its_environment(path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(path.parent))
    dataset = minari.load_dataset(path.name)
    (episode,) = dataset.iterate_episodes()
    assert len(episode.actions) == dataset.total_steps > 0
    assert episode.infos["action_mask"][np.arange(len(episode.actions)), episode.actions].all()
    assert_steps(dataset.recover_environment())


@samples("dataset-metadata/*")
def test_the_spec_of_a_minari_data_set_makes_an_environment(path):
    assert_steps(gymnasium.make(EnvSpec.from_json(read(path)["env_spec"])))
