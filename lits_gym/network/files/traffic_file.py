"""A CSV file of offered load over time: a column for each terminal, or a row for each terminal and time.

Numbered columns go by their numbers. If none is numbered, those that hold numbers count from left to right,
less a row number or a total. In rows, terminals go by their numbers, or by where their names first appear;
headings such as `site`, `cell`, `id`, `value` and `throughput` serve too.

Loads are Mbit/s, unless a heading, a cell or a column such as `unit` gives bits or bytes in a time, as in `a
(Gbit/sec)`, `a_kbps` or `12 MiB/s`. Amounts such as `rx_bytes`, packets, percentages and blanks are refused.
With a warning, rows out of order are sorted, rows for one time are averaged, and a load above 20 Gbit/s is
kept. The last row holds for as long as the one before it.
"""

import functools
import re
import unicodedata
from pathlib import Path

import numpy as np

from lits_gym.errors import InputError, warn
from lits_gym.network.files.time_column import TIME_HEADINGS, read_times_s
from lits_gym.network.files.units import (
    lift_unit_row,
    load_unit_mbps,
    load_units,
    measured,
    without_load_unit,
)
from lits_gym.network.traffic import LoadRecord
from lits_gym.runtime.job_inputs import file_version
from lits_gym.runtime.storage import naming, read_text, user_path
from lits_gym.runtime.tables import Table, is_quantity, listed, parse_number, parse_table

MOST_MBPS = 1e9
_DOUBTED_MBPS = 2e4  # several times what a terminal's links can carry
_DOUBTED_GAP = 1e4  # as a multiple of the median one
_TIME, _TERMINAL, _LOAD = "time_s", "terminal", "offered_mbps"
_LONG = {
    _TERMINAL: ("terminalid|lsc",),
    _LOAD: ("mbps|offered|load|loadmbps|offeredload|rate|ratembps|traffic",),
}
_NUMBERED = re.compile(r"(?:terminal|lsc|cell|site|t)?[\W_]*(\d+)(?:[\W_]*|\s*[(\[].*)", re.IGNORECASE)
_NUMBER_END = re.compile(r"(?:[\d.%]|\d ?[kKM]|\d\.\d+ ?G)$")
# Headings, by their words
_LABEL = (
    r"(?:terminal|lsc|site|cell|node|station|device|host|link|interface|port|sensor|source|location|[eg]nb|bs|ue)"
    r" ?(?:id|name|no|nr|number|index)?|(?:\w+ )?(?:id|name)"
)
_INDEX = (
    r"(?:\w+ )?(?:id|index|idx|no|nr|num|number)|i|n|row|line|seq|sequence|sample|record|step|slot|unnamed 0|"
)
_NO_TERMINAL = "|".join(
    [_INDEX, *TIME_HEADINGS[1:], r"(?:total|sum|all|mean|avg|average|interval|duration)(?: .*)?|.* db"]
)
_GENERAL = r"(?:value|throughput|bandwidth|demand)(?: \w*(?:bps|bit s))?"
_VALUE = r".*(?:value|load|rate|traffic|throughput|bandwidth|demand|bps|bit|byte|b s).*"


def load_traffic(path: str | Path, terminals: int) -> LoadRecord:
    """Each row holds until the next, and the last for as long as the one before it.

    The file is parsed again only once it has changed, so callers share the record, which is read-only.
    """
    record, notes = _read_traffic(str(path), terminals, file_version(user_path(path)))
    for note in notes:
        warn(f"{path}: {note}")
    return record


@functools.lru_cache(maxsize=8)
def _read_traffic(path: str, terminals: int, _version: str | None) -> tuple[LoadRecord, list[str]]:
    text = read_text(path, fallback="cp1252")  # numbers are ASCII, so any of Excel's code pages will do
    with naming(path):
        table = parse_table(text, {_TIME: TIME_HEADINGS}, _LONG, keep_others=True)
        lift_unit_row(table, _TIME)
        units = _unit_columns(table)
        if not table.lines:
            raise InputError("there is no row under the header")
        label = _terminal_column(table, terminals)
        series = _terminal_numbers(table, label, terminals) if label else np.zeros(len(table.lines), int)
        times_s, used = read_times_s(table, _TIME, series)
        used += [*units, label] if label else units
        numeric = [name for name in _numeric_columns(table) if name not in used]
        names = [_load_column(table, label, numeric)] if label else _load_columns(table, numeric, terminals)
        table.note_unused(used + names)
        if not label and (back := np.flatnonzero(np.diff(times_s) < 0)).size:
            table.notes.append(f"line {table.lines[back[0] + 1]}: the time goes back, so the rows are sorted")
        times_s, offered_mbps = _by_time(table, times_s, series, _loads_mbps(table, names, units))
    end_s = 2 * times_s[-1] - times_s[-2] if len(times_s) > 1 else times_s[0] + 1.0
    times_s, offered_mbps = np.append(times_s, end_s) - times_s[0], offered_mbps.copy()
    times_s.flags.writeable = offered_mbps.flags.writeable = False
    return LoadRecord(times_s[:], np.broadcast_to(offered_mbps, (len(offered_mbps), terminals))), table.notes


