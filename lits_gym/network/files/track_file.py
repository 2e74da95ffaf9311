"""Recorded tracks: a CSV file of times, users and places, or SUMO's floating car data.

An hour of a thousand vehicles is millions of fixes, so they go straight into arrays.
"""

import gzip
import io
import itertools
import re
import zlib
from array import array
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from lits_gym.errors import InputError
from lits_gym.network.files.coordinates import COORDINATE_NAMES, read_degrees
from lits_gym.network.files.time_column import TIME_NAME, read_times_s
from lits_gym.runtime.file_versions import until_file_changes
from lits_gym.runtime.storage import naming, read_text, user_path
from lits_gym.runtime.tables import Column, Table, parse_table, words

# Degrees, taken for metres, put a whole city within the first, and a train below the second.
HUDDLE_M, STILL_M_PER_S = 1.0, 0.01
_HEAD_LINES = 1000
_METRES = {"|m|met(?:er|re)s?": 1.0, "km|kilomet(?:er|re)s?": 1e3}
# Names of columns
_USER = r"(?:user|ue|device|vehicle|veh|car|taxi|person|node|track) ?(?:id|no|nr|name)?"
_AXES = {
    axis: rf"(?:(?:pos|position) ?)?(?:{names})(?: (?:pos|position))?(?: (?P<unit>\w+))?"
    for axis, names in (("x_m", "x|east(?:ing)?"), ("y_m", "y|north(?:ing)?"))
}
_REQUIRED = {
    "time_s": TIME_NAME,
    "user": f"{_USER}|id|name",
    "x_m or latitude": f"{_AXES['x_m']}|{COORDINATE_NAMES['latitude']}",
    "y_m or longitude": f"{_AXES['y_m']}|{COORDINATE_NAMES['longitude']}",
}


class Fixes(NamedTuple):
    """Where users were, and when."""

    names: list[str]
    user: np.ndarray  # (n,) each an index of `names`
    times_s: np.ndarray  # (n,)
    places: np.ndarray  # (n, 2) metres east and north, or latitudes and longitudes
    is_degrees: bool
    notes: list[str]  # for the user, on how the file was read

    def top_speed(self) -> float:
        """Along either axis, in the places' unit a second. The fixes must be in order."""
        is_step = np.diff(self.user) == 0
        steps = np.abs(np.diff(self.places, axis=0)).max(axis=1)[is_step]
        return float((steps / np.diff(self.times_s)[is_step]).max(initial=0.0))


@until_file_changes(kept=2)
def read_fixes(path: str) -> Fixes:
    """User after user, each in the order of time, which counts from the file's first fix."""
    with user_path(path).open("rb") as file:
        is_xml = path.lower().endswith(".xml.gz") or re.match(rb"[\xef\xbb\xbf\xff\xfe\0\s]*<", file.read(99))
    text = "" if is_xml else read_text(path)
    with naming(path):
        fixes = _read_sumo(path) if is_xml else _read_csv(text)
        del text
        fixes = _in_order(fixes)
        spread = np.ptp(fixes.places, axis=0).max()
        if fixes.is_degrees or not spread or fixes.top_speed() >= STILL_M_PER_S:
            return fixes
        if is_xml and (np.abs(fixes.places) <= (180, 90)).all():  # SUMO calls degrees x and y too
            return fixes._replace(places=fixes.places[:, ::-1], is_degrees=True)
        if spread < HUDDLE_M:
            raise InputError(f"all users stay within {spread:.2g} m; head any degrees longitude and latitude")
        return fixes


def _numbering() -> defaultdict[str, int]:
    """Gives each new key the next number."""
    return defaultdict(itertools.count().__next__)


