import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from lits_gym import generate, load_allocation, load_instance, score, solve
from lits_gym.cli import main
from lits_gym.experiments.statistics import mean_interval, ratio_interval

TINY = ["compare", "--scenario", "Tiny", "--episodes", "4", "--workers", "1"]
OWN = "class StayOut:\n    def act(self, observation, mask):\n        return 0\n"


def tables(capsys, *flags):
    assert main([*TINY, "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out)["tables"]


def test_rows_are_the_solvers_on_the_instances_that_generate_draws(capsys):
    joint, backhaul = tables(capsys, "--policies", "GREEDY", "--seed", "7")
    assert [row["policy"] for row in joint["rows"]] == ["greedy", "tuasa-smpc", "best-response"]
    assert [row["policy"] for row in backhaul["rows"]] == ["greedy", "smpc", "best-response"]
    instances = [generate("tiny", seed) for seed in range(7, 11)]
    greedy, expert = (
        np.mean([score(each, solve(each, name)).objective for each in instances])
        for name in ("greedy", "tuasa-smpc")
    )
    assert joint["rows"][0]["objective"] == pytest.approx(greedy)
    assert joint["rows"][0]["ratio"] == pytest.approx(greedy / expert)


def test_own_policies_join_by_module_and_a_formula_like_name_stays_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "=mine.py").write_text(OWN)
    (table,) = tables(capsys, "--policies", "=mine.py:StayOut", "--task", "joint", "--out", "out")
    assert table["rows"][0]["users"] == 0
    with (tmp_path / "out/results.csv").open() as file:
        assert next(csv.DictReader(file))["policy"] == "'=mine.py:StayOut"


def test_gaps_to_search_the_optimum_and_the_bound(capsys):
    joint, backhaul = tables(capsys, "--policies", "random", "--gaps", "--moves", "5000")
    assert joint["rows"][0]["gap_to_exact"] >= joint["rows"][0]["gap_to_anneal"] - 0.01 > 0
    assert all(row["gap_to_bound"] > 0 for row in backhaul["rows"])


def test_solve_writes_a_feasible_allocation_for_each_file(tmp_path):
    files = [str(tmp_path / f"{seed}.npz") for seed in range(2)]
    for seed, file in enumerate(files):
        assert main(["generate", "--scenario", "tiny", "--seed", str(seed), "--out", file]) == 0
    for task, has_users in (("joint", True), ("backhaul", False)):
        assert (
            main(
                [
                    "solve",
                    *files,
                    "--policy",
                    "best-response",
                    "--task",
                    task,
                    "--out-dir",
                    str(tmp_path / task),
                ]
            )
            == 0
        )
        allocation = load_allocation(tmp_path / task / "1.json")
        assert allocation.links
        assert bool(allocation.users) == has_users
        assert not score(load_instance(files[1]), allocation).violations


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("compar", "did you mean 'compare'"),
        ("compare --policies gredy", "did you mean 'greedy'"),
        ("compare --policies nowhere:Policy", "cannot import 'nowhere'"),
        ("compare --policies runs/none", "no such run or agent"),
        ("compare --scenario strom", "did you mean 'storm'"),
        ("compare --task backhual", "did you mean 'backhaul'"),
        ("compare --episodes 0", "episodes must be"),
        ("compare --episodes 1e9", "at most 1,000,000"),
        ("compare --episodes 2.5", "'2.5' is not a plain whole number"),
        ("compare --set users=3,lscs=2", "a word of its own"),
        ("--scenario tiny compare", "the command comes first"),
        ("compare --episodes many", "--episodes"),
        ("compare --episode 3", "unknown option --episode"),
        ("generate", "--out must be given"),
        ("benchmark --format xml", "--format: unknown value 'xml'"),
        ("compare --seed -1", "evaluation seeds"),
        ("compare --sweeps 0", "sweeps must be"),
        ("compare --handover-s 1", "pass"),
        ("compare --task pass --policies smpc --gaps", "no gaps"),
        ("solve none.npz --out-dir out", "none.npz"),
        ("train --steps -1", "steps must be"),
        ("train --seeds 1 1", "different"),
        ("train --ppo.learning-rate nan", "learning_rate"),
        ("train --device nothing", "device 'nothing'"),
        ("train --imitate smcp", "did you mean 'smpc'"),
        ("train --task pass --imitate smpc --steps 0 --episodes 0", "imitate local-search"),
        ("train --resume nowhere", "not a run's folder"),
    ],
)
def test_a_mistake_gives_one_line_and_leaves_nothing_behind(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    check = "import sys, lits_gym.cli as c; c.main(['--help']); print({'numba', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).endswith("set()\n")


def test_the_mean_interval_is_students():
    values = [3.0, 5.0, 4.0, 9.0]
    assert mean_interval(values)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_the_paired_ratio_interval_covers_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    instance = rng.normal(2500, 200, (2000, 10))
    intervals = map(
        ratio_interval,
        1.05 * instance + rng.normal(0, 30, instance.shape),
        instance + rng.normal(0, 30, instance.shape),
    )
    assert np.mean([low < 1.05 < high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.015)
