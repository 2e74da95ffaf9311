"""Processor time that leaves out compiling and loading kernels, which only a first episode would pay for."""

import time
from typing import Any

from numba.core import event


class _Compiling(event.Listener):
    """Numba holds its lock for both, and takes it again for each kernel that another one calls."""

    seconds, _depth, _start = 0.0, 0, 0.0

    def on_start(self, event: Any) -> None:
        if not self._depth:
            self._start = time.process_time()
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.process_time() - self._start


_COMPILING = _Compiling()
event.register("numba:compiler_lock", _COMPILING)


def processor_seconds() -> float:
    """As `time.process_time`, only differences mean anything."""
    return time.process_time() - _COMPILING.seconds
