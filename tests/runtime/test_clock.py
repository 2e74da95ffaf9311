"""A table's time is fine enough for a short episode, and leaves out numba's work."""

import gc
import sys
import time

import numba
import pytest

from lits_gym import Policy, load_scenario
from lits_gym.envs.tasks import TASKS
from lits_gym.policies.evaluation import measure
from lits_gym.runtime import clock


class Compiling(Policy):
    """Takes 5 s to get ready, besides 100 s in numba, of which 30 are for a kernel that another calls."""

    def __init__(self, now):
        self.now = now

    def reset(self, env):
        self.now[0] += 5
        with numba.core.compiler_lock.global_compiler_lock:
            self.now[0] += 70
            with numba.core.compiler_lock.global_compiler_lock:
                self.now[0] += 30

    def act(self, observation, mask):
        return 0


@pytest.mark.parametrize(("task", "settings"), [("backhaul", {}), ("pass", {"duration_s": 5})])
def test_compiling_within_an_episode_is_not_timed(task, settings, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock, "_now", lambda: now[0])
    measured = measure(Compiling(now), TASKS[task], load_scenario("tiny"), 0, **settings)
    assert measured.metrics["seconds"] == pytest.approx(5)


def test_the_clock_moves_in_steps_far_below_a_short_episode():
    def step_s():
        start = clock.processor_seconds()
        while (now := clock.processor_seconds()) == start:
            pass
        return now - start

    assert 0 < min(step_s() for _ in range(20)) < 1e-4


@pytest.mark.skipif(sys.platform == "win32", reason="Windows' clock is elapsed time")
def test_waiting_is_not_timed():
    start = clock.processor_seconds()
    time.sleep(0.2)
    assert clock.processor_seconds() - start < 0.1


def test_a_collection_of_all_garbage_is_charged_to_nobody(monkeypatch):
    class Slow:
        def __del__(self):
            now[0] += 100

    now = [0.0]
    monkeypatch.setattr(clock, "_now", lambda: now[0])
    monkeypatch.setattr(clock._PAUSES, "seconds", 0.0)
    garbage = Slow()
    garbage.cycle = garbage
    del garbage
    gc.collect()
    assert (now[0], clock.processor_seconds()) == (100, 0)
