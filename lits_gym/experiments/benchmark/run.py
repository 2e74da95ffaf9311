"""`lits_gym.benchmark`."""

import dataclasses
import hashlib
import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.tasks import find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, as_list, require_count, require_flag, warn
from lits_gym.experiments.benchmark.exchange import files_in, judge
from lits_gym.experiments.benchmark.standings import BenchmarkResults, Standing
from lits_gym.experiments.benchmark.suite import Suite, load_suite, newest_suites, require_unchanged
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.destination import announced, new_folder
from lits_gym.experiments.equal_time import with_equal_time_anneal
from lits_gym.experiments.measuring import check, compare
from lits_gym.experiments.outputs import save_episodes
from lits_gym.experiments.policy_version import known_version
from lits_gym.experiments.report import as_markdown, one_line
from lits_gym.experiments.results import listed_policies, results_folder
from lits_gym.experiments.rows import Entrant
from lits_gym.experiments.table import Table
from lits_gym.experiments.wording import FREE_ARGUMENTS
from lits_gym.network.files.allocation_file import load_allocation, save_allocation
from lits_gym.network.generate import generate
from lits_gym.network.scoring import score
from lits_gym.policies.evaluation import Budget, Measured
from lits_gym.policies.lookup import make_policy
from lits_gym.runtime.jobs import Workers
from lits_gym.runtime.storage import naming, user_path, write_json, write_text
from lits_gym.runtime.user_code import load_afresh

_FILES = ("results.json", "results.md", "results.csv", "results.tex", "episodes.csv")
Folder = str | os.PathLike[str]


def benchmark(
    policies: Entrant | Iterable[Entrant] | Mapping[str, Entrant] = (),
    suites: str | Iterable[str] = (),
    *,
    allocations: Folder | Iterable[Folder] = (),
    episodes: int | None = None,
    reference: Entrant | None = None,
    standard_rows: bool = True,
    sweeps: int | None = None,
    samples: int = 1,
    moves: int | None = None,
    set: Mapping[str, Any] | None = None,
    env_settings: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
) -> BenchmarkResults:
    """Run policies on the frozen suites, as `lits benchmark` does.

    Args:
        policies: As for `compare`. Default, unless there are `allocations`: the shipped agent, and
            `local-search` where there are users.
        suites: Names such as "paper", or with a version "paper-v2". Default: all, or with `allocations`
            those that the folders have files for. With `policies`, `mobility` is played only by name.
        allocations: Folders of another program's allocations, each of which gets a row.
        episodes: Use only the first so many problems of a suite, for a quick look.
        reference: The label or the policy that values and times are divided by. Default: the task's expert.
        standard_rows: As for `compare`.
        sweeps: The most consecutive sweeps, for policies that play. Default: the environment's.
        samples: Episodes that such a policy plays on each instance; the best counts.
        moves: Moves that `anneal` tries.
        set: Arguments that leave the problem as it is: `sweeps`, `rounds`, `swap_sweeps`, `opening_sweeps`,
            `follows_demand`, `multipliers`, `shortlist`, `equal_power` and `overload`. Each goes to the
            suites whose environment takes it.
        env_settings: The same as `set`.
        out: The folder for the tables, finished episodes, and any allocation that beats the best known.
            Default: a new one under runs/.
        workers: Processes for the policies given by name or path; 1 is this process. Default: all cores.
        ray: The address of a running Ray cluster, to use in place of local cores.
        quiet: Show no progress.

    Returns:
        What `compare` does, with the `suite`, `gap`, `time_ratio` and `new_bests` in each row. It also has
        `as_csv()` and `as_latex()`.
    """
    folders, pool = list(map(user_path, as_list(allocations))), Workers(workers, ray)
    settings, policies = {**(env_settings or {}), **(set or {})}, listed_policies(policies)
    wholes = chosen_suites(suites, folders, bool(policies or reference or sweeps or "sweeps" in settings))
    for name in settings.keys() - FREE_ARGUMENTS:
        raise InputError(f"a suite is frozen, so it takes no {name}; it takes {', '.join(FREE_ARGUMENTS)}")
    tasks = [find_task(each.task) for each in wholes]
    unused = [name for name in settings if not any(name in task.env_arguments() for task in tasks)]
    shared = {name: each for name, each in settings.items() if name == "sweeps" or name in unused}
    sweeps = split_settings(tasks[0], shared, sweeps=sweeps)[1].get("sweeps")  # refuses what no suite takes
    settings.pop("sweeps", None)
    if samples != 1 and (long := [each.name for each in wholes if not each.has_best]):
        raise InputError(f"samples must be 1 on {' and '.join(long)}, so name the other suites with --suite")
    entrants, budget = policies or (() if folders else None), Budget(sweeps, samples, moves)
    load_afresh()
    chosen = [first_problems(each, episodes) for each in wholes]
    is_alone = not require_flag("standard_rows", standard_rows)
    plans = [_plan(suite, entrants, budget, reference, settings, is_alone) for suite in chosen]
    for suite, plan in zip(chosen[1:], plans[1:], strict=True):  # before the first one is played
        with naming(f"suite {suite.name}"):
            check(plan)
    if moves is not None and "anneal" not in plans[0].versions:
        warn("moves has no effect, since anneal is not among the policies")
    judged = [{os.fspath(each): judge(each, suite) for each in folders} for suite in chosen]
    out = announced(new_folder("benchmark"), quiet) if out is None else out
    folder = (destination := results_folder(out, "benchmark", _FILES)).folder
    for suite in chosen:
        require_unchanged(suite, pool, folder / "jobs" / "checksums")

    standings, new_bests, stores = [], [], [folder / "jobs" / _run_name(plan) for plan in plans]
    for suite, whole, plan, store, rows in zip(chosen, wholes, plans, stores, judged, strict=True):
        table = _with_best(suite, compare(plan, pool, store, quiet), rows)
        standings.append(Standing(suite, table, len(whole.problems)))
        new_bests += _keep_new_bests(standings[-1], folder / "new-best")
    results = BenchmarkResults(standings, new_bests)
    with destination.writing() as files:
        write_json(files / "results.json", results)
        write_text(files / "results.md", as_markdown(f"{results}\n"))
        write_text(files / "results.csv", results.as_csv())
        write_text(files / "results.tex", results.as_latex())
        save_episodes([each.table for each in standings], files)
    for plan, store in zip(plans, stores, strict=True):
        # A user's policy is always played again, and its time must not be divided by an earlier run's.
        if not all(isinstance(each, str) and plan.versions[each] for each in plan.entrants().values()):
            shutil.rmtree(store, ignore_errors=True)
    return results


