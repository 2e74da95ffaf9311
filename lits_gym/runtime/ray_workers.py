"""Jobs on a Ray cluster that is already running.

Only the driver writes kept jobs, so the nodes need no shared disk for them. Jobs run in the driver's working
folder where the node has it, and what they print stays in Ray's logs. To send code along, call
`ray.init(runtime_env=...)` before `run_jobs`, which then uses that connection.
"""

import importlib.metadata
import logging
import os
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from lits_gym.errors import InputError, require_extra
from lits_gym.runtime.pool import ONE_THREAD, Finished, as_finished


def run_on_ray(function: Callable[[str], Any], jobs: Sequence[str], address: str, at_once: int) -> Finished:
    """Ray itself starts a job again, twice at most, if its worker dies."""
    require_extra("ray", "--ray", "ray")
    import ray

    connects = not ray.is_initialized()  # a caller's own connection, with its runtime_env, is left as it is
    if connects:
        if address != "auto":
            _require_answer(address)
        try:
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except (ConnectionError, RuntimeError, ValueError) as error:
            raise InputError(f"--ray {address}: {' '.join(str(error).split()):.300}") from error
    task: Any = ray.remote(num_cpus=1, max_retries=2, runtime_env={"env_vars": ONE_THREAD})(_call_as_driver)
    version, folder, submitted = importlib.metadata.version("lits-gym"), str(Path.cwd()), []

    def submit(*call: Any) -> Future:
        submitted.append(task.remote(version, folder, *call))
        return submitted[-1].future()

    try:
        yield from as_finished(submit, function, jobs, at_once)
        submitted.clear()
    except ray.exceptions.RayTaskError as error:
        raise error.cause from error
    except ray.exceptions.RayError as error:
        raise ChildProcessError(f"Ray could not run a job: {' '.join(str(error).split()):.300}") from error
    finally:
        if connects:
            ray.shutdown()  # the cluster ends the tasks of a driver that has left
        else:
            for reference in submitted:
                ray.cancel(reference, force=True)


def _call_as_driver(version: str, folder: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """With the driver's release, and in its folder where the node shares that."""
    installed = importlib.metadata.version("lits-gym")
    if installed != version:
        raise InputError(f"Ray node {socket.gethostname()} has lits-gym {installed}, the driver {version}")
    with suppress(OSError):
        os.chdir(folder)
    return function(*arguments)


def _require_answer(address: str) -> None:
    """Refuse an address where nothing listens, which Ray itself would go on trying for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not (parts.hostname and parts.port) or parts.scheme not in ("", "ray"):
            raise ValueError
        socket.create_connection((parts.hostname, parts.port), timeout=5).close()
    except ValueError:
        raise InputError(f"--ray takes HOST:PORT, ray://HOST:PORT or auto, not {address!r}") from None
    except OSError as error:
        raise InputError(f"--ray {address}: no Ray cluster answers there ({error})") from error
