"""Freeze a new version of a suite, with the best allocations that are known. suites/README.md says how."""

import dataclasses
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro

from lits_gym import Allocation, generate, load_allocation, load_scenario, score, solve
from lits_gym.cli import run
from lits_gym.envs.tasks import find_task
from lits_gym.errors import InputError, require_count
from lits_gym.experiments.benchmark import suite as suites
from lits_gym.experiments.benchmark.exchange import files_in
from lits_gym.experiments.benchmark.suite import Problem, Suite
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.measuring import compare
from lits_gym.network.allocation import plain_allocation
from lits_gym.network.scenario import scenario_from_dict, scenario_to_dict
from lits_gym.runtime.jobs import ALL_CORES, Workers, run_jobs

_STORE = Path("runs/freeze")


@dataclass(frozen=True, kw_only=True)
class Command:
    """Write suites/NAME.json, and for a single-slot task suites/NAME.npz."""

    name: str
    """With its version, as in paper-v2."""
    task: str = "joint"
    scenario: str
    """A preset."""
    objective: str | None = None
    """A named one, such as qos:4."""
    episodes: int = 16
    restarts: int = 2
    """Runs of annealing on each problem, each from a seed of its own."""
    moves: int | None = None
    """In each of those runs. Default: anneal's."""
    policies: tuple[str, ...] = ()
    """Further policies to run, beside the task's expert and best-response."""
    allocations: tuple[Path, ...] = ()
    """Folders of further candidates, besides the present version's. A folder's name is the finder's."""
    pool: tyro.conf.OmitArgPrefixes[Workers] = ALL_CORES

    def run(self) -> None:
        if self.name in suites.suite_names() or not self.name.rpartition("-v")[2].isdigit():
            raise InputError(f"{self.name}: a suite never changes, so give a new name such as paper-v2")
        task, scenario = find_task(self.task), load_scenario(self.scenario)
        seeds = range(suites.FIRST_SEED, suites.FIRST_SEED + require_count("episodes", self.episodes, 1))
        checksums = suites.present_checksums(task.name, scenario, seeds, self.pool)
        suite = Suite(
            self.name,
            task.name,
            scenario,
            list(map(Problem, seeds, checksums)),
            self.objective,
        )
        if not task.is_single_slot:
            suites.save_suite(suite, [])
            return
        problems, allocations = [], []
        for problem, candidates in zip(suite.problems, self._candidates(suite), strict=True):
            instance = generate(scenario, problem.seed)
            values = {
                name: suite.value(instance, each)
                for name, each in candidates.items()
                if not score(instance, each).violations
            }
            finder = max(values, key=values.__getitem__)
            problems.append(dataclasses.replace(problem, best=values[finder], found_by=finder))
            allocations.append(candidates[finder])
        suites.save_suite(dataclasses.replace(suite, problems=problems), allocations)

    def _candidates(self, suite: Suite) -> list[dict[str, Allocation]]:
        plan = Comparison(
            suite.task,
            suite.name,
            suite.scenario,
            self.policies,
            self.episodes,
            suites.FIRST_SEED,
            env_settings={"objective": suite.objective} if suite.objective else {},
            keeps_allocations=True,
        )
        found = compare(plan, self.pool, _STORE).allocations | self._annealed(suite)
        if suite.family in suites.newest_suites():
            earlier = suites.load_suite(suite.family)
            found[earlier.name] = [suites.best_allocation(earlier, each) for each in earlier.problems]
        files = {folder.name: files_in(folder, suite) for folder in self.allocations}
        return [
            {name: each[index] for name, each in found.items() if index < len(each)}
            | {name: load_allocation(file) for name, each in files.items() if (file := each[index])}
            for index in range(self.episodes)
        ]

    def _annealed(self, suite: Suite) -> dict[str, list[Allocation]]:
        shared = {
            "task": suite.task,
            "scenario": scenario_to_dict(suite.scenario),
            "objective": suite.objective,
        }
        label, found = f"anneal, {self.moves:,} moves" if self.moves else "anneal", {}
        for restart in range(self.restarts):
            jobs = [
                shared | {"seed": each.seed, "restart": restart, "moves": self.moves}
                for each in suite.problems
            ]
            name = f"{label}, run {restart + 1}"
            answers = run_jobs(anneal_job, jobs, workers=self.pool, store=_STORE, description=name)
            found[name] = [plain_allocation(Allocation(**each), None) for each in answers]
        return found


def anneal_job(
    task: str, scenario: dict[str, Any], objective: str | None, seed: int, restart: int, moves: int | None
) -> dict[str, Any]:
    instance = generate(scenario_from_dict(scenario), seed)
    return vars(solve(instance, "anneal", task, objective=objective, seed=restart, moves=moves))


if __name__ == "__main__":
    sys.exit(run(Command))
