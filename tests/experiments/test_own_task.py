"""A task that one file of the user's defines."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import lits_gym
from lits_gym import InputError
from lits_gym.cli import main
from lits_gym.envs.tasks import OWN_TASKS, TASKS

EXAMPLE = Path(__file__).parents[2] / "examples/beam_hopping.py"
# Its baselines have the names of built-in policies, and each player is paid the number that it names.
SOURCE = """
import os
import numpy as np
from gymnasium import spaces
import lits_gym

class Counting(lits_gym.SimultaneousEnv):
    def __init__(self, scenario, pay=1.0):
        self.pay = pay
        super().__init__([f"t{index}" for index in range(scenario.lscs)], ["noise"], spaces.Discrete(3), 25)
    def begin(self, rng):
        self.rng, self.total = rng, 0.0
    def observe(self):
        return self.rng.random((len(self.players), 1))
    def play(self, actions):
        self.total += self.pay * actions.sum()
        return self.pay * actions.sum()
    def metrics(self):
        return {"total": self.total, "process": os.getpid()}

class Ones:
    number = 1
    def act(self, observation, mask):
        return np.full(len(observation), self.number)

class Twos(Ones):
    number = 2

def doubled(outcome):
    return 2 * outcome.metrics["total"]

METRICS = {"total": "total", "process": "process"}
lits_gym.register_task("counting", Counting, METRICS, {"greedy": Ones, "max-weight": Twos}, scenario="tiny")
"""
TASK, QUICK = "mine.py:counting", {"episodes": 2, "workers": 1}


@pytest.fixture(autouse=True)
def _with_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(SOURCE)
    yield
    for task in OWN_TASKS.values():
        TASKS.pop(task.name, None)
        gymnasium.registry.pop(task.env.id, None)
    OWN_TASKS.clear()
    for name in "mine", "beam_hopping":
        sys.modules.pop(name, None)


def totals(results, key="total"):
    return {row["policy"]: row[key] for row in results.rows}


def in_a_notebook(source=SOURCE):
    exec(source, names := {"__name__": "__main__"})
    return names


def test_workers_play_it_as_it_was_last_edited():
    results = lits_gym.compare(task=TASK, episodes=2, workers=2, out="table")
    assert totals(results) == {"greedy": 50, "max-weight": 100}  # 2 players and 25 steps
    assert totals(results, "process") != totals(lits_gym.compare(task="counting", **QUICK), "process")
    Path("mine.py").write_text(SOURCE.replace("number = 2", "number = 0"))
    assert totals(lits_gym.compare(task=TASK, episodes=2, workers=2, out="table"))["max-weight"] == 0
    assert not hasattr(lits_gym.make_policy("greedy"), "number")


def test_it_sweeps_its_own_arguments_and_the_scenarios():
    for setting, values in ("pay", [1, 3]), ("lscs", [2, 6]):
        rows = lits_gym.sweep(task=TASK, vary={setting: values}, **QUICK).rows
        assert [row["total"] for row in rows] == [50, 100, 150, 300]


@pytest.mark.parametrize("algorithm", ["ppo", "mappo"])
def test_it_trains_and_its_run_opens_elsewhere(algorithm, tmp_path, monkeypatch, capsys):
    flags = "--steps 1600 --episodes 2 --validation-episodes 1 --workers 1 --out run --metric mine.py:doubled"
    assert main(["train", "--task", TASK, "--algorithm", algorithm, *flags.split()]) == 0
    printed = capsys.readouterr().out
    assert f"--task {tmp_path.resolve() / TASK} " in printed.replace("'", "").replace('"', "")
    assert totals(lits_gym.compare({"agent": "run"}, TASK, **QUICK))["agent"] > 90
    monkeypatch.chdir("run")
    assert main(["train", "--resume", ".", "--workers", "1"]) == 0


def test_a_notebooks_task_stays_in_its_process():
    in_a_notebook()
    assert totals(lits_gym.compare(task="counting", episodes=2, workers=2))["greedy"] == 50
    trained = lits_gym.train(task="counting", steps=1, seeds=(0, 1), episodes=0, validation_episodes=1)
    assert all("counting" in lits_gym.load_agent(each).networks for each in trained.policies.values())


def test_a_script_that_defines_the_task_may_use_workers():
    rows = "lits_gym.compare(task='counting', episodes=1, workers=2).rows"
    program = f"print(*{{row['process'] for row in {rows}}}, os.getpid())"
    Path("mine.py").write_text(f"{SOURCE}\nif __name__ == '__main__':\n    {program}")
    *players, parent = subprocess.check_output([sys.executable, "mine.py"], text=True).split()
    assert float(parent) not in map(float, players)


def test_gymnasium_and_pettingzoo_have_it():
    in_a_notebook()
    env = gymnasium.make("lits_gym/counting-v0", lscs=3, pay=2)
    env.reset(seed=0)
    assert env.step([1, 2, 0])[1] == 6
    with pytest.raises(InputError, match="did you mean 'pay'"):
        gymnasium.make("lits_gym/counting-v0", pai=2)
    pytest.importorskip("pettingzoo")
    agents = lits_gym.multi_agent.parallel_env("counting")
    agents.reset(seed=0)
    assert agents.step({"t0": 1, "t1": 2})[1] == {"t0": 3, "t1": 3}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"counting"', '"mobility"', "a built-in task's"),
        ('"counting"', '"count"', "did you mean 'count'"),
        ("lits_gym.register", "if True:\n    lits_gym.register", "without indentation"),
        ("def observe", "def look", "Counting must define observe"),
        ("pay=1.0", "pay", "must work without more arguments"),
        ("pay=1.0", "pay=1.0, rounds=2", "own use for 'rounds'"),
        ("super().__init__", "print", "must call super"),
        ("spaces.Discrete(3)", "spaces.Box(0, 5)", "Box from -1 to 1"),
        (
            "players), 1)",
            "players), 2)",
            "observe must return finite numbers of shape (2, 1), not shape (2, 2)",
        ),
        ("return self.pay * actions.sum()", "", "play must return one finite number, not None"),
        ('{"total": self', '{"sum": self', "metrics() must give 'total'"),
        ('"greedy": Ones', '"greedy": Ones()', "names to classes"),
    ],
)
def test_a_mistake_in_the_file_ends_with_one_line(old, new, cause, capsys):
    Path("mine.py").write_text(SOURCE.replace(old, new))
    assert main(["compare", "--task", TASK, "--episodes", "1", "--workers", "1"]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("render --policies greedy --out a.png", "has no drawing"),
        ("compare --policies ppo --workers 1", "has not learned the counting task"),
        ("compare --policies local-search --workers 1", "which has greedy, max-weight"),
    ],
)
def test_what_it_lacks_is_said(words, cause, capsys):
    assert main([*words.split(), "--task", TASK]) == 2
    assert cause in capsys.readouterr().err


def test_minari_records_it(monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "sets")
    assert main(["record", "--task", TASK, "--policy", "greedy", "--episodes", "1", "--set", "pay=2"]) == 0
    env = minari.load_dataset("lits_gym/counting/greedy-v0").recover_environment()
    env.reset(seed=0)
    assert env.step([1, 1])[1] == 4


@pytest.mark.filterwarnings("ignore:.*(infinity|render)")
def test_lit_beams_interfere_as_the_models_links_do():
    example = runpy.run_path(str(EXAMPLE))
    env = gymnasium.make("lits_gym/beam_hopping-v0", offered_mbps=1e4).unwrapped
    check_env(env)
    env.reset(seed=0)
    lit = np.array([[0, 1], [5, 5], [7, 2], [3, 4]])
    links = [lits_gym.Link(8 * own + lit[own, beam], own, beam, 1.0) for own, beam in np.ndindex(4, 2)]
    expected_mbps = lits_gym.score(env.network, lits_gym.Allocation(links=tuple(links))).link_rate_mbps
    assert env.step(lit)[1] == pytest.approx(example["SLOT_S"] * np.sum(expected_mbps))
    assert env.interference.min() > 0 and len(EXAMPLE.read_bytes().splitlines()) < 200


def test_the_example_reports_ppo_beside_its_baselines(capsys):
    runpy.run_path(str(EXAMPLE))["main"](steps=1, episodes=3, validation_episodes=1, workers=1)
    rows = re.findall(r"^\| ([\w-]+) +\| +([\d.]+)", capsys.readouterr().out, re.MULTILINE)
    delays_ms = {policy: float(each) for policy, each in rows}
    assert delays_ms["max-weight"] < delays_ms["round-robin"] < delays_ms["untrained"]
    assert "agent" in delays_ms
