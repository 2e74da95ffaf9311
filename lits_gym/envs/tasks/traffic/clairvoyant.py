"""A reference that knows the coming window's arrivals and channels. It is no bound, and no fair baseline.

At each rematch it alternates `headroom`'s climb on the window's true means with a descent of the powers on
its true cost, six times, and keeps the cheapest links. That search is local, and ends with the window. It
takes about three times as long as `headroom`.
"""

import numpy as np

from lits_gym.envs.tasks.passes.pass_env import PassEnv
from lits_gym.envs.tasks.traffic.future import Future
from lits_gym.envs.tasks.traffic.rules import climb, with_queues
from lits_gym.network.allocation import Link
from lits_gym.network.backhaul import Backhaul, links_of

# Tuned on eight training passes, within about three times `headroom`'s time.
_ROUNDS, _SWEEPS, _POWER_STEPS = 6, 2, 10
_SPARE_WORTH = 0.5  # the climb sees only the window's means, so spare capacity stands for their spread
_FIRST_STEP, _PROBE = 1.0, 0.05  # in the logarithm of a power


def clairvoyant(env: PassEnv) -> tuple[Link, ...]:
    """`headroom`'s climb on the window's true means, in turn with a descent of its true cost in power."""
    env = with_queues(env, "clairvoyant")
    if not env.state.backhaul.snr_per_w.size:
        return ()
    future = Future(env)
    backhaul = future.mean_backhaul()
    queues = env.forecast._replace(recent_mbps=future.offered_mbps.mean(axis=0), spare_worth=_SPARE_WORTH)
    found = []
    for climbs in range(_ROUNDS + 1):
        if climbs:  # the links in force are the first candidate
            env.antennas.install(backhaul, climb(env.trial(_SWEEPS, queues, backhaul)))
        cost_mbit, backhaul.power_w[:] = _descend(future, backhaul)
        found.append((cost_mbit, links := links_of(backhaul)))
        env.antennas.install(backhaul, links)  # which works out the rates anew
    return min(found)[1]


def _descend(future: Future, backhaul: Backhaul) -> tuple[float, np.ndarray]:
    """The least cost found for these links, and its powers. A power's step halves when its slope turns."""
    costs_at, power_w, antennas = future.costs_of(backhaul), backhaul.power_w, len(backhaul.power_w)
    probes = np.exp(-_PROBE * np.eye(antennas + 1, antennas, -1))  # no change, then each power a little lower
    step, direction, found = np.full(antennas, _FIRST_STEP), np.zeros(antennas), []
    for _ in range(_POWER_STEPS):
        tried_w = (power_w * probes).reshape(len(probes), len(backhaul.weight), backhaul.max_links)
        excess = np.maximum(tried_w.sum(axis=2, keepdims=True) / backhaul.max_power_w, 1.0)
        tried_w = (tried_w / excess).reshape(probes.shape)
        costs_mbit = costs_at(tried_w)
        found.append((float(costs_mbit[0]), tried_w[0]))
        last, direction = direction, np.sign((costs_mbit[1:] - costs_mbit[0]).round(6))
        step[direction * last < 0] /= 2
        power_w = tried_w[0] * np.exp(step * direction)
    return min(found, key=lambda each: each[0])
