"""A table's column of times: numbers in a unit, or dates and times of day in one form."""

import functools
import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from dateutil import parser

from lits_gym.errors import InputError
from lits_gym.network.files.units import SECONDS, time_unit_s
from lits_gym.runtime.tables import Column, Table, is_number

# All its words speak of time, so that `response_time` is no clock.
_WORD = "t|ts|time|stamp|date|unix|epoch|utc|elapsed|clock|zeit|stempel|uhr|datum|seconds|minutes|hours"
TIME_NAME = (
    rf"(?:(?:local|start|sample|sim|simulation|log|event|gps) ?)?(?:(?:{_WORD}) ?)+"
    rf"(?: (?:in )?(?:local|{'|'.join(SECONDS)}))?"
)
DATE_NAME = "date|datum"
_UNIX_S = (1e9, 2e9)  # 2001 to 2033
_LEAST_DAY_NUMBER = 2.5e4  # a spreadsheet's, in 1968
_MOST_S = 1e12  # Unix time in ms is past this, and Julian days are not
_NO_DATE = datetime(1904, 1, 1)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?")
_YEAR_LAST = re.compile(r"(?<![\d:])(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])")
_ADVICE = "write seconds, or as in 2026-05-30T10:00:00Z"


def read_times_s(table: Table) -> tuple[np.ndarray, list[Column]]:
    """Each row's time from any origin, and the columns that gave it."""
    dates = table.headed(DATE_NAME)[:1]
    column = next((each for each in table.headed(TIME_NAME) if each not in dates), None) or dates[0]
    if any(map(is_number, column.cells)):  # dateutil would take 10 for a day of this month
        return _from_numbers(table, column), [column]
    if dates and column not in dates and re.match(r"\d+:", column.cells[0]):
        cells = [f"{date} {clock}" for date, clock in zip(dates[0].cells, column.cells, strict=True)]
        return _from_stamps(table.lines, Column(dates[0].heading, cells)), [*dates, column]
    return _from_stamps(table.lines, column), [column]


def _from_numbers(table: Table, column: Column) -> np.ndarray:
    values, size_s = table.numbers(column), time_unit_s(column)
    first = values.min()
    if size_s is None:
        unix = (size for size in (1.0, 1e-3, 1e-6, 1e-9) if _UNIX_S[0] < first * size < _UNIX_S[1])
        size_s = 1.0 if first < _LEAST_DAY_NUMBER else next(unix, None)
    if size_s is None or first * size_s > _MOST_S:
        raise InputError(
            f"column {column} starts at {first:.15g}, which may not be seconds; "
            "head it with its unit, as in time (s), time (ms) or time (days)"
        )
    return values if size_s == 1 else ((values - first) * size_s).round(6)


def _from_stamps(lines: list[int], column: Column) -> np.ndarray:
    general = functools.partial(parser.parse, default=_NO_DATE, dayfirst=_is_day_first(column), tzinfos=_zone)
    read = datetime.fromisoformat if all(map(_ISO.fullmatch, column.cells)) else general  # 100 times quicker
    times: list[datetime] = []
    for line, cell in zip(lines, column.cells, strict=True):
        try:
            time = read(re.sub(r"(?:UTC|GMT)(?=[+-])", "", cell))  # dateutil takes GMT+2 to lie west
        except (ValueError, OverflowError):
            raise InputError(f"line {line}: {cell!r:.40} is no time; {_ADVICE}") from None
        if time.year <= _NO_DATE.year and not _is_time_of_day(cell, column.heading):
            raise InputError(f"line {line}: {cell!r:.40} lacks its year or its seconds; {_ADVICE}")
        if times and _form(cell, time) != _form(column.cells[0], times[0]):
            raise InputError(f"line {line}: {cell!r:.40} differs in form or zone from those above; {_ADVICE}")
        if times and time.year == _NO_DATE.year and abs(time - times[-1]) > timedelta(hours=12):
            raise InputError(f"line {line}: {cell!r:.40} may be on another day; {_ADVICE}")
        times.append(time)
    return np.array([time.replace(tzinfo=time.tzinfo or UTC).timestamp() for time in times])


def _zone(name: str | None, offset_s: int | None) -> timezone | None:
    """A name alone gives no offset, whatever this machine's zone. It need only stay the same."""
    if offset_s is not None:
        return timezone(timedelta(seconds=offset_s))
    return timezone(timedelta(0), name) if name else None


def _is_time_of_day(cell: str, heading: str) -> bool:
    """10:05 may be minutes and seconds, unless AM, PM or the heading says otherwise."""
    return bool(re.match(r"\d+:\d\d" if "h:m" in heading.lower() else r"(?i)\d+:\d\d(?::| ?[ap])", cell))


def _form(cell: str, time: datetime) -> tuple[bool, bool, str]:
    """What a column's stamps share: whether they have a date, its order, and their zone less its offset."""
    return time.year == _NO_DATE.year, not _YEAR_LAST.search(cell), re.sub("[+-].*", "", time.tzname() or "")


def _is_day_first(column: Column) -> bool:
    """One order for the whole column, where dateutil would choose for each row."""
    dates = {match.groups() for match in map(_YEAR_LAST.search, column.cells) if match}
    if len(dates) < 2:  # within one day, any order gives the same spans
        return False
    firsts, marks, seconds, years = map(set, zip(*dates, strict=True))
    heading = column.heading.lower()
    may_be_day_first = max(map(int, seconds)) <= 12 and not re.search(r"mm\Wdd", heading)
    may_be_month_first = max(map(int, firsts)) <= 12 and not re.search(r"dd\Wmm", heading) and marks != {"."}
    may_be_year_first = len(years) > 1 and len(min(years, key=len)) == 2
    if may_be_day_first == may_be_month_first or may_be_year_first:
        raise InputError(
            f"column {column} has no one plain order of day, month and year, as in {column.cells[-1]!r:.40}; "
            "write dates as in 2026-05-30, or head it time (dd/mm/yyyy) or time (mm/dd/yyyy)"
        )
    return may_be_day_first
