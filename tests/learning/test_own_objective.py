"""Training on -v2, for an objective of one's own."""

import json
from pathlib import Path

import gymnasium
import pytest
from lits_gym.policies.env_choice import env_for

import lits_gym
from lits_gym.cli import main
from lits_gym.envs.tasks import TASKS
from lits_gym.learning.run_folder import read_plan

QUICK = {"task": "association", "steps": 300, "validation_episodes": 2, "workers": 1, "ppo": {"episodes": 2}}
SMALL = {"users": 24, "tscs": 2, "lscs": 2, "radius_m": 300, "access_subchannels": 3, "sweeps": 2}
MINE = """
import numpy as np
import lits_gym

WEIGHTS = np.linspace(0.5, 2, 24)
weighted = lits_gym.Utility(lambda rates: WEIGHTS * np.log1p(rates), "weighted")
by_index = lits_gym.Utility(lambda rates: rates * (np.arange(len(rates)) > 12))
small = lits_gym.Utility(lambda rates: np.log1p(rates) / 300)
broken = lits_gym.Utility(lambda rates: rates[:3], "broken")

def of_rates(rates):
    return float(WEIGHTS @ rates.user_mbps)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)


def stage_of(trained):
    return json.loads((trained.folder / "run.json").read_text())["stages"][0]


@pytest.mark.parametrize(
    ("objective", "users", "version"),
    [("mine.py:weighted", 24, 2), ("mine.py:by_index", 24, 2), ("mine.py:of_rates", 24, 2), ("qos:4", 12, 2)],
)
def test_a_weight_for_each_user_keeps_the_whole_scenario(objective, users, version):
    trained = lits_gym.train(set=SMALL | {"objective": objective}, ppo_users=12, episodes=0, **QUICK)
    assert (stage_of(trained)["scenarios"][0]["users"], stage_of(trained)["version"]) == (users, version)
    assert lits_gym.load_agent(trained.folder).env_version == version


def test_an_agent_of_v2_is_stored_whole_and_is_compared_with_baselines_that_follow_its_objective():
    settings = SMALL | {"objective": "proportional-fair", "rounds": 1}
    trained = lits_gym.train(set=settings, episodes=2, **QUICK | {"task": "joint"})
    stored = json.loads((trained.folder / "agent/agent.json").read_text())
    assert stored["format"] == 3 and "TWO_USERS" in stored["scorers"]["user"]["features"]
    table = trained.results["tables"][0]
    assert {"agent", "best-response", "local-search"} <= {row["policy"] for row in table["rows"]}
    note = next(each for each in table["notes"] if "tuasa-smpc" in each)
    assert "agent" not in note and "local-search" not in note
    for env_id in ("LITS-v0", "LITS-v1", "LITS-v2"):
        env = gymnasium.make(f"lits_gym/{env_id}", scenario="tiny")
        assert lits_gym.play(env, lits_gym.load_agent(trained.folder), 0)["objective"] > 0


@pytest.mark.parametrize("start", [{"imitate": "local-search"}, {"start_from": "ppo", "env_version": 2}])
def test_a_run_on_v2_can_start_from_a_teacher_or_an_older_agent(start, monkeypatch):
    monkeypatch.setattr("lits_gym.learning.recipe._CLONED_STEPS", 100)
    trained = lits_gym.train(set=SMALL, episodes=0, **start, **QUICK)
    assert stage_of(trained)["version"] == lits_gym.load_agent(trained.folder).env_version == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set users=24 objective=mine.py:broken", "utility broken must return 24 worths"),
        ("--set objective=mine.py:weighted", "utility weighted raised ValueError on an array of 300 rates"),
        ("--env-version 1 --set objective=qos:4", "need -v2"),
        ("--set objective=mine.py:of_rates", "of_rates"),
        ("--env-version 3", "env_version"),
    ],
)
def test_a_mistake_is_named_before_a_run_begins(flags, cause, capsys):
    assert main(["train", *flags.split(), "--out", "run"]) == 2
    assert cause in capsys.readouterr().err and not Path("run").exists()


def test_an_agent_that_learned_to_pass_through_overload_is_given_that_rule():
    agent = lits_gym.load_agent(
        lits_gym.train(set=SMALL | {"overload": "priced"}, episodes=0, **QUICK).folder
    )
    task = TASKS["association"]
    assert (env_for(agent, task).overload, env_for(agent, task, overload="masked").overload) == (
        "priced",
        "masked",
    )


@pytest.mark.parametrize(("objective", "multipliers"), [("mine.py:small", 0), ("qos:4", None)])
def test_spare_capacity_is_not_paid_for_where_it_would_drown_a_small_utility(
    objective, multipliers, monkeypatch
):
    monkeypatch.setattr("lits_gym.experiments.training_run.finish_run", lambda folder, *_: read_plan(folder))
    (stage,) = lits_gym.train(set={"objective": objective}, **QUICK).stages
    assert stage.env_settings.get("multipliers") == multipliers
