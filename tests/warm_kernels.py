"""Compile the kernels into their cache, so that parallel test workers do not each compile them.

After the first part, the other two share few kernels, so they can run side by side. Without a part's name,
all run.
"""

import gc
import sys

from lits_gym import exact, generate, make_policy, play, solve
from lits_gym.envs.tasks import TASKS

SLOT_TASKS = "joint", "association", "backhaul"


def _total_mbps(rates):
    return rates.user_mbps.sum() + rates.terminal_mbps.sum()


def turns(_):
    TASKS["joint"].make_env().reset(seed=0)


def environments(instance):
    agent = make_policy("ppo")
    for task in SLOT_TASKS:
        for policy in "best-response", agent:
            solve(instance, policy, task)
    play(TASKS["backhaul"].make_env(instance=instance, equal_power=True), make_policy("smpc"), 0)
    play(TASKS["pass-joint"].make_env(scenario="tiny", duration_s=20), agent, 0)
    play(TASKS["joint"].make_env(instance=instance, objective="qos:4", repair="cheapest"), agent, 0)
    solve(instance, agent, objective=_total_mbps, rounds=1)
    play(TASKS["traffic"].make_env(lscs=2, duration_s=20), agent, 0)


def solvers(instance):
    for task in SLOT_TASKS:
        for policy in "anneal", "greedy", "tuasa-smpc":
            solve(instance, policy, task, moves=1000)
        exact(instance, task, power_levels=2)
    solve(instance, "anneal", objective=_total_mbps, moves=1000)


if __name__ == "__main__":
    gc.disable()  # collecting takes a tenth of the time
    for part in sys.argv[1:] or ("turns", "environments", "solvers"):
        globals()[part](generate("tiny", 0))
