"""A table's column of times, as loggers and spreadsheets write it.

Numbers are seconds, a stated unit from ns to weeks, or Unix time in s, ms, µs or ns, told by its size. Stamps
may be ISO 8601, have the day or the month first, months by name, AM and PM, offsets, a date column beside
them, or a time of day alone. Months and years as units are refused, as is a zone's name that changes with no
offset. These get a warning, and a heading such as `time (dd/mm/yyyy)` or `time (s)` decides them:

- If both day first and month first fit, the order that gives the shorter record is taken.
- A time of day that goes back by over 12 hours has passed midnight. 10:05 is hours and minutes.
- Numbers such as 46145.5, less than 0.05 apart, are a spreadsheet's days.
- Bare times that are a million seconds or more apart are kept.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from lits_gym.errors import InputError
from lits_gym.network.files.units import SECONDS, measured, time_unit_s
from lits_gym.network.orbits.times import DAY_S, utc_time
from lits_gym.runtime.tables import Table, listed, words

_DATE = r"(?:\w+ )?(?:date|datum|fecha)(?: .*)?|day"
TIME_HEADINGS = (
    "time|t|seconds|timestamp",
    r"(?:.* )?(?:(?:date|unix|up)?time|t(?:ime)?stamp|epoch|unix|utc|ts|elapsed|clock|zeit\w*)(?: .*)?",
    rf"(?!day$|[dh]$)(?:t )?(?:{'|'.join(SECONDS)})(?: since .*)?",
    _DATE,
)
_UNIX_S = (3e8, 5e9)  # 1979 to 2128
_RECENT_UNIX_S = 1e9  # 2001. The ticks of .NET, which are 100 ns, pass for nanoseconds before that
_DOUBTED_STEP_S = 1e6
_DAY_NUMBERS = (2.5e4, 3e6)  # a spreadsheet's, MATLAB's and Julian ones
_MOST_STEP_DAYS = 0.05  # rows this close in seconds are unlikely
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?")
_DOTTED = re.compile(r"\d\d?\.\d\d?\.\d|\d{4}\.\d+\.")  # a date
_CLOCK = re.compile(
    r"T?(?<!\d)(?P<h>\d{1,3}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d|60))?(?P<fraction>[.,]\d+)?\s*(?:(?P<half>[AP])\.?M\.?)?"
    r"\s*(?P<zone>[A-Z]{1,5}\b)?\s*(?:(?P<sign>[+-])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?(?:\s*[A-Z]+)?)?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]* |(?<=\d)(?:st|nd|rd|th)\b")
_DATE_FORMS = (
    *("%Y %m %d", "%Y%m%d", "%Y %b %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y"),
)


def read_times_s(table: Table, name: str, series: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each row's time from any origin, and the columns that gave it. `series` is each row's terminal."""
    column = table.cells[name]
    used = [name, *[each for each in table.headed(_DATE) if each != name][:1]]
    dates = table.cells[used[-1]]
    if all(map(_COMPACT.fullmatch, column)) and not time_unit_s(table.headings[name], []):
        column = [_COMPACT.sub(r"\1 \2:\3:\4", cell).rstrip(": ") for cell in column]
    elif re.fullmatch(r"[-+−–]?[\d.,_'’ ]+(?:[eE][-+−]?\d+)? ?[^\W\d]*", column[0]) and not _DOTTED.match(
        column[0]
    ):
        times_s = _from_numbers(table, name)
        # Numbers that start again each day count from its midnight.
        if len(used) > 1 and np.ptp(times_s) < DAY_S and len(set(dates)) > 1:
            with suppress(InputError):
                days_s = _days_s(table, used[1], dates)
                if (np.diff(times_s[np.lexsort((times_s, days_s))]) < 0).any():
                    return days_s + times_s, used
        return times_s, [name]
    if len(used) > 1 and _CLOCK.fullmatch(column[0].upper()):
        column = [f"{_CLOCK.sub('', date)} {clock}" for date, clock in zip(dates, column, strict=True)]
        return _from_stamps(table, used[1], column, series), used
    return _from_stamps(table, name, column, series), [name]


def _from_numbers(table: Table, name: str) -> np.ndarray:
    values, sizes_s = measured(table, name, time_unit_s)
    stated, heading = not np.isnan(sizes_s).all(), table.headings[name]
    if (np.nan_to_num(sizes_s, nan=1.0) != 1).any():
        origin = values.min() if np.ptp(sizes_s) == 0 else 0.0  # large numbers would lose digits
        return np.nan_to_num((values - origin) * sizes_s).round(6)
    middle, steps = np.median(values), np.diff(np.unique(values))
    for unit, size_s in {"ms": 1e-3, "µs": 1e-6, "ns": 1e-9}.items():
        if _UNIX_S[0] < middle * size_s < _UNIX_S[1]:
            if stated or middle * size_s < _RECENT_UNIX_S:
                table.notes.append(f"column {heading!r} is read as Unix time in {unit}, by its size")
            return ((values - values.min()) * size_s).round(6)
    if _DAY_NUMBERS[0] < values.min() < _DAY_NUMBERS[1] and len(steps) and np.median(steps) <= 1:
        is_days = not stated and (np.median(steps) < _MOST_STEP_DAYS or "date" in heading.lower())
        if not stated:
            table.notes.append(
                f"column {heading!r} may hold seconds or a spreadsheet's day numbers, and is read as "
                f"{'days' if is_days else 'seconds'}; head it time (s) or time (days)"
            )
        if is_days:
            return ((values - values.min()) * DAY_S).round(3)
    if not stated and len(steps) and np.median(steps) >= _DOUBTED_STEP_S:
        table.notes.append(
            f"column {heading!r} is read as seconds, so rows are {np.median(steps) / DAY_S:,.0f} days apart; "
            "a heading may give another unit, as in time (ns)"
        )
    return values


