"""`lits_gym.sweep`: a comparison at each value of one setting."""

import dataclasses
import inspect
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.core.seeds import evaluation_seed
from lits_gym.envs.tasks import DEFAULT_TASK, find_task
from lits_gym.envs.tasks.columns import REPAIR_COLUMNS
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, as_list, unknown_name, warn
from lits_gym.experiments.comparison import Comparison, checked_env
from lits_gym.experiments.measuring import compare_all
from lits_gym.experiments.results import (
    GivenPolicies,
    Results,
    name_of_scenario,
    plan_comparison,
    results_folder,
)
from lits_gym.experiments.sweep_results import RATIO, Sweep, SweepResults, figure_stem
from lits_gym.experiments.table import Table
from lits_gym.experiments.wording import Axis, are_numbers, axis_label, setting_words
from lits_gym.network.scenario import Scenario
from lits_gym.runtime.jobs import Workers
from lits_gym.runtime.references import name_of
from lits_gym.runtime.storage import naming
from lits_gym.runtime.user_code import load_afresh

_SCALES = ("linear", "log")


def sweep(
    policies: GivenPolicies = (),
    task: str | None = None,
    scenario: str | Path | Scenario | None = None,
    *,
    vary: Mapping[str, Iterable[Any] | Mapping[Any, Any]],
    plot: str | Iterable[str] = (),
    xlabel: str | None = None,
    ylabel: str | Mapping[str, str] | None = None,
    xscale: str | None = None,
    yscale: str | Mapping[str, str] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
    **options: Any,
) -> Results:
    """Compare policies at each value of one setting, on the same seeds, as `lits sweep` does.

        results = lits_gym.sweep(["ppo", "local-search"], vary={"users": [100, 200, 300]}, out="users")

    Args:
        policies: As for `compare`.
        task: A task's name. Default: the paper's problem.
        scenario: A preset, a TOML file or a `Scenario`. Default: the task's.
        vary: One setting that `set` takes, or "scenario", and its values. Or a dict from labels to its
            values, as in `{"channels": {0: clear, 10: shaded}}`. Labels that are numbers make a numeric axis.
        plot: Columns to tabulate and draw, besides the task's metric, its ratio and your own metrics.
        xlabel: What figures and LaTeX tables call the setting. Default: its name in words, with its unit.
        ylabel: Likewise the task's metric. Or a dict from columns, such as "ratio", to their labels.
        xscale: "linear" or "log". Default: "log" if the values are positive and span over a factor of 20.
        yscale: "linear" or "log" for the task's metric, or a dict from columns to either. Default: "linear".
        out: A folder for sweep.csv, the tables and the figures. Episodes are kept there, as by `compare`.
        workers: Processes for the policies given by name or path; 1 is this process. Default: all cores.
        ray: The address of a running Ray cluster, to use in place of local cores.
        quiet: Show no progress.
        **options: The other arguments of `compare`, such as `set`, `episodes`, `reference` and `metric`.

    Returns:
        What `compare` does, with a table for each value. Each of its `rows` also has `setting` and `value`.
    """
    load_afresh()
    planned = plan_sweep(vary, policies, task, scenario, **options)
    plotted = _checked_columns(as_list(plot), planned.comparisons[0])
    drawn = [_metric_of(planned), RATIO, *planned.comparisons[0].metrics, *plotted]
    x = _checked_x(planned, xlabel, xscale)
    ylabels, yscales = _by_column("ylabel", ylabel, drawn), _by_column("yscale", yscale, drawn)
    for each in yscales.values():
        _checked_scale("yscale", each)
    figures = map(figure_stem, drawn[1:])
    names = [f"{stem}.{suffix}" for stem in ("sweep", *figures) for suffix in ("png", "pdf")]
    names += ["sweep.csv", "sweep_episodes.csv", "sweep.md", "sweep.tex"]
    destination = None if out is None else results_folder(out, "sweep", names)
    description = "" if quiet else f"sweeping {planned.setting}"
    store = destination.folder / "jobs" if destination else None
    tables = compare_all(planned.comparisons, Workers(workers, ray), store, description)
    if len(tables) > 1 and all(_is_alike(tables[0], each) for each in tables[1:]):
        warn(f"{planned.setting} made no difference to any policy")
    results = SweepResults(planned, tables, drawn)
    if destination is not None:
        with destination.writing() as folder:
            results.save(folder, x, ylabels, yscales)
    return results