def _read_sumo(path: str) -> Fixes:
    """The vehicles and the persons of each `timestep`."""
    names, values, time_s = _numbering(), array("d"), np.nan

    def take(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time_s
        if tag == "vehicle" or tag == "person":
            user = names[f"{tag} {attributes['id']}"]
            values.extend((user, time_s, float(attributes["x"]), float(attributes["y"])))
        elif tag == "timestep":  # --human-readable-time writes [days:]hours:minutes:seconds
            parts = map(float, reversed(attributes["time"].split(":")))
            time_s = sum(part * size for part, size in zip(parts, (1, 60, 3600, 86400), strict=False))

    parser, advice = expat.ParserCreate(), "give the file that sumo --fcd-output writes"
    parser.StartElementHandler = take
    try:
        with (gzip.open if path.lower().endswith(".gz") else open)(user_path(path), "rb") as file:
            while block := file.read(2**20):
                parser.Parse(block)
            parser.Parse(b"", True)
    except KeyError as error:
        raise InputError(f"line {parser.CurrentLineNumber}: {error} is missing; {advice}") from None
    except (expat.ExpatError, ValueError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"line {parser.CurrentLineNumber}: is damaged or cut short: {error}") from None
    if not names:
        raise InputError(f"holds no vehicle or person; {advice}")
    rows = np.frombuffer(values).reshape(-1, 4)
    return Fixes(list(names), rows[:, 0].astype(int), rows[:, 1], rows[:, 2:], False, [])


def _read_csv(text: str) -> Fixes:
    if head := re.match(rf"(?:.*\n){{{_HEAD_LINES}}}", text):
        with suppress(ValueError):  # the general reader then copes, or names the line
            return _read_plain(text, parse_table(head[0], _REQUIRED))
    return _read_table(parse_table(text, _REQUIRED))[0]


def _read_table(table: Table) -> tuple[Fixes, list[Column]]:
    """Also the columns of the user, the place and the time."""
    labels, names = table.only(_USER) or table.headed(_REQUIRED["user"])[0], _numbering()
    if "" in labels.cells:
        raise InputError(f"line {table.lines[labels.cells.index('')]}: the user is blank")
    user = np.array([names[cell.casefold()] for cell in labels.cells])
    times_s, clocks = read_times_s(table)
    is_degrees = all(map(table.headed, COORDINATE_NAMES.values()))
    places, axes = read_degrees(table) if is_degrees else _read_metres(table)
    table.note_unused([labels, *axes, *clocks])
    return Fixes(list(names), user, times_s, places, is_degrees, table.notes), [labels, *axes, *clocks]


def _read_metres(table: Table) -> tuple[np.ndarray, list[Column]]:
    values, columns = [], []
    for pattern in _AXES.values():
        if not (column := table.only(pattern)):
            raise InputError("give the places under x_m and y_m, or under latitude and longitude")
        unit = words(column.remark) or re.sub(f"^{pattern}$", r"\g<unit>", column.name)
        sizes_m = [size for spellings, size in _METRES.items() if re.fullmatch(spellings, unit)]
        if not sizes_m:
            raise InputError(f"column {column} has no known unit; give metres, under x_m and y_m")
        values.append(sizes_m[0] * table.numbers(column))
        columns.append(column)
    return np.column_stack(values), columns


def _read_plain(text: str, head: Table) -> Fixes:
    """A long file of bare numbers, in a tenth of the general reader's time and memory.

    Raises `ValueError` unless every row is whole, and the first rows come out as that reader has them.
    """
    first, used = _read_table(head)
    user, x, y, time = map(head.columns.index, used)
    body, names, stamps = text.split("\n", head.lines[0] - 1)[-1].encode(), _numbering(), _numbering()
    rows = np.loadtxt(
        io.BytesIO(body if head.separator == "," else body.replace(b",", b".")),
        delimiter=head.separator,
        comments=None,
        quotechar='"',
        usecols=(user, time, x, y),
        converters={user: lambda cell: names[cell.strip().casefold()], time: stamps.__getitem__},
        encoding="utf-8",
    )
    is_whole = body.count(head.separator.encode()) == len(rows) * (len(head.columns) - 1)
    is_same = np.array_equal(rows[: len(first.places), 2:], first.places)
    if not (is_whole and is_same and np.isfinite(rows).all()) or "" in names or b"\n#" in body:
        raise ValueError
    clock = Column(used[-1].heading, [each.strip() for each in stamps])
    times_s = read_times_s(Table([clock], [0] * len(stamps), ",", ""))[0]
    user_of, stamp_of = rows[:, :2].T.astype(int)
    return first._replace(names=list(names), user=user_of, times_s=times_s[stamp_of], places=rows[:, 2:])


def _in_order(fixes: Fixes) -> Fixes:
    """Users go by their numbers, or else by where their names first appear. A repeated fix is dropped."""
    names, user = fixes.names, fixes.user
    if all(each.removesuffix(".0").isdecimal() for each in names):
        numbers, user_of = np.unique([int(each.removesuffix(".0")) for each in names], return_inverse=True)
        names, user = list(map(str, numbers)), user_of[user]
    for row in np.flatnonzero(~np.isfinite(fixes.times_s + fixes.places.sum(axis=1)))[:1]:
        raise InputError(f"{names[user[row]]!r:.40} has a fix without a finite time and place")
    order = np.lexsort((fixes.times_s, user))
    user, times_s, places = user[order], fixes.times_s[order] - fixes.times_s.min(), fixes.places[order]
    repeats = np.flatnonzero((np.diff(user) == 0) & (np.diff(times_s) == 0))
    for row in repeats[(places[repeats] != places[repeats + 1]).any(axis=1)][:1]:
        raise InputError(
            f"user {names[user[row]]!r:.40} is at two places {times_s[row]:g} s after the file's first fix; "
            "keep one, or give finer times"
        )
    user, times_s, places = (np.delete(each, repeats, axis=0) for each in (user, times_s, places))
    return fixes._replace(names=names, user=user, times_s=times_s, places=places)
