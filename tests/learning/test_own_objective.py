"""Training for an objective of one's own."""

import json
from pathlib import Path

import gymnasium
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

import lits_gym
from lits_gym.cli import main
from lits_gym.envs.tasks import TASKS
from lits_gym.policies.env_arguments import env_for

QUICK = {"task": "association", "steps": 300, "validation_episodes": 2, "workers": 1}
QUICK |= {"ppo": {"episodes": 2, "minibatches": 2}}
SMALL = {"users": 24, "tscs": 2, "lscs": 2, "radius_m": 300, "access_subchannels": 3, "sweeps": 2}
MINE = """
import numpy as np
import lits_gym

WEIGHTS = np.linspace(0.5, 2, 24)
weighted = lits_gym.Utility(lambda rates: WEIGHTS * np.log1p(rates), "weighted")
by_index = lits_gym.Utility(lambda rates: rates * (np.arange(len(rates)) > 12))
broken = lits_gym.Utility(lambda rates: rates[:3], "broken")

def of_rates(rates):
    return float(WEIGHTS @ rates.user_mbps)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)


def first_training_env(**settings):
    def learn(run):
        envs.extend(run.make_env(lambda bare: DummyVecEnv([lambda env=env: env for env in bare])).envs)

    envs = []
    with pytest.raises(lits_gym.InputError, match="nothing was trained"):
        lits_gym.train(learn, **QUICK | settings)
    return envs[0]


@pytest.mark.parametrize(
    ("objective", "users"),
    [("mine.py:weighted", 24), ("mine.py:by_index", 24), ("mine.py:of_rates", 24), ("qos:4", 12)],
)
def test_a_weight_for_each_user_keeps_the_whole_scenario(objective, users):
    env = first_training_env(set=SMALL | {"objective": objective}, ppo_users=12)
    assert env.source.scenario.users == users


@pytest.mark.parametrize("objective", ["mine.py:weighted", "mine.py:of_rates"])
def test_an_agent_records_the_objective_that_it_learned(objective):
    trained = lits_gym.train(set=SMALL | {"objective": objective}, episodes=0, **QUICK | {"steps": 1})
    assert lits_gym.load_agent(trained.folder).environment["objective"].endswith(objective)


def test_an_agent_is_stored_whole_and_is_compared_with_baselines_that_follow_its_objective():
    settings = SMALL | {"objective": "proportional-fair", "rounds": 1}
    trained = lits_gym.train(set=settings, episodes=2, **QUICK | {"task": "joint"})
    stored = json.loads((trained.folder / "agent/agent.json").read_text())
    assert stored["format"] == 4 and "TWO_USERS" in stored["scorers"]["user"]["features"]
    table = trained.results["tables"][0]
    assert {"agent", "best-response", "local-search"} <= {row["policy"] for row in table["rows"]}
    note = next(each for each in table["notes"] if "tuasa-smpc" in each)
    assert "agent" not in note and "local-search" not in note
    env = gymnasium.make("lits_gym/LITS-v3", scenario="tiny")
    assert lits_gym.play(env, lits_gym.load_agent(trained.folder), 0)["objective"] > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set users=24 objective=mine.py:broken", "utility broken must return 24 worths"),
        ("--set objective=mine.py:weighted", "utility weighted raised ValueError on an array of 300 rates"),
        ("--set objective=mine.py:of_rates", "of_rates"),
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
