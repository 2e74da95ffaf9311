"""A suite, and its files: NAME-vN.json has the problems, and NAME-vN.npz their best known allocations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.tasks import find_task
from lits_gym.errors import InputError, unknown_name
from lits_gym.experiments.benchmark.checksums import TOLERANCE, checksums_job
from lits_gym.network.allocation import Allocation, allocation_tables, plain_allocation
from lits_gym.network.files.array_files import reporting_damage
from lits_gym.network.instance import Instance
from lits_gym.network.scenario import Scenario, scenario_from_dict, scenario_to_dict
from lits_gym.policies.agent_file import shipped_folder
from lits_gym.policies.problem import Problem as PosedProblem
from lits_gym.runtime.jobs import Workers, run_jobs
from lits_gym.runtime.storage import atomic_path, reading_stored, write_json

FORMAT = 2  # which adds `objective`
FOLDER = shipped_folder("suites")
FIRST_SEED = 1_000_000  # an evaluation seed, and far from those that comparisons take by default
_ORDER = ("paper", "storm", "paper-3kb", "deployed", "cluster", "metro")  # the rest follow, by name


@dataclass(frozen=True)
class Problem:
    seed: int
    checksums: dict[str, float]
    best: float | None = None  # the value of the best known allocation
    found_by: str | None = None


@dataclass(frozen=True)
class Suite:
    name: str  # with its version
    task: str
    scenario: Scenario  # in full, so that it keeps its meaning if a preset changes
    problems: Sequence[Problem]  # their seeds follow one another
    objective: str | None = None  # a named one, in place of the task's

    @property
    def family(self) -> str:
        return self.name.rpartition("-v")[0]

    @property
    def version(self) -> int:
        """All of a family's pose the same problems. A later one knows better allocations."""
        return int(self.name.rpartition("-v")[2])

    @property
    def has_best(self) -> bool:
        return self.problems[0].best is not None

    def stem(self, problem: Problem) -> str:
        """The name of a problem's instance and allocation files."""
        return f"{self.name}-{problem.seed}"

    def value(self, instance: Instance, allocation: Allocation) -> float:
        """What a feasible allocation is judged by."""
        posed = PosedProblem.of(find_task(self.task), {"objective": self.objective}, instance)
        return posed.value(instance, allocation)


def suite_names() -> list[str]:
    """With their versions, oldest first."""

    def place(name: str) -> tuple[int, str, int]:
        family, _, version = name.rpartition("-v")
        return (*_ORDER, family).index(family), family, int(version)

    return sorted((file.stem for file in FOLDER.glob("*-v[0-9]*.json")), key=place)


def newest_suites() -> dict[str, str]:
    return {re.sub(r"-v\d+$", "", name): name for name in suite_names()}


def load_suite(name: str) -> Suite:
    """By its name with a version, or without one for the newest."""
    known = newest_suites() | {each: each for each in suite_names()}
    if not isinstance(name, str) or (key := name.lower().replace(":", "-")) not in known:
        raise InputError(unknown_name("suite", str(name), known))
    with reading_stored(path := FOLDER / f"{known[key]}.json", FORMAT) as stored:
        problems = [Problem(**each) for each in stored["problems"]]
        scenario = scenario_from_dict(stored["scenario"])
        return Suite(path.stem, stored["task"], scenario, problems, stored.get("objective"))


def best_allocation(suite: Suite, problem: Problem) -> Allocation:
    path = FOLDER / f"{suite.name}.npz"
    with reporting_damage(str(path)), np.load(path, allow_pickle=False) as arrays:
        users, links = (tuple(arrays[f"{part}_{problem.seed}"]) for part in ("users", "links"))
    return plain_allocation(Allocation(users, links), None)


def save_suite(suite: Suite, allocations: Sequence[Allocation]) -> None:
    arrays: dict[str, Any] = {}
    for problem, allocation in zip(suite.problems, allocations, strict=suite.has_best):
        users, links = allocation_tables(allocation, None)
        arrays |= {f"users_{problem.seed}": users.astype(np.int32), f"links_{problem.seed}": links}
    if arrays:
        with atomic_path(FOLDER / f"{suite.name}.npz") as scratch:
            np.savez_compressed(scratch, **arrays)
    stored = {"format": FORMAT, "task": suite.task, "objective": suite.objective}
    stored |= {"scenario": scenario_to_dict(suite.scenario)}
    write_json(FOLDER / f"{suite.name}.json", stored | {"problems": list(map(vars, suite.problems))})


def present_checksums(
    task: str, scenario: Scenario, seeds: Sequence[int], workers: Workers, store: Path | None = None
) -> list[dict[str, float]]:
    jobs = [{"task": task, "scenario": scenario_to_dict(scenario), "seed": seed} for seed in seeds]
    return run_jobs(checksums_job, jobs, workers=workers, store=store)


def require_unchanged(suite: Suite, workers: Workers, store: Path | None = None) -> None:
    """Refuse to go on if this installation draws other instances than the suite was frozen with."""
    seeds = [problem.seed for problem in suite.problems]
    present = present_checksums(suite.task, suite.scenario, seeds, workers, store)
    for problem, checksums in zip(suite.problems, present, strict=True):
        for name, frozen in problem.checksums.items():
            if not abs(checksums[name] - frozen) <= TOLERANCE:
                raise InputError(
                    f"suite {suite.name}: the checksum of {name} on seed {problem.seed} is "
                    f"{checksums[name]}, not {frozen}. This installation draws other instances, so its "
                    "results would not compare; try the versions in constraints.txt"
                )
