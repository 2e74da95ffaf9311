"""A run remembers what it rests on, and resuming refuses what contradicts it."""

import csv
import functools
import json
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from stable_baselines3 import DQN

import lits_gym
from lits_gym import InputError, InputWarning
from lits_gym.cli import main
from lits_gym.learning.inputs import stored_arguments
from lits_gym.network.orbits.walker import Walker
from lits_gym.runtime.references import own_function

ROOT = Path(__file__).parent.parent.parent
QUICK = "--steps 40 --episodes 1 --validation-episodes 1 --workers 1 --ppo.episodes 2 --ppo.minibatches 2"
SMALL = {"task": "association", "scenario": "tiny", "steps": 40, "episodes": 0, "validation_episodes": 1}
SMALL |= {"workers": 1, "ppo": {"episodes": 2, "minibatches": 2}}
HOOKS = (
    "def total(rates):\n    return rates.user_mbps.sum()\n\ndef same(instance, rng):\n    return instance\n"
)
LOAD = "time_s,0,1\n0,100,20\n10,350,20\n20,100,500\n"


def lits(line):
    return main(shlex.split(line))


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name in "project", "elsewhere":
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr(sys, "path", [*sys.path])
    return tmp_path / "project"


def begin(flags):
    """Make the run `run`, and stop it before it has trained."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lits_gym.learning.training.train_seed", lambda *_: interrupt())
        assert lits(f"train {QUICK} {flags} --out run") == 130


def interrupt():
    raise KeyboardInterrupt


def objective_in(folder):
    return next(csv.DictReader(Path(folder, "results.csv").read_text(encoding="utf-8").splitlines()))[
        "objective"
    ]


def test_a_run_and_its_hint_find_every_file_from_another_folder(project, monkeypatch, capsys):
    Path("own_hooks.py").write_text(HOOKS)
    Path("own_package").mkdir()
    Path("own_package/__init__.py").write_text("")
    Path("own_package/parts.py").write_text(HOOKS)
    Path("own_package/models.py").write_text("from .parts import same\n")
    Path("mine.toml").write_text('preset = "tiny"\nusers = 5\n')
    shutil.copytree(ROOT / "agents/ppo", "first")
    hooks = "objective=own_hooks:total channels=own_package.models:same"
    begin(f"--task association --scenario mine.toml --start-from first --set tscs=2 sweeps=1 {hooks}")

    monkeypatch.chdir("../elsewhere")
    assert lits("train --resume ../project/run --workers 1 --start-from ../project/first") == 0
    hint = capsys.readouterr().out.splitlines()[-1].partition(": lits ")[2]
    assert lits(f"{hint} --episodes 1 --workers 1 --out again") == 0
    assert objective_in("again") == objective_in(project / "run")

    (project / "own_hooks.py").write_text(HOOKS + "# edited\n")
    (project / "own_package/parts.py").write_text(HOOKS + "# edited\n")
    with (project / "first/agent.json").open("a") as file:
        file.write("\n")
    (project / "mine.toml").write_text('preset = "tiny"\nusers = 4\n')
    with pytest.warns(InputWarning) as said:
        lits_gym.train(resume=project / "run", workers=1)
    changed = {Path(str(each.message).partition(": has changed")[0]).name for each in said}
    assert {"own_hooks.py", "parts.py", "agent.json", "mine.toml"} <= changed


def test_a_traffic_file_moves_with_its_run_and_must_not_change(project, monkeypatch, capsys):
    Path("load.csv").write_text(LOAD)
    begin("--task traffic --set traffic=load.csv lscs=2 duration_s=20")
    monkeypatch.chdir("../elsewhere")
    project.rename("../moved")
    assert lits("train --resume ../moved/run --workers 1 --set duration_s=20 traffic=../moved/load.csv") == 0
    Path("../moved/load.csv").write_text(LOAD.replace("350", "351"))
    assert lits("train --resume ../moved/run") == 2
    assert "load.csv: has changed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("setting", "text"),
    [
        ("user_sites", "latitude,longitude\n40.001,116.001\n40.002,116.002\n"),
        ("constellation", (ROOT / "tests/data/orbits/starlink.tle").read_text()),
    ],
    ids=["sites", "elements"],
)
def test_a_changed_file_of_the_scenario_is_refused(setting, text, project, capsys):
    Path("data.txt").write_text(text)
    begin(f"--task backhaul --scenario tiny --set {setting}=data.txt")
    Path("data.txt").write_text(text.replace("2", "3", 1))
    assert lits("train --resume run") == 2
    assert "data.txt: has changed" in capsys.readouterr().err


def test_a_scenario_that_no_flag_can_spell_is_saved_for_the_hint(project, capsys):
    scenario = lits_gym.load_scenario(
        "tiny",
        constellation=Walker(inclination_deg=53, per_plane=30, planes=24, phasing=1, altitude_km=1200),
    )
    lits_gym.train(**SMALL | {"scenario": scenario}, out="run")
    assert lits("train --resume run --workers 1") == 0
    hint = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert lits_gym.load_scenario(hint[hint.index("--scenario") + 1]) == scenario


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resume") / "run"
    flags = "--task association --scenario tiny --set users=5 sweeps=1 --seed 1 --ppo.epochs 1"
    assert lits(f"train {QUICK} {flags} --out {shlex.quote(str(folder))}") == 0
    return folder


@pytest.mark.parametrize(
    "flags",
    [
        "--seed 0",
        "--seed=0",
        "--task joint",
        "--steps 1200000",
        "--validation_episodes 12",
        "--ppo.epochs 2",
        "--hidden-units 8",
        "--scenario paper",
        "--scenario tiny storm",
        "--set users=6",
        "--set sweeps=6",
        "--set multipliers=dual",
        "--seeds 1 2",
        "--imitate tuasa",
        "--out other",
    ],
)
def test_a_flag_that_contradicts_the_run_is_refused_by_name(flags, run, capsys):
    assert main(["train", "--resume", str(run), *flags.split()]) == 2
    assert f"own {flags.split()[0].partition('=')[0].replace('_', '-')} " in capsys.readouterr().err


def test_flags_and_arguments_that_agree_are_accepted(run):
    flags = "--task Association --scenario tiny --set sweeps=1 multipliers=tight --seed 1 --hidden-units 32"
    assert main(["train", "--resume", str(run), "--out", str(run), *f"{QUICK} {flags}".split()]) == 0
    given = {"seed": 1, "scenario": "tiny", "set": {"users": 5}, "ppo": {"epochs": 1}, "workers": 1}
    assert [row["policy"] for row in lits_gym.train(resume=run, **given).results.rows[:3]] == [
        "agent",
        "untrained",
        "tuasa",
    ]
    for name, value in ("seed", 0), ("scenario", "paper"), ("set", {"users": 6}), ("ppo", {"epochs": 2}):
        with pytest.raises(InputError, match=f"own --{name}"):
            lits_gym.train(resume=run, **given | {name: value})


def script(path, ending=""):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text((ROOT / "train/ppo.py").read_text(encoding="utf-8") + ending, encoding="utf-8")
    return runpy.run_path(path)["learn"]


def test_a_run_resumes_only_with_its_own_script(project, run):
    mine = script("a/mine.py", "# mine\n")
    lits_gym.train(mine, **SMALL, out="run")
    for learn, folder in (None, "run"), (script("b/mine.py", "# theirs\n"), "run"), (mine, run):
        with pytest.raises(InputError, match="was begun by"):
            lits_gym.train(learn, resume=folder)
    lits_gym.train(script("b/copy.py", "# mine\n"), resume="run")
    with pytest.warns(InputWarning, match="mine.py: has been edited"):
        lits_gym.train(script("a/mine.py", "# mended\n"), resume="run")


def test_a_resumed_off_policy_learner_is_told_of_its_empty_buffer(project, interrupted):
    def learn(run):
        env = run.make_env(lambda envs: lits_gym.SB3VecEnv(lits_gym.NativeVectorEnv(envs)))
        DQN("MlpPolicy", env, buffer_size=100, seed=0).learn(run.steps, callback=run.callback)

    with interrupted():
        lits_gym.train(learn, **SMALL, out="run")
    with pytest.warns(InputWarning, match="replay buffer"):
        lits_gym.train(learn, resume="run", workers=1)


def test_a_run_says_what_it_shortens(project, capsys):
    begin("--task pass --set lscs=50 tscs=0 users=0")
    said = capsys.readouterr().out
    assert all(each in said for each in ("duration_s=90.0 in place of 300.0", "26 of 51 cells", "sweeps=8"))
    assert lits("train --resume run --set duration_s=300") == 2


def scaled(factor, rates):
    return factor * rates


DOUBLED = functools.partial(scaled, 2)


def test_an_object_is_stored_by_its_name_and_plain_values_as_they_are():
    stored = stored_arguments("joint", {"objective": DOUBLED, "multipliers": (1, 2), "start": None})
    assert own_function("objective", stored.pop("objective"))(4) == 8
    assert stored == json.loads(json.dumps(stored)) == {"multipliers": [1, 2], "start": None}
    assert stored_arguments("joint", {"objective": "qos:4"}) == {"objective": "qos:4"}
    with pytest.raises(InputError, match="top level"):
        stored_arguments("joint", {"objective": functools.partial(scaled, 3)})
