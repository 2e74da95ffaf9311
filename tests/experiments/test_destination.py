"""A command never destroys or mixes results."""

from pathlib import Path

import pytest

import lits_gym
from lits_gym import InputError, InputWarning
from lits_gym.cli import main
from lits_gym.experiments.destination import Destination
from lits_gym.runtime import storage

QUICK = {"episodes": 1, "workers": 1, "quiet": True}


class Unplayed(lits_gym.Policy):
    def act(self, observation, mask):
        raise AssertionError("an episode was played")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shown(folder):
    return {each.name: each.read_text() for each in Path(folder).iterdir() if each.is_file()}


def write(command, series=None, **files):
    with Destination("out", command, files, series).writing() as folder:
        for name, text in files.items():
            (folder / name).write_text(text)


def test_a_command_replaces_and_removes_only_its_own_unedited_files():
    write("sweep", other="0")
    write("compare", table="1", stale="1", edited="1")
    Path("out/edited").write_text("mine")
    Path("out/notes").write_text("mine")
    write("compare", table="2")
    assert shown("out") == {"other": "0", "table": "2", "edited": "mine", "notes": "mine"}
    for name in "other", "edited", "notes":
        with pytest.raises(InputError, match=f"{name}: was not written by lits compare"):
            write("compare", **{name: "3"})


def test_files_of_one_series_stay_together():
    write("reproduce", "full", first="1")
    write("reproduce", "full", second="2")
    assert shown("out") == {"first": "1", "second": "2"}
    write("reproduce", "quick", second="3")
    assert shown("out") == {"second": "3"}


def test_a_failure_leaves_the_earlier_results_whole():
    write("compare", table="1", figure="1")
    with pytest.raises(ZeroDivisionError), Destination("out", "compare", ["table"]).writing() as folder:
        (folder / "table").write_text("2")
        raise ZeroDivisionError
    assert shown("out") == {"table": "1", "figure": "1"}


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_that_another_program_has_open_is_retried_and_loses_no_table(refusals, monkeypatch, recwarn):
    def replace(source, target):
        if Path(target) == Path("out/results.csv") and next(left, None) is not None:
            raise PermissionError(13, "in use")
        return real(source, target)

    lits_gym.compare("greedy", "backhaul", "tiny", out="out", **QUICK)
    left, real = iter(range(refusals)), Path.replace
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(storage.time, "sleep", lambda _: None)
    assert "random" in str(lits_gym.compare("random", "backhaul", "tiny", out="out", **QUICK))
    name = "results.csv" if refusals == 2 else "results.new.csv"
    assert "random" in Path("out", name).read_text()
    assert any(each.category is InputWarning and name in str(each.message) for each in recwarn) == (
        refusals > 2
    )
    assert Path("out/results.csv").exists()


COMMANDS = {
    "results.tex": lambda out: lits_gym.compare(Unplayed(), "association", "tiny", out=out, **QUICK),
    "sweep_ratio.pdf": lambda out: lits_gym.sweep(
        Unplayed(), None, "tiny", vary={"users": [3]}, out=out, **QUICK
    ),
    "results.json": lambda out: lits_gym.benchmark(Unplayed(), "cluster", out=out, **QUICK),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_folder_is_checked_before_any_episode(name):
    Path(name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: was not written by"):
        COMMANDS[name](".")
    with pytest.raises(InputError, match="cannot be written"):
        COMMANDS[name](f"{name}/inside")
    assert Path(name).read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("a.json", "solve a.npz --policy greedy --out-dir ."),
        ("b.npz", "generate --scenario tiny --out b.npz"),
        ("a.png", "render a.npz --policies greedy --out a.png"),
        ("a.png", "sky oneweb --site 40,116 --time 2026-05-30T10:00:00Z --plot a.png"),
        ("cluster-v2-1000000.mat", "benchmark --suite cluster --episodes 1 --workers 1 --export ."),
    ],
)
def test_a_file_is_replaced_only_if_the_command_wrote_it(name, line, capsys):
    lits_gym.save_instance(lits_gym.generate("tiny", 0), "a.npz")
    assert [main(line.split()) for _ in range(2)] == [0, 0]
    Path(name).write_text("mine")
    assert main(line.split()) == 2
    assert "was not written by" in capsys.readouterr().err
    assert Path(name).read_text() == "mine"


def test_users_rates_of_an_earlier_table_do_not_stay_beside_one_without_users():
    for task, count in ("association", 3), ("backhaul", 0):
        lits_gym.compare("greedy", task, "tiny", out="out", **QUICK)
        assert len(list(Path("out").glob("user_rates.*"))) == count


def test_a_default_folder_is_new_each_time():
    for label in "first-idea", "second-idea":
        lits_gym.benchmark({label: "greedy"}, "cluster", sweeps=1, **QUICK)
    tables = [each.read_text() for each in sorted(Path("runs").glob("*/results.csv"))]
    assert ["first-idea" in each for each in tables] == [True, False]
