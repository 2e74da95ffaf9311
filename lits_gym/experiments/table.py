"""A comparison's results, with paired intervals."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from lits_gym.envs.tasks import Task, find_task
from lits_gym.envs.tasks.columns import REPAIR_COLUMNS, SCORE_COLUMNS, Column
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.statistics import Interval, digits_for, mean_interval, ratio_interval
from lits_gym.experiments.wording import metric_words, words_and_unit
from lits_gym.network.allocation import Allocation
from lits_gym.network.formulas import OVERLOAD_TOLERANCE_MBPS
from lits_gym.policies.evaluation import Measured

_TIME = Column("time, s", 3)


class Caveat(str):
    """A note that a paper's reader needs too, so that it also goes into a LaTeX caption."""

    caption: str

    def __new__(cls, note: str, caption: str = "") -> Self:
        """`caption` is its wording there, if the note itself speaks of files or to the author."""
        made = super().__new__(cls, note)
        made.caption = caption or note
        return made


@dataclass(frozen=True)
class Table:
    comparison: Comparison
    reference: str
    metrics: dict[str, dict[str, np.ndarray]]  # by policy and metric: a value for each instance
    ceilings: dict[str, np.ndarray]  # "anneal", "exact" and "bound", where asked for and possible
    notes: Sequence[str] = ()  # on how the rows came about
    allocations: dict[str, list[Allocation]] = field(default_factory=dict)  # by policy, where they are kept
    user_mbps: dict[str, list[np.ndarray]] = field(default_factory=dict)  # likewise
    seeds: dict[str, list[str]] = field(default_factory=dict)  # by row: its policy, or one for each seed

    @property
    def task(self) -> Task:
        return find_task(self.comparison.task)

    @property
    def metric(self) -> str:
        return self.task.columns.judged_by(self.comparison.env_settings)

    @property
    def rival(self) -> str | None:
        """The label of the task's strong rule, if that is a row."""
        return self.comparison.rows().label_of(self.task.baselines.rival)

    @property
    def caveats(self) -> list[str]:
        """Those of the notes that a paper's reader needs, as a caption words them."""
        return [each.caption for each in self.notes if isinstance(each, Caveat)]

    @property
    def printed(self) -> list[str]:
        """The rows that tables and figures show."""
        return [label for label in self.seeds if label not in self.comparison.unprinted]

    @property
    def columns(self) -> dict[str, Column]:
        """The metrics to print. A user's own objective may rest on any part of the score."""
        columns = {
            **(SCORE_COLUMNS if self.metric != self.task.columns.main else {}),
            **self.task.columns.printed,
        }
        for name, column in REPAIR_COLUMNS.items():
            largest = max(np.max(each.get(name, 0.0)) for each in self.metrics.values())
            if largest > OVERLOAD_TOLERANCE_MBPS:
                columns[name] = column._replace(digits=self.digits(name))
        headings = {each.heading for each in (*columns.values(), *REPAIR_COLUMNS.values(), _TIME)}
        for name in self.comparison.metrics:
            columns[name] = Column(f"{name} (own)" if name in headings else name, self.digits(name))
        return columns | {"seconds": _TIME}

    def words(self, metric: str) -> tuple[str, str]:
        """What an axis or a caption calls it, and its unit. A user's label stays as it is."""
        if metric in self.comparison.metrics:
            return words_and_unit(metric) if metric.isidentifier() else (metric, "")
        heading = (SCORE_COLUMNS | REPAIR_COLUMNS | self.columns)[metric].heading
        return metric_words(metric, heading, self.comparison.env_settings.get("objective"))

    def digits(self, metric: str) -> int:
        """After the point, so that each mean shows three significant ones, unless it is far the smallest."""
        means = (abs(float(np.mean(each.get(metric, 0.0)))) for each in self.metrics.values())
        sizes = [each for each in means if 0 < each < math.inf] or [0.0]
        return digits_for(max(min(sizes), max(sizes) / 10))

    def with_row(self, label: str, episodes: Sequence[Measured]) -> "Table":
        allocations = [each.allocation for each in episodes if each.allocation is not None]
        user_mbps = [each.user_mbps for each in episodes if each.user_mbps is not None]
        return dataclasses.replace(
            self,
            metrics=self.metrics | {label: by_key([each.metrics for each in episodes])},
            allocations=self.allocations | {label: allocations},
            user_mbps=self.user_mbps | {label: user_mbps},
            seeds=self.seeds | {label: [label]},
        )

    def metric_names(self, row: str) -> list[str]:
        first, *others = (self.metrics[each] for each in self.seeds[row])
        return [name for name in first if all(name in each for each in others)]

    def values(self, row: str, metric: str) -> np.ndarray:
        """(training seeds, instances)."""
        return np.array([self.metrics[each][metric] for each in self.seeds.get(row, [row])])

    def mean(self, row: str, metric: str) -> Interval:
        return mean_interval(self.values(row, metric))

    def ratio(self, row: str, reference: str | None = None, metric: str | None = None) -> Interval:
        metric = metric or self.metric
        return ratio_interval(self.values(row, metric), self.values(reference or self.reference, metric))

    def gap(self, row: str, ceiling: str) -> Interval:
        """The share of the ceiling that the row leaves."""
        ratio = ratio_interval(self.values(row, self.metric), self.ceilings[ceiling])
        return Interval(1 - ratio.mean, 1 - ratio.high, 1 - ratio.low)


def by_key(rows: Sequence[Mapping[str, float]]) -> dict[str, np.ndarray]:
    """The columns that all the rows have."""
    return {
        key: np.array([row[key] for row in rows], float) for key in rows[0] if all(key in row for row in rows)
    }
