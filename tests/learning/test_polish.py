import json

import numpy as np
import pytest

from lits_gym import Turn, load_agent, load_scenario
from lits_gym.cli import run
from lits_gym.envs.features import UserFeature
from lits_gym.learning import tuning
from lits_gym.learning.recipe import Stage
from lits_gym.learning.run_folder import Plan, create_run
from lits_gym.learning.settings import Settings
from lits_gym.learning.training import run_stages
from train.polish import Polish


def tuned(task, results, folder, monkeypatch):
    """The shipped agent after a stage in which the three values to try always get these results."""
    monkeypatch.setattr(tuning, "play_trial", lambda _: results)
    scenario = load_scenario("tiny")
    settings = Settings(task=task, start_from="ppo", validation_episodes=1)
    create_run(Plan("test", settings, {"tiny": scenario}, (Stage("tune", task, (scenario,), 1),)), folder)
    run_stages(folder, 1, quiet=True)
    return load_agent(folder)


@pytest.mark.parametrize(
    ("results", "logits"), [([100, 99, 98], 0), ([99, 100, 99], 30), ([100, 100, 99.95], 120)]
)
def test_tuning_keeps_the_most_caution_that_costs_under_a_thousandth(results, logits, tmp_path, monkeypatch):
    expected = load_agent().scorers[Turn.USER].linear
    expected[1, UserFeature.OVERLOADS] -= logits
    actual = tuned("joint", results, tmp_path, monkeypatch).scorers[Turn.USER].linear
    np.testing.assert_allclose(actual, expected, rtol=1e-5)


def test_tuning_keeps_the_best_temperature(tmp_path, monkeypatch):
    after = tuned("backhaul", [99, 100, 99.95], tmp_path, monkeypatch).scorers[Turn.BACKHAUL_ANTENNA]
    assert after.temperature == pytest.approx(2 * load_agent().scorers[Turn.BACKHAUL_ANTENNA].temperature)


def test_the_polish_needs_an_agent_and_records_the_one_that_it_had(tmp_path, capsys):
    flags = ["--scenario", "tiny", "--steps", "100", "--evolution.pairs", "2", "--validation-episodes", "1"]
    flags += ["--episodes", "0", "--workers", "1", "--out", str(tmp_path)]
    assert run(Polish, flags) == 2
    assert "--start-from" in capsys.readouterr().err
    assert run(Polish, [*flags, "--start-from", "ppo-alone"]) == 0
    origin = json.loads((tmp_path / "agent/agent.json").read_text())["origin"]
    assert origin["started_from"] == load_agent("ppo-alone").origin
    assert load_agent(tmp_path).evolved_tasks == {"joint"}
