"""The jobs behind the metrics. `settings` are changes to the `paper` preset."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lits_gym.envs.core.seeds import evaluation_seed
from lits_gym.experiments.paper.schemes import SCHEMES
from lits_gym.experts.dual_loop import best_pairing, dual_loop
from lits_gym.experts.smpc import smpc
from lits_gym.experts.tuasa import Tuasa
from lits_gym.network.allocation import Allocation, Assignment
from lits_gym.network.formulas import backhaul_delay_s
from lits_gym.network.generate import generate
from lits_gym.network.instance import Instance
from lits_gym.network.multipliers import DualSchedule
from lits_gym.network.repair import PAPERS_REPAIR, repair
from lits_gym.network.scenario import Scenario, load_scenario
from lits_gym.network.scoring import score
from lits_gym.network.sky import EARTH_RADIUS_M, slant_range_m


def measure_scheme(scheme: str, settings: dict[str, Any], index: int) -> dict[str, float]:
    """What a scheme carries on one instance, after repair."""
    scenario, seed = load_scenario("paper", **settings), evaluation_seed(index)
    solved = [(network, dual_loop(network)) for network in SCHEMES[scheme](scenario, seed)]
    served = [user for _, answer in solved for user, _, _ in answer.users]
    return {
        "sum_rate_mbps": sum(score(network, answer).sum_rate_mbps for network, answer in solved),
        "served": len(served),
        "distinct_users": len(set(served)),
    }


def measure_lsc_shares(settings: dict[str, Any], indices: list[int]) -> list[dict[str, float]]:
    """For each instance, the LSCs' share of the users in the dual loop's answer, and what accounts for it.

    At the first λ, TUASA knows nothing of the data, so whatever changes with the data is repair's doing.
    """
    results = []
    for index in indices:
        instance = generate(load_scenario("paper", **settings), evaluation_seed(index))
        best, start = best_pairing(instance), DualSchedule().start
        unrepaired = Allocation(Tuasa(instance).run(start).users, smpc(instance, start).links)
        first = repair(instance, unrepaired, PAPERS_REPAIR)
        answer = best.allocation
        results.append(
            {
                "lsc_share": _lsc_share(instance, answer.users),
                "before_repair": _lsc_share(instance, best.users),
                "repair_alone": _lsc_share(instance, first.users),
                "sum_rate_mbps": score(instance, answer).sum_rate_mbps,
                "served": len(answer.users),
            }
        )
    return results


def _lsc_share(instance: Instance, users: Sequence[Assignment]) -> float:
    return sum(cell >= instance.first_lsc for _, cell, _ in users) / max(len(users), 1)


def measure_smpc(settings: dict[str, Any], prune: bool, indices: list[int]) -> list[dict[str, float]]:
    """SMPC's swap counts and Σ C̃ at equal weights, for each instance."""
    results = []
    for index in indices:
        instance = _backhaul_only(settings, index)
        links, counts = smpc(instance, prune=prune)
        backhaul_mbps = score(instance, Allocation(links=links)).backhaul_mbps
        results.append({**counts._asdict(), "backhaul_mbps": backhaul_mbps})
    return results


def measure_delays(loads_mbit: list[float], indices: list[int]) -> list[dict[str, list[float]]]:
    """For each instance, the mean delay in ms of its TSCs and of its linked LSCs, at each load."""
    results = []
    for index in indices:
        instance = _backhaul_only({}, index)
        allocation = Allocation(links=smpc(instance).links)
        link_mbps = np.zeros((instance.terminals, instance.satellites))
        for link, rate_mbps in zip(allocation.links, score(instance, allocation).link_rate_mbps, strict=True):
            link_mbps[link.terminal, link.satellite] += rate_mbps
        linked = link_mbps[link_mbps.any(axis=1)]
        wired_s = np.divide.outer(loads_mbit, instance.fixed_capacity_mbps[1:])
        satellite_s = [
            [backhaul_delay_s(load, row, instance.round_trip_s) for row in linked] for load in loads_mbit
        ]
        delays_s = {"wired": wired_s, "satellite": np.array(satellite_s)}
        results.append({kind: (1e3 * each.mean(axis=1)).tolist() for kind, each in delays_s.items()})
    return results


def projected_area_km2(scenario: Scenario) -> float:
    """The cap of ground beneath the satellites' part of the sky, at their mean altitude."""
    altitude_m = 1e3 * (scenario.altitude_min_km + scenario.altitude_max_km) / 2
    spread = math.radians(scenario.sky_spread_deg)
    range_m = slant_range_m(np.array(altitude_m), np.array(math.cos(spread)))
    angle_at_centre = math.asin(range_m * math.sin(spread) / (EARTH_RADIUS_M + altitude_m))
    return 2 * math.pi * (EARTH_RADIUS_M / 1e3) ** 2 * (1 - math.cos(angle_at_centre))


def _backhaul_only(settings: dict[str, Any], index: int) -> Instance:
    """Users have a random stream of their own, so leaving them out changes no backhaul channel."""
    return generate(load_scenario("paper", users=0, **settings), evaluation_seed(index))
