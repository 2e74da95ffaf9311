"""Many independent jobs: in this process, on local cores or on Ray, with the same results."""

import functools
import hashlib
import json
import os
import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lits_gym.errors import InputError, require_count
from lits_gym.runtime import job_inputs
from lits_gym.runtime.file_versions import file_version
from lits_gym.runtime.host import usable_cores
from lits_gym.runtime.pool import run_locally
from lits_gym.runtime.progress import Progress
from lits_gym.runtime.ray_workers import run_on_ray
from lits_gym.runtime.storage import check_format, naming, read_json, user_path, write_json

FORMAT = 1
_UNKNOWN_VERSION = "unknown-version-"


@dataclass(frozen=True)
class Workers:
    """Where jobs run."""

    workers: int | None = None
    """Local processes; 1 runs in this process. Default: all cores. On Ray, the most jobs at a time."""
    ray: str | None = None
    """The address of a running Ray cluster, as HOST:PORT or auto, to use in place of local cores."""

    def __post_init__(self) -> None:
        if self.workers is not None:
            object.__setattr__(self, "workers", require_count("workers", self.workers, 1))


ALL_CORES = Workers()


def unknown_version() -> str:
    """The version of something that may change unseen. A job that has it in an argument is never kept."""
    return _UNKNOWN_VERSION + uuid.uuid4().hex


def run_jobs(
    function: Callable[..., Any],
    jobs: Sequence[dict[str, Any]],
    *,
    workers: Workers = ALL_CORES,
    store: str | Path | None = None,
    description: str = "",
) -> list[Any]:
    """`function(**job)` for each job, in order. Jobs and results are JSON.

    A finished job is kept in the folder `store`. It is reused while its code, the libraries and the files
    that its arguments name are unchanged. `description` labels the progress and the count of reused jobs, on
    stderr; without it nothing is shown.
    """
    texts = [_as_json(job) for job in jobs]
    distinct = list(dict.fromkeys(texts))  # equal jobs run once
    kept = None if store is None else _Store(user_path(store), function)
    results = {} if kept is None else kept.reusable(distinct, description)
    if waiting := [text for text in distinct if text not in results]:
        run = functools.partial(_run_job, function, kept is not None)
        if workers.ray is None:
            finished = run_locally(run, waiting, workers.workers or min(usable_cores(), len(waiting)))
        else:
            finished = run_on_ray(run, waiting, workers.ray, workers.workers or len(waiting))
        with Progress(description, len(distinct), len(results)) as progress, closing(finished):
            for position, text in finished:
                outcome = json.loads(text)
                if kept is not None and "files" in outcome:
                    kept.keep(waiting[position], outcome)
                results[waiting[position]] = json.dumps(outcome["result"])
                progress.advance()
    return [json.loads(results[text]) for text in texts]


def _run_job(function: Callable[..., Any], is_kept: bool, job: str) -> str:
    """From JSON text to JSON text: the result and, if it is to be kept, what it rests on where it ran."""
    arguments = json.loads(job)
    if not is_kept or _UNKNOWN_VERSION in job:
        return _as_json({"result": function(**arguments)})
    outcome = {"software": _software_in_use(), "files": _named_files(function, job)}
    outcome["result"] = function(**arguments)
    outcome["modules"] = job_inputs.users_modules() if _is_users(function) else {}
    return _as_json(outcome)


_software_in_use = functools.cache(job_inputs.software)


def _is_users(function: Callable[..., Any]) -> bool:
    return function.__module__.partition(".")[0] != "lits_gym"


def _named_files(function: Callable[..., Any], job: str) -> dict[str, str | None]:
    """Our own jobs name a run with its agent's version, and "paper" must not be taken for a folder."""
    return job_inputs.named_files(json.loads(job), with_folders=_is_users(function))


def _as_json(value: object) -> str:
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> object:
    """NumPy's numbers and arrays as Python's, and a path as text."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not hasattr(value, "tolist"):
        raise TypeError(f"jobs and their results pass through JSON, which has no {type(value).__name__}")
    return value.tolist()


class _Store:
    """A folder of one function's finished jobs, a file each."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._function = folder, function
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._code = job_inputs.function_digest(function) if _is_users(function) else ""

    def reusable(self, jobs: Sequence[str], description: str) -> dict[str, str]:
        """The results, as JSON text, of those jobs that rest on nothing that has changed."""
        software, results, outdated = job_inputs.software(), {}, 0
        for job in jobs:
            if not (record := self._read(job)):
                continue
            modules = {file: file_version(file) for file in record.get("modules", ())}
            files = _named_files(self._function, job)
            present = {"code": self._code, "software": software, "files": files, "modules": modules}
            if present.items() <= record.items():
                results[job] = json.dumps(record["result"])
            else:
                outdated += 1
        parts = [f"{description}: reused {len(results)} of {len(jobs)} jobs from {self._folder}"]
        if outdated:
            parts.append(f"the code or files of {outdated} have changed")
        if unkept := sum(_UNKNOWN_VERSION in job for job in jobs):
            parts.append(f"{unkept} run your own code, and are never kept")
        if description and (results or outdated):
            print("; ".join(parts), file=sys.stderr, flush=True)
        return results

    def keep(self, job: str, outcome: dict[str, Any]) -> None:
        heading = {"format": FORMAT, "function": self._name, "job": json.loads(job), "code": self._code}
        write_json(self._file(job), heading | outcome)

    def _file(self, job: str) -> Path:
        identity = json.dumps([self._name, json.loads(job)], sort_keys=True)
        return self._folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json"

    def _read(self, job: str) -> dict[str, Any]:
        """A job's record, which is empty if its file is missing or damaged."""
        try:
            record = read_json(self._file(job))
        except InputError:
            return {}
        if not isinstance(record, dict) or "format" not in record:
            return {}
        with naming(self._file(job)):
            check_format(record["format"], FORMAT)
        return record if "result" in record else {}
