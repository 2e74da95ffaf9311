"""Comparisons as text, LaTeX, CSV rows and JSON."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pylatexenc.latexencode import unicode_to_latex

from lits_gym.envs.tasks import find_task
from lits_gym.envs.tasks.columns import REPAIR_COLUMNS, Column
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.statistics import NO_INTERVAL, Interval
from lits_gym.experiments.table import Table
from lits_gym.experiments.wording import axis_label, problem_text

FORMAT = 1
INTERVALS = "with 95% confidence intervals"
# What Markdown would act on: anywhere, and at the start of a line. A cell's `|` is escaped already.
_MARKUP = re.compile(
    r"[`*\[\]<>~$]|&(?=#?\w+;)|\\(?!\|)|(?<![^\W_])_|_(?![^\W_])|^[#+=-]|^\d+[.)]", re.MULTILINE
)
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"|": r"\textbar{}", "<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}"},
    **{"±": r"$\pm$", "÷": r"$\div$", "–": "--"},
    "\0": "{}",  # parts hyphens, which would make a dash
}


def one_line(text: str) -> str:
    """With line breaks and a terminal's control characters spelt out."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: repr(found[0])[1:-1], text)


def as_markdown(text: str) -> str:
    """Tables as a terminal shows them, escaped so that a user's labels and paths render as they are."""

    def escaped(found: re.Match[str]) -> str:
        start, last = found[0][:-1], found[0][-1]
        # Not every renderer lets a backslash escape these.
        return start + (f"&#{ord(last)};" if last in "<>&~$=" else f"\\{last}")

    return _MARKUP.sub(escaped, text)


