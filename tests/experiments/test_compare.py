"""`lits_gym.compare`, and which of its kept episodes it trusts."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import lits_gym
from lits_gym.cli import main
from lits_gym.errors import InputError, InputWarning
from lits_gym.experiments import outputs
from lits_gym.policies.agent_file import shipped_agents
from lits_gym.runtime.storage import write_json

TINY = {"task": "association", "scenario": "tiny", "episodes": 2, "workers": 1}
LOADED = """
import os
PICK = int(os.environ["PICK"])
class Mine:
    def act(self, observation, mask):
        return int(mask.nonzero()[0][PICK])
"""


class Pick:
    def __init__(self, place):
        self.choose = lambda mask: int(mask.nonzero()[0][place])  # does not pickle

    def act(self, observation, mask):
        return self.choose(mask)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr(outputs, "save_tables", lambda *_: None)
    monkeypatch.setattr(outputs, "save_user_rates", lambda *_: None)


def objectives(policies, **options):
    return {row["policy"]: row["objective"] for row in lits_gym.compare(policies, **TINY | options).rows}


def played(policy):
    instances = [lits_gym.generate("tiny", seed) for seed in range(2)]
    scores = [lits_gym.score(each, lits_gym.solve(each, policy, "association")) for each in instances]
    return pytest.approx(np.mean([each.objective for each in scores]))


def test_the_function_returns_the_commands_json_and_prints_its_table(capsys):
    results = lits_gym.compare("greedy", **TINY | {"episodes": np.int64(2), "seed": 1.0, "out": "out"})
    command = "compare --policies greedy --task association --scenario tiny --episodes 2 --seed 1 --workers 1"
    assert main([*command.split(), "--out", "out", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out) == json.loads(json.dumps(results))
    assert "reused 6 of 6" in err
    assert f"{results}\n" == Path("out/results.md").read_text(encoding="utf-8")


def test_objects_play_as_they_are_and_never_share_a_row():
    first, last = Pick(0), Pick(-1)
    found = objectives([first, last, "greedy", last])
    assert list(found) == ["Pick", "Pick (2)", "greedy", "tuasa", "best-response"]
    assert (found["Pick"], found["Pick (2)"]) == (0, played(last))
    assert found["Pick (2)"] > 0


def test_labels_name_rows_and_the_reference():
    last = Pick(-1)
    policies = {"mine": last, "expert": "TUASA", "rival": "best-response"}
    for reference, label in [(None, "expert"), (last, "mine"), ("rival", "rival")]:
        (table,) = lits_gym.compare(policies, **TINY, reference=reference)["tables"]
        ratios = {row["policy"]: row["ratio"] for row in table["rows"]}
        assert (list(ratios), table["reference"], ratios[label]) == ([*policies], label, 1)


def test_a_changed_scenario_is_not_called_by_a_presets_name_alone():
    options = {"scenario": lits_gym.load_scenario("tiny", users=4), "set": {"lscs": 1}, "task": "joint"}
    results = lits_gym.compare("greedy", **TINY | options, env_settings={"multipliers": "dual"})
    assert str(results).startswith("Task joint on tiny users=4 lscs=1, seeds 0–1, multipliers dual.")


@pytest.mark.parametrize(
    ("policies", "cause"),
    [
        ({"best-response": Pick(0)}, "two policies .* labelled 'best-response'"),
        ({"tuasa": "greedy"}, "two policies .* labelled 'tuasa'"),
        ([Pick], r"pass an instance, as in Pick\(\)"),
        ([3], "needs a method act"),
    ],
)
def test_what_cannot_be_told_apart_or_played_is_refused(policies, cause):
    with pytest.raises(InputError, match=cause):
        objectives(policies)


def test_moves_without_anneal_are_pointed_out():
    with pytest.warns(InputWarning, match="moves has no effect"):
        objectives("greedy", moves=10)


def test_a_users_class_is_played_again_since_its_weights_may_be_anywhere(monkeypatch, capsys, no_picture):
    Path("loaded.py").write_text(LOADED)
    for place in (0, -1):
        monkeypatch.setenv("PICK", str(place))
        assert objectives("loaded:Mine", out="out")["loaded:Mine"] == played(Pick(place))
    assert "reused 4 of 6 jobs" in capsys.readouterr().err
    assert len(list(Path("out/jobs").iterdir())) == 4


def test_an_agent_is_reused_until_its_weights_change(capsys, no_picture):
    agent = json.loads(shipped_agents()["ppo"].read_bytes())
    write_json("run/agent.json", agent)
    assert objectives("run", out="out") == objectives("run", out="out")
    assert "reused 6 of 6" in capsys.readouterr().err
    agent["scorers"]["user"]["bias"][0] += 1
    write_json("run/agent.json", agent)
    assert objectives("run", out="out")["run"] == played("run")
    assert "reused 4 of 6" in capsys.readouterr().err
