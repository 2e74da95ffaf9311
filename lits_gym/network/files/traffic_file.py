"""A CSV file of offered load over time: a column for each terminal, or a row for each terminal and time."""

import re
from pathlib import Path

import numpy as np

from lits_gym.errors import InputError, warn
from lits_gym.network.files.time_column import TIME_NAME, read_times_s
from lits_gym.network.files.units import LOAD_UNIT, load_unit_mbps
from lits_gym.network.traffic import LoadRecord
from lits_gym.runtime.file_versions import until_file_changes
from lits_gym.runtime.storage import naming, read_text
from lits_gym.runtime.tables import Column, Table, is_number, listed, parse_number, parse_table, words

MOST_MBPS = 1e9
_DOUBTED_MBPS = 2e4  # several times what a terminal's links can carry
_DOUBTED_GAP = 1e4  # as a multiple of the median one
# Names of columns, less their units
_TERMINAL = r"(?:terminal|lsc|site|cell|station|dish|node|host|device) ?(?:id|name|no|nr|number|index)?"
_NUMBERED = r"(?:terminal|lsc|cell|site)? ?(\d+)"
_LOAD = r"(?:(?:offered|load|traffic|demand|throughput|rate|bandwidth|uplink|upload|up|ul|tx|value) ?)*"
_OTHER_RATE = r"\b(?:total|sum|mean|avg|average|capacity|downlink|download|down|dl|rx)\b"
_NO_LOAD = (
    r"\b(?:id|index|unnamed|latency|rtt|ping|jitter|delay|si?nr|loss|temp|temperature"
    r"|ms|dbm?|pct|percent|pps|packets|[kmg]?(?:bits?|bytes?|octets))\b"
)


def load_traffic(path: str | Path, terminals: int) -> LoadRecord:
    """Each row holds until the next, and the last for as long as the one before it.

    The file is parsed again only once it has changed, so callers share the record, which is read-only.
    """
    record, notes = _read_traffic(str(path), terminals)
    for note in notes:
        warn(f"{path}: {note}")
    return record


@until_file_changes(kept=8)
def _read_traffic(path: str, terminals: int) -> tuple[LoadRecord, list[str]]:
    text = read_text(path)
    with naming(path):
        table = parse_table(text, {"time_s": TIME_NAME})
        times_s, clocks = read_times_s(table)
        loads = _load_columns(table)
        label = _terminal_column(table, loads, times_s)
        _check_count(loads, label, terminals)
        series = _terminal_numbers(table, label, terminals) if label else np.zeros(len(times_s), int)
        loads_mbps = np.column_stack([_loads_mbps(table, column) for column in loads])
        table.note_unused([*clocks, *loads, label])
        if not label and (back := np.flatnonzero(np.diff(times_s) < 0)).size:
            table.notes.append(f"line {table.lines[back[0] + 1]}: the time goes back, so the rows are sorted")
        times_s, offered_mbps = _by_time(table, times_s, series, loads_mbps)
    end_s = 2 * times_s[-1] - times_s[-2] if len(times_s) > 1 else times_s[0] + 1.0
    times_s, offered_mbps = np.append(times_s, end_s) - times_s[0], offered_mbps.copy()
    times_s.flags.writeable = offered_mbps.flags.writeable = False
    return LoadRecord(times_s[:], np.broadcast_to(offered_mbps, (len(offered_mbps), terminals))), table.notes


def _name(column: Column) -> str:
    return Column(LOAD_UNIT.sub("", column.heading)).name


def _load_columns(table: Table) -> list[Column]:
    """Those whose headings say that they are loads: by a terminal's number, or else a word, or else a unit.

    Bare names serve only if no heading says so, and with a warning, since they may be any quantity.
    """
    others = table.headed(f"{TIME_NAME}|{_TERMINAL}")
    columns = [each for each in table.columns if words(each.heading) and each not in others]
    numbered = {each: int(match[1]) for each in columns if (match := re.fullmatch(_NUMBERED, _name(each)))}
    if len(set(numbered.values())) < len(numbered):
        raise InputError(f"{listed('column', numbered)} repeat a terminal's number; keep one for each")
    if numbered:
        return sorted(numbered, key=numbered.__getitem__)
    if general := [each for each in columns if re.fullmatch(_LOAD, _name(each))]:
        if len(general) > 1:
            raise InputError(f"{listed('column', general)} may each be the load; keep one")
        return general
    stated = [each for each in columns if LOAD_UNIT.search(each.heading)]
    bare = [
        each
        for each in columns
        if any(map(is_number, each.cells)) and not each.remark and not re.search(_NO_LOAD, each.name)
    ]
    loads = [each for each in stated or bare if not re.search(_OTHER_RATE, each.name)] or stated
    if not stated:
        table.notes.append(
            f"{listed('column', loads)}: read as load in Mbit/s; if that is so, add (Mbit/s) to the heading"
        )
    return loads


