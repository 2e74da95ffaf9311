"""`lits_gym.sweep`: a comparison at each value of one setting."""

import dataclasses
import inspect
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lits_gym.envs.core.seeds import evaluation_seed
from lits_gym.envs.tasks import DEFAULT_TASK, find_task
from lits_gym.envs.tasks.columns import REPAIR_COLUMNS, SCORE_COLUMNS, Column
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, unknown_name, warn
from lits_gym.experiments.comparison import Comparison, checked_env
from lits_gym.experiments.equal_time import with_equal_time_anneal
from lits_gym.experiments.measuring import compare_all
from lits_gym.experiments.report import (
    as_markdown,
    episode_rows,
    latex_table,
    metric_text,
    ratio_text,
    table_text,
    title_of,
)
from lits_gym.experiments.results import (
    GivenPolicies,
    Results,
    name_of_scenario,
    plan_comparison,
    results_folder,
)
from lits_gym.experiments.statistics import Interval
from lits_gym.experiments.table import Table
from lits_gym.network.scenario import Scenario
from lits_gym.policies.own_metrics import file_stem
from lits_gym.runtime.jobs import Workers
from lits_gym.runtime.references import name_of
from lits_gym.runtime.storage import naming, write_csv, write_text
from lits_gym.runtime.user_code import load_afresh

_RATIO = "ratio"


class Sweep(NamedTuple):
    setting: str
    values: list[Any]  # as numbers or text
    comparisons: list[Comparison]
    title: str


def sweep(
    policies: GivenPolicies = (),
    task: str | None = None,
    scenario: str | Path | Scenario | None = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    plot: str | Iterable[str] = (),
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
        vary: One setting that `set` takes, or "scenario", and its values.
        plot: Columns to tabulate and draw, besides the task's metric, its ratio and your own metrics.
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
    plotted = _checked_columns([plot] if isinstance(plot, str) else list(plot), planned.comparisons[0])
    figures = map(_figure_stem, [_RATIO, *planned.comparisons[0].metrics, *plotted])
    names = [f"{stem}.{suffix}" for stem in ("sweep", *figures) for suffix in ("png", "pdf")]
    names += ["sweep.csv", "sweep_episodes.csv", "sweep.md", "sweep.tex"]
    destination = None if out is None else results_folder(out, "sweep", names)
    description = "" if quiet else f"sweeping {planned.setting}"
    store = destination.folder / "jobs" if destination else None
    tables = compare_all(planned.comparisons, Workers(workers, ray), store, description)
    if len(tables) > 1 and all(_is_alike(tables[0], each) for each in tables[1:]):
        warn(f"{planned.setting} made no difference to any policy")
    results = SweepResults(planned, tables, plotted)
    if destination is not None:
        with destination.writing() as folder:
            results.save(folder)
    return results


def plan_sweep(vary: Any, policies: GivenPolicies, task: str | None, scenario: Any, **options: Any) -> Sweep:
    """Every value is tried on the start of an episode, so that none fails after others have run."""
    setting, values = _checked_values(vary)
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
    for value in values:
        source, varied = (value, {}) if setting == "scenario" else (scenario, {setting: value})
        with naming(f"at {setting}={_shown(value)}"):
            each = plan_comparison(policies, task, source, set={**(fixed or {}), **varied}, **options)
            checked_env(each).reset(seed=evaluation_seed(each.first_seed))
        # The budget of annealing in equal time differs from value to value, and its line needs one label.
        comparisons.append(with_equal_time_anneal(each, "anneal, equal time") if each.for_own_task else each)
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
    return Sweep(setting, list(map(_shown, values)), comparisons, title_of(shared))


def _checked_values(vary: Any) -> tuple[str, list[Any]]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(
            f"vary takes one setting and its values, as in {{'users': [100, 200]}}, not {vary!r:.60}"
        )
    ((setting, given),) = vary.items()
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable) or not (values := list(given)):
        raise InputError(f"vary: {setting} needs a list of values, not {given!r:.60}")
    values = [each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in values]
    shown = list(map(_shown, values))
    for place, each in enumerate(shown):
        if each in shown[:place]:
            raise InputError(f"vary: {setting} has the value {each} twice")
    return setting, values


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
    known = [*task.columns.printed, *comparison.metrics, _RATIO, "seconds"]
    known += list(REPAIR_COLUMNS) if task.is_single_slot and task.has_users else []
    for name in names:
        if name not in known:
            raise InputError(f"plot: {unknown_name('column', str(name), known)}")
    return names


def _figure_stem(column: str) -> str:
    return f"sweep_{file_stem(column)}"


