"""Scoring an allocation as given, from scratch, apart from the state that solvers keep."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lits_gym.errors import InputError
from lits_gym.network.allocation import Allocation, allocation_tables
from lits_gym.network.formulas import (
    OVERLOAD_TOLERANCE_MBPS,
    POWER_TOLERANCE,
    backhaul_delay_s,
    distortion_at,
    equivalent_capacity_mbps,
    load_mbit,
    radio_mbps,
    too_close,
)
from lits_gym.network.instance import Instance
from lits_gym.network.objective import objective_of
from lits_gym.runtime.compiled import kernel

CONSTRAINTS = {
    "8": "a terminal uses one subchannel toward two satellites too close in elevation",
    "9a": "a user is in a cell that does not cover it",
    "9b": "a user is served more than once",
    "9c": "two users share a subchannel of one cell",
    "9d": "a cell's rate exceeds its backhaul capacity",
    "9e": "two links share a subchannel of one satellite",
    "9f": "a terminal has too many links",
    "9g": "a terminal exceeds its power",
    "visible": "a link goes to a satellite that its terminal cannot see",
}


@dataclass(frozen=True, eq=False)
class Score:
    """What an allocation achieves, and which constraints it breaks."""

    objective: float  # Σ R_m + μ · users, (9)
    sum_rate_mbps: float  # Σ R_m
    users: int  # served
    backhaul_mbps: float  # Σ C̃_s
    delivered_mbps: float  # Σ min(R_m, C_m)
    overload_mbps: float  # Σ max(R_m − C_m, 0)
    violations: list[str]  # keys of CONSTRAINTS, in its order
    cell_rate_mbps: np.ndarray  # (M,) R_m
    cell_capacity_mbps: np.ndarray  # (M,) C_m
    cell_load_mbit: np.ndarray  # (M,) L_m
    cell_delay_s: np.ndarray  # (M,) L_m / C_m: 0 with no load, infinite with load but no backhaul
    terminal_mbps: np.ndarray  # (S,) C̃_s
    user_rate_mbps: np.ndarray  # for each of `allocation.users`
    link_rate_mbps: np.ndarray  # for each of `allocation.links`
    user_mbps: np.ndarray  # (J,) in the users' order, and 0 for one that is not served

    def lagrangian(self, multipliers: ArrayLike) -> float:
        """objective + Σ λ_m (C_m − R_m), (10), for one λ per cell or one for all."""
        weights, slack_mbps = np.asarray(multipliers, float), self.cell_capacity_mbps - self.cell_rate_mbps
        if weights.shape not in ((), slack_mbps.shape):
            raise InputError(f"multipliers must be 1 number or {len(slack_mbps)}, not shape {weights.shape}")
        return self.objective + float(np.sum(weights * slack_mbps))

    def as_dict(self) -> dict[str, Any]:
        """Every field as values that JSON can hold. An infinite delay becomes None."""
        values = dataclasses.asdict(self)
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                values[name] = [each if math.isfinite(each) else None for each in value.tolist()]
        return values


def score(instance: Instance, allocation: Allocation) -> Score:
    """Score `allocation` without repairing it. Each entry transmits, even one that breaks a constraint.

    Args:
        instance: The network.
        allocation: Its users and links.
    """
    user_table, link_table = allocation_tables(allocation, instance)
    users, links = user_table.astype(np.int64), link_table[:, :3].astype(np.int64)
    power_w = link_table[:, 3].copy()
    user, cell, _ = users.T
    terminal, satellite, _ = links.T

    user_rate, link_rate = np.empty(len(users)), np.empty(len(links))
    snr = np.ascontiguousarray(instance.access_snr.transpose(1, 2, 0))
    _user_rates(snr, instance.access_mhz, distortion_at(instance.access_max_bits_per_hz), users, user_rate)
    path, gain = instance.backhaul_snr_per_w, instance.antenna_gain
    distortion = distortion_at(instance.backhaul_max_bits_per_hz)
    _link_rates(path, gain, instance.backhaul_mhz, distortion, links, power_w, link_rate)

    rate, data_mbit = np.zeros(instance.cells), np.zeros(instance.cells)
    np.add.at(rate, cell, user_rate)
    _, once = np.unique(user * instance.cells + cell, return_index=True)
    np.add.at(data_mbit, cell[once], instance.user_data_mbit[user[once]])
    satellite_mbps = np.zeros((instance.terminals, instance.satellites))
    np.add.at(satellite_mbps, (terminal, satellite), link_rate)
    capacity = np.append(instance.fixed_capacity_mbps, np.zeros(instance.terminals))
    load, delay_s = np.zeros(instance.cells), np.zeros(instance.cells)
    _carry_loads(
        rate, data_mbit, instance.period_s, satellite_mbps, instance.round_trip_s, capacity, load, delay_s
    )

    broken = _broken_by_users(instance, users) | _broken_by_links(instance, links, power_w)
    broken["9d"] = np.any(rate - capacity > OVERLOAD_TOLERANCE_MBPS)
    served = len(np.unique(user))
    return Score(
        objective=objective_of(instance.user_value_mbps, float(rate.sum()), served),
        sum_rate_mbps=float(rate.sum()),
        users=served,
        backhaul_mbps=float(link_rate.sum()),
        delivered_mbps=float(np.minimum(rate, capacity).sum()),
        overload_mbps=float(np.maximum(rate - capacity, 0).sum()),
        violations=[name for name in CONSTRAINTS if broken[name]],
        cell_rate_mbps=rate,
        cell_capacity_mbps=capacity,
        cell_load_mbit=load,
        cell_delay_s=delay_s,
        terminal_mbps=satellite_mbps.sum(axis=1),
        user_rate_mbps=user_rate,
        link_rate_mbps=link_rate,
        user_mbps=np.bincount(user, user_rate, instance.users).astype(float),
    )


def repairable_score(instance: Instance, allocation: Allocation, subject: str) -> Score:
    """Of an allocation from a user's file or function, which may break no constraint but (9d)."""
    result = score(instance, allocation)
    if broken := [f"{name}: {CONSTRAINTS[name]}" for name in result.violations if name != "9d"]:
        raise InputError(f"{subject} breaks constraint {'; and '.join(broken)}")
    return result


