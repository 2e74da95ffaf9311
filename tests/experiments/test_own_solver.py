"""A function from an instance to an allocation, wherever a policy goes."""

import dataclasses
import functools
import json
import sys
import threading
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import lits_gym
from lits_gym import Allocation, InputError, generate, repair, score, smpc, solve
from lits_gym.cli import main
from lits_gym.network.estimate import estimate_of

TINY = {"scenario": "tiny", "episodes": 2, "workers": 1, "quiet": True}
FLAGS = ["--scenario", "tiny", "--episodes", "2", "--workers", "1"]
FILE = """
import functools
import lits_gym

def solver(instance, name="{name}"):
    return lits_gym.solve(instance, name)

class Solver:
    def __call__(self, instance):
        return solver(instance)

def make():
    return solver

built, bound = Solver(), functools.partial(solver, name="{name}")
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("mine.py").write_text(FILE.format(name="greedy"))


def copycat(instance, name="greedy"):
    return solve(instance, name)


def crowd(instance, links=None):
    """As many users as there are units, each in its last covering cell, whatever the backhaul carries."""
    cells = [np.flatnonzero(instance.coverage[:, user])[-1] for user in range(instance.users)]
    units = {(cell, user % instance.access_subchannels): user for user, cell in enumerate(cells)}
    return Allocation([(user, *unit) for unit, user in units.items()], links or ())


class Locked:
    def __init__(self):
        self.lock = threading.Lock()  # which neither pickles nor copies

    def __call__(self, instance):
        return copycat(instance)


def rows(policies, task="joint", **options):
    return {row["policy"]: row for row in lits_gym.compare(policies, task, **TINY | options).rows}


def test_every_kind_of_callable_is_a_row_that_equals_the_built_in_solver_it_calls():
    objects = [copycat, lambda each: copycat(each), functools.partial(copycat, name="greedy"), Locked()]
    named = [f"mine.py:{name}" for name in ("solver", "Solver", "built", "bound", "make")]
    found = rows([*objects, *named, "greedy"], None)  # without a second table, which would replace these
    labels = ["copycat", "solver", "copycat (2)", "Locked", *named, "greedy"]
    assert list(found) == [*labels, "tuasa-smpc", "best-response"]
    assert {found[each]["objective"] for each in labels} == {found["greedy"]["objective"]}


def test_it_gets_a_copy_of_the_estimate_of_the_users_channels_and_is_repaired_on_the_truth():
    def halved(instance, rng):
        return dataclasses.replace(instance, access_snr=instance.access_snr / 2)

    def vandal(instance):
        seen.append(instance.access_snr.copy())
        instance.access_snr[:] = 0
        return crowd(instance)

    seen, settings = [], {"channels": halved, "channel_error_db": 3, "users": 12}
    results = lits_gym.compare(vandal, **TINY | {"episodes": 1, "seed": 4, "set": settings})
    truth = halved(generate(lits_gym.load_scenario("tiny", users=12), 4), None)
    assert np.array_equal(seen, [estimate_of(truth, 3, 4).access_snr])
    row, repaired = results.rows[0], repair(truth, crowd(truth))
    assert row["objective"] == pytest.approx(score(truth, repaired).objective)
    assert row["overload_mbps"] == pytest.approx(score(truth, crowd(truth)).overload_mbps)
    assert row["repaired_users"] == len(crowd(truth).users) - len(repaired.users) > 0
    assert "which is not counted: tuasa-smpc." in str(results)
    assert solve(truth, vandal, repair="slowest") == repair(truth, crowd(truth), "slowest")


def test_it_may_take_a_seeded_generator_and_the_given_links():
    def note(instance, rng, links):
        calls.append((rng.random(), links))
        return crowd(instance)

    instance, calls = generate("tiny", 0), []
    links = smpc(instance).links
    for solver in (
        note,
        lambda instance, links, rng: note(instance, rng, links),
        lambda a, b, c, /: note(a, b, c),
        lambda a, generator, size=3, *, links=None: note(a, generator, links),
    ):
        assert solve(instance, solver, "association", seed=7) == repair(instance, crowd(instance, links))
    assert calls == [(np.random.default_rng(7).random(), links)] * 4
    rounded = Allocation(links=np.array(links[::-1], np.float32))
    assert solve(instance, lambda _: rounded, "association").links == links
    assert solve(instance, copycat, "backhaul") == solve(instance, "greedy", "backhaul")


@pytest.mark.parametrize(
    ("solver", "task", "cause"),
    [
        (lambda _: Allocation([(0, 0, 0), (0, 0, 1), (1, 0, 1)]), "joint", "9b: a user is served .*; and 9c"),
        (lambda _: Allocation(links=[(0, 0, 0, 99.0)]), "backhaul", "constraint 9g: a terminal exceeds"),
        (lambda _: Allocation([(99, 0, 0)]), "joint", r"users\[0\].user is 99"),
        (lambda _: Allocation(each for each in ()), "joint", "must be tuples"),
        (lambda each: Allocation(links=smpc(each).links[1:]), "association", "changed the links"),
        (lambda _, links: Allocation(links=[(*each[:3], 0.1) for each in links]), "association", "changed"),
        (lambda _, links: Allocation(), "joint", "only the association task gives"),
        (lambda _: None, "joint", "must return an Allocation, not NoneType"),
        (lambda _: 1 / 0, "joint", r"seed 0: solver Ours raised ZeroDivisionError in .*solver.py, line \d+"),
        (lambda _, steps: range(steps), "joint", "steps was given rng"),
        (lambda _, rng, links, steps: None, "joint", "give steps a default"),
        (lambda: None, "joint", "must take an instance"),
        (copycat, "pass-joint", "cannot place users around silent antennas"),
        (copycat, "mobility", "cannot play the mobility task"),
    ],
)
def test_a_mistake_is_one_line_with_the_rows_label(solver, task, cause):
    is_long = task in ("pass-joint", "mobility")
    with pytest.raises(InputError, match=cause) as caught:
        rows({"Ours": solver}, task, scenario=None if is_long else "tiny")
    assert "Ours" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_an_edited_solver_is_played_again(capsys):
    for name in "greedy", "smpc":
        Path("mine.py").write_text(FILE.format(name=name))
        assert main(["compare", "--policies", "mine.py:solver", name, *FLAGS, "--out", "out", "--json"]) == 0
        own, built_in, *_ = json.loads(capsys.readouterr().out)["tables"][0]["rows"]
        assert own["backhaul_mbps"] == built_in["backhaul_mbps"]
    assert not any("mine.py" in each.read_text() for each in Path("out/jobs").iterdir())


def test_it_sweeps_and_takes_the_benchmark():
    swept = lits_gym.sweep([copycat, "greedy"], vary={"users": [4, 8]}, reference=copycat, **TINY).rows
    assert [row["ratio"] for row in swept if row["policy"] == "greedy"] == [1, 1]
    options = {"episodes": 1, "workers": 1, "quiet": True, "out": "out"}
    own, built_in, *_ = lits_gym.benchmark([copycat, "greedy"], "cluster", **options).rows
    assert own["gap"] == built_in["gap"] > 0
    assert [each.name for each in Path("out/jobs").iterdir()] == ["checksums"]  # times are of one run


def test_it_plays_an_environment_and_each_rematch_of_a_pass():
    env = gymnasium.make("lits_gym/Association-v2", scenario="tiny", shortlist=None, user_data_bytes=300)
    info = lits_gym.play(env, crowd, 0)
    assert env.unwrapped.allocation == solve(env.unwrapped.instance, crowd, "association")
    assert info["repaired_users"] > 0
    settings = {"lscs": 2, "duration_s": 30}
    found = rows(lambda each: Allocation(links=smpc(each).links), "pass", scenario=None, set=settings)
    assert found["solver"]["backhaul_mbps"] == found["smpc"]["backhaul_mbps"] > 0


def test_the_commands_solve_and_draw_with_it():
    lits_gym.save_instance(instance := generate("tiny", 0), "one.npz")
    assert main(["solve", "one.npz", "--policy", "mine.py:solver", "--out-dir", "."]) == 0
    assert lits_gym.load_allocation("one.json") == solve(instance, "greedy")
    for name in "mine.py:solver", "greedy":
        assert main(["render", "one.npz", "--policies", f"A={name}", "--out", f"{name[0]}.png"]) == 0
    assert Path("m.png").read_bytes() == Path("g.png").read_bytes()
