"""Pictures of comparisons, of sweeps and of learning curves."""

import itertools
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from lits_gym.drawing.charts import (
    COLOURS,
    add_legend,
    column_figure,
    line_style,
    new_figure,
    save_figure,
    save_for_print,
)
from lits_gym.envs.tasks import Task, find_task
from lits_gym.errors import warn
from lits_gym.experiments.report import one_line
from lits_gym.experiments.statistics import Interval, mean_interval
from lits_gym.experiments.table import Table
from lits_gym.experiments.wording import Axis, are_numbers, axis_label

Curve = Sequence[Mapping[str, Any]]  # `Checkpoint.curve`
_CDF_POINTS = 1000  # more would only swell the PDF
_LOG_SPAN = 20  # the ratio of a sweep's ends beyond which its axis is logarithmic
_ACROSS_CHARACTERS, _UP_CHARACTERS = 52, 36  # what fits along the axes of a `column_figure`


def _fitted(names: Sequence[str]) -> list[str]:
    """The names' ends, as short as keeps them apart."""
    length = next(each for each in itertools.count(30) if len({name[-each:] for name in names}) == len(names))
    return [one_line(name if len(name) <= length else "…" + name[-length:]) for name in names]


def _wrapped(label: str, width: int) -> str:
    """A long label on several lines. That of a ratio breaks before its reference."""
    parts = re.split(" (?=relative to )", one_line(label)) if len(label) > width else [one_line(label)]
    return "\n".join(textwrap.fill(each, width, break_on_hyphens=False) for each in parts)


def draw_ratios(tables: Sequence[Table], path: Path) -> None:
    """Each policy's ratio to the reference, with its interval: a panel for each table."""
    heights = [len(table.printed) + 2.5 for table in tables]
    figure = new_figure(7.0, 0.3 * sum(heights))
    for axes, table in zip(
        figure.subplots(len(tables), squeeze=False, height_ratios=heights)[:, 0], tables, strict=True
    ):
        for place, policy in enumerate(table.printed):
            ratio = table.ratio(policy)
            half = np.nan_to_num(ratio.high - ratio.mean)
            axes.errorbar(ratio.mean, place, xerr=half, fmt="o", color=COLOURS[0], capsize=3, markersize=4)
            axes.annotate(
                f"{ratio.mean:.3f}",
                (ratio.mean + half, place),
                (7, 0),
                textcoords="offset points",
                va="center",
                size=8,
            )
        axes.axvline(1.0, color=COLOURS[-1], linestyle="--", linewidth=1)
        axes.set_yticks(range(len(table.printed)), _fitted(table.printed), parse_math=False)
        axes.set_ylim(len(table.printed) - 0.5, -0.5)
        axes.margins(x=0.12)
        label = f"{axis_label(table.words(table.metric)[0])} relative to {table.reference}"
        axes.set_xlabel(f"{label}, with 95% intervals", parse_math=False)
        axes.set_title(
            f"{table.comparison.task}, {table.comparison.scenario_name}", loc="left", parse_math=False
        )
    save_figure(figure, path)


def draw_user_rates(table: Table, stem: Path) -> None:
    """For each row, the CDF of the users' rates over all its instances and training seeds."""
    figure, (axes,) = column_figure()
    for index, row in enumerate(table.printed):
        rates_mbps = np.sort(
            np.concatenate([each for seed in table.seeds[row] for each in table.user_mbps[seed]])
        )
        ranks = np.unique(np.linspace(0, len(rates_mbps) - 1, _CDF_POINTS).round().astype(int))
        # Markers at equal distances along the line, and at other places for each line
        places = (0.2 * (index + 0.5) / len(table.printed), 0.2)
        axes.plot(
            [rates_mbps[0], *rates_mbps[ranks]],
            [0.0, *(ranks + 1) / len(rates_mbps)],
            drawstyle="steps-post",
            markevery=places,
            **line_style(index),
        )
    is_mean = not table.task.is_single_slot
    axes.set(
        xlabel=f"User's {'mean ' * is_mean}rate (Mbit/s)", ylabel="Share of all users (CDF)", ylim=(0, 1.02)
    )
    add_legend(figure, axes.get_lines(), _fitted(table.printed))
    save_for_print(figure, stem)