def _unit_columns(table: Table) -> list[str]:
    """The one that gives the unit of each row's loads, or none."""
    headed = table.headed(r"(?:\w+ )?units?(?: of \w+)?|uom|(?:metric|field|kpi|counter)(?: name)?")
    return [name for name in headed if any(load_units(f"({cell})") for cell in {*table.cells[name]})][:1]


def _numeric_columns(table: Table) -> list[str]:
    """Those with a heading and a number. `2 alarms` and `5G` are remarks."""
    return [
        name
        for name, column in table.cells.items()
        if name != _TIME and table.headings[name]
        if any(is_quantity(cell) and (_NUMBER_END.search(cell) or load_units(cell)) for cell in column)
    ]


def _terminal_column(table: Table, terminals: int) -> str | None:
    """The column that says whose each row is, if the file has a row for each terminal and time."""
    if _TERMINAL in table.cells:
        return _TERMINAL
    stamps = [_TIME, *table.headed(TIME_HEADINGS[-1])]
    times = list(zip(*(table.cells[name] for name in stamps), strict=True))
    moments, numeric, headed = len(set(times)), _numeric_columns(table), table.headed(_LABEL)
    for name in headed + [
        name for name in table.cells if name not in (*stamps, *headed, _LOAD, *table.headed(TIME_HEADINGS[2]))
    ]:
        column, loads = table.cells[name], [each for each in numeric if each not in (name, *stamps)]
        count = len(set(column))
        if count == 1 or not loads or (count == len(times) and moments > 1):
            continue
        pairs = len(set(zip(times, column, strict=True)))
        has_one_value = len(loads) == 1 and (name not in numeric or loads[0] in table.headed(_VALUE))
        if name in headed and pairs > moments:
            return name
        is_grid = pairs == moments * count > count
        if count == terminals and (is_grid or (has_one_value and (name in headed or pairs > moments))):
            table.notes.append(f"column {name!r} is taken to name the terminals; if so, head it terminal")
            return name
    return None


def _terminal_numbers(table: Table, name: str, terminals: int) -> np.ndarray:
    """(rows,) from 0, by the terminals' numbers, or else by where their names first appear."""
    labels = [unicodedata.normalize("NFKC", each).casefold() for each in table.cells[name]]
    if "" in labels:
        raise InputError(f"line {table.lines[labels.index('')]}: the terminal is blank")
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    numbers = np.array([parse_number(label) for label in labels])
    known, series = np.unique(
        [places[x] for x in labels] if np.isnan(numbers).any() else numbers, return_inverse=True
    )
    if len(known) != terminals:
        raise InputError(
            f"has {len(known)} terminals ({', '.join(map(repr, places)):.60}), and lscs is {terminals}"
        )
    return series


def _load_column(table: Table, label: str, numeric: list[str]) -> str:
    names = [_LOAD] if _LOAD in table.cells else [name for name in table.headed(_VALUE) if name in numeric]
    names = names or [name for name in numeric if name not in table.headed(_NO_TERMINAL)]
    if len(names) != 1:
        among = f"; give that heading to one of {listed('column', map(repr, names))}" if names else ""
        raise InputError(f"the header has a column {label}, but none offered_mbps{among}")
    return names[0]


