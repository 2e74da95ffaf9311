"""`lits benchmark`: the shipped suites, and the command on a tiny suite whose optimum is known."""

import csv
import dataclasses
import io
import json
import os
from pathlib import Path

import numpy as np
import pytest

import lits_gym
from benchmarks import freeze
from lits_gym import Allocation, InputError, InputWarning, generate, load_allocation, save_allocation, score
from lits_gym.cli import main, run
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments.benchmark import suite as suites
from lits_gym.experiments.benchmark.checksums import TOLERANCE, checksum
from lits_gym.experiments.benchmark.run import chosen_suites
from lits_gym.runtime.jobs import Workers

SEEDS = range(1_000_000, 1_000_003)


@pytest.mark.parametrize("name", suites.suite_names())
def test_a_shipped_suite_is_as_it_was_frozen(name):
    suite = suites.load_suite(name)
    suites.require_unchanged(suite, Workers(1))
    assert [each.seed for each in suite.problems] == list(range(10**6, 10**6 + len(suite.problems)))
    for problem in suite.problems if suite.has_best else ():
        result = score(generate(suite.scenario, problem.seed), suites.best_allocation(suite, problem))
        assert not result.violations
        rates = np.array(result.user_rate_mbps)
        value = {
            None: getattr(result, TASKS[suite.task].columns.main),
            "proportional-fair": 5 * np.log1p(rates).sum(),
            "qos:4": (10 * (rates >= 4) + 0.1 * rates).sum(),
        }
        assert value[suite.objective] == pytest.approx(problem.best, rel=1e-8)


def test_the_suites_are_small():
    assert sum(file.stat().st_size for file in suites.FOLDER.iterdir()) < 2e6


