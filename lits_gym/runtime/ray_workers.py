"""Jobs on a Ray cluster that is already running.

Only the driver writes kept jobs, so the nodes need no shared disk for them. Jobs run in the driver's working
folder where the node has it, and what they print stays in Ray's logs. To send code along, call
`ray.init(runtime_env=...)` before `run_jobs`, which then uses that connection.
"""

import importlib.metadata
import itertools
import logging
import os
import socket
from collections.abc import Callable, Generator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from lits_gym.errors import InputError, require_extra
from lits_gym.runtime.pool import ONE_THREAD, Failure, attempt, lost_job, unpack

_ANSWER_TIMEOUT_S = 5
# Ray speaks gRPC, and so HTTP/2 (RFC 9113): a server's first frame is SETTINGS, whose fourth byte is 4.
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])


def run_on_ray(
    function: Callable[[str], str], jobs: list[str], address: str, most_at_once: int | None, attempts: int
) -> Generator[tuple[int, str], None, None]:
    """Each job's position and result as it finishes. Ray itself retries a job whose worker dies."""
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
    remote = ray.remote(num_cpus=1, max_retries=attempts - 1, runtime_env={"env_vars": ONE_THREAD})
    task: Any = remote(_attempt_as_driver)
    driver = (importlib.metadata.version("lits-gym"), str(Path.cwd()))
    queue = iter(range(len(jobs)))
    running: dict[Any, int] = {}
    try:
        while True:
            for position in itertools.islice(queue, (most_at_once or len(jobs)) - len(running)):
                running[task.remote(function, jobs[position], *driver)] = position
            if not running:
                return
            for reference in ray.wait(list(running), timeout=1)[0]:
                position = running.pop(reference)
                try:
                    outcome = ray.get(reference)
                except (ray.exceptions.WorkerCrashedError, ray.exceptions.NodeDiedError) as error:
                    raise lost_job(jobs[position], attempts, type(error).__name__) from error
                except ray.exceptions.RayError as error:
                    cause = str(error).strip().splitlines()[-1]
                    raise ChildProcessError(f"Ray could not run a job: {cause:.300}") from error
                yield position, unpack(outcome)
    finally:
        if connects:
            ray.shutdown()  # the cluster ends the tasks of a driver that has left
        else:
            for reference in running:
                ray.cancel(reference, force=True)


def _attempt_as_driver(function: Callable[[str], str], job: str, version: str, folder: str) -> str | Failure:
    """Run a job with the driver's release, and in its folder where the node shares that."""
    installed = importlib.metadata.version("lits-gym")
    if installed != version:
        node = socket.gethostname()
        return Failure(InputError(f"Ray node {node} has lits-gym {installed}, the driver {version}"))
    with suppress(OSError):
        os.chdir(folder)
    return attempt(function, job)


def _require_answer(address: str) -> None:
    """Refuse an address where no Ray listens, which Ray itself would go on trying for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
        if not (host and port) or parts.scheme not in ("", "ray"):
            raise ValueError
    except ValueError:
        raise InputError(f"--ray takes HOST:PORT, ray://HOST:PORT or auto, not {address!r}") from None
    try:
        with socket.create_connection((host, port), timeout=_ANSWER_TIMEOUT_S) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
                return
            connection.sendall(_HTTP2_GREETING)
            with connection.makefile("rb") as answer:  # Windows refuses MSG_WAITALL along with a timeout
                is_ray = answer.read(4)[3:4] == b"\x04"
    except (OSError, UnicodeError) as error:
        raise InputError(f"--ray {address}: no Ray cluster answers there ({error})") from error
    if not is_ray:
        raise InputError(f"--ray {address}: what answers is not Ray; give the port of `ray start --head`")
