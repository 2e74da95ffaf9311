"""Metrics of the user's own: functions of an episode's `Outcome`, worked out after the episode."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.tasks import Task
from lits_gym.envs.tasks.columns import REPAIR_COLUMNS, SCORE_COLUMNS
from lits_gym.errors import InputError, as_list
from lits_gym.network.allocation import Allocation
from lits_gym.network.instance import Instance
from lits_gym.network.rates import rates_of
from lits_gym.network.scenario import Scenario
from lits_gym.network.scoring import Score, score
from lits_gym.policies.evaluation import Measured, measure
from lits_gym.policies.lookup import make_policy
from lits_gym.runtime.references import call_own, name_of, own_function

# What tables, CSV files and learning curves have besides the metrics
_OTHER_COLUMNS = re.compile(
    r"setting|value|task|scenario|episodes|reference|policy|seeds?|seconds|ratio|(ratio|gap)_to_.*"
    r"|run|stage|method|steps|agent|allocation"
)


class Outcome:
    """What a metric is given. It has only those of these attributes that the task has.

    Attributes:
        metrics: The table's own, such as `objective`, by their names in results.csv.
        user_mbps: Each user's rate, which is 0 for one that is not served. Over many slots, its mean.
        instance: In a single-slot task, the network.
        allocation: Its users and links, after repair.
        score: Their `Score`.
        cell_mbps: As in `Rates`, and so are its other fields.
    """

    metrics: dict[str, float]
    user_mbps: np.ndarray
    instance: Instance
    allocation: Allocation
    score: Score
    cell_mbps: np.ndarray
    capacity_mbps: np.ndarray
    terminal_mbps: np.ndarray
    terminal_power_w: np.ndarray
    link_mbps: np.ndarray
    user_cell: np.ndarray

    def __init__(self, measured: Measured, task: Task, instance: Instance | None) -> None:
        self.metrics = {name: each for name, each in measured.metrics.items() if name != "seconds"}
        if measured.user_mbps is not None:
            self.user_mbps = measured.user_mbps.copy()
        if instance is not None and (allocation := measured.allocation) is not None:
            self.allocation, self.score = allocation, score(instance, allocation)
            shown = rates_of(instance, allocation)._asdict()
            vars(self).update(
                {name: each for name, each in shown.items() if task.has_users or "user" not in name}
            )
        self._task = task.name

    def __getattr__(self, name: str) -> Any:
        known = ", ".join(each for each in vars(self) if each[0] != "_")
        raise AttributeError(
            f"on the {vars(self).get('_task')} task an Outcome has no {name}; it has {known}"
        )


Metric = Callable[[Outcome], float]
GivenMetrics = Metric | str | Iterable[Metric | str] | Mapping[str, Metric | str] | None


def metric_name(given: Metric | str) -> str:
    return given.rpartition(":")[2] if isinstance(given, str) else name_of(given)


def file_stem(name: str) -> str:
    """A metric's name, as part of a file's."""
    return re.sub(r"\W+", "_", name).strip("_").lower()


def find_metrics(given: GivenMetrics, task: Task) -> dict[str, Metric]:
    """By their names, which no other column of the task's tables has."""
    is_labelled = isinstance(given, Mapping)
    entries = given.items() if isinstance(given, Mapping) else [(None, each) for each in as_list(given)]
    taken = {
        *SCORE_COLUMNS,
        *REPAIR_COLUMNS,
        *task.columns.kept,
        task.baselines.expert,
        *task.baselines.others,
    }
    metrics: dict[str, Metric] = {}
    for label, each in entries:
        if (function := own_function("metric", each)) is None:
            raise InputError("metric must be a function, not None")
        name = str(label) if is_labelled else metric_name(each)
        if name == "<lambda>" or not (stem := file_stem(name)):
            raise InputError(f"the metric {name!r} needs a name, as in metric={{'edge_rate': function}}")
        stems = {stem, stem.removesuffix("_low"), stem.removesuffix("_high")}
        others = {file_stem(each) for each in (*taken, *metrics)}
        if (
            stems & others
            or {f"{stem}_low", f"{stem}_high"} & others
            or any(map(_OTHER_COLUMNS.fullmatch, stems))
        ):
            raise InputError(f"the name of the metric {name!r} is taken by another column; rename it")
        metrics[name] = function
    return metrics


def with_metrics(
    episodes: Sequence[Measured], metrics: Mapping[str, Metric], task: Task, env: MatchingEnv, seed: int
) -> Sequence[Measured]:
    """Episodes of one seed of the environment, with these metrics too."""
    if not metrics:
        return episodes
    instance = env.source.draw(np.random.default_rng(seed)) if task.is_single_slot else None

    def value_of(name: str, measured: Measured) -> float:
        # An outcome for each function, so that one may sort its arrays in place
        value = call_own("metric", metrics[name], Outcome(measured, task, instance))
        value = value.item() if getattr(value, "shape", None) == () else value
        if not (isinstance(value, int | float) and math.isfinite(value)):
            raise InputError(f"metric {name} must return one finite number, and gave {value!r:.60}")
        return float(value)

    return [
        each._replace(metrics=each.metrics | {name: value_of(name, each) for name in metrics})
        for each in episodes
    ]


def try_metrics(
    metrics: Mapping[str, Metric], task: Task, scenario: Scenario, seed: int, **settings: Any
) -> None:
    """On one episode, so that a mistake in a metric shows before any long work."""
    if metrics:
        measured = measure(make_policy(task.baselines.rival, task.name), task, scenario, seed, **settings)
        with_metrics([measured], metrics, task, task.make_env(scenario=scenario, **settings), seed)