def _from_stamps(table: Table, name: str, column: list[str], series: np.ndarray) -> np.ndarray:
    clocks = [_CLOCK.search(cell.upper()) for cell in column]
    zones = [clock and ("" if clock["sign"] else clock["zone"]) for clock in clocks]
    if len({zone is None for zone, clock in zip(zones, clocks, strict=True) if clock}) > 1:
        table.notes.append(f"line {table.lines[zones.index(None)]}: a time without a zone is read as UTC")
    if re.match(r"\d{4}-|\d{8}T", column[0]):
        with suppress(InputError):
            return np.array([utc_time(cell).timestamp() for cell in column])
    for zone in {*zones} - {None, "", "Z", "UTC", "GMT"} if len({*zones}) > 1 else ():
        raise InputError(
            f"line {table.lines[zones.index(zone)]}: the zone changes; write offsets, as in +02:00"
        )
    dates = [_CLOCK.sub(" ", cell.upper(), count=1).strip() for cell in column]
    heading = table.headings[name].lower()
    is_minutes = not any(dates) and bool(re.search(r"(?<![h:m])(mm?|min):s", heading))
    times_s = np.array([_clock_s(clock, is_minutes) if clock else 0.0 for clock in clocks])
    if dates[0] or not clocks[0]:
        return _days_s(table, name, dates) + times_s
    for line, cell, date in zip(table.lines, column, dates, strict=True):
        if date or not cell:
            raise InputError(f"line {line}: {cell!r:.40} is no time of day, as those above are")
    if ":" not in heading and not any(
        clock["s"] or clock["half"] or clock["fraction"] for clock in clocks if clock
    ):
        table.notes.append(
            f"{column[0]!r} is read as hours and minutes; head it time (hh:mm) or time (mm:ss)"
        )
    return _past_midnight(table, times_s, series)


def _clock_s(clock: re.Match[str], is_minutes: bool) -> float:
    hours, minutes, seconds = (int(clock[part] or 0) for part in "hms")
    if not clock["s"] and (is_minutes or clock["fraction"]):
        hours, minutes, seconds = 0, hours, minutes
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "P")
    if clock["sign"]:
        minutes -= int(clock["sign"] + "1") * (60 * int(clock["zone_h"]) + int(clock["zone_m"] or 0))
    return 3600 * hours + 60 * minutes + seconds + float("0." + (clock["fraction"] or ".")[1:])


def _days_s(table: Table, name: str, dates: list[str]) -> np.ndarray:
    """The dates in the one form that fits them all. Of several, the heading's, or else the shortest span."""
    readings: dict[str, dict[str, float]] = {form: {} for form in _DATE_FORMS}
    for line, date in zip(table.lines, dates, strict=True):
        if date in next(iter(readings.values())):
            continue
        text = _WEEKDAY.sub("", words(date.lower()))
        for form in list(readings):
            try:
                readings[form][date] = datetime.strptime(text, form).replace(tzinfo=UTC).timestamp()
            except ValueError:
                del readings[form]
        if not readings:
            raise InputError(
                f"line {line}: {table.cells[name][table.lines.index(line)]!r:.40} is no time, or not in the "
                "form of those above; write seconds, or as in 2026-05-30T10:00:00Z"
            )
    days_s = {form: np.array([reading[date] for date in dates]) for form, reading in readings.items()}
    order = "".join(letters[0] for letters in re.findall("dd|mm|yy+", table.headings[name].lower()))[:3]
    forms = [form for form in days_s if re.sub("[% ]", "", form).lower() == order] or list(days_s)
    best = min(forms, key=lambda form: np.ptp(days_s[form]))
    if any(np.ptp(days_s[form] - days_s[best]) for form in forms):
        table.notes.append(
            f"the order of day and month is open, and {dates[-1]} in line {table.lines[-1]} is read as "
            f"{datetime.fromtimestamp(days_s[best][-1], UTC):%d %B %Y}; write dates as in 2026-05-30"
        )
    return days_s[best]


def _past_midnight(table: Table, times_s: np.ndarray, series: np.ndarray) -> np.ndarray:
    """A clock that goes back by over half a day has passed midnight, as has the reverse in a falling log."""
    days = np.zeros(len(times_s))
    groups = [np.flatnonzero(series == each) for each in np.unique(series)]
    for rows in groups:
        steps_s = np.diff(times_s[rows])
        sign = -1 if np.sign(steps_s[abs(steps_s) < DAY_S / 2]).sum() < 0 else 1
        days[rows[1:]] = sign * np.cumsum(sign * steps_s < -DAY_S / 2)
    if days.any():
        for rows in groups:  # a terminal may start after midnight
            days[rows] += round((times_s[0] - times_s[rows[0]]) / DAY_S)
        firsts = [table.lines[row] for row in np.sort(np.unique(days, return_index=True)[1])[1:]]
        table.notes.append(f"{listed('line', firsts)}: the clock is taken to have passed midnight")
    return times_s + DAY_S * days