def chosen_suites(
    names: str | Iterable[str], folders: Sequence[Path] = (), takes_turns: bool = False
) -> list[Suite]:
    """`takes_turns` leaves out of "all" the suites whose players act at once, which need other policies."""
    given = as_list(names)
    is_named = bool(given) and all(str(name).lower() != "all" for name in given)
    suites = list(
        {suite.name: suite for suite in map(load_suite, given if is_named else newest_suites())}.values()
    )
    if takes_turns and not is_named:
        suites = [each for each in suites if not find_task(each.task).is_simultaneous]
    if folders and not is_named:
        suites = [each for each in suites if each.has_best and any(files_in(folders[0], each))]
        if not suites:
            raise InputError(
                f"{folders[0]}: has no allocation named after a problem, as paper-v2-1000000.json is"
            )
    for suite in suites:
        if folders and not suite.has_best:
            raise InputError(f"suite {suite.name} spans many slots, so an allocation cannot answer it")
    return suites


def first_problems(suite: Suite, episodes: int | None) -> Suite:
    count = None if episodes is None else require_count("episodes", episodes, 1)
    return dataclasses.replace(suite, problems=suite.problems[:count])


def _plan(
    suite: Suite,
    policies: Any,
    budget: Budget,
    reference: Entrant | None,
    settings: Mapping[str, Any],
    is_alone: bool,
) -> Comparison:
    task = find_task(suite.task)
    taken, default = (
        task.env_arguments(),
        ["ppo", *["local-search"] * ("local-search" in task.baselines.others)],
    )
    plan = Comparison(
        suite.task,
        suite.family,
        suite.scenario,
        default if policies is None else policies,
        len(suite.problems),
        suite.problems[0].seed,
        budget,
        reference,
        env_settings={name: each for name, each in settings.items() if name in taken}
        | ({"objective": suite.objective} if suite.objective else {}),
        keeps_allocations=suite.has_best,
        is_alone=is_alone,
    )
    plan = with_equal_time_anneal(plan) if policies is None else plan
    names = [each for each in plan.entrants().values() if isinstance(each, str)]
    versions = {name: known_version(name, make_policy(name)) or "" for name in names}
    return dataclasses.replace(plan, versions=versions)


def _run_name(plan: Comparison) -> str:
    """Times are compared only within a run, so another set of policies shares no episodes with this one."""
    described = repr(
        (plan.scenario_name, plan.versions, list(plan.entrants()), plan.budget, plan.env_settings)
    )
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def _with_best(suite: Suite, table: Table, judged: Mapping[str, Sequence[Measured]]) -> Table:
    for label, measured in judged.items():
        table = table.with_row(f"{label}{os.sep}" if label in table.metrics else label, measured)
    best = {"best": np.array([problem.best for problem in suite.problems])} if suite.has_best else {}
    return dataclasses.replace(table, ceilings=best)


def _keep_new_bests(standing: Standing, folder: Path) -> list[dict[str, Any]]:
    """Save and announce each problem's best result, if it beats the best known."""
    suite, table, found = standing.suite, standing.table, []
    for index in sorted({index for policy in table.metrics for index in standing.new_bests(policy)}):
        values = {policy: float(metrics[table.metric][index]) for policy, metrics in table.metrics.items()}
        policy, problem = max(values, key=values.__getitem__), suite.problems[index]
        file, kept = folder / f"{suite.stem(problem)}.json", -np.inf
        with suppress(InputError):  # there is none from an earlier run
            earlier = load_allocation(file)
            instance = generate(suite.scenario, problem.seed)
            kept = -np.inf if score(instance, earlier).violations else suite.value(instance, earlier)
        if values[policy] >= kept:
            save_allocation(table.allocations[policy][index], file)
        where_kept = "Saved as" if values[policy] >= kept else "A still better one is in"
        print(
            f"New best on {suite.stem(problem)}: {one_line(policy)} reaches {values[policy]:.7g}, "
            f"where the best known is {problem.best:.7g}. {where_kept} {file}",
            file=sys.stderr,
        )
        where = {"suite": suite.name, "seed": problem.seed, "policy": policy, "file": os.fspath(file)}
        found.append(where | {"value": values[policy], "best_known": problem.best})
    return found
