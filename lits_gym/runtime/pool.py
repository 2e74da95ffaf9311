"""Calls in this process, or in loky's worker processes. Each call has one thread."""

import functools
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import loky
from loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from lits_gym.errors import InputError, InputWarning, warn

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Loky would take the loading of torch for a leak, and print every thread's stack after a crash.
_LOKY_SETTINGS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15", "PYTHONFAULTHANDLER": ""}
_PORTABLE = "define it, and what it uses, in a module that the script imports, or use one worker"
Finished = Generator[tuple[int, Any], None, None]
"""Each job's position and result as it finishes. Closing the generator stops the rest."""


def run_locally(function: Callable[[str], Any], jobs: Sequence[str], processes: int) -> Finished:
    if processes == 1:
        with one_thread():
            yield from enumerate(map(function, jobs))
        return
    threads = set(threading.enumerate())
    lifeline, own_end = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(
        min(processes, len(jobs)),
        initializer=_follow_caller,
        initargs=(lifeline,),
        env=ONE_THREAD | _LOKY_SETTINGS,
    )
    try:
        yield from as_finished(pool.submit, function, jobs, 2 * processes)
        pool.shutdown()  # gently, so that what the jobs printed is flushed
    except TerminatedWorkerError as error:
        raise ChildProcessError(
            "a worker process died: it crashed, was killed or ran out of memory"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)
        own_end.close()
        for thread in set(threading.enumerate()) - threads:
            if thread.name == "QueueFeederThread":  # if Python exits before it, loky reports a leak
                thread.join(1)


def as_finished(
    submit: Callable[..., Future], function: Callable[[str], Any], jobs: Sequence[str], at_once: int
) -> Finished:
    """Hand the jobs to a pool's `submit`. Their errors and warnings are given here, as if they ran here."""
    try:
        pickled = cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"workers cannot be sent the function ({error}): {_PORTABLE}") from error
    queue, running, shown = enumerate(jobs), dict[Future, int](), dict[Any, Any]()
    while True:
        for position, job in itertools.islice(queue, at_once - len(running)):
            running[submit(_call, pickled, job)] = position
        if not running:
            return
        done, _ = wait(running, 1, FIRST_COMPLETED)  # Windows hears Ctrl-C only between waits
        for future in sorted(
            done, key=lambda each: each.exception() is not None
        ):  # so that no result is lost
            result, doubts = future.result()
            for text, category, file, line in doubts:
                if issubclass(category, InputWarning):
                    warn(text)
                else:
                    warnings.warn_explicit(text, category, file, line, registry=shown)
            yield running.pop(future), result


@contextmanager
def one_thread() -> Iterator[None]:
    """A block with a worker's thread count, on which the sums of torch and BLAS depend."""
    torch = sys.modules.get("torch")
    threads = torch.get_num_threads() if torch else 1
    before = {name: os.environ[name] for name in ONE_THREAD if name in os.environ}
    os.environ.update(ONE_THREAD)  # for the libraries that the block loads
    try:
        if torch:
            torch.set_num_threads(1)
        with threadpool_limits(1):
            yield
    finally:
        if torch:
            torch.set_num_threads(threads)
        for name in ONE_THREAD:
            os.environ.pop(name, None)
        os.environ.update(before)


def _follow_caller(lifeline: Any) -> None:
    """Leave Ctrl-C to the caller, and end if the caller is killed, which loky's workers would outlive."""

    def end_with_caller() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_caller, daemon=True).start()


def _call(pickled: bytes, job: str) -> tuple[Any, list[tuple[str, type[Warning], str, int]]]:
    with warnings.catch_warnings(record=True) as doubts:
        result = _unpickled(pickled)(job)
    return result, [(str(each.message), each.category, each.filename, each.lineno) for each in doubts]


@functools.lru_cache(maxsize=1)  # a script's function then keeps its globals from job to job
def _unpickled(pickled: bytes) -> Callable[[str], Any]:
    try:
        return pickle.loads(pickled)
    except (AttributeError, ImportError) as error:
        raise InputError(f"workers cannot load the function ({error}): {_PORTABLE}") from error