def draw_sweep(
    values: Sequence[Any], lines: Mapping[str, Sequence[Interval]], x: Axis, y: Axis, stem: Path
) -> None:
    """A line for each policy, with its intervals. Values that are not all numbers get points side by side."""
    figure, (axes,) = column_figure()
    is_scale = are_numbers(values)
    across = np.array(values, float) if is_scale else np.arange(len(values), dtype=float)
    order, handles = across.argsort(), []
    for index, intervals in enumerate(lines.values()):
        mean, _, high = np.array(intervals)[order].T
        mean, style = np.where(np.isfinite(mean), mean, np.nan), line_style(index)
        places = across[order] + (0.0 if is_scale else 0.6 * ((index + 0.5) / len(lines) - 0.5))
        axes.errorbar(
            places, mean, high - mean, fmt="none", ecolor=style["color"], lw=0.6, capsize=2, capthick=0.6
        )
        style["linestyle"] = style["linestyle"] if is_scale else "none"
        handles += axes.plot(places, mean, **style)
    if not is_scale:
        names = _fitted([str(each) for each in values])
        is_long = max(map(len, names)) * len(names) > 45
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_long else {}
        axes.set_xticks(across, names, parse_math=False, **tilt)
        axes.set_xlim(-0.5, len(values) - 0.5)
    else:
        is_log = x.scale == "log" if x.scale else 0 < _LOG_SPAN * across.min() < across.max()
        spaced = np.log(across[order]) if is_log else across[order]
        axes.set_xscale("log" if is_log else "linear")
        if np.all(np.diff(spaced) >= np.ptp(spaced) / 9):  # there is room to name each value
            axes.set_xticks(across, [f"{each:g}" for each in across])
            axes.xaxis.set_minor_locator(NullLocator())
    if y.scale == "log":
        means = [each.mean for intervals in lines.values() for each in intervals]
        if any(each <= 0 for each in means):
            warn(f"{stem.name}: a logarithmic axis cannot show the means that are 0 or less")
        if shown := [each for each in means if 0 < each < math.inf]:
            axes.set_yscale("log", nonpositive="mask")
            axes.set_ylim(bottom=max(axes.get_ylim()[0], min(shown) / 2))  # an interval may reach toward 0
    axes.set(xlabel=_wrapped(x.label, _ACROSS_CHARACTERS), ylabel=_wrapped(y.label, _UP_CHARACTERS))
    add_legend(figure, handles, _fitted(list(lines)))
    save_for_print(figure, stem)


def draw_curves(curves: Sequence[Curve], stem: Path) -> None:
    """Validation results against steps, with a panel for each task. Several seeds' also go into a PDF."""
    tasks = list(dict.fromkeys(row["task"] for curve in curves for row in curve))
    figure, panels = column_figure(max(len(tasks), 1))
    for axes, task in zip(panels, map(find_task, tasks), strict=False):
        own, expert = (
            [[row for row in each if row["task"] == task.name] for each in curves],
            task.baselines.expert,
        )
        is_ratio = all(
            row[expert] > 0 for each in own for row in each
        )  # else the values are drawn as they are
        if all(own):
            _draw_curves_of(task, own, own[0][-1][expert] if is_ratio else 1.0, axes)
        ylabel = axis_label(task.columns.label) + f" relative to {expert}" * is_ratio
        axes.set(xlabel="Environment steps (thousands)", ylabel=_wrapped(ylabel, _UP_CHARACTERS))
        axes.set_title(f"{task.name}, validation instances", loc="left", size=axes.xaxis.label.get_fontsize())
    once = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    add_legend(figure, list(once.values()), list(once))
    save_for_print(figure, stem, with_pdf=len(curves) > 1)


def _draw_curves_of(task: Task, curves: Sequence[Curve], unit: float, axes: Axes) -> None:
    """The mean over the seeds, and its 95% band."""
    rows = curves[0]
    points = [np.array([(row["steps"] / 1000, row["agent"] / unit) for row in each]).T for each in curves]
    across = points[0][0]
    ratios = np.array([y if np.array_equal(x, across) else np.interp(across, x, y) for x, y in points])
    mean, low, high = np.array([mean_interval(each) for each in ratios.T]).T
    axes.plot(across, mean, color=COLOURS[0], linewidth=1)
    methods = np.array([row["method"] for row in rows])
    for index, method in enumerate(dict.fromkeys(methods.tolist())):
        style = line_style(index)
        style["linestyle"] = "none"
        axes.plot(across[methods == method], mean[methods == method], label=method, **style)
    for rival, dashes in (task.baselines.expert, "--"), (task.baselines.rival, ":"), ("local-search", "-."):
        if rival in rows[-1]:
            level = rows[-1][rival] / unit
            axes.axhline(level, color="black", linestyle=dashes, linewidth=0.8, label=rival)
    if len(curves) > 1:
        # Early on, a few seeds can differ so much that their band would flatten all else.
        axes.update_datalim([(across[-1], end) for end in (low[-1], high[-1])])
        axes.autoscale_view()
        axes.set_ylim(axes.get_ylim())
        band = f"95%, {len(curves)} seeds"
        axes.fill_between(across, low, high, color=COLOURS[0], alpha=0.25, linewidth=0, label=band)
