"""A sweep's results, as data, tables and figures."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lits_gym.envs.tasks.columns import REPAIR_COLUMNS, SCORE_COLUMNS, Column
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.report import (
    as_markdown,
    episode_rows,
    latex_table,
    metric_text,
    ratio_text,
    sample_text,
    table_text,
    title_of,
)
from lits_gym.experiments.results import Results
from lits_gym.experiments.statistics import Interval
from lits_gym.experiments.table import Table
from lits_gym.experiments.wording import Axis, axis_label, problem_text
from lits_gym.policies.own_metrics import file_stem
from lits_gym.runtime.storage import write_csv, write_text

RATIO = "ratio"


class Sweep(NamedTuple):
    setting: str
    values: list[Any]  # or their labels, as numbers or text
    comparisons: list[Comparison]
    shared: Comparison  # less the varied setting, for titles
    xlabel: str


def figure_stem(column: str) -> str:
    return f"sweep_{file_stem(column)}"


class SweepResults(Results):
    """The data of `lits sweep --json`. It prints as a table for each of the main columns."""

    def __init__(self, planned: Sweep, tables: Sequence[Table], drawn: Sequence[str]) -> None:
        """`drawn` has the columns that get a figure, with the main metric first."""
        super().__init__(tables)
        for value, table in zip(planned.values, self["tables"], strict=True):
            where = {"setting": planned.setting, "value": value}
            table |= where | {
                "rows": [where | {"policy": None, tables[0].metric: None} | row for row in table["rows"]]
            }
        self._sweep, self._tables = planned, tables
        self._metric, self._drawn = drawn[0], list(dict.fromkeys(drawn))
        repairs = [name for name in REPAIR_COLUMNS if any(name in each.columns for each in tables)]
        self._tabulated = list(dict.fromkeys([*drawn, *repairs]))
        self._columns = SCORE_COLUMNS | REPAIR_COLUMNS | {RATIO: Column("")}
        for table in tables:
            self._columns |= table.columns
        self._text = "\n".join(self._texts()).rstrip()

    def _texts(self) -> Iterator[str]:
        setting, first = self._sweep.setting, self._tables[0]
        for place, name in enumerate(self._tabulated):
            heading = self._columns[name].heading
            if name == RATIO:
                label = first.task.columns.label if self._metric == first.task.columns.main else self._metric
                heading = f"{label} ÷ {first.reference}"
            title, cells = (
                f"{heading} against {setting}.",
                self._cells(name, setting, "policy", f"{setting}="),
            )
            if place:
                yield table_text(title, cells, [])
            else:
                notes = self._notes(setting, [each.notes for each in self._tables])
                yield table_text(f"{title} {title_of(self._sweep.shared)}", cells, notes)

    def _latex(self, name: str, xlabel: str, ylabel: str) -> str:
        """Its caption is whole, as a paper may take any one table."""
        shared = self._sweep.shared
        where = problem_text(shared.scenario_name, shared.env_settings)
        across = xlabel[:1].lower() + xlabel[1:] if re.match("[A-Z][a-z]", xlabel) else xlabel
        where = "in " + (where if self._sweep.setting == "scenario" else f"the scenario {where}")
        versus = "" if across == "scenario" else f" versus {across}"
        caveats = self._notes(across, [each.caveats for each in self._tables])
        caption = [f"{ylabel}{versus} {where}.", sample_text(shared), *caveats]
        return latex_table(" ".join(caption), self._cells(name, xlabel, xlabel, ""))

    def _cells(self, name: str, setting: str, corner: str, prefix: str) -> list[dict[str, str]]:
        """The longer list runs down the page. Values that run across follow `corner`, each after `prefix`."""
        policies, values = self._tables[0].printed, list(map(str, self._sweep.values))
        texts = {
            (value, row): self._text_of(table, row, name)
            for value, table in zip(values, self._tables, strict=True)
            for row in policies
        }
        if len(values) > len(policies) and setting not in policies:
            return [{setting: value} | {row: texts[value, row] for row in policies} for value in values]
        return [{corner: row} | {prefix + value: texts[value, row] for value in values} for row in policies]

    def _ylabel(self, name: str, given: Mapping[str, str]) -> str:
        first = self._tables[0]
        if name in given:
            return given[name]
        if name == RATIO:
            without_unit = re.sub(r" \([^()]*\)$", "", self._ylabel(self._metric, given))
            return f"{without_unit} relative to {first.reference}"
        is_varied = name == self._sweep.setting == "objective"  # so that no one name or unit holds
        return "Objective" if is_varied else axis_label(*first.words(name))

    def _text_of(self, table: Table, row: str, name: str) -> str:
        if name == RATIO:
            return ratio_text(table.ratio(row, metric=self._metric))
        return metric_text(table, row, name, table.columns.get(name, self._columns[name]))

    def _notes(self, setting: str, by_table: Sequence[Sequence[str]]) -> list[str]:
        """Each once. One that does not hold at every value says where it does."""
        notes = []
        for note in dict.fromkeys(note for each in by_table for note in each):
            values = [
                str(value) for value, each in zip(self._sweep.values, by_table, strict=True) if note in each
            ]
            is_general = len(values) == len(by_table)
            notes.append(note if is_general else f"At {setting}={', '.join(values)}: {note}")
        return notes

    def _intervals(self, row: str, name: str) -> list[Interval]:
        if name == RATIO:
            return [table.ratio(row, metric=self._metric) for table in self._tables]
        scale = self._columns[name].scale
        return [Interval(*(scale * end for end in table.mean(row, name))) for table in self._tables]

    def save(self, folder: Path, x: Axis, ylabels: Mapping[str, str], yscales: Mapping[str, str]) -> None:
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
        write_text(
            folder / "sweep.tex",
            "\n".join(self._latex(name, x.label, self._ylabel(name, ylabels)) for name in self._tabulated),
        )
        for name in self._drawn:
            lines = {row: self._intervals(row, name) for row in self._tables[0].printed}
            stem = "sweep" if name == self._metric else figure_stem(name)
            y = Axis(self._ylabel(name, ylabels), yscales.get(name))
            draw_sweep(values, lines, x, y, folder / stem)
