"""Filling the kernel cache from other processes, on several cores and under a progress bar.

This only saves time. Whatever such a process fails to compile, its first user does.
"""

import gc
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from numba.core import event

from lits_gym.runtime.compiled import ANNOUNCED
from lits_gym.runtime.kernel_cache import kernel_folder
from lits_gym.runtime.kernel_digest import digest, kernels_in
from lits_gym.runtime.progress import Progress

Part = Callable[[str], None]  # at a module's top; it compiles some kernels for a subject


def precompile(kernels: Sequence[Any], rounds: Sequence[Sequence[Part]], subject: str, cores: int) -> None:
    """Run each round's parts side by side, unless that has been done for these kernels and this subject."""
    if not all(hasattr(each, "py_func") for each in kernels):  # under NUMBA_DISABLE_JIT
        return
    done = kernel_folder() / f"{subject}-{digest(kernels[0], tuple(kernels))}.done"
    try:
        done.parent.mkdir(parents=True, exist_ok=True)
        if done.exists() or not os.access(done.parent, os.W_OK):
            return
    except OSError:
        return
    os.environ[ANNOUNCED] = "1"  # the bar says it
    waiting = {_name(each) for each in kernels_in(kernels)}
    processes: list[subprocess.Popen[str]] = []

    def run(part: Part) -> int:
        with _start(part, subject) as process:
            processes.append(process)
            for line in process.stdout or ():
                waiting.discard(line.strip())
                progress.update(completed=progress.total - len(waiting))
        return process.returncode

    with (
        suppress(OSError),
        Progress("compiling kernels (first run only)", len(waiting)) as progress,
        ThreadPoolExecutor(cores) as threads,
    ):
        try:
            if not any(any(threads.map(run, parts)) for parts in rounds):
                progress.update(completed=progress.total)
                done.touch()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for process in processes:
                process.kill()


def _start(part: Part, subject: str) -> subprocess.Popen[str]:
    """Not through `pool`, whose workers import the user's script, and torch with it."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, part.__module__, part.__name__, subject],
        env=os.environ
        | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        | {"NUMBA_CACHE_DIR": str(kernel_folder().parents[1])},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )


def _name(kernel: Any) -> str:
    function = getattr(kernel, "py_func", None)
    return f"{getattr(function, '__module__', '')}.{getattr(function, '__name__', '')}"


class _Report(event.Listener):
    def on_start(self, event: Any) -> None:
        pass

    def on_end(self, event: Any) -> None:
        print(_name((event.data or {}).get("dispatcher")), flush=True)


if __name__ == "__main__":
    gc.disable()  # collecting takes a tenth of the time
    event.register("numba:compile", _Report())
    getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(sys.argv[3])
    os._exit(0)  # all is on disk, and tidying up would take seconds
