"""Every command takes the same `set`, and refuses by name what it cannot honour."""

import contextlib
import io
import json

import pytest

import lits_gym
from lits_gym.cli import main
from lits_gym.cli.options import settings_as_flags, settings_from_flags
from lits_gym.envs.tasks import find_task
from lits_gym.envs.tasks.settings import split_settings

ARGUMENTS = {"rounds": 0}  # so no antenna moves
SETTINGS = {"users": 20, "lscs": 4, **ARGUMENTS}


@pytest.fixture(autouse=True)
def instance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = lits_gym.generate(lits_gym.load_scenario("tiny", users=20, lscs=4), 0)
    lits_gym.save_instance(drawn, "a.npz")
    return drawn


def test_compare_and_solve_honour_an_argument_as_commands_and_as_functions(instance, capsys):
    env, policy = (
        find_task("joint").make_env(instance=instance, **ARGUMENTS),
        lits_gym.make_policy("best-response"),
    )
    expected = lits_gym.play(env, policy, 0)["objective"]
    assert lits_gym.solve(instance, policy) != env.allocation
    assert (
        lits_gym.solve(instance, policy, set=ARGUMENTS)
        == lits_gym.solve(instance, policy, **ARGUMENTS)
        == env.allocation
    )
    assert main(["solve", "a.npz", "--policy", "best-response", "--out-dir", ".", "--set", "rounds=0"]) == 0
    assert lits_gym.load_allocation("a.json") == env.allocation

    rows = lits_gym.compare("best-response", "joint", "tiny", set=SETTINGS, episodes=1, workers=1).rows
    capsys.readouterr()
    words = "compare --task joint --scenario tiny --policies best-response --episodes 1 --workers 1 --json"
    assert main([*words.split(), *settings_as_flags(SETTINGS)]) == 0
    printed = json.loads(capsys.readouterr().out)["tables"][0]["rows"]
    assert rows[0]["objective"] == printed[0]["objective"] == pytest.approx(expected)


def test_an_animation_plays_the_environment_that_the_settings_describe(monkeypatch):
    envs = []
    monkeypatch.setattr(
        "lits_gym.policies.replay.record_scenes", lambda replays, *_: envs.append(replays[0].env)
    )
    monkeypatch.setattr("lits_gym.drawing.animation.save_animation", lambda *_: None)
    assert (
        main(
            [
                "render",
                "--task",
                "traffic",
                "--set",
                "duration_s=20",
                "lscs=2",
                "--policies",
                "smpc",
                "--out",
                "q.gif",
            ]
        )
        == 0
    )
    assert (envs[0].timing.duration_s, envs[0].source.terminals) == (20, 2)


def test_a_new_argument_of_an_environment_needs_no_declaration(monkeypatch):
    task, value = find_task("joint"), object()
    monkeypatch.setattr(task.env_class, "defaults", lambda: {"novelty": None})
    assert split_settings(task, {"novelty": value, "users": 3}) == ({"users": 3}, {"novelty": value})


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_refused_value_is_one_plain_line_in_any_encoding(encoding, capsys):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)):
        assert main(["train", "--steps", "-1"]) == 2
    assert capsys.readouterr().err == "lits: error: steps must be a whole number from 0, not -1\n"


def test_settings_survive_as_flags():
    settings = {"weights": [1, 2.5], "shortlist": None, "equal_power": True, "time": "20260530", "users": 3}
    assert settings_from_flags(settings_as_flags(settings)[1:]) == settings


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("compare --set duration_s=20", "joint task takes no duration_s"),
        ("train --set round=2", "did you mean 'rounds'"),
        ("train --task traffic --set rounds=2", "traffic task takes no rounds"),
        ("solve a.npz --out-dir . --policy ppo --set users=3", "takes no users"),
        ("solve a.npz --out-dir . --policy ppo --set channels=a.py:b", "takes no channels"),
        ("solve a.npz --out-dir . --set swap_sweeps=2", "takes no swap_sweeps"),
        ("render a.npz --policies ppo --out a.png --set users=3", "--set users"),
        ("render --policies greedy --out a.png --set swap_sweeps=2", "takes no swap_sweeps"),
        ("record --policy greedy --scenario tiny --out . --set shortlist=6", "takes no shortlist"),
        ("benchmark --set users=3", "takes no users"),
        ("benchmark --suite pass --set rounds=2", "takes no rounds"),
        ("benchmark --export here --set rounds=2", "--set"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused_by_name(words, cause, capsys):
    if words.startswith("record"):
        pytest.importorskip("minari")
    assert main(words.split()) == 2
    assert cause in capsys.readouterr().err