def _broken_by_users(instance: Instance, users: np.ndarray) -> dict[str, Any]:
    user, cell, subchannel = users.T
    return {
        "9a": not instance.coverage[cell, user].all(),
        "9b": _has_repeats(user),
        "9c": _has_repeats(cell * instance.access_subchannels + subchannel),
    }


def _broken_by_links(instance: Instance, links: np.ndarray, power_w: np.ndarray) -> dict[str, Any]:
    terminal, satellite, subchannel = links.T
    return {
        "8": _has_links_in_line(instance.elevation_deg, instance.min_separation_deg, links),
        "9e": _has_repeats(satellite * instance.backhaul_subchannels + subchannel),
        "9f": np.any(np.bincount(terminal) > instance.max_links),
        "9g": np.any(np.bincount(terminal, power_w) > instance.max_power_w * (1 + POWER_TOLERANCE)),
        "visible": not instance.visible[terminal, satellite].all(),
    }


def _has_repeats(keys: np.ndarray) -> bool:
    return len(np.unique(keys)) < len(keys)


@kernel
def _user_rates(
    snr: np.ndarray, width_mhz: float, distortion: float, users: np.ndarray, rate_mbps: np.ndarray
) -> None:
    """(2) for each row (user, cell, subchannel), from `snr` as (J, K, M)."""
    for row in range(len(users)):
        user, cell, subchannel = users[row, 0], users[row, 1], users[row, 2]
        interference = 0.0
        for other in range(len(users)):
            if other != row and users[other, 2] == subchannel:
                interference += snr[users[other, 0], subchannel, cell]
        rate_mbps[row] = radio_mbps(width_mhz, distortion, snr[user, subchannel, cell], interference)


@kernel
def _link_rates(
    path: np.ndarray,
    gain: np.ndarray,
    width_mhz: float,
    distortion: float,
    links: np.ndarray,
    power_w: np.ndarray,
    rate_mbps: np.ndarray,
) -> None:
    """(5) for each row (terminal, satellite, subchannel)."""
    for row in range(len(links)):
        satellite, subchannel = links[row, 1], links[row, 2]
        signal = interference = 0.0
        for other in range(len(links)):
            if links[other, 2] == subchannel:
                sender, aim = links[other, 0], links[other, 1]
                received = power_w[other] * gain[sender, aim, satellite] * path[sender, satellite, subchannel]
                if other == row:
                    signal = received
                else:
                    interference += received
        rate_mbps[row] = radio_mbps(width_mhz, distortion, signal, interference)


@kernel
def _carry_loads(
    rate_mbps: np.ndarray,
    data_mbit: np.ndarray,
    period_s: float,
    satellite_mbps: np.ndarray,
    round_trip_s: np.ndarray,
    capacity_mbps: np.ndarray,
    load: np.ndarray,
    delay_s: np.ndarray,
) -> None:
    """Fill in every cell's load and delay, and the LSCs' capacity. `satellite_mbps` is C_{s,n}."""
    first_lsc = len(rate_mbps) - len(satellite_mbps)
    for cell in range(len(rate_mbps)):
        load[cell] = load_mbit(rate_mbps[cell], data_mbit[cell], period_s)
        if load[cell] > 0.0 and cell < first_lsc:
            delay_s[cell] = load[cell] / capacity_mbps[cell]
        elif load[cell] > 0.0:
            link_mbps = satellite_mbps[cell - first_lsc]
            delay_s[cell] = backhaul_delay_s(load[cell], link_mbps, round_trip_s)
            capacity_mbps[cell] = equivalent_capacity_mbps(load[cell], link_mbps, round_trip_s)


@kernel
def _has_links_in_line(elevation_deg: np.ndarray, min_separation_deg: float, links: np.ndarray) -> bool:
    """Whether any two links break (8)."""
    for row in range(len(links)):
        terminal, satellite, subchannel = links[row, 0], links[row, 1], links[row, 2]
        seen_deg = elevation_deg[terminal]
        for other in range(row):
            if (
                links[other, 0] == terminal
                and links[other, 2] == subchannel
                and links[other, 1] != satellite
                and too_close(seen_deg[satellite], seen_deg[links[other, 1]], min_separation_deg)
            ):
                return True
    return False
