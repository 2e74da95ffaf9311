"""Sweeps, the users' rates, and metrics of the user's own."""

import csv
import dataclasses
import json
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from PIL import Image

import lits_gym
from lits_gym.cli import main
from lits_gym.envs.tasks.passes.results import mean_over_stays
from lits_gym.experiments import charts

TINY = {"task": "association", "scenario": "tiny", "episodes": 2, "workers": 1}
FLAGS = ["--task", "association", "--scenario", "tiny", "--episodes", "2", "--workers", "1"]
FLAGS += ["--policies", "greedy", "--out", "out"]
METRICS = """
def best_mbps(outcome): return outcome.user_mbps.max()
def users(outcome): return 1
def rates(outcome): return outcome.user_mbps
def fails(outcome): return 1 / 0
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("own.py").write_text(METRICS)


@pytest.fixture
def figures(monkeypatch):
    """By name, in place of their files."""
    drawn = {}
    monkeypatch.setattr(charts, "save_for_print", lambda figure, stem: drawn.update({stem.name: figure}))
    monkeypatch.setattr(charts, "draw_ratios", lambda *_: None)
    return drawn


def rows_of(file):
    return list(csv.DictReader(Path(file).read_text(encoding="utf-8").splitlines()))


def greedy(seed, **settings):
    instance = lits_gym.generate(lits_gym.load_scenario("tiny", **settings), seed)
    allocation = lits_gym.solve(instance, "greedy", "association")
    result, rates_mbps = lits_gym.score(instance, allocation), np.zeros(instance.users)
    rates_mbps[[user for user, _, _ in allocation.users]] = result.user_rate_mbps
    return result, rates_mbps


def test_a_sweep_scores_each_value_on_the_same_seeds_and_carries_on(capsys, request):
    assert main(["sweep", "--vary", "users=9,4", *FLAGS, "--seed", "5"]) == 0
    rows = rows_of("out/sweep.csv")
    assert list(rows[0])[:4] == ["setting", "value", "policy", "objective"]
    assert [row["value"] for row in rows] == ["9"] * 3 + ["4"] * 3
    expected = [np.mean([greedy(seed, users=users)[0].objective for seed in (5, 6)]) for users in (9, 4)]
    assert [float(row["objective"]) for row in rows[::3]] == pytest.approx(expected)
    assert f"\ngreedy & {expected[0]:.1f} $\\pm$" in Path("out/sweep.tex").read_text()
    assert b"Type3" not in Path("out/sweep.pdf").read_bytes()
    with Image.open("out/sweep.png") as image:
        assert image.width == 3.5 * 300

    figures, more = request.getfixturevalue("figures"), ["--metric", "own.py:best_mbps", "--plot", "users"]
    capsys.readouterr()
    assert main(["sweep", "--vary", "users=9,4,6", *FLAGS, "--seed", "5", *more, "--json"]) == 0
    out, err = capsys.readouterr()
    assert "reused 12 of 18" in err
    best_mbps = np.mean([greedy(seed, users=9)[1].max() for seed in (5, 6)])
    assert json.loads(out)["tables"][0]["rows"][0]["best_mbps"] == pytest.approx(best_mbps)
    assert list(figures) == ["sweep", "sweep_ratio", "sweep_best_mbps", "sweep_users"]
    line = next(each for each in figures["sweep"].axes[0].lines if each.get_marker() == "o")
    assert line.get_xydata()[[2, 0]] == pytest.approx(np.array([[9, expected[0]], [4, expected[1]]]))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary user=4,8", "did you mean 'users'"),
        ("--vary users=4,-1", "at users=-1: 'users' must be"),
        ("--vary repair=slowest,best", "at repair=best: unknown repair"),
        ("--vary handover_s=1,2", "takes no handover_s"),
        ("--vary users=4,4.0", "twice"),
        ("--vary users=4,,8", "as in users=100,200,300"),
        ("--vary users=4 lscs=2", "takes one setting"),
        ("--vary users=4,8 --set users=6", "cannot also be set"),
        ("--vary sweeps=1,2 --sweeps 3", "cannot also be set"),
        ("--vary users=4,8 --plot loss", "unknown column 'loss'"),
        ("--vary users=4,8 --reference greedi", "unknown policy"),
        ("--vary users=4,8 --policies random", "--policies is given more than once"),
        ("--vary users=4,8 --metric own.py:best", "did you mean 'best_mbps'"),
        ("--vary users=4,8 --metric own.py:users", "taken by another column"),
        ("--vary users=4,8 --metric own.py:rates", "must return one finite number"),
        ("--vary users=4,8 --metric own.py:fails", "own.py, line 5: division by zero"),
    ],
)
def test_a_mistake_is_refused_before_any_job(flags, cause, capsys):
    assert main(["sweep", *FLAGS, *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(Path().glob("out/*"))


def test_a_setting_without_effect_is_pointed_out():
    with pytest.warns(lits_gym.InputWarning, match="users made no difference"):
        lits_gym.sweep("greedy", vary={"users": np.array([4, 8])}, **TINY | {"task": "backhaul"})


def test_labels_and_values_stay_text(figures):
    policies, metric = {"=_a$b$ & 5%": "greedy"}, {"@x_y": lambda outcome: outcome.score.users}
    results = lits_gym.sweep(policies, vary={"objective": [None, "qos:4"]}, metric=metric, out="out", **TINY)
    row = rows_of("out/sweep.csv")[0]
    assert (row["policy"], row["value"], row["'@x_y"]) == ("'=_a$b$ & 5%", "none", row["users"])
    assert "\n=\\_a\\$b\\$ \\& 5\\% & " in Path("out/sweep.tex").read_text()
    assert "At objective=qos:4: These rows did not follow" in str(results)
    (text, *_) = figures["sweep_x_y"].legends[0].get_texts()
    assert (text.get_text(), text.get_parse_math()) == (*policies, False)


def test_a_comparison_writes_every_users_rate_and_draws_their_cdf(figures):
    for _ in ("played", "reused"):
        lits_gym.compare("greedy", set={"users": 12}, out="out", **TINY)
        expected = np.concatenate([greedy(seed, users=12)[1] for seed in range(2)])
        written = [
            float(row["rate_mbps"]) for row in rows_of("out/user_rates.csv") if row["policy"] == "greedy"
        ]
        assert written == pytest.approx(expected)
    rates_mbps, shares = figures["user_rates"].axes[0].lines[0].get_data()
    assert 0 < max(shares[rates_mbps == 0]) == np.mean(expected == 0)
    assert "\ngreedy & " in Path("out/results.tex").read_text()


def test_a_score_has_every_users_rate():
    result, rates_mbps = greedy(0, users=12)
    assert result.user_mbps.tolist() == result.as_dict()["user_mbps"] == rates_mbps.tolist()
    assert dataclasses.replace(result, users=0).user_mbps is result.user_mbps


def test_overload_and_repaired_users_show_unless_they_are_0():
    class Crowding:
        def act(self, observation, mask):
            return int(mask.nonzero()[0][-1])

    options = TINY | {"set": {"user_data_bytes": 300, "overload": "priced"}, "episodes": 1}
    results = lits_gym.compare(Crowding(), **options)
    env = gymnasium.make("lits_gym/Association-v2", scenario="tiny", user_data_bytes=300, overload="priced")
    assert results.rows[0]["repaired_users"] == lits_gym.play(env, Crowding(), 0)["repaired_users"] > 0
    assert "overload, Mbit/s | repaired users" in str(results)
    roomy = lits_gym.compare("local-search", **TINY | {"set": {"objective": "qos:4"}})
    assert "overload" not in str(roomy)


@pytest.mark.parametrize(
    ("task", "policy", "total", "settings"),
    [
        ("mobility", "a3", "delivered_mbps", {"duration_s": 0.4}),
        ("pass-joint", "smpc", "sum_rate_mbps", {"duration_s": 10, "user_stay_s": 1e9}),
    ],
)
def test_over_many_slots_a_users_rate_is_its_mean(task, policy, total, settings):
    metric = {"sum": lambda outcome: outcome.user_mbps.sum()}
    options = {"set": {"users": 12, "tscs": 1, "lscs": 2, **settings}, "episodes": 1, "workers": 1}
    for row in lits_gym.compare(policy, task, metric=metric, **options).rows:
        assert 0 < row["sum"] == pytest.approx(row[total])
    with pytest.raises(lits_gym.InputError, match=f"on the {task} task an Outcome has no score"):
        lits_gym.compare(policy, task, metric={"x": lambda outcome: outcome.score.users}, **options)


def test_a_newcomer_is_another_user():
    slots = [([], [1.0, 2.0]), ([1], [3.0, 8.0]), ([], [5.0, 0.0])]
    assert mean_over_stays([(np.array(new, int), np.array(each)) for new, each in slots]).tolist() == [
        3,
        2,
        4,
    ]
