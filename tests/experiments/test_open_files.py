"""Files that another program really has open, which only Windows refuses to replace or remove."""

import itertools
import sys
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import lits_gym
from lits_gym import InputWarning
from lits_gym.cli import main
from lits_gym.learning.run_folder import read_checkpoint
from lits_gym.learning.trainer import Trainer
from lits_gym.runtime.storage import write_text

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks an open file")

READ, WRITE = 0x80000000, 0x40000000
PROGRAMS = {"indexer": (READ, 3), "excel": (READ | WRITE, 1), "backup": (READ, 0)}  # access, and sharing
SMALL = {"task": "association", "scenario": "tiny", "steps": 200, "episodes": 1, "validation_episodes": 1}
SMALL |= {"workers": 1, "out": "run", "ppo": {"episodes": 2, "minibatches": 2}}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def open_in(program, path):
    import _winapi

    handle = _winapi.CreateFile(str(path), *PROGRAMS[program], 0, _winapi.OPEN_EXISTING, 0, 0)
    try:
        with pytest.raises(PermissionError):
            Path(path).rename("moved")
        yield
    finally:
        _winapi.CloseHandle(handle)


def test_a_file_that_is_open_for_a_moment_is_replaced():
    write_text("file", "old")
    with ExitStack() as held:
        held.enter_context(open_in("indexer", "file"))
        threading.Timer(0.1, held.close).start()
        write_text("file", "new")
    assert Path("file").read_text() == "new"


@pytest.mark.parametrize("program", PROGRAMS)
def test_an_open_table_stays_and_the_new_one_is_printed_and_put_beside_it(program, capsys):
    line = "compare --task backhaul --scenario tiny --episodes 1 --workers 1 --out out --policies"
    assert main([*line.split(), "greedy"]) == 0
    with open_in(program, "out/results.csv"), pytest.warns(InputWarning, match="new one is results.new.csv"):
        assert main([*line.split(), "random"]) == 0
    assert "random" in capsys.readouterr().out
    assert "random" in Path("out/results.new.csv").read_text(encoding="utf-8")
    assert "greedy" in Path("out/results.csv").read_text(encoding="utf-8")

    assert main([*line.split(), "random"]) == 0
    assert [each.name for each in Path("out").glob("results*.csv")] == ["results.csv"]


def train_with_open(pattern, updates=1000):
    """An indexer opens the run's file after the first update, and keeps it for so many more."""
    record, done = Trainer.record_update, itertools.count()

    def record_update(trainer, *arguments):
        trainer.at.best = trainer.at.best and -1e9  # so that each agent is the best so far
        record(trainer, *arguments)
        if (update := next(done)) == 0:
            (path,) = Path("run").glob(pattern)
            held.enter_context(open_in("indexer", path))
        elif update == updates:
            held.close()

    with ExitStack() as held, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Trainer, "record_update", record_update)
        return lits_gym.train(**SMALL)


@pytest.mark.parametrize("name", ["checkpoints/latest.json", "agent/agent.json", "model.zip"])
def test_a_missed_checkpoint_only_warns(name):
    with pytest.warns(InputWarning, match=f"{Path(name).name}: is in use"):
        trained = train_with_open(name, updates=1)
    assert "agent" in str(trained.results)
    assert read_checkpoint(Path("run")).is_finished


def test_a_run_that_missed_its_last_checkpoint_has_its_table_and_resumes():
    with pytest.warns(InputWarning):
        assert "agent" in str(train_with_open("checkpoints/latest.json").results)
    assert not read_checkpoint(Path("run")).is_finished
    lits_gym.train(resume="run", workers=1)
    assert read_checkpoint(Path("run")).is_finished


@pytest.mark.filterwarnings("error::lits_gym.InputWarning")
def test_open_arrays_of_an_earlier_checkpoint_cost_no_later_one():
    train_with_open("checkpoints/model-*.npz")
    assert read_checkpoint(Path("run")).is_finished
    assert len(list(Path("run").glob("checkpoints/model-*.npz"))) == 2