def _load_columns(table: Table, numeric: list[str], terminals: int) -> list[str]:
    """Numbered columns, or else the one of the load, or else those that hold numbers."""
    matches = {name: _NUMBERED.fullmatch(without_load_unit(name)) for name in table.cells}
    numbered = {name: int(match[1]) for name, match in matches.items() if match}
    names = sorted(numbered, key=numbered.__getitem__) or [name for name in table.cells if name == _LOAD]
    if not names:
        counting = [name for name in numeric if _counts_rows(table.cells[name])]
        headed = table.headed(_NO_TERMINAL)
        dropped = headed if len(numeric) != terminals else {*counting} & {*table.headed(_INDEX)}
        names = [name for name in numeric if name not in dropped] or numeric
        plain = [name for name in names if any(parse_number(cell) >= 0 for cell in table.cells[name])]
        names = plain if len(plain) == terminals else names  # a port's speed is no load
        if len(general := {*names} & {*table.headed(_GENERAL)}) == 1:  # the rest are then other quantities
            headed += [name for name in names if name not in general]
        for name in names:
            if (name in headed and len(names) > 1) or (name in counting and len(table.lines) > 2):
                table.notes.append(f"column {name!r} is read as a terminal's load; remove it if it is none")
    if len(names) != terminals and (len(names) != 1 or numbered):
        raise InputError(
            f"has {len(names)} columns of load ({', '.join(map(repr, names)):.60}), and lscs is {terminals}; "
            "give one for each terminal, or offered_mbps for all"
        )
    if len(names) < terminals and names[0] not in (_LOAD, *table.headed(_VALUE)):
        table.notes.append(f"column {names[0]!r} is the only one of load, so every terminal offers that")
    return names


def _counts_rows(column: list[str]) -> bool:
    return all(map(str.isdecimal, column)) and bool((np.diff(np.array(column, float)) == 1).all())


def _loads_mbps(table: Table, names: list[str], units: list[str]) -> np.ndarray:
    """(rows, columns) from the unit of each cell, row or heading."""
    columns, bare, has_others = [], [], False
    for name in names:
        for unit in units:
            table.cells[name] = [
                " ".join(pair).strip() for pair in zip(table.cells[name], table.cells[unit], strict=True)
            ]
        values, sizes_mbps = measured(table, name, load_unit_mbps)
        bare += [name] if np.isnan(sizes_mbps).all() else []
        sizes_mbps = np.nan_to_num(sizes_mbps, nan=1.0)
        has_others |= bool((sizes_mbps != 1).any())
        columns.append(values * sizes_mbps)
        for row in np.flatnonzero((columns[-1] < 0) | (columns[-1] > MOST_MBPS))[:1]:
            raise InputError(
                f"line {table.lines[row]}: {name} must be from 0 to {MOST_MBPS:g} Mbit/s, not "
                f"{table.cells[name][row]:.40}; a heading may give another unit, as in (bit/s)"
            )
    loads_mbps = np.column_stack(columns)
    in_title = {unit[0] for line in table.title for unit in load_units(line)} - {"Mbit/s", "Mbps", "Mb/s"}
    if bare and (has_others or in_title):
        table.notes.append(
            f"{listed('column', map(repr, bare))}: read in Mbit/s, though the file names another unit"
        )
    if loads_mbps.max() > _DOUBTED_MBPS:
        table.notes.append(
            f"line {table.lines[loads_mbps.max(axis=1).argmax()]}: {loads_mbps.max():,.0f} Mbit/s is far "
            "above what a link carries; a heading may give another unit, as in (kbit/s)"
        )
    return loads_mbps


def _by_time(
    table: Table, times_s: np.ndarray, series: np.ndarray, loads_mbps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and the loads from each. A terminal offers nothing before its first row."""
    moments_s, firsts, moment = np.unique(times_s, return_index=True, return_inverse=True)
    counts = np.zeros((len(moments_s), series.max() + 1, 1))
    sums_mbps = np.zeros((*counts.shape[:2], loads_mbps.shape[1]))
    np.add.at(counts, (moment, series), 1)
    np.add.at(sums_mbps, (moment, series), loads_mbps)
    if (repeats := np.flatnonzero(counts[moment, series] > 1)).size:
        lines = listed("line", np.take(table.lines, repeats))
        table.notes.append(f"{lines}: rows for the same time count as one, with the mean of their loads")
    if (gaps_s := np.diff(moments_s)).size and gaps_s.max() > _DOUBTED_GAP * np.median(gaps_s):
        table.notes.append(
            f"line {table.lines[firsts[gaps_s.argmax()]]}: this row holds for {gaps_s.max():,.0f} s"
        )
    latest = np.maximum.accumulate((counts > 0) * np.arange(len(counts))[:, None, None], axis=0)
    return moments_s, np.take_along_axis(sums_mbps / counts.clip(min=1), latest, axis=0).reshape(
        len(counts), -1
    )
