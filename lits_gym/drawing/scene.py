"""What one picture shows."""

from typing import NamedTuple

import numpy as np

from lits_gym.network.allocation import Allocation
from lits_gym.network.instance import Instance


class Buffers(NamedTuple):
    backlog_mbit: np.ndarray  # (S,)
    size_mbit: float
    overflows: np.ndarray  # (S,) whether the terminal lost traffic in the last slot


class MovingUsers(NamedTuple):
    """A slot whose places, powers and rates are not the instance's."""

    track_m: np.ndarray  # (T, J, 2) over the episode
    presence: np.ndarray  # (T, J) whether each user is there
    slot: int
    power_db: np.ndarray  # (J,) over full power
    has_handed_over: np.ndarray  # (J,) in this slot
    cell_rate_mbps: np.ndarray  # (M,)
    cell_capacity_mbps: np.ndarray  # (M,)


class Scene(NamedTuple):
    instance: Instance
    allocation: Allocation
    title: str = ""
    backhaul_only: bool = False  # users play no part, so terminals' capacities take the place of loads
    user: int | None = None  # whose turn it is
    terminal: int | None = None  # likewise
    so_far: str = ""  # what earlier slots carried, shown in place of this slot's backhaul
    buffers: Buffers | None = None  # shown in place of the terminals' capacities
    own_objective: tuple[str, float] | None = None  # its name and value, shown in place of the paper's
    moving: MovingUsers | None = None  # then `so_far` is the whole line of figures
