"""Playing the episodes of comparisons."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.core.hooks import hooks_in
from lits_gym.envs.core.seeds import evaluation_seed
from lits_gym.envs.tasks import TASKS, find_task
from lits_gym.errors import InputError, warn
from lits_gym.experiments.comparison import Comparison, checked_env
from lits_gym.experiments.notes import table_notes
from lits_gym.experiments.policy_version import known_version, policy_version
from lits_gym.experiments.table import Caveat, Table, by_key
from lits_gym.experts.bounds import backhaul_bound_mbps
from lits_gym.experts.exact import exact
from lits_gym.learning.run_folder import unfinished_run
from lits_gym.network.allocation import Allocation, plain_allocation
from lits_gym.network.generate import generate
from lits_gym.network.scenario import scenario_from_dict, scenario_to_dict
from lits_gym.policies.env_arguments import require_playable
from lits_gym.policies.evaluation import Budget, Measured, measure
from lits_gym.policies.lookup import as_policy, imports_of, make_policy
from lits_gym.policies.own_metrics import try_metrics, with_metrics
from lits_gym.policies.policy import Policy
from lits_gym.policies.problem import Problem
from lits_gym.runtime.jobs import ALL_CORES, Workers, run_jobs, unknown_version
from lits_gym.runtime.pool import one_thread
from lits_gym.runtime.progress import Progress
from lits_gym.runtime.storage import naming

Job = dict[str, Any]


def compare(
    comparison: Comparison, workers: Workers = ALL_CORES, store: Path | None = None, quiet: bool = False
) -> Table:
    """Run the comparison. With `store`, finished episodes are kept there for a later run to reuse."""
    description = "" if quiet else f"comparing: {find_task(comparison.task).name}, {comparison.scenario_name}"
    return compare_all([comparison], workers, store, description)[0]


def compare_all(
    comparisons: Sequence[Comparison], workers: Workers, store: Path | None, description: str
) -> list[Table]:
    """Check them all, and then run their episodes as one batch of jobs."""
    lineups = [_Lineup(each, store is not None) for each in comparisons]
    first = comparisons[0]
    try_metrics(first.metrics, lineups[0].task, first.scenario, lineups[0].seeds[0], **first.env_settings)
    results = _run(measure_job, [job for each in lineups for job in each.jobs], workers, store, description)
    tables = [each.table(map(_measured, results)) for each in lineups]
    for lineup, table in zip(lineups, tables, strict=True):
        if lineup.comparison.gaps:
            about = description and f"{description}, optimum and bound"
            limits = by_key([*_run(ceilings_job, lineup.ceiling_jobs(), workers, store, about)])
            anneal = table.metrics[str(lineup.comparison.rows().label_of("anneal"))]
            table.ceilings.update(anneal=anneal[table.metric], **limits)
    return tables


def check(comparison: Comparison) -> None:
    """Refuse its settings or policies as `compare` would, without playing."""
    _Lineup(comparison, False)


def _run(
    function: Any, jobs: list[Job], workers: Workers, store: Path | None, description: str
) -> Iterator[Any]:
    """The results in order. A job with a user's object runs here, as a worker may not rebuild that."""

    def is_local(job: Job) -> bool:
        has_object = not isinstance(job.get("policy", ""), str)
        return has_object or job["task"] in homeless or any(map(callable, job["env_settings"].values()))

    def run_here(job: Job) -> Any:
        result = function(**job)
        progress.advance()
        return result

    homeless = [task.name for task in TASKS.values() if task.is_own and not task.source]
    local, others = [job for job in jobs if is_local(job)], [job for job in jobs if not is_local(job)]
    about = f"{description}, objects" if description and local else ""
    with one_thread(), Progress(about, len(local)) as progress:  # as any job
        here = iter([run_here(job) for job in local])
    there = iter(run_jobs(function, others, workers=workers, store=store, description=description))
    return (next(here if is_local(job) else there) for job in jobs)


