"""The rules for `Traffic-v0` that look at the queues.

`headroom` values a terminal's spare Mbit/s s at 0.4 s / (1 + s / 100). Those numbers did best of five pairs,
on eight training passes. The task's load and its weight on the backlog were fixed before any training.
"""

import copy

import numpy as np

from lits_gym.envs.tasks.passes.pass_env import PassEnv
from lits_gym.envs.tasks.traffic.env import TrafficEnv
from lits_gym.errors import InputError
from lits_gym.experts.smpc import swap_until_stable
from lits_gym.network.allocation import Link
from lits_gym.network.backhaul import links_of

_LEAST_WEIGHT = 1e-3  # of a terminal with nothing to send, so that it still takes a unit that nobody wants
_MOST_SWEEPS = 12  # gains are estimates, so a climb could go round in a circle
_LEAST_PRIORITY_MBPS = 1e-3


def with_queues(env: PassEnv, name: str) -> TrafficEnv:
    """The environment, or a refusal in the name of this policy."""
    if not isinstance(env, TrafficEnv):
        raise InputError(f"policy {name} needs queues: use the task traffic")
    return env


def max_weight(env: PassEnv) -> tuple[Link, ...]:
    """SMPC on the forecast, from the links in force, with λ = backlog + the window's expected arrivals."""
    queues, backhaul = with_queues(env, "max-weight").forecast, copy.deepcopy(env.state.backhaul)
    demand_mbit = queues.backlog_mbit + queues.recent_mbps * queues.slots * queues.slot_s
    backhaul.weight[:] = demand_mbit / (demand_mbit.max(initial=0.0) or 1.0) + _LEAST_WEIGHT
    swap_until_stable(backhaul)
    return links_of(backhaul)


def headroom(env: PassEnv, worth: float = 0.4, reach_mbps: float = 100.0) -> tuple[Link, ...]:
    """A hill climb on the window's cost that also values spare capacity s, at worth · s / (1 + s / reach)."""
    env = with_queues(env, "headroom")
    queues = env.forecast._replace(spare_worth=float(worth), spare_reach_mbps=float(reach_mbps))
    return climb(env.trial(_MOST_SWEEPS, queues))


def climb(trial: TrafficEnv) -> tuple[Link, ...]:
    """The links after each antenna of a trial has, in its turns, made the move of highest priority."""
    buffers = trial.state.buffers
    trial.observe()
    while not trial.schedule.finished:
        priority = np.where(buffers.out.mask, buffers.moves.priority[buffers.out.moves], -np.inf)
        trial.observe(int(priority.argmax()) if priority.max() > _LEAST_PRIORITY_MBPS else 0)
    return links_of(trial.state.backhaul)