def test_a_checksum_allows_for_rounding_and_for_nothing_else():
    rng, snr = np.random.default_rng(0), generate("paper", 0).access_snr.copy()
    one_changed, swapped = snr.copy(), snr.copy()
    one_changed[3, 4, 5] *= 1.02
    swapped[:, [0, 1]] = snr[:, [1, 0]]
    for rounded in snr * (1 + 1e-9 * rng.normal(size=snr.shape)), snr * (1 + 1e-12), snr.astype(np.float32):
        assert abs(checksum(rounded) - checksum(snr)) < TOLERANCE
    for other in one_changed, swapped, snr * 1.00001, snr[:, :-1]:
        assert abs(checksum(other) - checksum(snr)) > TOLERANCE


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """A suite whose best known allocations are those of `tuasa-smpc`, `best-response` and `greedy`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(suites, "FOLDER", tmp_path / "suites")
    flags = "--name tiny-v1 --scenario tiny --episodes 3 --policies greedy --restarts 0 --workers 1"
    assert run(freeze.Command, flags.split()) == 0
    return suites.load_suite("tiny")


def printed(capsys, flags, status=0):
    capsys.readouterr()
    assert main(["benchmark", "--workers", "1", *flags.split()]) == status
    return capsys.readouterr()


def test_the_gap_and_the_time_are_those_of_the_episodes(tiny, capsys):
    rows = json.loads(printed(capsys, "--suite tiny --policies greedy --json").out)["tables"][0]["rows"]
    greedy, expert, _ = rows
    values = [
        score(each := generate("tiny", seed), lits_gym.solve(each, "greedy")).objective for seed in SEEDS
    ]
    assert greedy["gap"] == pytest.approx(1 - sum(values) / sum(each.best for each in tiny.problems))
    assert greedy["gap_low"] < greedy["gap"] < greedy["gap_high"]
    assert greedy["time_ratio"] == pytest.approx(greedy["seconds"] / expert["seconds"])
    assert [(row["suite"], row["new_bests"]) for row in rows] == [("tiny-v1", 0)] * 3


def test_a_later_version_keeps_the_better_allocation_and_takes_files_named_for_the_earlier(tiny, capsys):
    printed(capsys, "--export problems")
    flags = "--name tiny-v2 --scenario tiny --episodes 3 --moves 20000 --workers 1"
    assert run(freeze.Command, flags.split()) == 0
    for now, then in zip(suites.load_suite("tiny").problems, tiny.problems, strict=True):
        assert now.best >= then.best
    for flags in "", "--suite tiny":
        (table,) = json.loads(printed(capsys, f"{flags} --allocations problems/best-known --json").out)[
            "tables"
        ]
        assert table["suite"] == "tiny-v2"
        assert table["rows"][-1]["objective"] == pytest.approx(np.mean([each.best for each in tiny.problems]))


def test_a_suite_with_an_objective_judges_policies_and_allocations_by_it(tiny, capsys):
    flags = "--name qos-4-v2 --scenario tiny --objective qos:4 --episodes 2 --moves 20000 --workers 1"
    assert run(freeze.Command, flags.split()) == 0
    printed(capsys, "--suite qos:4 --export problems")
    flags = "--suite qos:4 --policies greedy --allocations problems/best-known --json"
    greedy, *_, best = json.loads(printed(capsys, flags).out)["tables"][0]["rows"]
    instances = [generate("tiny", seed) for seed in SEEDS[:2]]
    rates = np.concatenate([score(each, lits_gym.solve(each, "greedy")).user_rate_mbps for each in instances])
    assert greedy["objective"] == pytest.approx((10 * (rates >= 4) + 0.1 * rates).sum() / 2)
    assert best["gap"] == pytest.approx(0, abs=1e-9)


def test_every_format_is_printed_and_kept(tiny, capsys):
    Path("a_b&c").mkdir()
    for problem in tiny.problems:
        save_allocation(Allocation(), f"a_b&c/{tiny.stem(problem)}.json")
    texts = {}
    for kind, suffix in {"markdown": "md", "csv": "csv", "json": "json", "latex": "tex"}.items():
        texts[kind] = printed(capsys, f"--allocations a_b&c --format {kind} --out all").out
        assert texts[kind] == Path(f"all/results.{suffix}").read_text(encoding="utf-8")
    assert list(csv.DictReader(io.StringIO(texts["csv"])))[-1]["gap"] == "1.0"
    assert "a\\_b\\&c & 0.0 & 100.00 & 0.000 & -- \\\\" in texts["latex"]
    assert texts["latex"].isascii()
    assert "all 3 problems" in texts["markdown"]
    assert "only the first 2 of 3" in printed(capsys, "--episodes 2").out


def test_another_programs_better_allocations_are_saved_and_announced(tiny, capsys):
    printed(capsys, "--export problems")
    for problem in tiny.problems:
        instance = lits_gym.load_instance(f"problems/{tiny.stem(problem)}.mat")
        save_allocation(lits_gym.exact(instance), f"theirs/{tiny.stem(problem)}.json")
    worse = [dataclasses.replace(each, best=each.best / 2) for each in tiny.problems[:1]]
    best = [suites.best_allocation(tiny, each) for each in tiny.problems]
    suites.save_suite(dataclasses.replace(tiny, problems=[*worse, *tiny.problems[1:]]), best)
    output = printed(capsys, "--allocations theirs problems/best-known --json")
    results, instance = json.loads(output.out), generate("tiny", SEEDS[0])
    found = results["new_bests"][0]
    assert "New best on tiny-v1-1000000" in output.err
    assert score(instance, load_allocation(found["file"])).objective == pytest.approx(found["value"])
    assert found["value"] >= score(instance, lits_gym.exact(instance)).objective
    assert [row["time_ratio"] for row in results["tables"][0]["rows"][-2:]] == [None, None]


def test_a_lesser_new_best_does_not_replace_a_saved_one(tiny):
    best = [suites.best_allocation(tiny, each) for each in tiny.problems]
    beatable = [dataclasses.replace(each, best=1.0) for each in tiny.problems]
    suites.save_suite(dataclasses.replace(tiny, problems=beatable), best)
    annealed = lits_gym.benchmark("anneal", moves=20_000, workers=1, out="out")["new_bests"]
    later = lits_gym.benchmark("random", workers=1, out="out")["new_bests"]
    saved = [score(generate("tiny", each["seed"]), load_allocation(each["file"])).objective for each in later]
    assert saved == pytest.approx([each["value"] for each in annealed])
    assert sum(saved) > sum(each["value"] for each in later)


def test_a_folder_is_judged_strictly(tiny, capsys):
    printed(capsys, "--export problems --export-as npz")
    file = Path("problems/best-known/tiny-v1-1000001.json")
    best = load_allocation(file)
    save_allocation(Allocation(best.users), file)  # without links, its satellite cells are overloaded
    with pytest.warns(InputWarning, match="repair dropped users"):
        row = lits_gym.benchmark(allocations=file.parent, workers=1).rows[-1]
    assert row["overload_mbps"] > 0
    assert row["gap"] > 0
    save_allocation(Allocation(best.users * 2, best.links), file)
    assert "1000001.json: breaks constraint 9b" in printed(capsys, "--allocations problems/best-known", 2).err
    file.unlink()
    assert "has no tiny-v1-1000001.json" in printed(capsys, "--allocations problems/best-known", 2).err


POLICY = """
import os
import lits_gym

