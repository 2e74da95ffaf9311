import json
import os
import signal
import subprocess
import sys
import threading
import time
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
from lits_gym.runtime import file_versions
from lits_gym.runtime.jobs import Workers, run_jobs

HERE, TWO = Workers(1), Workers(2)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /proc")


@pytest.fixture
def log(tmp_path, monkeypatch):
    # Other tests have written and loaded modules.
    monkeypatch.setattr(file_versions, "LOADED_AT", time.time())
    return tmp_path / "log"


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


def test_only_missing_and_damaged_jobs_run_again(tmp_path, log):
    store = tmp_path / "store"
    run_jobs(square, squares(log, 2), workers=HERE, store=store)
    damaged = next(path for path in store.iterdir() if json.loads(path.read_text())["result"] == 1)
    damaged.write_text(damaged.read_text()[:20])
    assert run_jobs(square, squares(log, 3), workers=HERE, store=store) == [0, 1, 4]
    assert [len(starts(log, number)) for number in range(3)] == [1, 2, 1]


def test_other_libraries_do_not_reuse_results(tmp_path, log, monkeypatch):
    run_jobs(square, squares(log, 1), workers=HERE, store=tmp_path)
    monkeypatch.setattr("importlib.metadata.version", lambda name: "99.0")
    run_jobs(square, squares(log, 1), workers=HERE, store=tmp_path)
    assert len(starts(log, 0)) == 2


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
        run_jobs(fail, [{}], workers=workers)
    assert str(caught.value) == "users must be 3"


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
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"workers cannot be sent the function .*lock"):
        run_jobs(lambda: lock.locked(), [{}], workers=TWO)


def test_a_dead_worker_ends_the_run_in_one_line_and_finished_jobs_are_kept(tmp_path, log, capfd):
    jobs, store = squares(log, 6), tmp_path / "kept"
    jobs[5]["deaths"] = 1
    with pytest.raises(ChildProcessError, match=r"^a worker process died[^\n]*$"):
        run_jobs(square, jobs, workers=TWO, store=store)
    assert capfd.readouterr().err == ""
    finished = [json.loads(path.read_text())["job"]["number"] for path in store.iterdir()]
    assert run_jobs(square, jobs, workers=TWO, store=store) == [0, 1, 4, 9, 16, 25]
    assert {len(starts(log, number)) for number in finished} == {1}


DRIVER = """
from pathlib import Path
from experiments.sample_jobs import square_or_hang
from lits_gym.runtime.jobs import Workers, run_jobs

def in_the_script(number):
    return square_or_hang(number, "log")

if __name__ == "__main__":
    try:
        jobs = [{"number": number} for number in range(3)]
        print(run_jobs(in_the_script, jobs, workers=Workers(2), store=Path("kept")))
    except KeyboardInterrupt:
        print("interrupted")
"""


@linux_only
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_stopped_driver_leaves_no_workers_and_carries_on(tmp_path, log, how):
    (tmp_path / "driver.py").write_text(DRIVER)
    (tmp_path / "log-hold").touch()
    command = [sys.executable, "driver.py"]
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        "text": True,
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, **options, **pipes, start_new_session=True, preexec_fn=hear_ctrl_c
    ) as driver:
        try:
            wait_until(lambda: starts(log, 1) and starts(log, 2))
            if how == "ctrl-c":
                os.killpg(driver.pid, signal.SIGINT)  # as a terminal does: to the workers too
                assert driver.communicate(timeout=60) == ("interrupted\n", "")
        finally:
            driver.kill()
    workers = starts(log, 1) + starts(log, 2)
    wait_until(lambda: not any(map(is_running, workers)))
    (tmp_path / "log-hold").unlink()
    assert subprocess.check_output(command, **options) == "[0, 1, 4]\n"
    assert [len(starts(log, number)) for number in range(3)] == [1, 2, 2]
