"""Jobs on a real Ray cluster that the tests start, on loopback only."""

import importlib.util
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading

import pytest
from experiments import ray_head
from experiments.sample_jobs import draw, fail, square, square_or_hang, starts, surroundings, wait_until

import lits_gym
from lits_gym.errors import InputError
from lits_gym.runtime.jobs import Workers, run_jobs

needs_ray = pytest.mark.skipif(
    importlib.util.find_spec("ray") is None or sys.platform != "linux", reason="needs Ray, on Linux"
)


@pytest.fixture(scope="module", autouse=True)
def loopback_only():
    """The driver needs these settings too, before Ray is first imported."""
    assert "ray" not in sys.modules or not sys.modules["ray"]._private.ray_constants.ENABLE_RAY_CLUSTER
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ray_head.ENVIRONMENT.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="module")
def address():
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    # Not pytest's folder, whose path is too long for Ray's sockets. -P keeps this folder off the path.
    with (
        tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder,
        subprocess.Popen([sys.executable, "-P", ray_head.__file__, folder], env=environment, **pipes) as head,
    ):
        printed = head.stdout.readline().strip()
        assert printed.startswith("127.0.0.1:")
        yield printed


@needs_ray
def test_a_worker_killed_mid_run_loses_only_its_job(address, tmp_path):
    import ray

    (tmp_path / "log-hold").touch()

    def kill_the_worker_of_job_1():
        try:
            wait_until(lambda: starts(tmp_path / "log", 1) and starts(tmp_path / "log", 2))
            os.kill(starts(tmp_path / "log", 1)[0], signal.SIGKILL)
        finally:
            (tmp_path / "log-hold").unlink()

    killer = threading.Thread(target=kill_the_worker_of_job_1, daemon=True)
    killer.start()
    jobs = [{"number": number, "log": str(tmp_path / "log")} for number in range(5)]
    store = tmp_path / "kept"
    assert run_jobs(square_or_hang, jobs, workers=Workers(2, address), store=store) == [0, 1, 4, 9, 16]
    killer.join()
    assert not ray.is_initialized()
    assert run_jobs(square_or_hang, jobs, workers=Workers(1), store=store) == [0, 1, 4, 9, 16]
    assert [len(starts(tmp_path / "log", number)) for number in range(5)] == [1, 2, 1, 1, 1]


@needs_ray
def test_ray_behaves_as_local_workers_do_over_the_callers_own_connection(address, tmp_path, monkeypatch):
    import ray

    cluster = Workers(ray=address)
    with ray.init(address=address, log_to_driver=False):
        jobs = [{"seed": seed} for seed in range(6)]
        assert run_jobs(draw, jobs, workers=cluster) == run_jobs(draw, jobs, workers=Workers(1))
        monkeypatch.chdir(tmp_path)
        assert run_jobs(surroundings, [{}], workers=cluster) == [["1", "1", str(tmp_path)]]
        with pytest.raises(InputError) as caught:
            run_jobs(fail, [{}], workers=cluster)
        assert str(caught.value) == "users must be 3"
        with pytest.raises(ChildProcessError, match="Ray could not run a job"):
            run_jobs(square, [{"number": 0, "log": str(tmp_path / "log"), "deaths": 99}], workers=cluster)
        assert len(starts(tmp_path / "log", 0)) == 3
        monkeypatch.setattr("importlib.metadata.version", lambda name: "99.0")
        with pytest.raises(InputError, match=r"the driver 99\.0"):
            run_jobs(draw, jobs[:1], workers=cluster)
        assert ray.is_initialized()


@needs_ray
def test_the_benchmark_gives_the_same_gaps_on_ray(address, tmp_path):
    on_ray, here = (
        lits_gym.benchmark(
            "greedy", "cluster", episodes=2, workers=1, ray=each, out=tmp_path / str(bool(each))
        )
        for each in (address, None)
    )
    assert [row["gap"] for row in on_ray.rows] == [row["gap"] for row in here.rows]


@needs_ray
def test_an_address_without_ray_is_refused():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        workers = Workers(ray=f"127.0.0.1:{server.getsockname()[1]}")
        with pytest.raises(InputError, match="no Ray cluster answers"):
            run_jobs(draw, [{"seed": 0}], workers=workers)


@needs_ray
@pytest.mark.parametrize("text", ["", "local", "127.0.0.1", "127.0.0.1:port", "127.0.0.1:99999"])
def test_a_malformed_address_is_refused(text):
    with pytest.raises(InputError, match="takes HOST:PORT"):
        run_jobs(draw, [{"seed": 0}], workers=Workers(ray=text))


def test_without_ray_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(InputError, match=r"pip install 'lits-gym\[ray\]'"):
        run_jobs(draw, [{"seed": 0}], workers=Workers(ray="auto"))