def plan_sweep(vary: Any, policies: GivenPolicies, task: str | None, scenario: Any, **options: Any) -> Sweep:
    """Every value is tried on the start of an episode, so that none fails after others have run."""
    setting, labels, values = _checked_values(vary)
    found, known = find_task(task or DEFAULT_TASK), inspect.signature(plan_comparison).parameters
    for name in options.keys() - known.keys():
        raise InputError(unknown_name("argument", name, known))
    fixed = options.pop("set", None)
    changes = split_settings(found, fixed)[0]
    if setting != "scenario":
        split_settings(found, {setting: None})
    flags = {"scenario": scenario, **options, **(options.get("env_settings") or {}), **(fixed or {})}
    if flags.get(setting) is not None:
        raise InputError(f"{setting} is varied, so it cannot also be set")
    comparisons = []
    for label, value in zip(labels, values, strict=True):
        source, varied = (value, {}) if setting == "scenario" else (scenario, {setting: value})
        with naming(f"at {setting}={label}"):
            each = plan_comparison(policies, task, source, set={**(fixed or {}), **varied}, **options)
            checked_env(each).reset(seed=evaluation_seed(each.first_seed))
        # The budget of annealing in equal time differs from value to value, and its line needs one label.
        relabelled = dict(zip(["anneal, equal time"], each.for_own_task.values(), strict=False))
        comparisons.append(dataclasses.replace(each, for_own_task=relabelled))
    first = comparisons[0]
    name = name_of_scenario(found.scenario if scenario is None else scenario, changes)
    if setting == "scenario":
        name = " ".join(["each scenario", *name.split(" ")[1:]])
    shared = dataclasses.replace(
        first,
        scenario_name=options.get("scenario_name") or name,
        env_settings={key: each for key, each in first.env_settings.items() if key != setting},
        budget=dataclasses.replace(first.budget, sweeps=None) if setting == "sweeps" else first.budget,
    )
    words, unit = setting_words(setting)
    has_unit = labels == list(map(_shown, values))  # the user's labels may be in any other
    return Sweep(setting, labels, comparisons, shared, axis_label(words, unit if has_unit else ""))


def _checked_values(vary: Any) -> tuple[str, list[Any], list[Any]]:
    """The setting, what tables call its values, and the values."""
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(
            f"vary takes one setting and its values, as in {{'users': [100, 200]}}, not {vary!r:.60}"
        )
    ((setting, given),) = vary.items()
    if isinstance(given, str) or not isinstance(given, Iterable) or not (listed := list(given)):
        raise InputError(f"vary: {setting} needs a list of values or a dict of them, not {given!r:.60}")
    labels = [_shown(_plain(each)) for each in listed]
    for place, each in enumerate(labels):
        if each in labels[:place] or str(each) in map(str, labels[:place]):
            raise InputError(f"vary: {setting} has the value {each} twice; a dict gives each its own label")
    return setting, labels, list(map(_plain, given.values() if isinstance(given, Mapping) else listed))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _shown(value: Any) -> Any:
    """A value as tables and JSON can hold it."""
    if isinstance(value, Scenario):
        return name_of_scenario(value, {})
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value) in (int, float, bool) and (type(value) is int or math.isfinite(value)):
        return value
    return "none" if value is None else name_of(value) if callable(value) else str(value)


def _checked_columns(names: Sequence[str], comparison: Comparison) -> Sequence[str]:
    task = find_task(comparison.task)
    known = [*task.columns.printed, *comparison.metrics, RATIO, "seconds"]
    known += list(REPAIR_COLUMNS) if task.is_single_slot and task.has_users else []
    for name in names:
        if name not in known:
            raise InputError(f"plot: {unknown_name('column', str(name), known)}")
    return names


def _metric_of(planned: Sweep) -> str:
    """Only where the objective itself is varied do tables differ in their metric."""
    columns = find_task(planned.shared.task).columns
    metrics = {columns.judged_by(each.env_settings) for each in planned.comparisons}
    return metrics.pop() if len(metrics) == 1 else columns.main


def _checked_scale(name: str, scale: str | None) -> str | None:
    if scale not in (None, *_SCALES):
        raise InputError(unknown_name(name, str(scale), _SCALES))
    return scale


def _checked_x(planned: Sweep, label: str | None, scale: str | None) -> Axis:
    if _checked_scale("xscale", scale) == "log" and not (
        are_numbers(planned.values) and min(planned.values) > 0
    ):
        raise InputError(f"a logarithmic xscale needs numbers above 0, not {planned.values!r:.60}")
    return Axis(planned.xlabel if label is None else str(label), scale)


def _by_column(argument: str, given: Any, drawn: Sequence[str]) -> dict[str, str]:
    """A text that names no column is for the first."""
    texts = given if isinstance(given, Mapping) else {} if given is None else {"": given}
    for name in texts.keys() - {"", *drawn}:
        raise InputError(f"{argument}: {unknown_name('drawn column', str(name), drawn)}")
    return {name or drawn[0]: str(each) for name, each in texts.items()}


def _is_alike(first: Table, second: Table) -> bool:
    return all(
        np.array_equal(values, second.metrics[label].get(name, ()))
        for label, metrics in first.metrics.items()
        for name, values in metrics.items()
        if name != "seconds"
    )
