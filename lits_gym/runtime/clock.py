"""Processor time that leaves out compiling and loading kernels, which only a first episode would pay for."""

import sys
import time
from typing import Any

from numba.core import event

# Windows counts processor time in steps of 15.6 ms, longer than many an episode, so elapsed time stands in.
_now = time.perf_counter if sys.platform == "win32" else time.process_time


class _Compiling(event.Listener):
    """Numba holds its lock for both, and takes it again for each kernel that another one calls."""

    seconds, _depth, _start = 0.0, 0, 0.0

    def on_start(self, event: Any) -> None:
        if not self._depth:
            self._start = _now()
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += _now() - self._start


_COMPILING = _Compiling()
event.register("numba:compiler_lock", _COMPILING)


def processor_seconds() -> float:
    """As `time.process_time`, only differences mean anything."""
    return _now() - _COMPILING.seconds
