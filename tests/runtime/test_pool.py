import io
import subprocess
import sys
import time
import warnings

import pytest
from experiments.sample_jobs import wait_until

from lits_gym.errors import InputWarning, warn
from lits_gym.runtime import host, progress
from lits_gym.runtime.pool import run_locally

UNGUARDED = """
import functools
from lits_gym.experiments.jobs import Workers, run_jobs
print("started")
SCALE = 3
def scaled(x): return SCALE * x
print(run_jobs(scaled, [{"x": 1}, {"x": 2}], workers=Workers(2)))
@functools.cache
def table(x): return x
def tabled(x): return table(x)
try:
    run_jobs(tabled, [{"x": 1}], workers=Workers(2))
except ValueError as error:
    print(error)
"""


def test_an_error_ends_the_other_jobs():
    with pytest.raises(ValueError, match="non-negative"):
        list(run_locally(time.sleep, [-1, 10**6], 2))


def test_a_script_needs_no_guard_and_is_told_what_workers_cannot_load(tmp_path):
    (tmp_path / "unguarded.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, tmp_path / "unguarded.py"], capture_output=True, text=True)
    started, results, refusal = done.stdout.splitlines()
    assert (started, results, done.stderr) == ("started", "[3, 6]", "")
    assert "'table'" in refusal and "in a module that the script imports" in refusal


@pytest.mark.parametrize(("give", "category"), [(warn, InputWarning), (warnings.warn, UserWarning)])
def test_a_workers_warning_is_given_by_the_caller(give, category):
    with pytest.warns(category, match="odd"):
        list(run_locally(give, ["odd"], 2))


@pytest.mark.parametrize(
    ("platform", "line"),
    [("darwin", r"lits 'runs\a' 'my run' 'a&b' ''"), ("win32", r'lits runs\a "my run" "a&b" ""')],
)
def test_a_command_is_quoted_for_the_platforms_shell(platform, line, monkeypatch):
    monkeypatch.setattr(sys, "platform", platform)
    assert host.shell_command("lits", r"runs\a", "my run", "a&b", "") == line


def test_a_log_gets_plain_lines_while_the_work_goes_on(monkeypatch):
    monkeypatch.setattr(progress, "_SHORTEST_GAP_S", 0.01)
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with progress.Progress("training", 10, completed=2) as shown:
        assert log.getvalue().startswith("training: 2/10 after 0:00:00\n")
        shown.update(completed=5, status="1.02 × smpc")
        wait_until(lambda: "left, 1.02 × smpc\n" in log.getvalue())
        shown.advance(5)
    assert log.getvalue().splitlines()[-1].startswith("training: 10/10")


def test_a_terminal_gets_a_bar(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
    screen.isatty = lambda: True
    with progress.Progress("[/run]", 4) as shown:
        shown.update(completed=4, status="[/done]")
    assert all(part in screen.getvalue() for part in ("[/run]", "4/4", "[/done]", "\x1b["))