def _terminal_column(table: Table, loads: list[Column], times_s: np.ndarray) -> Column | None:
    """The one that says whose each row is: by its heading, or as its labels recur beside a single load."""
    rest = [each for each in table.columns if each not in loads + table.headed(TIME_NAME)]
    varied = [each for each in rest if len(set(each.cells)) > 1]
    for column in table.headed("terminal") + [each for each in table.headed(_TERMINAL) if each in varied]:
        return column
    for column in varied if len(loads) == 1 else ():
        labels = list(dict.fromkeys(column.cells))
        parts_a_time = len(set(zip(times_s, column.cells, strict=True))) > len(set(times_s))
        is_label = column.name.endswith(("id", "series")) or not any(map(is_number, labels))
        if "" not in labels and (parts_a_time or (is_label and len(labels) < len(times_s))):
            if any(re.fullmatch(_LOAD, words(each)) or re.search(_NO_LOAD, words(each)) for each in labels):
                raise InputError(
                    f"column {column} names quantities; keep the rows of load, or head it terminal"
                )
            table.notes.append(f"column {column} is taken to name the terminals; if so, head it terminal")
            return column
    return None


def _check_count(loads: list[Column], label: Column | None, terminals: int) -> None:
    found = f"has {len(loads)} columns of load ({str(loads)[1:-1]:.80})" if loads else "has no column of load"
    if label and len(loads) != 1:
        raise InputError(f"{found} beside {label}; give one, headed offered_mbps")
    serves_all = len(loads) == 1 and (label or re.fullmatch(_LOAD, _name(loads[0])))
    if len(loads) != terminals and not serves_all:
        raise InputError(
            f"{found}, and lscs is {terminals}; "
            "head one for each terminal as in north (Mbit/s), or one for all offered_mbps"
        )


def _terminal_numbers(table: Table, column: Column, terminals: int) -> np.ndarray:
    """(rows,) from 0, by the terminals' numbers, or else by where their names first appear."""
    labels = [each.casefold() for each in column.cells]
    if "" in labels:
        raise InputError(f"line {table.lines[labels.index('')]}: the terminal is blank")
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    keys = map(parse_number if all(map(is_number, places)) else places.__getitem__, labels)
    known, series = np.unique(list(keys), return_inverse=True)
    if len(known) != terminals:
        names = ", ".join(map(repr, places))
        raise InputError(
            f"column {column} names {len(known)} terminals ({names:.60}), and lscs is {terminals}; "
            "remove it if it names none"
        )
    return series


def _loads_mbps(table: Table, column: Column) -> np.ndarray:
    if words(LOAD_UNIT.sub("", column.remark)) not in ("", "in") or "%" in column.heading:
        raise InputError(f"column {column} has no unit of load; give bits or bytes a second, as in (Mbit/s)")
    size_mbps = load_unit_mbps(column.heading)
    if size_mbps is None:
        cells = {cell for each in table.headed(r"(?:\w+ )?units?|field|metric") for cell in each.cells}
        for text in filter(LOAD_UNIT.search, [*table.title.split("\n"), *sorted(cells)]):
            if load_unit_mbps(text) != 1:
                raise InputError(f"the file says {text!r:.40}; write that unit in the heading {column}")
    loads_mbps = table.numbers(column) * (size_mbps or 1.0)
    advice = "a heading may give another unit, as in (kbit/s)"
    for row in np.flatnonzero((loads_mbps < 0) | (loads_mbps > MOST_MBPS))[:1]:
        raise InputError(
            f"line {table.lines[row]}: {column} must be from 0 to {MOST_MBPS:g} Mbit/s, "
            f"not {column.cells[row]:.40}; {advice}"
        )
    if loads_mbps.max() > _DOUBTED_MBPS:
        table.notes.append(
            f"line {table.lines[loads_mbps.argmax()]}: {loads_mbps.max():,.0f} Mbit/s is far above what a "
            f"link carries; {advice}"
        )
    return loads_mbps


def _by_time(
    table: Table, times_s: np.ndarray, series: np.ndarray, loads_mbps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and the loads from each. A terminal offers nothing before its first row."""
    moments_s, firsts, moment = np.unique(times_s, return_index=True, return_inverse=True)
    grid_mbps = np.zeros((len(moments_s), series.max() + 1, loads_mbps.shape[1]))
    latest = np.zeros(grid_mbps.shape, int)
    grid_mbps[moment, series], latest[moment, series] = loads_mbps, moment[:, None]
    for row in np.flatnonzero((grid_mbps[moment, series] != loads_mbps).any(axis=1))[:1]:
        lines = np.compress((moment == moment[row]) & (series == series[row]), table.lines)
        raise InputError(f"{listed('line', lines)}: different loads for one time and terminal; keep one")
    if (gaps_s := np.diff(moments_s)).size and gaps_s.max() > _DOUBTED_GAP * np.median(gaps_s):
        line = table.lines[firsts[gaps_s.argmax()]]
        table.notes.append(f"line {line}: this row holds for {gaps_s.max():,.0f} s")
    held_mbps = np.take_along_axis(grid_mbps, np.maximum.accumulate(latest), axis=0)
    return moments_s, held_mbps.reshape(len(moments_s), -1)