def _is_alike(first: Table, second: Table) -> bool:
    return all(
        np.array_equal(values, second.metrics[label].get(name, ()))
        for label, metrics in first.metrics.items()
        for name, values in metrics.items()
        if name != "seconds"
    )


class SweepResults(Results):
    """The data of `lits sweep --json`. It prints as a table for each of the main columns."""

    def __init__(self, planned: Sweep, tables: Sequence[Table], plotted: Sequence[str]) -> None:
        super().__init__(tables)
        for value, table in zip(planned.values, self["tables"], strict=True):
            where = {"setting": planned.setting, "value": value}
            table |= where | {
                "rows": [where | {"policy": None, tables[0].metric: None} | row for row in table["rows"]]
            }
        self._sweep, self._tables, first = planned, tables, tables[0]
        # Only where the objective itself is varied do tables differ in their metric.
        self._metric = (
            first.metric if all(each.metric == first.metric for each in tables) else first.task.columns.main
        )
        self._drawn = list(dict.fromkeys([self._metric, _RATIO, *first.comparison.metrics, *plotted]))
        self._columns = SCORE_COLUMNS | REPAIR_COLUMNS | {_RATIO: Column("")}
        for table in tables:
            self._columns |= table.columns
        self._text = "\n".join(table_text(*each) for each in self._blocks()).rstrip()

    def _heading(self, name: str) -> str:
        if name == _RATIO:
            task = self._tables[0].task
            label = task.columns.label if self._metric == task.columns.main else self._metric
            return f"{label} ÷ {self._tables[0].reference}"
        return self._columns[name].heading

    def _blocks(self) -> Iterator[tuple[str, list[dict[str, str]], list[str]]]:
        """The title, cells and notes of each table. The longer of the two lists runs down the page."""
        setting, policies = self._sweep.setting, self._tables[0].printed
        by_value = dict(zip(map(str, self._sweep.values), self._tables, strict=True))
        repairs = [name for name in REPAIR_COLUMNS if any(name in each.columns for each in self._tables)]
        for place, name in enumerate(dict.fromkeys([*self._drawn, *repairs])):
            texts = {
                (value, row): self._text_of(table, row, name)
                for value, table in by_value.items()
                for row in policies
            }
            if len(by_value) > len(policies) and setting not in policies:
                cells = [
                    {setting: value} | {row: texts[value, row] for row in policies} for value in by_value
                ]
            else:
                cells = [
                    {"policy": row} | {f"{setting}={value}": texts[value, row] for value in by_value}
                    for row in policies
                ]
            title = f"{self._heading(name)} against {setting}."
            yield (title, cells, []) if place else (f"{title} {self._sweep.title}", cells, self._notes())

    def _text_of(self, table: Table, row: str, name: str) -> str:
        if name == _RATIO:
            return ratio_text(table.ratio(row, metric=self._metric))
        return metric_text(table, row, name, table.columns.get(name, self._columns[name]))

    def _notes(self) -> list[str]:
        """Each once. One that does not hold at every value says where it does."""
        notes = []
        for note in dict.fromkeys(note for table in self._tables for note in table.notes):
            values = [
                str(value)
                for value, table in zip(self._sweep.values, self._tables, strict=True)
                if note in table.notes
            ]
            is_general = len(values) == len(self._tables)
            notes.append(note if is_general else f"At {self._sweep.setting}={', '.join(values)}: {note}")
        return notes

    def _intervals(self, row: str, name: str) -> list[Interval]:
        if name == _RATIO:
            return [table.ratio(row, metric=self._metric) for table in self._tables]
        scale = self._columns[name].scale
        return [Interval(*(scale * end for end in table.mean(row, name))) for table in self._tables]

    def save(self, folder: Path) -> None:
        from lits_gym.experiments.charts import draw_sweep  # matplotlib takes a second to load

        setting, values = self._sweep.setting, self._sweep.values
        write_csv(folder / "sweep.csv", self.rows)
        episodes = (
            {"setting": setting, "value": value} | row
            for value, table in zip(values, self._tables, strict=True)
            for row in episode_rows(table)
        )
        write_csv(folder / "sweep_episodes.csv", episodes)
        write_text(folder / "sweep.md", as_markdown(f"{self}\n"))
        write_text(folder / "sweep.tex", "\n".join(latex_table(*each) for each in self._blocks()))
        for name in self._drawn:
            lines = {row: self._intervals(row, name) for row in self._tables[0].printed}
            stem = "sweep" if name == self._metric else _figure_stem(name)
            draw_sweep(setting, values, self._heading(name), lines, folder / stem)
