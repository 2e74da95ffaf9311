"""The scripts in examples/, run as their readers would run them."""

import ast
import importlib
import json
import re
import runpy
import sys
from pathlib import Path

import gymnasium
import pytest

import lits_gym
from lits_gym.cli import main

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


@pytest.fixture
def metrics_of(tmp_path, monkeypatch, capsys):
    """Runs an example in an empty folder, and gives the first figure of each line that it prints, by name."""
    monkeypatch.chdir(tmp_path)

    def run(name, **short_form):
        script = runpy.run_path(str(EXAMPLES / name), run_name="example" if short_form else "__main__")
        if short_form:
            script["main"](**short_form)
        lines = re.findall(r"^(\S+): \w+ (-?[\d.]+)", capsys.readouterr().out, re.MULTILINE)
        return {label: float(figure) for label, figure in lines}

    return run


@pytest.mark.parametrize(
    ("name", "settings", "episodes"),
    [("plain_ppo.py", {"users": 60}, 5), ("own_network.py", {"users": 100, "sweeps": 2}, 3)],
)
def test_the_model_learns(metrics_of, name, settings, episodes):
    metrics, env = metrics_of(name), gymnasium.make("lits_gym/Association-v2", **settings)
    rule = lits_gym.make_policy("best-response")
    best_response = sum(lits_gym.play(env, rule, seed)["objective"] for seed in range(episodes)) / episodes
    assert metrics["trained"] > max(1.15 * metrics["untrained"], 0.98 * best_response)


def test_the_clone_learns_from_the_data_set_that_the_example_asks_for(metrics_of, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    command = re.search(r"^lits (.*)", (EXAMPLES / "offline_cloning.py").read_text(encoding="utf-8"), re.M)[1]
    assert main(command.split()) == 0
    metrics = metrics_of("offline_cloning.py", updates=200)
    assert metrics["trained"] > max(1.2 * metrics["untrained"], 0.9 * metrics["ppo"])


def test_the_shared_policy_learns(metrics_of):
    metrics = metrics_of("shared_policy.py", updates=25, passes=2, duration_s=90)
    assert metrics["shared"] < 0.9 * metrics["untrained"]


def test_the_policy_is_a_match_for_best_response(metrics_of):
    metrics = metrics_of("own_policy.py")
    assert metrics["considerate"] > 0.98 * metrics["best-response"]


def test_the_policy_joins_a_comparison(monkeypatch, capsys):
    monkeypatch.chdir(EXAMPLES.parent)
    monkeypatch.setattr(sys, "path", list(sys.path))
    policy = "examples/own_policy.py:Considerate"
    flags = ["--scenario", "tiny", "--episodes", "2", "--workers", "1", "--json"]
    assert main(["compare", "--policies", policy, *flags]) == 0
    assert policy in json.dumps(json.loads(capsys.readouterr().out))


def test_the_channels_are_solved_and_saved(metrics_of):
    metrics = metrics_of("own_channels.py")
    assert min(metrics["tuasa-smpc"], metrics["best-response"]) > metrics["random"]
    assert lits_gym.load_instance("my_channels.npz").users == 12


def test_the_constrained_learner_overloads_less(metrics_of):
    metrics = metrics_of("constrained_ppo.py", steps=5000, episodes=2, step_size=0.3)
    assert metrics["constrained"] < 0.7 * min(metrics["unconstrained"], metrics["untrained"])


def test_evolution_improves_an_agent_and_its_table_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(EXAMPLES / "evolution.py"))
    script["NETWORK"].update(users=20, tscs=2, lscs=2, radius_m=280)
    script["main"]("untrained", updates=4, pairs=8, episodes=4, workers=1)
    printed = capsys.readouterr().out
    means = {
        name: float(mean) for name, mean in re.findall(r"^\| (\w+) +\| +([\d.]+)", printed, re.MULTILINE)
    }
    assert means["evolved"] > 1.1 * means["before"]
    assert re.search("evolved was trained by .*an evolution strategy", printed)


def test_optuna_finds_the_best_of_its_trials(metrics_of):
    pytest.importorskip("optuna")
    best = metrics_of("tune_optuna.py", trials=2, steps=1, episodes=2, validation_episodes=1)["best"]
    scores = [json.loads(each.read_bytes())["best"] for each in Path().glob("runs/*/checkpoints/latest.json")]
    assert len(scores) == 2 and best == pytest.approx(max(scores), abs=0.05)


def test_the_study_ends_with_its_figures_and_tables(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)  # a run stores its objective by the module's name
    study = importlib.import_module("study")
    monkeypatch.setattr(study, "VILLAGE", lits_gym.load_scenario("tiny"))
    study.main(steps=1, users=(4, 8), episodes=2, moves=100, workers=1)
    tables, files = capsys.readouterr().out.split("For the paper:")
    assert [Path(each).is_file() for each in files.split()] == [True] * 8
    assert "Over 3 training seeds, the intervals of PPO" in tables
    assert "did not follow the objective video_quality: TUASA." in tables
    assert "\nAdmission & " in Path("runs/study/results.tex").read_text()


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_only_public_names_are_imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("lits_gym"):
            assert node.module == "lits_gym"
            assert {alias.name for alias in node.names} <= set(lits_gym.__all__)
