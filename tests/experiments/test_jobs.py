import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from experiments.sample_jobs import (
    draw,
    fail,
    hear_ctrl_c,
    is_running,
    square,
    starts,
    surroundings,
    wait_until,
)

from lits_gym.errors import InputError
from lits_gym.runtime.jobs import Workers, run_jobs

HERE, TWO = Workers(1), Workers(2)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /proc")


def squares(log, count):
    return [{"number": number, "log": str(log)} for number in range(count)]


def test_results_are_json_in_job_order_however_they_ran(tmp_path):
    seeds = [3, 1, 4, 1, 5]
    jobs = [{"seed": seed} for seed in seeds]
    expected = [{"values": np.random.default_rng(s).random(2).tolist(), str(s): np.inf} for s in seeds]
    assert run_jobs(draw, jobs, workers=HERE) == expected
    assert run_jobs(draw, jobs, workers=TWO, store=tmp_path) == expected
    assert run_jobs(draw, jobs, workers=TWO, store=tmp_path) == expected
    assert run_jobs(draw, []) == []


def test_only_missing_and_damaged_jobs_run_again(tmp_path):
    store = tmp_path / "store"
    run_jobs(square, squares(tmp_path, 2), workers=HERE, store=store)
    damaged = next(path for path in store.iterdir() if json.loads(path.read_text())["result"] == 1)
    damaged.write_text(damaged.read_text()[:20])
    assert run_jobs(square, squares(tmp_path, 3), workers=HERE, store=store) == [0, 1, 4]
    assert [len(starts(tmp_path, number)) for number in range(3)] == [1, 2, 1]


def test_another_release_does_not_reuse_results(tmp_path, monkeypatch):
    run_jobs(square, squares(tmp_path, 1), workers=HERE, store=tmp_path)
    monkeypatch.setattr("importlib.metadata.version", lambda name: "99.0")
    run_jobs(square, squares(tmp_path, 1), workers=HERE, store=tmp_path)
    assert len(starts(tmp_path, 0)) == 2


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    run_jobs(draw, [{"seed": 0}], workers=HERE, store=tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_text('{"format": 2}')
    with pytest.raises(InputError, match="'format' is 2"):
        run_jobs(draw, [{"seed": 0}], workers=HERE, store=tmp_path)
    assert path.read_text() == '{"format": 2}'


@pytest.mark.parametrize("workers", [HERE, TWO])
def test_an_input_error_arrives_as_itself(workers):
    with pytest.raises(InputError) as caught:
        run_jobs(fail, [{"kind": "input"}], workers=workers)
    assert str(caught.value) == "users must be 3"


def test_an_error_that_cannot_travel_keeps_its_text_and_traceback():
    with pytest.raises(RuntimeError, match="AwkwardError: 1 and 2") as caught:
        run_jobs(fail, [{"kind": "awkward"}], workers=TWO)
    assert "in fail" in caught.value.__notes__[0]


@pytest.mark.parametrize("workers", [HERE, TWO])
def test_a_job_has_one_thread_and_the_caller_keeps_its_own(workers, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    assert run_jobs(surroundings, [{}], workers=workers) == [["1", "1", str(Path.cwd())]]
    assert (os.environ["OMP_NUM_THREADS"], os.environ.get("OPENBLAS_NUM_THREADS")) == ("7", None)


def test_progress_goes_to_stderr_and_only_with_a_description(capsys):
    run_jobs(draw, [{"seed": 0}], workers=HERE)
    assert capsys.readouterr() == ("", "")
    run_jobs(draw, [{"seed": 0}, {"seed": 1}], workers=HERE, description="runs/[/draws]")
    out, err = capsys.readouterr()
    assert (out, "runs/[/draws]" in err, "2/2" in err) == ("", True, True)


def test_mistakes_are_refused():
    with pytest.raises(InputError, match="workers must be a whole number from 1, not 0"):
        Workers(0)
    with pytest.raises(TypeError, match="module-level"):
        run_jobs(lambda: 1, [{}])


@linux_only
def test_a_killed_worker_loses_only_its_own_job(tmp_path):
    jobs = squares(tmp_path, 5)
    jobs[2]["deaths"] = 1
    assert run_jobs(square, jobs, workers=TWO) == [0, 1, 4, 9, 16]
    assert [len(starts(tmp_path, number)) for number in range(5)] == [1, 1, 2, 1, 1]


@linux_only
def test_a_job_that_kills_every_worker_is_given_up(tmp_path):
    with pytest.raises(ChildProcessError, match=r"3 times \(exit status -9"):
        run_jobs(square, [{"number": 0, "log": str(tmp_path), "deaths": 99}], workers=TWO)
    assert len(starts(tmp_path, 0)) == 3


DRIVER = """
from pathlib import Path
from experiments.sample_jobs import square_or_hang
from lits_gym.runtime.jobs import Workers, run_jobs

def in_the_script(number):
    return square_or_hang(number, ".")

if __name__ == "__main__":
    try:
        jobs = [{"number": number} for number in range(3)]
        print(run_jobs(in_the_script, jobs, workers=Workers(2), store=Path("kept")))
    except KeyboardInterrupt:
        print("interrupted")
"""


@linux_only
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_stopped_driver_leaves_no_workers_and_carries_on(tmp_path, how):
    (tmp_path / "driver.py").write_text(DRIVER)
    (tmp_path / "hold").touch()
    command = [sys.executable, "driver.py"]
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
        "text": True,
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, **options, **pipes, start_new_session=True, preexec_fn=hear_ctrl_c
    ) as driver:
        try:
            wait_until(lambda: starts(tmp_path, 1) and starts(tmp_path, 2))
            if how == "ctrl-c":
                os.killpg(driver.pid, signal.SIGINT)  # as a terminal does: to the workers too
                assert driver.communicate(timeout=60) == ("interrupted\n", "")
        finally:
            driver.kill()
    workers = starts(tmp_path, 1) + starts(tmp_path, 2)
    wait_until(lambda: not any(map(is_running, workers)))
    (tmp_path / "hold").unlink()
    assert subprocess.check_output(command, **options) == "[0, 1, 4]\n"
    assert [len(starts(tmp_path, number)) for number in range(3)] == [1, 2, 2]
