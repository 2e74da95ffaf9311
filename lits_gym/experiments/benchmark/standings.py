"""A benchmark's results, as data, Markdown, CSV and LaTeX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lits_gym.experiments.benchmark.suite import Suite
from lits_gym.experiments.report import (
    INTERVALS,
    headings_of,
    interval_columns,
    latex_table,
    metric_text,
    plus_minus,
    ratio_text,
    settings_text,
    table_text,
)
from lits_gym.experiments.results import Results
from lits_gym.experiments.statistics import NO_INTERVAL, Interval
from lits_gym.experiments.table import Table
from lits_gym.runtime.storage import csv_text

_BEYOND_ROUNDING = 1e-7  # the share by which a result must beat the best known


class Standing(NamedTuple):
    """The policies on one suite, or on its first problems."""

    suite: Suite
    table: Table
    whole_size: int

    def gap(self, policy: str) -> Interval:
        return self.table.gap(policy, "best") if self.suite.has_best else NO_INTERVAL

    def time_ratio(self, policy: str) -> Interval:
        return self.table.ratio(policy, metric="seconds")

    def new_bests(self, policy: str) -> list[int]:
        """The problems, by index, on which the policy beats the best known."""
        if not self.suite.has_best:
            return []
        values, best = self.table.values(policy, self.table.metric), self.table.ceilings["best"]
        return np.flatnonzero(values.max(axis=0) > best * (1.0 + _BEYOND_ROUNDING)).tolist()

    def title(self) -> str:
        size = len(self.suite.problems)
        count = f"all {size}" if size == self.whole_size else f"only the first {size} of {self.whole_size}"
        return f"Suite {self.suite.name}, {count} problems"

    def cells(self, for_paper: bool = False) -> list[dict[str, str]]:
        table, rows = self.table, []
        headings = headings_of(table, [table.metric, *table.task.columns.benchmarked], for_paper)
        corner, gap, time = ("Method", "Gap (%)", "Time") if for_paper else ("policy", "gap, %", "time")
        for policy in table.printed:
            row = {corner: policy} | {
                heading: metric_text(table, policy, name) for name, heading in headings.items()
            }
            row |= {gap: plus_minus(self.gap(policy), 2, 100)} if self.suite.has_best else {}
            row[f"÷ {table.reference}"] = ratio_text(table.ratio(policy))
            rows.append(row | {f"{time} ÷ {table.reference}": plus_minus(self.time_ratio(policy), 2)})
        return rows


class BenchmarkResults(Results):
    """The data of `lits benchmark --json`, which prints as its tables."""

    def __init__(self, standings: Sequence[Standing], new_bests: Sequence[dict[str, Any]]) -> None:
        super().__init__([each.table for each in standings])
        for standing, table in zip(standings, self["tables"], strict=True):
            suite = {
                "suite": standing.suite.name,
                "is_whole": len(standing.suite.problems) == standing.whole_size,
            }
            table |= suite | {"rows": [suite | _row(standing, row) for row in table["rows"]]}
        self["new_bests"], self.standings = list(new_bests), standings
        self._text = "\n".join(
            table_text(_legend(each), each.cells(), each.table.notes) for each in standings
        ).rstrip()

    def as_csv(self) -> str:
        """A line for each of `rows`."""
        return csv_text(self.rows)

    def as_latex(self) -> str:
        """A table for each suite, which needs no package."""
        return "\n".join(latex_table(_caption(each), each.cells(for_paper=True)) for each in self.standings)


def _row(standing: Standing, compared: dict[str, Any]) -> dict[str, Any]:
    policy = compared["policy"]
    return (
        {name: each for name, each in compared.items() if not name.startswith("gap_to_")}
        | interval_columns({"gap": standing.gap(policy), "time_ratio": standing.time_ratio(policy)})
        | {"new_bests": len(standing.new_bests(policy))}
    )


def _legend(standing: Standing) -> str:
    gap = " The gap is to the best known." if standing.suite.has_best else ""
    changed = settings_text(standing.table.comparison)
    return f"{standing.title()}{changed}. Means with 95% intervals; ratios are paired.{gap}"


def _caption(standing: Standing) -> str:
    gap = " The gap is to the best known allocations." if standing.suite.has_best else ""
    return " ".join([f"{standing.title()}. Means {INTERVALS}.{gap}", *standing.table.caveats])
