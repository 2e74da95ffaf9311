"""A pass's baselines: SMPC from the links in force, and the two usual rules for choosing a satellite.

Under those rules, SMPC's swaps choose the subchannels and powers.

Solvers work at equal weights, and are not bound by `sweeps`. With users, `greedy` and `random` place them in
their own way, and the others by best response. `tuasa` and `tuasa-smpc` are `smpc` without users, and refuse
a pass with them, since the dual loop knows nothing of silence.
"""

from copy import deepcopy

import numpy as np

from lits_gym.envs.tasks.passes.pass_env import PassEnv
from lits_gym.experts.smpc import swap_until_stable
from lits_gym.network.allocation import Link
from lits_gym.network.backhaul import NONE, backhaul_with, disconnect, links_of


def warm_smpc(env: PassEnv) -> tuple[Link, ...]:
    """SMPC on the present slot, from the links in force. It knows nothing of handovers or of setting."""
    backhaul = backhaul_with(env.instance, env.allocation.links)
    swap_until_stable(backhaul)
    return links_of(backhaul)


def forecast_smpc(env: PassEnv) -> tuple[Link, ...]:
    """SMPC from the links in force, on what a player sees: the coming period, net of silence."""
    backhaul = deepcopy(env.state.backhaul)
    backhaul.weight[:] = 1.0
    swap_until_stable(backhaul)
    return links_of(backhaul)


def highest_elevation(env: PassEnv) -> tuple[Link, ...]:
    """Fill the highest satellites. An antenna stays if its satellite is one of them and has room."""
    instance = env.instance
    order = np.argsort(-instance.elevation_deg.mean(axis=0), kind="stable")
    order = order[instance.visible[:, order].any(axis=0)]
    units = np.repeat(order, instance.backhaul_subchannels)[: len(env.state.antennas)]
    room = np.bincount(units, minlength=instance.satellites)
    target = np.full(len(env.state.antennas), NONE)
    for antenna in _in_turn(env):
        held = env.antennas.satellite[antenna]
        if held != NONE and room[held]:
            target[antenna] = held
            room[held] -= 1
    _seat(env, target, room, order)
    return _links_toward(env, target)


def longest_view(env: PassEnv) -> tuple[Link, ...]:
    """Stay on a satellite until it is about to set, then take the one with most time left that has room."""
    instance, left_s = env.instance, env.world.time_in_view_s
    order = np.argsort(-left_s, kind="stable")
    # The period's last slot counts in full if the satellite is up when it begins.
    lasts = left_s >= env.timing.period_s - env.timing.slot_s
    held = env.antennas.satellite
    target = np.array([each if each != NONE and lasts[each] else NONE for each in held])
    room = instance.backhaul_subchannels - np.bincount(target[target != NONE], minlength=instance.satellites)
    _seat(env, target, room, order[lasts[order]])
    for antenna in np.flatnonzero((target == NONE) & (held != NONE)):  # with nowhere to go, stay to the end
        target[antenna] = held[antenna]
        room[held[antenna]] -= 1
    _seat(env, target, room, order)
    return _links_toward(env, target)


def _in_turn(env: PassEnv) -> list[int]:
    """Every terminal's first antenna, then every second one."""
    return sorted(env.state.antennas, key=lambda antenna: antenna % env.instance.max_links)


def _seat(env: PassEnv, target: np.ndarray, room: np.ndarray, order: np.ndarray) -> None:
    """Give antennas without a `target` the first satellite with `room`; terminals with fewest links first."""
    instance = env.instance
    by_terminal = target.reshape(-1, instance.max_links)
    for links in range(instance.max_links):
        for terminal in np.flatnonzero((by_terminal != NONE).sum(axis=1) == links):
            for satellite in order[(room[order] > 0) & instance.visible[terminal, order]][:1]:
                by_terminal[terminal, np.argmax(by_terminal[terminal] == NONE)] = satellite
                room[satellite] -= 1


def _links_toward(env: PassEnv, target: np.ndarray) -> tuple[Link, ...]:
    """Swap-stable subchannels and powers for the coming period, with each antenna held to its satellite."""
    backhaul = deepcopy(env.state.backhaul)
    backhaul.weight[:] = 1.0
    backhaul.airtime[np.arange(env.instance.satellites) != target[:, None]] = 0.0
    for antenna in np.flatnonzero(target != backhaul.satellite).tolist():
        disconnect(backhaul, antenna)
    swap_until_stable(backhaul)
    return links_of(backhaul)
