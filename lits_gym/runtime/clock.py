"""Processor time, less what would fall on one episode by chance.

That is compiling and loading kernels, and Python's rare collection of the whole process's garbage.
"""

import gc
import sys
import time
from typing import Any

from numba.core import event

# Windows counts processor time in steps of 15.6 ms, longer than many an episode, so elapsed time stands in.
_now = time.perf_counter if sys.platform == "win32" else time.process_time


class _Pauses(event.Listener):
    """Numba holds its lock to compile or load, and takes it again for each kernel that another one calls."""

    seconds, _depth, _start = 0.0, 0, 0.0

    def on_start(self, event: Any) -> None:
        if not self._depth:
            self._start = _now()
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += _now() - self._start


_PAUSES = _Pauses()
event.register("numba:compiler_lock", _PAUSES)


def _on_collection(phase: str, info: dict[str, int]) -> None:
    if info["generation"] == 2:  # with torch loaded, it takes as long as ten episodes
        (_PAUSES.on_start if phase == "start" else _PAUSES.on_end)(None)


gc.callbacks.append(_on_collection)


def processor_seconds() -> float:
    """As `time.process_time`, only differences mean anything."""
    return _now() - _PAUSES.seconds
