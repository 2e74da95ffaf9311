"""A table's latitudes and longitudes: in a column each, or both in one."""

import dataclasses
import math
import re

import numpy as np

from lits_gym.errors import InputError
from lits_gym.runtime.tables import Column, Table, is_number, listed, parse_number, words

_AXES = {
    "latitude": ("lat|latitud(?:e|ine)?|breite(?:ngrad)?", "north", "south"),
    "longitude": ("lon|lng|long|longitud(?:e|ine)?|l(?:ä|ae)nge(?:ngrad)?", "east", "west"),
}
_LATITUDE, _LONGITUDE = (f"(?:{names})" for names, _, _ in _AXES.values())
_REMARK = (
    r"deg|degrees?|rad|radians|dd|dms|dec|decimal|in|wgs|wgs84|84|epsg|4326|north|south|east|west|[nsew]"
)
_PAIR = (
    rf"(?:\w+ )?(?:{_LATITUDE} ?{_LONGITUDE}|{_LONGITUDE} ?{_LATITUDE}"
    r"|coord(?:inate)?s?|location|position|gps|geo ?point|geom(?:etry)?|wkt)"
)
_NAMES = {axis: rf"(?:\w+ ){{0,2}}?(?:gps)?(?:{x[0]})(?: ?(?:{_REMARK}))*" for axis, x in _AXES.items()}
COORDINATE_NAMES = {axis: f"{name}|{_PAIR}" for axis, name in _NAMES.items()}
_SIDE = "hemi?(?:sphere)?|n ?s|e ?w"
_PART_NAME = rf"(?:.* )?(?:{_LATITUDE}|{_LONGITUDE}) (?:m|min|minutes|dir|direction|ref|{_SIDE})|{_SIDE}"
_OPEN_SEA_DEG = 3  # no land is this near to 0° N, 0° E
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+−–]?)\s*{_PART}(?:[°º˚d:\s-]+{_PART}(?:['′’m:\s-]+{_PART})?)?\s*(?:[°º˚'′’\"″”]*|deg(?:rees?)?)"
)


def read_degrees(table: Table) -> tuple[np.ndarray, list[Column]]:
    """(rows, 2) latitudes and longitudes, and the columns that gave them."""
    for column in table.headed(_PART_NAME):
        raise InputError(f"column {column} holds part of an angle; write each whole, as in -33.45 or 33°27'S")
    pairs = table.headed(_PAIR)
    singles = dataclasses.replace(table, columns=[each for each in table.columns if each not in pairs])
    used = [
        each for axis in _AXES if (each := singles.only(f"{axis}|{axis[:3]}") or singles.only(_NAMES[axis]))
    ]
    if len(used) < 2:
        used = pairs[:1]
    columns = used if len(used) == 2 else _split(table, used[0])
    degrees = np.column_stack([_angles_deg(table, *each) for each in zip(_AXES, columns, strict=True)])
    _check_ranges(table, degrees)
    return degrees, used


def _split(table: Table, column: Column) -> list[Column]:
    """The latitude is first, as maps write it, unless the heading or a `POINT (…)` has it second."""
    heading, rows = words(column.heading), []
    is_stated = bool(re.search(f"{_LATITUDE} ?{_LONGITUDE}", heading))
    is_reversed = bool(re.search(f"{_LONGITUDE} ?{_LATITUDE}", heading))
    for line, cell in zip(table.lines, column.cells, strict=True):
        text, is_point = re.subn(r"(?i)^point", "", cell)
        text = text.strip(" ()[]" if is_stated or is_reversed else " ()")  # GeoJSON's [x, y] is reversed
        halves = [each for mark in (";", "/", ", ", " ", ",") if len(each := text.split(mark)) == 2]
        if not halves or "[" in text:
            raise InputError(
                f"line {line}: {cell!r:.40} is no plain pair of angles; give columns latitude and longitude"
            )
        rows.append(halves[0][::-1] if is_reversed or is_point else halves[0])
    if not (is_stated or is_reversed or is_point):
        table.notes.append(f"column {column} is read as latitude, then longitude; if so, head it lat/lon")
    unit = re.sub(rf"\b(?:{_LATITUDE}|{_LONGITUDE})\b", "", words(column.remark))
    return [
        Column(f"{axis} ({unit})", [row[place].strip() for row in rows]) for place, axis in enumerate(_AXES)
    ]


def _angles_deg(table: Table, axis: str, column: Column) -> np.ndarray:
    """The hemisphere is each cell's own, or else the heading's."""
    names, plus, minus = _AXES[axis]
    if not all(re.fullmatch(_REMARK, word) for word in words(column.remark).split()):
        raise InputError(f"column {column} has no known unit; give WGS84 degrees, under {axis}")
    sides = re.compile(rf"(?<![a-z])(?:({minus}|{minus[0]})|{plus}|{plus[0]})(?![a-z])")
    values, has_side = np.array([_angle(cell.lower(), sides) for cell in column.cells]).T
    if (rows := np.flatnonzero(~np.isfinite(values))).size:
        lines = listed("line", np.take(table.lines, rows))
        raise InputError(f"{lines}: {axis} must be a number, not {column.cells[rows[0]]!r:.40}")
    remarks = re.split(names, words(column.heading), maxsplit=1)[-1]
    if {bool(match[1]) for match in sides.finditer(remarks)} == {True}:
        if (values[has_side == 0] < 0).any() or "-" in column.remark:
            raise InputError(f"column {column} has both {minus} and a minus sign; head it {axis}")
        values = np.where(has_side, values, 0.0 - values)
    return np.degrees(values) if "rad" in remarks.replace("grad", "") else values


def _angle(text: str, sides: re.Pattern[str]) -> tuple[float, bool]:
    """Degrees from `-33.45`, `33.45° s` or `s 33°27'00"`, or else NaN; and whether a hemisphere is named."""
    if is_number(text):
        return parse_number(text), False
    text = re.sub(r"(m\s*[\d.,]+)s", r"\1 ", text)  # the s of 33d27m00s is no hemisphere
    found, match = list(sides.finditer(text)), _ANGLE.fullmatch(sides.sub("", text).strip())
    if not match or len(found) > 1 or (found and not found[0][1] and match[1] not in "+"):
        return math.nan, False
    parts = [parse_number(part) for part in match.groups()[1:] if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return math.nan, False
    sign = -1 if match[1] not in "+" or (found and found[0][1]) else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts)), bool(found)


def _check_ranges(table: Table, degrees: np.ndarray) -> None:
    for axis, (name, least, most) in enumerate([("latitude", -90, 90), ("longitude", -180, 360)]):
        if (rows := np.flatnonzero((degrees[:, axis] < least) | (degrees[:, axis] > most))).size:
            place = degrees[rows[0]]
            is_swapped = abs(place[1]) <= 90 and abs(place[0]) <= 180
            cause = "are latitude and longitude swapped?" if is_swapped else "give WGS84 degrees"
            raise InputError(
                f"{listed('line', np.take(table.lines, rows), most=30)}: {name} must be from {least} to "
                f"{most}, not {place[axis]:.8g}; {cause}"
            )
    if abs(degrees).max() < _OPEN_SEA_DEG:
        table.notes.append("all places lie at sea near 0° N, 0° E; are they degrees, not km or radians?")
