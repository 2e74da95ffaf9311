"""The one progress display, on stderr: a bar on a terminal, and in a log a plain line now and then."""

import os
import sys
import threading
import time
from contextlib import suppress
from datetime import timedelta
from typing import Any, Self

# A log gets a line each time that the run has grown by a quarter, within these limits.
_SHORTEST_GAP_S = 10.0
_LONGEST_GAP_S = 300.0


class Progress:
    """Shows how far a piece of work has come, for the length of a `with` block.

    `completed` is what an earlier run did. Without a `description` nothing is shown.

        with Progress("training", total=1000) as progress:
            progress.advance(64)
            progress.update(status="1.02 × smpc")
    """

    def __init__(self, description: str, total: int, completed: int = 0, status: str = "") -> None:
        self.description, self.total, self.completed, self.status = description, total, completed, status
        self._completed_before, self._started = completed, time.monotonic()
        self._bar: Any = None
        self._ended = threading.Event()
        self._logger = threading.Thread(target=self._log_now_and_then, daemon=True)

    def advance(self, amount: int = 1) -> None:
        self.update(completed=self.completed + amount)

    def update(self, *, completed: int | None = None, status: str | None = None) -> None:
        """Set the count, the short text beside it, or both."""
        self.completed = self.completed if completed is None else completed
        self.status = self.status if status is None else status
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self.completed, status=self.status)

    def __enter__(self) -> Self:
        if not self.description or sys.stderr is None:
            return self
        if sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
            self._start_bar()
        else:
            self._log()
            self._logger.start()
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        elif self._logger.is_alive():
            self._ended.set()
            self._logger.join()
            if error_type is None:
                self._log()

    def _start_bar(self) -> None:
        from rich import console, progress

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(20),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("{task.fields[status]}", markup=False),
            console=console.Console(stderr=True),
            redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),  # else it would end up on stderr
        )
        self._bar.add_task(self.description, total=self.total, completed=self.completed, status=self.status)
        self._bar.start()

    def _log_now_and_then(self) -> None:
        gap_s = _SHORTEST_GAP_S
        while not self._ended.wait(gap_s):
            self._log()
            gap_s = min(max((time.monotonic() - self._started) / 4, _SHORTEST_GAP_S), _LONGEST_GAP_S)

    def _log(self) -> None:
        elapsed_s, done = time.monotonic() - self._started, self.completed - self._completed_before
        parts = [f"{self.description}: {self.completed}/{self.total} after {_clock(elapsed_s)}"]
        if done > 0 and self.completed < self.total:
            parts.append(f"about {_clock(elapsed_s * (self.total - self.completed) / done)} left")
        with suppress(OSError, ValueError):  # a log that is closed or full is no reason to stop the work
            print(", ".join(filter(None, [*parts, self.status])), file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