def markdown(rows: Sequence[Mapping[str, str]]) -> str:
    """A table that reads well both in a terminal and rendered. The first column is text, the rest numbers."""
    texts = (rows[0], *(row.values() for row in rows))
    cells = [[one_line(each).replace("|", "\\|") for each in row] for row in texts]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    lines = (" | ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
    return "".join(f"| {line} |\n" for line in lines)


def plus_minus(interval: Interval, digits: int, scale: float = 1.0) -> str:
    """The mean, and half of its interval where there is one."""
    if math.isnan(interval.mean):
        return "–"
    half = scale * (interval.high - interval.mean)
    return f"{scale * interval.mean:.{digits}f}" + (f" ± {half:.{digits}f}" if half > 0 else "")


def ratio_text(interval: Interval) -> str:
    return plus_minus(interval, 4 if 0 < interval.high - interval.mean < 0.002 else 3)


def metric_text(table: Table, policy: str, metric: str, column: Column | None = None) -> str:
    mean, (_, digits, scale) = table.mean(policy, metric), column or table.columns[metric]
    if metric == "seconds":
        return f"{mean.mean:.{digits}f}"
    if digits is None:
        digits = table.digits(metric)
    return plus_minus(mean, digits, scale)


def table_text(title: str, rows: Sequence[Mapping[str, str]], notes: Sequence[str]) -> str:
    return f"{one_line(title)}\n\n{markdown(rows)}" + (f"\n{one_line(' '.join(notes))}\n" if notes else "")


def _as_latex(text: str) -> str:
    parted = re.sub("-(?=-)", "-\0", unicodedata.normalize("NFC", one_line(text)))
    return re.sub(r"^-(?=\d)", "$-$", "".join(_LATEX.get(each) or _spelt_out(each) for each in parted))


def _spelt_out(character: str) -> str:
    """An accent, a Greek letter or a sign as a command. Other scripts are left to the document's fonts."""
    if character.isascii() or "CYRILLIC" in unicodedata.name(character, ""):
        return character
    return unicode_to_latex(character, replacement_latex_protection="braces-all", unknown_char_warning=False)


def sample_text(comparison: Comparison) -> str:
    """For a caption: what the numbers are means of."""
    count, kind = comparison.episodes, "instance" if find_task(comparison.task).is_single_slot else "episode"
    return f"Means over {count} {kind}s, {INTERVALS}." if count > 1 else f"One {kind}."


def latex_table(caption: str, rows: Sequence[Mapping[str, str]]) -> str:
    """A table in which whatever a user named stays text."""
    heading, *body = (
        " & ".join(map(_as_latex, each)) + r" \\" for each in (rows[0], *(row.values() for row in rows))
    )
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{_as_latex(caption)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}",
        *(r"\hline", heading, r"\hline", *body, r"\hline"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "".join(f"{line}\n" for line in lines)


def main_metrics(table: Table) -> list[str]:
    """Those for a paper: the task's, any of repair that are not 0, and the user's own."""
    chosen = {table.metric, *table.task.columns.benchmarked, *REPAIR_COLUMNS, *table.comparison.metrics}
    return sorted((name for name in table.columns if name in chosen), key=lambda name: name != table.metric)


def headings_of(table: Table, metrics: Sequence[str], for_paper: bool) -> dict[str, str]:
    """By metric. A paper's are in full words, unless two would then read alike."""
    if for_paper and len(worded := {axis_label(*table.words(name)): name for name in metrics}) == len(
        metrics
    ):
        return {name: heading for heading, name in worded.items()}
    return {name: table.columns[name].heading for name in metrics}


def _cells(table: Table, for_paper: bool) -> list[dict[str, str]]:
    headings = headings_of(table, main_metrics(table) if for_paper else list(table.columns), for_paper)
    corner, gap = ("Method", "Gap to {} (%)") if for_paper else ("policy", "gap to {}, %")
    others = [each for each in (table.reference, table.rival) if each is not None]
    return [
        {corner: policy}
        | {
            heading: metric_text(table, policy, name)
            for name, heading in headings.items()
            if name in table.metric_names(policy)
        }
        | {f"÷ {other}": ratio_text(table.ratio(policy, other)) for other in others}
        | {gap.format(name): plus_minus(table.gap(policy, name), 2, 100) for name in table.ceilings}
        for policy in table.printed
    ]


def title_of(comparison: Comparison) -> str:
    seeds = f"seeds {comparison.first_seed}–{comparison.first_seed + comparison.episodes - 1}"
    where = (
        f"Task {comparison.task.lower()} on {comparison.scenario_name}, {seeds}{settings_text(comparison)}."
    )
    return f"{where} Means with 95% intervals; ratios are paired."


def as_text(table: Table) -> str:
    by_seed = [
        f"The seeds of {row} have the ratios {', '.join(f'{table.ratio(each).mean:.3f}' for each in seeds)}."
        for row, seeds in table.seeds.items()
        if len(seeds) > 1
    ]
    return table_text(title_of(table.comparison), _cells(table, False), [*table.notes, *by_seed])


def as_latex(table: Table) -> str:
    comparison = table.comparison
    where = problem_text(comparison.scenario_name, comparison.env_settings)
    text = f"{axis_label(table.words(table.metric)[0])} in the scenario {where}. {sample_text(comparison)}"
    return latex_table(" ".join([text, *table.caveats]), _cells(table, True))


def settings_text(comparison: Comparison) -> str:
    """The budget and the environment's arguments that were changed, each after a comma."""
    changed = {**vars(comparison.budget), **comparison.env_settings}
    return "".join(
        f", {name} {value:g}"
        if isinstance(value, int | float)
        else f", {name} {getattr(value, '__name__', value)}"
        for name, value in changed.items()
        if value is not None and not (name == "samples" and value == 1)
    )


def as_rows(table: Table) -> list[dict[str, Any]]:
    """A flat row for each policy. A metric `x` has its interval in `x_low` and `x_high`."""
    rows, rival = [], table.rival
    for policy in table.seeds:
        intervals = {name: table.mean(policy, name) for name in table.metric_names(policy)}
        intervals |= {
            "ratio": table.ratio(policy),
            table.task.baselines.rival_ratio: NO_INTERVAL if rival is None else table.ratio(policy, rival),
        }
        intervals |= {f"gap_to_{name}": table.gap(policy, name) for name in table.ceilings}
        rows.append({**_heading(table), "policy": policy, **interval_columns(intervals)})
    return rows


def interval_columns(intervals: Mapping[str, Interval]) -> dict[str, float | None]:
    """What is infinite or undefined becomes None, as JSON has no such numbers."""
    return {
        name + suffix: value if math.isfinite(value) else None
        for name, interval in intervals.items()
        for suffix, value in zip(("", "_low", "_high"), interval, strict=True)
    }


def _heading(table: Table) -> dict[str, Any]:
    comparison = table.comparison
    where = {"task": table.task.name, "scenario": comparison.scenario_name}
    return where | {"episodes": comparison.episodes, "reference": table.reference}


def as_json(tables: Sequence[Table]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "tables": [
            _heading(table) | {"rows": as_rows(table), "notes": list(map(str, table.notes))}
            for table in tables
        ],
    }


def episode_rows(table: Table) -> Iterator[dict[str, Any]]:
    """A row for each policy and instance. Each training seed has its own."""
    for policy, metrics in table.metrics.items():
        for index in range(table.comparison.episodes):
            where = {**_heading(table), "policy": policy, "seed": table.comparison.first_seed + index}
            yield where | {name: float(values[index]) for name, values in metrics.items()}
