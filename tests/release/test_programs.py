"""What a user may have copied from release d2529d0 goes on running: its manual, and its training scripts."""

import csv
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from release.scripts import DATA, run_script, watching_updates
from test_docs import ROOT, check_command, fences, run_shell

import lits_gym

MANUAL = json.loads((DATA / "d2529d0/manual.json").read_text(encoding="utf-8"))
BRIEF = "--scenario tiny --hidden-units 2 --validation-episodes 1 --workers 1"
BRIEF += " --ppo.episodes 2 --ppo.minibatches 2 --out run"


def pages_with(*languages):
    pages = {page: [each for each in MANUAL[page] if each["language"] in languages] for page in MANUAL}
    cases = [pytest.param(page, frozen, id=page) for page, frozen in pages.items() if frozen]
    return pytest.mark.parametrize(("page", "frozen"), cases)


@pages_with("python", "sh")
def test_the_snippets_run(page, frozen, tmp_path, monkeypatch):
    today = (
        [code.splitlines() for *_, code in fences(ROOT / page, "python", "sh")]
        if (ROOT / page).exists()
        else []
    )
    while frozen and frozen[-1]["lines"] in today:  # a snippet may need those above it, but none below
        frozen = frozen[:-1]
    if not frozen:
        pytest.skip("they stand in today's manual, which test_docs.py runs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for fence in frozen:
        code = "\n".join(fence["lines"])
        if fence["language"] == "sh":
            run_shell(code)
        else:
            exec(compile(code.replace(".learn(100_000)", ".learn(1)"), f"d2529d0:{page}", "exec"), namespace)


@pages_with("console")
def test_the_other_commands_parse(page, frozen, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    for fence in frozen:
        for line in fence["lines"]:
            check_command(line)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The working folder, with a user's copies of the scripts."""
    monkeypatch.chdir(shutil.copytree(DATA / "d2529d0/scripts", tmp_path / "study"))


def train(script, flags):
    return run_script(script, *f"{BRIEF} {flags}".split())


def row_of(run, task, **settings):
    rows = lits_gym.compare({"mine": run}, task, "tiny", set=settings, episodes=1, workers=1).rows
    return next(row for row in rows if row["policy"] == "mine")


def test_a_copy_of_the_ppo_script_learns_from_zero_and_ends_with_a_table(study):
    with watching_updates() as weights:
        assert train("ppo.py", "--steps 200 --episodes 2") == 0
    assert not np.array_equal(weights[0], weights[-1])
    with Path("run/results.csv").open(encoding="utf-8") as file:
        assert {"agent", "untrained", "tuasa-smpc"} <= {row["policy"] for row in csv.DictReader(file)}
    assert row_of("sb3:run/model.zip", "joint")["objective"] > 0


@pytest.mark.parametrize(
    ("script", "task", "flags", "settings"),
    [
        ("ppo.py", "association", "--steps 50 --imitate best-response", {}),
        ("ppo.py", "association", "--steps 50 --set objective=ppo.py:proportional_fairness", {}),
        ("ppo.py", "pass-joint", "--steps 100 --set duration_s=10", {"duration_s": 10}),
        ("ppo.py", "traffic", "--steps 20 --set duration_s=10", {"duration_s": 10}),
        *(
            (
                "mobility.py",
                "mobility",
                f"--steps 300 --set duration_s=1 --algorithm {each}",
                {"duration_s": 1},
            )
            for each in ("ppo", "dqn", "sac")
        ),
    ],
)
def test_a_copy_of_a_script_trains_an_agent(script, task, flags, settings, study):
    assert train(script, f"--task {task} --episodes 0 {flags}") == 0
    assert row_of("run", task, **settings)["backhaul_mbps" if task == "traffic" else "objective"] > 0


def test_a_copy_of_the_ppo_script_trains_several_seeds(study):
    assert train("ppo.py", "--task association --steps 50 --episodes 0 --seeds 1 2") == 0
    assert [lits_gym.load_agent(f"run/seed-{seed}").origin["seed"] for seed in (1, 2)] == [1, 2]


def test_a_copy_of_the_ppo_script_resumes_its_run(study):
    with watching_updates(interrupt_at=3) as before:
        assert train("ppo.py", "--task association --steps 250 --episodes 0") == 130
    with watching_updates() as after:
        assert run_script("ppo.py", "--resume", "run", "--workers", 1) == 0
    np.testing.assert_allclose(after[0], before[-1], rtol=1e-5, atol=1e-6)
