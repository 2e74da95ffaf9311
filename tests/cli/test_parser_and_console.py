import io
import os
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest
import tyro

from lits_gym.cli import main, parse, run
from lits_gym.cli.options import SetFlag, scenario_from_flags
from lits_gym.errors import InputError, InputWarning, warn
from lits_gym.runtime.jobs import ALL_CORES, Workers


@dataclass(frozen=True)
class Inner:
    layer_sizes: tuple[int, ...] = ()


@dataclass(frozen=True)
class Flags:
    files: tyro.conf.Positional[tuple[Path, ...]] = ()
    steps: int = 0
    out: Path | None = None
    names: tuple[str, ...] = ("default",)
    json: bool = False
    set: SetFlag = ()
    net: Inner = Inner()
    pool: tyro.conf.OmitArgPrefixes[Workers] = ALL_CORES


def flags(line):
    return parse(Flags, line.split(), "test")


def test_counts_are_read_as_people_write_them():
    filled = flags("--steps 1e6 --workers 2.0 --net.layer-sizes 2.5e2 1_000")
    assert (filled.steps, filled.pool.workers, filled.net.layer_sizes) == (10**6, 2, (250, 1000))
    for word in ("1e-1", "nan", "inf", "1e30", "1e999999999", "1,000", "1.000"):
        with pytest.raises(InputError, match=r"--steps.* (not a plain whole number|too large)"):
            flags(f"--steps {word}")


def test_a_tilde_is_home_in_every_path():
    filled = flags("~/a --out=~/b --names ~/c ~d")
    assert (filled.files, filled.out) == ((Path.home() / "a",), Path.home() / "b")
    assert filled.names == (f"{Path.home()}/c", "~d")


def test_settings_add_up_and_the_last_value_of_one_counts_with_a_warning():
    with pytest.warns(InputWarning, match="only the last counts"):
        scenario = scenario_from_flags("tiny", flags("--set users=1 lscs=1 --steps 1 --set users=7").set)
    assert (scenario.users, scenario.lscs) == (7, 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--names a --names b", "--names is given more than once"),
        ("--step 1", "unknown option --step 1; test --help"),
        ("--steps", "--steps needs a value"),
        ("--workers 0", "workers must be a whole number from 1, not 0$"),
    ],
)
def test_a_bad_flag_is_one_line(line, cause):
    with pytest.raises(InputError, match=cause):
        flags(line)


def test_a_time_can_be_set_and_unset():
    assert scenario_from_flags("starlink", ["time=20260530"]).time == "2026-05-30T00:00:00Z"
    assert scenario_from_flags("starlink", ["time=none"]).time is None


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("solve none.npz --out-dir o --policy greedy --samples 2", "--samples"),
        ("solve none.npz --out-dir o --moves 5", "--moves"),
        ("render none.npz --out o.png --policies greedy --frames 9", "--frames"),
        ("render none.npz none.json --out o.png --seed 1", "--seed"),
    ],
)
def test_a_flag_without_effect_is_pointed_out(words, flag):
    with pytest.warns(InputWarning, match=f"{flag} has no effect"):
        main(words.split())


def test_the_version_is_printed_by_the_command_and_by_scripts(capsys):
    assert main(["--version"]) == 0
    with pytest.raises(SystemExit, match="0"):
        flags("--version")
    first, second = capsys.readouterr().out.splitlines()
    assert first == second and first.startswith("lits-gym 0.")


def status_of(work):
    @dataclass
    class Command:
        def run(self):
            work()

    return run(Command, [], "test")


def test_a_console_that_lacks_a_character_gets_a_stand_in(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(screen := io.BytesIO(), "ascii", newline="\n"))
    assert status_of(lambda: print("0–2 ± 1, 35°, é")) == 0
    assert screen.getvalue() == b"0-2 +- 1, 35 deg, \\xe9\n"


def test_work_goes_on_when_the_reader_leaves_but_another_broken_pipe_is_a_failure(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        printed = []
        assert status_of(lambda: printed.extend(print(line, flush=True) for line in "ab")) == 0
        assert len(printed) == 2
    reader, writer = os.pipe()
    os.close(reader)
    monkeypatch.undo()
    assert status_of(lambda: os.write(writer, b"to a dead worker")) == 2
    os.close(writer)


def test_a_warning_is_one_line_said_once(monkeypatch):
    said = []
    monkeypatch.setattr(warnings, "showwarning", lambda *all: said.append(warnings.formatwarning(*all[:4])))
    assert status_of(lambda: [warn("odd"), warn("odd")]) == 0
    assert "".join(said) == "lits: warning: odd\n"