class _Lineup:
    """A comparison whose settings are checked, and whose policies are loaded."""

    def __init__(self, comparison: Comparison, is_stored: bool) -> None:
        self.comparison, self.task = comparison, find_task(comparison.task)
        self.seeds = [evaluation_seed(comparison.first_seed + index) for index in range(comparison.episodes)]
        self.env, self.players = checked_env(comparison), dict[str, Policy]()
        runs_users_code = self.task.is_own or hooks_in(comparison.env_settings)
        self._problem = {
            "task": self.task.reference,
            "scenario": scenario_to_dict(comparison.scenario),
            "env_settings": dict(comparison.env_settings),
            "hooks_version": unknown_version() if runs_users_code else None,
        }
        self._unfinished = _unfinished_notes(comparison)
        players = [self._load(*each) for each in comparison.entrants().items()]
        effort = {
            "budget": dataclasses.asdict(comparison.budget),
            # Metrics are worked out from what a job keeps, so that a new or edited one replays nothing.
            "keeps_allocation": comparison.keeps_allocations or is_stored or bool(comparison.metrics),
        }
        # Policies alternate, so that a change in the machine's load affects their times alike.
        self.jobs = [
            each | self._problem | effort | {"seed": seed} for seed in self.seeds for each in players
        ]

    def _load(self, label: str, entrant: str | Policy) -> Job:
        """A job's part that names the policy."""
        player = (
            make_policy(entrant, self.task.name) if isinstance(entrant, str) else as_policy(entrant, label)
        )
        self.players[label] = player
        with naming(f"row {label}"):
            require_playable(
                player, self.task, {"scenario": self.comparison.scenario, **self.comparison.env_settings}
            )
        if not isinstance(entrant, str) or entrant.startswith("__main__:"):  # which is not a worker's
            return {"policy": player, "version": ""}
        return {
            "policy": entrant,
            "version": self.comparison.versions.get(entrant) or policy_version(entrant, player),
        }

    def ceiling_jobs(self) -> list[Job]:
        return [self._problem | {"seed": seed} for seed in self.seeds]

    def table(self, episodes: Iterator[Measured]) -> Table:
        """Takes the result of each of `jobs`."""
        comparison = self.comparison
        by_instance = [
            with_metrics(
                [next(episodes) for _ in self.players], comparison.metrics, self.task, self.env, seed
            )
            for seed in self.seeds
        ]
        table = Table(comparison, comparison.reference_label(), {}, {})
        for label, played in zip(self.players, zip(*by_instance, strict=True), strict=True):
            table = table.with_row(label, played)
        seeds = {row: list(each) for row, each in comparison.rows().seeds().items()}
        table = dataclasses.replace(table, seeds=seeds)
        return dataclasses.replace(table, notes=table_notes(table, self.players) + self._unfinished)


def _unfinished_notes(comparison: Comparison) -> list[str]:
    """For the rows that are a run in training. Among several seeds, one would spoil the mean."""
    notes = list[str]()
    for row, seeds in comparison.rows().seeds().items():
        for run in filter(None, (unfinished_run(each) for each in seeds.values() if isinstance(each, str))):
            if len(seeds) > 1:
                raise InputError(f"{run}: has not finished training; resume the run, or name its other seeds")
            warn(f"{run}: has not finished training, so {row} is only its best agent so far")
            notes.append(Caveat(f"{row} has not finished training."))
    return notes


def _measured(result: dict[str, Any]) -> Measured:
    allocation, user_mbps = result.pop("allocation", None), result.pop("user_mbps", None)
    return Measured(
        result,
        allocation and plain_allocation(Allocation(**allocation), None),
        None if user_mbps is None else np.array(user_mbps, float),
    )


@functools.lru_cache(maxsize=16)
def _policy(name: str, version: str) -> Policy:
    policy = make_policy(name)
    if known_version(name, policy) not in (None, version):
        raise InputError(f"{name}: the agent changed during the comparison; compare a copy, or a checkpoint")
    return policy


def measure_job(
    policy: str | Policy,
    version: str,
    seed: int,
    task: str,
    scenario: dict[str, Any],
    budget: dict[str, Any],
    env_settings: dict[str, Any],
    hooks_version: str | None,
    keeps_allocation: bool,
) -> dict[str, Any]:
    found, player = find_task(task), policy
    if isinstance(player, str):  # a user's baseline may have been edited since this worker's last job
        is_its_own = found.is_own and player in found.baselines.policies
        player = make_policy(player, found.name) if is_its_own else _policy(player, version)
    with imports_of(policy if isinstance(policy, str) else ""):
        metrics, allocation, user_mbps = measure(
            player, found, scenario_from_dict(scenario), seed, Budget(**budget), **env_settings
        )
    kept = {"allocation": allocation and vars(allocation), "user_mbps": user_mbps}
    return metrics | (kept if keeps_allocation else {})


def ceilings_job(
    seed: int, task: str, scenario: dict[str, Any], env_settings: dict[str, Any], hooks_version: str | None
) -> dict[str, float]:
    """On the true channels."""
    instance, objective = generate(scenario_from_dict(scenario), seed), env_settings.get("objective")
    problem = Problem.of(find_task(task), {"objective": objective}, instance)
    ceilings = {"bound": backhaul_bound_mbps(instance)} if task == "backhaul" and not objective else {}
    try:
        best = exact(instance, task, objective=problem.objective)
    except InputError:  # too large to search, or a function of `Rates`
        return ceilings
    return ceilings | {"exact": problem.value(instance, best)}
