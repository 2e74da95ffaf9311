"""A kept job is reused exactly while all that it rests on is unchanged."""

import importlib
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import lits_gym
from lits_gym.runtime import file_versions, job_inputs
from lits_gym.runtime.jobs import Workers, run_jobs

SOURCE = """
import kept_helper
def total(seed, **named):
    import kept_late
    with open("log", "a") as log:
        log.write("x")
    return seed + kept_helper.VALUE + kept_late.VALUE
"""
NAMED = {"file": Path("named"), "run": "run", "policy": "sb3:model.zip", "scenarios": ["maps/own.toml"]}


def write(name, text):
    """As if before this process began."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    os.utime(name, (10**9, 10**9))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Other tests have written and loaded modules.
    monkeypatch.setattr(file_versions, "LOADED_AT", time.time())


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs two jobs with the modules loaded anew, and returns their first result and how many really ran."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name in ("named", "run/agent/agent.json", "model.zip", "maps/sites.csv"):
        write(name, "")
    write("maps/own.toml", 'sites = "sites.csv"')
    write("kept_job.py", SOURCE)
    write("kept_helper.py", "VALUE = 10")
    write("kept_late.py", "VALUE = 100")

    def run():
        Path("log").write_text("")
        importlib.invalidate_caches()
        function = importlib.import_module("kept_job").total
        jobs = [{"seed": seed, **NAMED} for seed in np.arange(2)]
        results = run_jobs(function, jobs, workers=Workers(1), store="store", description="sums")
        for name in ("kept_job", "kept_helper", "kept_late"):
            sys.modules.pop(name, None)
        return results[0], len(Path("log").read_text())

    return run


def test_each_thing_that_a_job_rests_on_counts_and_nothing_else(run, monkeypatch, capsys):
    expected = 110
    assert run() == (expected, 2)
    for name, text, gain in [
        ("kept_helper.py", "VALUE = 20", 10),
        ("kept_late.py", "VALUE = 200", 100),
        ("kept_job.py", SOURCE.replace("return seed", "return 5 + seed"), 5),
        ("named", "edited", 0),
        ("run/agent/agent.json", "edited", 0),
        ("model.zip", "edited", 0),
        ("maps/sites.csv", "edited", 0),
        ("library-2.0.dist-info/METADATA", "", 0),
    ]:
        Path("maps/unrelated").write_text(name)
        os.utime("named")
        assert run() == (expected, 0), name
        assert "sums: reused 2 of 2 jobs" in capsys.readouterr().err
        write(name, text)
        expected += gain
        assert run() == (expected, 2), name
        assert "reused 0 of 2 jobs" in capsys.readouterr().err
    monkeypatch.setattr(job_inputs, "package_digest", lambda: "another")
    assert run()[1] == 2


def test_a_module_that_was_edited_after_the_start_may_be_older_in_memory(run):
    os.utime("kept_helper.py", (time.time(),) * 2)
    assert [run()[1], run()[1]] == [2, 2]


def test_a_function_without_a_file_goes_by_its_code_and_its_globals():
    results = []
    for scale, sign in [(2, ""), (3, ""), (3, "-")]:
        cell = {"__name__": "__main__", "SCALE": scale}
        exec(f"def scaled(x): return {sign}SCALE * x", cell)
        results += run_jobs(cell["scaled"], [{"x": 1}], workers=Workers(1), store="store")
    assert results == [2, 3, -3]


def test_a_comparison_rests_on_its_scenarios_files_and_on_no_folder_of_a_like_name(capsys):
    write("own.toml", 'preset = "tiny"\nuser_sites = "users.csv"')
    for latitude, reused in [(40.002, None), (40.002, 2), (40.003, 0)]:
        write("users.csv", f"latitude,longitude\n40.001,116.001\n{latitude},116.002\n")
        write(f"association/notes-{reused}", "")
        lits_gym.compare("tuasa", "association", "own.toml", episodes=1, workers=1, out="out")
        said = capsys.readouterr().err
        assert "reused" not in said if reused is None else f"reused {reused} of 2" in said


def test_the_packages_digest_follows_its_source_and_distrusts_an_edit_after_loading(tmp_path, monkeypatch):
    monkeypatch.setattr(job_inputs, "PACKAGE", tmp_path)
    digests = []
    for text in ("A = 1", "A = 2", "A = 1"):
        (tmp_path / "code.py").write_text(text)
        os.utime(tmp_path / "code.py", (time.time(),) * 2)
        assert job_inputs.package_digest() != job_inputs.package_digest()
        os.utime(tmp_path / "code.py", (0, 0))
        digests.append(job_inputs.package_digest())
    assert digests[0] == digests[2] != digests[1]
