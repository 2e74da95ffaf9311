import json
from pathlib import Path

import numpy as np
import pytest
import torch
from lits_gym.learning.recipe import Stage
from train.fine_tune import FineTune
from train.guard import Guard
from train.polish import Polish

from lits_gym import Turn, load_agent, load_scenario
from lits_gym.cli import run
from lits_gym.envs.observe.features import SwapFeature, UserFeature
from lits_gym.learning import tuning
from lits_gym.learning.network import ScorerNetwork
from lits_gym.learning.run_folder import Plan, create_run
from lits_gym.learning.settings import Settings
from lits_gym.learning.training import run_stages
from lits_gym.policies.scorer import Scorer

START = str(Path(__file__).parent.parent / "data/agent-format-2")


def tuned(task, number, results, folder, monkeypatch):
    """An agent after a stage in which the three values to try always get these results."""
    monkeypatch.setattr(tuning, "play_trial", lambda _: results)
    scenario = load_scenario("tiny")
    settings = Settings(task=task, start_from=START, validation_episodes=1)
    stage = Stage("tune", task, (scenario,), 1, changes={"number": number})
    create_run(Plan("test", settings, {"tiny": scenario}, (stage,)), folder)
    run_stages(folder, None, quiet=True)
    return load_agent(folder)


@pytest.mark.parametrize(
    ("results", "logits"), [([100, 99, 98], 0), ([99, 100, 99], 30), ([100, 100, 99.95], 120)]
)
def test_tuning_keeps_the_largest_penalty_that_costs_under_a_thousandth(
    results, logits, tmp_path, monkeypatch
):
    expected = load_agent(START).scorers[Turn.USER].linear
    expected[1, UserFeature.OVERLOADS] -= logits
    actual = tuned("joint", "overload_penalty", results, tmp_path, monkeypatch).scorers[Turn.USER].linear
    np.testing.assert_allclose(actual, expected, rtol=1e-5)


@pytest.mark.parametrize("number", ["temperature", "warming"])  # as stored runs name it
def test_tuning_keeps_the_best_temperature(number, tmp_path, monkeypatch):
    before = load_agent(START).scorers[Turn.BACKHAUL_ANTENNA]
    after = tuned("backhaul", number, [99, 100, 99.95], tmp_path, monkeypatch)
    assert after.scorers[Turn.BACKHAUL_ANTENNA].temperature == pytest.approx(2 * before.temperature)


@pytest.mark.parametrize("further_layers", [0, 2])
def test_the_last_price_falls_on_overload_at_a_last_turn_alone(further_layers):
    rng = np.random.default_rng(0)
    shapes = (2, 28), (4, 28), 4, 4, 1, (further_layers, 4, 5)
    scorer = tuning._with_last_price(Scorer(*(rng.normal(size=each).astype("f") for each in shapes)), 1e6)
    rows = torch.zeros(2, 2, 28)
    rows[:, 1, UserFeature.ADDED_OVERLOAD] = -0.002
    rows[1, :, UserFeature.OWN_TURNS] = 1 / 3
    scores = ScorerNetwork.like(scorer)(rows, torch.ones(2, 1))
    assert scores.diff().flatten().tolist() == pytest.approx([2000, 0], abs=0.1)


def test_the_guards_keep_the_safest_values_that_cost_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "play_trial", lambda _: [1, 1, 1])
    flags = ["--scenario", "tiny", "--steps", "4", "--validation-episodes", "1", "--episodes", "0"]
    assert run(Guard, [*flags, "--workers", "1", "--out", str(tmp_path), "--start-from", START]) == 0
    before, after = load_agent(START).scorers, load_agent(tmp_path).scorers
    change = after[Turn.BACKHAUL_ANTENNA].linear - before[Turn.BACKHAUL_ANTENNA].linear
    assert change[:, SwapFeature.DROP] == pytest.approx([-7, 0], abs=1e-4)
    assert after[Turn.USER].hidden[:, UserFeature.ADDED_OVERLOAD].min() == -1e6
    assert after[Turn.USER].hidden.shape == before[Turn.USER].hidden.shape


def test_fine_tuning_needs_an_agent_and_records_the_one_that_it_had(tmp_path, capsys):
    flags = ["--scenario", "tiny", "--steps", "100", "--evolution.pairs", "2", "--validation-episodes", "1"]
    flags += ["--episodes", "0", "--workers", "1", "--out", str(tmp_path)]
    assert run(FineTune, flags) == 2
    assert "--start-from" in capsys.readouterr().err
    assert run(Polish, [*flags, "--start-from", START]) == 0
    origin = json.loads((tmp_path / "agent/agent.json").read_text())["origin"]
    assert origin["started_from"] == load_agent(START).origin
    assert load_agent(tmp_path).evolved_tasks == {"joint"}
