"""The seven experiments. Each gives the rows of its CSV file, with 95% intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.experiments.measuring import compare_all
from lits_gym.experiments.paper.measurements import (
    measure_delays,
    measure_lsc_shares,
    measure_scheme,
    measure_smpc,
    projected_area_km2,
)
from lits_gym.experiments.paper.schemes import SCHEMES
from lits_gym.experiments.statistics import Interval, mean_interval, ratio_interval
from lits_gym.experiments.sweep import plan_sweep
from lits_gym.network.scenario import PRESETS, load_scenario
from lits_gym.runtime.jobs import Workers, run_jobs

Row = dict[str, Any]

PAPER = PRESETS["paper"]
DATA_BYTES = (round(PAPER.user_data_bytes), round(PRESETS["paper-3kb"].user_data_bytes))
# The paper's satellite positions are unpublished, and what pruning saves depends on them and on the SNR.
SKIES: dict[str, dict[str, float]] = {
    "the paper preset": {},
    "22–32 dB of rain": {"rain_min_db": 22, "rain_max_db": 32},
    "satellites within 2°": {"sky_spread_deg": 2},
}
_BLOCK = 10  # SMPC takes milliseconds, so a job runs it on this many instances


@dataclass(frozen=True)
class Plan:
    """The points of each sweep, and the instances at a point. All points use the same seeds."""

    scheme_instances: int = 20
    backhaul_instances: int = 60
    swap_instances: int = 300
    terminals: tuple[int, ...] = (6, 12, 18, 25)
    pruning_terminals: int = 18
    users: tuple[int, ...] = (50, 100, 200, 300, 500)
    satellites: tuple[int, ...] = (1, 2, 3, 4, 6, 8, 12, 16)
    max_links: tuple[int, ...] = (1, 2, 3)
    spreads_deg: tuple[int, ...] = (2, 4, 6, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55)
    loads_mbit: tuple[float, ...] = (0.01, 0.024, 0.05, 0.1, 0.15, 0.2, 0.24, 0.5, 1.0, 2.0, 5.0)
    data_bytes: tuple[int, ...] = (1500, 3000, 6000, 12_000, 20_000, 30_000, 60_000)


FULL = Plan()
QUICK = Plan(
    scheme_instances=3,
    backhaul_instances=10,
    swap_instances=30,
    users=(100, 200, 300),
    satellites=(2, 4, 8, 12),
    spreads_deg=(4, 10, 20, 35, 55),
    data_bytes=(3000, 12_000, 30_000),
)


@dataclass(frozen=True)
class Lab:
    """What a sweep works with."""

    plan: Plan
    workers: Workers
    store: Path
    description: str
    agent: str | None = None

    def run(self, function: Callable[..., Any], jobs: list[Row]) -> list[Any]:
        return run_jobs(function, jobs, workers=self.workers, store=self.store, description=self.description)

    def sweep(
        self, policy: str, task: str, vary: Row, instances: int, **settings: Any
    ) -> list[dict[str, np.ndarray]]:
        """For each value, the metrics of one policy, as `lits sweep` measures them."""
        options = {"set": settings, "episodes": instances, "standard_rows": False}
        planned = plan_sweep(vary, {"own": policy}, task, "paper", **options)
        return [
            {name: table.values("own", name) for name in table.metric_names("own")}
            for table in compare_all(planned.comparisons, self.workers, self.store, self.description)
        ]

    def schemes(self, points: Sequence[Row]) -> list[dict[str, np.ndarray]]:
        """For each point, each of `measure_scheme`'s quantities over the instances."""
        count = self.plan.scheme_instances
        results = self.run(measure_scheme, [{**point, "index": i} for point in points for i in range(count)])
        return _by_point(results, count)

    def in_blocks(
        self, measure: Callable[..., Any], points: Sequence[Row], count: int
    ) -> list[dict[str, np.ndarray]]:
        """Likewise, for a measurement that takes several instances at a time."""
        blocks = [list(range(first, min(first + _BLOCK, count))) for first in range(0, count, _BLOCK)]
        results = self.run(measure, [{**point, "indices": block} for point in points for block in blocks])
        return _by_point([each for block in results for each in block], count)


def executed_swaps(lab: Lab) -> list[Row]:
    """The claim is about the paper's own algorithm, so this runs it with pruning."""
    points = [{"settings": {"lscs": count}, "prune": True} for count in lab.plan.terminals]
    results = lab.in_blocks(measure_smpc, points, lab.plan.swap_instances)
    return [
        {"terminals": count, **row}
        for count, result in zip(lab.plan.terminals, results, strict=True)
        for row in distribution(result["executed"])
    ]


def attempted_swaps(lab: Lab) -> list[Row]:
    cases = [(sky, pruning) for sky in SKIES for pruning in ("without", "with")]
    points = [
        {"settings": {"lscs": lab.plan.pruning_terminals, **SKIES[sky]}, "prune": pruning == "with"}
        for sky, pruning in cases
    ]
    results = lab.in_blocks(measure_smpc, points, lab.plan.swap_instances)
    rows = []
    for (sky, pruning), result in zip(cases, results, strict=True):
        unpruned = results[cases.index((sky, "without"))]
        ratios = {
            **_columns("ratio_to_unpruned", ratio_interval(result["attempted"], unpruned["attempted"])),
            **_columns("capacity_ratio", ratio_interval(result["backhaul_mbps"], unpruned["backhaul_mbps"])),
        }
        rows += [
            {"sky": sky, "pruning": pruning, **row, **ratios} for row in distribution(result["attempted"])
        ]
    return rows


