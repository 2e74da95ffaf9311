"""The first run compiles ahead what an episode needs, and nothing else."""

import numba

from lits_gym import make_policy, play
from lits_gym.envs.tasks import TASKS
from lits_gym.policies import warm_up


def test_the_halves_compile_the_very_signatures_that_an_episode_calls(monkeypatch):
    def require_known(kernel, *arguments):
        known.append(tuple(map(numba.typeof, arguments)) in kernel.callee.overloads)

    known = []
    play(TASKS["joint"].make_env(scenario="tiny"), make_policy("best-response"), 0)
    monkeypatch.setattr(warm_up, "compile_for", require_known)
    for part in warm_up._first_half, warm_up._second_half, warm_up._turns, warm_up._sweeps:
        part("joint")
    assert known and all(known)