class Mine(lits_gym.Policy):
    def reset(self, env):
        os.environ["BEGUN"] += "."
        if os.environ["BEGUN"] == "...":
            raise KeyboardInterrupt

    def act(self, observation, mask):
        return 0
"""


def test_ones_own_policy_is_played_again_and_a_finished_run_keeps_none_of_its_times(
    tiny, capsys, monkeypatch
):
    monkeypatch.setenv("BEGUN", "")
    Path("mine.py").write_text(POLICY)
    assert "The same command carries on" in printed(capsys, "--policies mine.py:Mine --out out", 130).err
    assert "3 run your own code" in printed(capsys, "--policies mine.py:Mine --out out").err
    assert len(os.environ["BEGUN"]) == 3 + 3
    assert "reused" not in printed(capsys, "--policies mine.py:Mine --out out").err


def test_other_instances_than_the_frozen_ones_are_refused(tiny, capsys):
    drifted = dataclasses.replace(tiny.scenario, user_power_dbm=23.001)
    best = [suites.best_allocation(tiny, each) for each in tiny.problems]
    suites.save_suite(dataclasses.replace(tiny, scenario=drifted), best)
    assert "the checksum of access_snr on seed 1000000" in printed(capsys, "", 2).err


def test_a_suite_of_passes_has_no_gap(tmp_path):
    (row, *_) = lits_gym.benchmark("longest-view", "traffic", episodes=1, workers=1, out=tmp_path).rows
    env = TASKS["traffic"].make_env()
    assert row["loss"] == lits_gym.play(env, lits_gym.make_policy("longest-view"), 10**6)["loss"]
    assert (row["gap"], row["is_whole"]) == (None, False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"suites": "papre"}, "did you mean 'paper'"),
        ({"suites": "paper-v0"}, "unknown suite"),
        ({"env_settings": {"users": 5}}, "frozen, so it takes no users"),
        ({"suites": "pass", "allocations": "."}, "spans many slots"),
        ({"allocations": "."}, "no allocation named after a problem"),
        ({"allocations": "nowhere"}, "not a folder"),
        ({"samples": 2}, "samples must be 1"),
        ({"episodes": 0}, "episodes must be"),
    ],
)
def test_a_mistake_is_named(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        lits_gym.benchmark(**arguments)


def test_suites_may_be_named_by_a_generator():
    assert [each.family for each in chosen_suites(name for name in ["storm"])] == ["storm"]
