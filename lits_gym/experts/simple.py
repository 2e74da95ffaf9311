"""The `greedy` and `random` baselines: each player in turn takes a free unit, and never moves again."""

import numpy as np

from lits_gym.network.access import assignments_of, join, new_access, users_strongest_first
from lits_gym.network.allocation import Allocation, Link
from lits_gym.network.backhaul import (
    NONE,
    backhaul_with,
    connect,
    links_of,
    may_point,
    new_backhaul,
    share_power_equally,
)
from lits_gym.network.instance import Instance
from lits_gym.network.repair import repair_rule
from lits_gym.network.utility import Utility


def free_links(instance: Instance, rng: np.random.Generator | None = None) -> tuple[Link, ...]:
    """Each antenna takes its strongest free unit or, given `rng`, a random one. Power is split equally."""
    backhaul = new_backhaul(instance)
    for turn in range(instance.max_links):  # every terminal gets one link before any gets a second
        for terminal in range(instance.terminals):
            antenna = terminal * instance.max_links + turn
            snr_per_w = backhaul.snr_per_w[terminal] * backhaul.gain[terminal].diagonal()
            for subchannel, satellite in _by_preference(snr_per_w, backhaul.holder == NONE, rng):
                if may_point(backhaul, antenna, satellite, subchannel):
                    connect(backhaul, antenna, satellite, subchannel, backhaul.max_power_w)
                    share_power_equally(backhaul, terminal)
                    break
    return links_of(backhaul)


def free_users(
    instance: Instance,
    links: tuple[Link, ...],
    rng: np.random.Generator | None = None,
    repair: str | None = None,
    utility: Utility | None = None,
) -> Allocation:
    """Each user, strongest first, takes its strongest free unit, or with `rng` a random one; then repair."""
    access = new_access(instance, backhaul_with(instance, links))
    for user in users_strongest_first(access).tolist():
        is_open = (access.holder == NONE) & instance.coverage[:, user]
        for subchannel, cell in _by_preference(access.snr[user], is_open, rng)[:1]:
            join(access, user, cell, subchannel)
    repair_rule(instance, repair, utility)(access)
    return Allocation(assignments_of(access), links)


def _by_preference(snr: np.ndarray, is_open: np.ndarray, rng: np.random.Generator | None) -> list[list[int]]:
    units = np.argwhere(is_open)
    order = np.argsort(-snr[is_open], kind="stable") if rng is None else rng.permutation(len(units))
    return units[order].tolist()
