"""The Lagrange multipliers λ of (9d), and the Lagrangian (10) that they define."""

from typing import NamedTuple

import numpy as np

from lits_gym.network.access import Access
from lits_gym.runtime.compiled import inline_kernel, kernel

LEAST_MULTIPLIER = 0.01  # at zero the backhaul problem would have no objective
TIGHT_MULTIPLIER = 10.0


class DualSchedule(NamedTuple):
    """The paper's subgradient update, with step δ(t) = `first_step` · `decay`^t per Mbit/s.

    The paper gives only the tolerance. The other defaults were tuned for the dual loop on training seeds.
    """

    start: float = 0.5
    first_step: float = 0.02
    decay: float = 0.8
    tolerance: float = 1e-7  # ε: the dual loop stops once δ changes by less
    ceiling: float = 2.0  # above 1, a cell's rate counts against the utility, so the cell turns users away

    def step(self, iteration: int) -> float:
        return self.first_step * self.decay**iteration

    def update(self, multipliers: np.ndarray, access: Access, iteration: int) -> np.ndarray:
        """The next λ, from the cells' present rates and capacities."""
        spare_mbps = access.capacity_mbps - access.cell_mbps
        return np.clip(multipliers - self.step(iteration) * spare_mbps, LEAST_MULTIPLIER, self.ceiling)


class Multipliers(NamedTuple):
    """λ for a cell with spare capacity and for an overloaded one. They differ only under the tight rule."""

    within: np.ndarray  # (M,)
    overloaded: np.ndarray  # (M,)


def tight_multipliers(cells: int) -> Multipliers:
    """The λ in [0.01, 10] that minimises the Lagrangian of whatever allocation there is."""
    return Multipliers(np.full(cells, LEAST_MULTIPLIER), np.full(cells, TIGHT_MULTIPLIER))


def fixed_multipliers(values: float | np.ndarray, cells: int) -> Multipliers:
    return Multipliers(np.full(cells, values, float), np.full(cells, values, float))


@inline_kernel
def spare_value(multipliers: Multipliers, cell: int, spare_mbps: float) -> float:
    """λ_m (C_m − R_m)."""
    return multipliers.within[cell] * max(spare_mbps, 0.0) + multipliers.overloaded[cell] * min(
        spare_mbps, 0.0
    )


@kernel
def lagrangian_parts(access: Access, multipliers: Multipliers) -> tuple[float, int, float, float]:
    """Σ R_m, the number of users served, Σ λ_m (C_m − R_m) and the total overload in Mbit/s."""
    sum_rate_mbps, users, spare, overload_mbps = 0.0, 0, 0.0, 0.0
    for cell in range(len(access.cell_mbps)):
        spare_mbps = access.capacity_mbps[cell] - access.cell_mbps[cell]
        sum_rate_mbps += access.cell_mbps[cell]
        users += access.cell_users[cell]
        spare += spare_value(multipliers, cell, spare_mbps)
        overload_mbps += max(-spare_mbps, 0.0)
    return sum_rate_mbps, users, spare, overload_mbps