def sum_rate(lab: Lab) -> list[Row]:
    """The schemes are other networks, and not policies, so only the agent's line is a plain sweep."""
    cases = [(data, name, users) for data in DATA_BYTES for name in SCHEMES for users in lab.plan.users]
    points = []
    for data, name, users in cases:
        is_wired = name in ("Ideal", "TTH")  # the data plays no part: one run serves both
        settings = {"users": users, "user_data_bytes": DATA_BYTES[0] if is_wired else data}
        points.append({"scheme": name, "settings": settings})
    results = dict(zip(cases, lab.schemes(points), strict=True))
    label = f"./{lab.agent}" if lab.agent in SCHEMES else str(lab.agent)
    for data in DATA_BYTES if lab.agent else ():
        vary, count = {"users": lab.plan.users}, lab.plan.scheme_instances
        swept = lab.sweep(str(lab.agent), "joint", vary, count, user_data_bytes=data)
        for users, each in zip(lab.plan.users, swept, strict=True):
            results[data, label, users] = each | dict.fromkeys(("served", "distinct_users"), each["users"])
    rows = []
    for (data, name, users), result in sorted(results.items(), key=lambda each: DATA_BYTES.index(each[0][0])):
        rate_mbps = result["sum_rate_mbps"]
        lits_mbps = results[data, "LITS", users]["sum_rate_mbps"]
        rows.append(
            {
                "data_bytes": data,
                "scheme": name,
                "users": users,
                "users_per_km2": users / (math.pi * (PAPER.radius_m / 1e3) ** 2),
                **_mean("sum_rate_mbps", rate_mbps),
                **_columns("ratio_to_lits", ratio_interval(rate_mbps, lits_mbps)),
                "served": result["served"].mean(),
                "distinct_users": result["distinct_users"].mean(),
            }
        )
    return rows


def capacity_by_satellites(lab: Lab) -> list[Row]:
    counts = lab.plan.satellites
    return [
        {"max_links": links, "satellites": count, **_mean("backhaul_mbps", capacity_mbps)}
        for links in lab.plan.max_links
        for count, capacity_mbps in zip(
            counts, _capacities(lab, {"satellites": counts}, max_links=links), strict=True
        )
    ]


def capacity_by_area(lab: Lab) -> list[Row]:
    capacities_mbps = _capacities(lab, {"sky_spread_deg": lab.plan.spreads_deg})
    return [
        {
            "sky_spread_deg": spread,
            "area_km2": projected_area_km2(load_scenario("paper", sky_spread_deg=spread)),
            **_mean("backhaul_mbps", capacity_mbps),
            **_columns("ratio_to_widest", ratio_interval(capacity_mbps, capacities_mbps[-1])),
        }
        for spread, capacity_mbps in zip(lab.plan.spreads_deg, capacities_mbps, strict=True)
    ]


def _capacities(lab: Lab, vary: Row, **settings: Any) -> list[np.ndarray]:
    """SMPC's Σ C̃. Users have a random stream of their own, so leaving them out changes no Ka channel."""
    swept = lab.sweep("smpc", "backhaul", vary, lab.plan.backhaul_instances, users=0, **settings)
    return [each["backhaul_mbps"] for each in swept]


def delay_by_load(lab: Lab) -> list[Row]:
    loads_mbit = list(lab.plan.loads_mbit)
    (result,) = lab.in_blocks(measure_delays, [{"loads_mbit": loads_mbit}], lab.plan.backhaul_instances)
    return [
        {"backhaul": kind, "load_mbit": load, **_mean("delay_ms", delays_ms[:, place])}
        for kind, delays_ms in result.items()
        for place, load in enumerate(loads_mbit)
    ]


def lsc_share(lab: Lab) -> list[Row]:
    settings = [{"users": PAPER.users, "user_data_bytes": data} for data in lab.plan.data_bytes]
    results = lab.in_blocks(
        measure_lsc_shares, [{"settings": each} for each in settings], lab.plan.scheme_instances
    )
    return [
        {
            "data_bytes": data,
            **_mean("lsc_share", result["lsc_share"]),
            **_mean("before_repair", result["before_repair"]),
            **_mean("repair_alone", result["repair_alone"]),
            **_mean("sum_rate_mbps", result["sum_rate_mbps"]),
            "served": result["served"].mean(),
        }
        for data, result in zip(lab.plan.data_bytes, results, strict=True)
    ]


def distribution(counts: np.ndarray) -> list[Row]:
    """The empirical CDF of swap counts, with the 95% band of the Dvoretzky–Kiefer–Wolfowitz inequality."""
    half = math.sqrt(math.log(2 / 0.05) / (2 * len(counts)))
    values, repeats = np.unique(counts, return_counts=True)
    mean = _mean("mean_swaps", counts)
    return [
        {
            "swaps": value,
            **_columns("cdf", Interval(share, max(share - half, 0), min(share + half, 1))),
            **mean,
        }
        for value, share in zip(values.tolist(), (repeats.cumsum() / len(counts)).tolist(), strict=True)
    ]


def _by_point(results: list[Row], count: int) -> list[dict[str, np.ndarray]]:
    groups = (results[first : first + count] for first in range(0, len(results), count))
    return [{name: np.array([each[name] for each in group]) for name in group[0]} for group in groups]


def _columns(name: str, interval: Interval) -> Row:
    return {name: interval.mean, f"{name}_low": interval.low, f"{name}_high": interval.high}


def _mean(name: str, values: np.ndarray) -> Row:
    return {**_columns(name, mean_interval(values)), "instances": values.shape[-1]}
