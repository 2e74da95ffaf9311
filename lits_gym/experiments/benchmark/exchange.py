"""A suite's instances for another program, and that program's allocations back."""

import math
from pathlib import Path

from lits_gym.envs.tasks import find_task
from lits_gym.errors import InputError, warn
from lits_gym.experiments.benchmark.suite import Problem, Suite, best_allocation
from lits_gym.experiments.destination import Destination
from lits_gym.network.allocation import Allocation
from lits_gym.network.files.allocation_file import load_allocation, save_allocation
from lits_gym.network.files.instance_file import save_instance
from lits_gym.network.generate import generate
from lits_gym.network.repair import repair
from lits_gym.network.scoring import repairable_score, score
from lits_gym.policies.evaluation import Measured, metrics_of_score


def export(suite: Suite, folder: Path, suffix: str) -> None:
    """Write each instance, and under best-known/ its allocation."""
    stems = [suite.stem(each) for each in suite.problems]
    instances = Destination(folder, "benchmark --export", (f"{each}.{suffix}" for each in stems), "")
    answers = Destination(folder / "best-known", "benchmark --export", (f"{each}.json" for each in stems), "")
    with instances.writing() as first, answers.writing() as second:
        for problem, stem in zip(suite.problems, stems, strict=True):
            save_instance(generate(suite.scenario, problem.seed), first / f"{stem}.{suffix}")
            save_allocation(best_allocation(suite, problem), second / f"{stem}.json")


def files_in(folder: Path, suite: Suite) -> list[Path | None]:
    """Each problem's allocation file. Its name may be in any case, and have no version or an earlier one."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder of allocations")
    present = {file.name.lower(): file for file in sorted(folder.iterdir())}
    names = [*(f"{suite.family}-v{each}" for each in range(suite.version, 0, -1)), suite.family]
    return [
        next(filter(None, (present.get(f"{name}-{problem.seed}.json") for name in names)), None)
        for problem in suite.problems
    ]


def judge(folder: Path, suite: Suite) -> list[Measured]:
    """Score a folder's allocation for each problem. Overload is repaired, as after any policy's episode."""
    files = files_in(folder, suite)
    for problem, file in zip(suite.problems, files, strict=True):
        if file is None:
            raise InputError(
                f"{folder}: has no {suite.stem(problem)}.json, and lacks {files.count(None)} of the suite's "
                f"{len(files)} allocations; --episodes N judges only the first N"
            )
    judged = [_judge(suite, *each) for each in zip(suite.problems, filter(None, files), strict=True)]
    if overloaded := sum(each.metrics["overload_mbps"] > 0 for each in judged):
        warn(f"{folder}: {overloaded} allocations for {suite.name} overload a cell, so repair dropped users")
    return judged


def _judge(suite: Suite, problem: Problem, file: Path) -> Measured:
    instance = generate(suite.scenario, problem.seed)
    allocation, overload_mbps = load_allocation(file, instance), 0.0
    if find_task(suite.task).name == "backhaul":
        allocation = Allocation(links=allocation.links)
    result = repairable_score(instance, allocation, f"{file}:")
    if result.violations:
        allocation, overload_mbps = (
            repair(instance, allocation, objective=suite.objective),
            result.overload_mbps,
        )
    metrics = metrics_of_score(score(instance, allocation))
    metrics |= {"objective": suite.value(instance, allocation)} if suite.objective else {}
    return Measured(metrics | {"overload_mbps": overload_mbps, "seconds": math.nan}, allocation)
