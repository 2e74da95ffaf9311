"""Site files: a table with the latitude and longitude of each cell, or of each user.

- Headings: `lat`, `lon`, `lng`, `long`, and longer ones such as `site_latitude`. `x` and `y` get a warning.
- Angles: -33.45, 33.45° S or 33°27'00"S; columns of minutes, seconds and hemisphere; radians under `lat
  (rad)`. Metres and kilometres are refused.
- Hemispheres: in a cell, or in a heading such as `latitude (°S)`. An unknown word there gets a warning.
- Kinds: under `kind`, or any heading if the column holds only `tsc`, `lsc` and at most one `macro`.

Rows at one place, as for a mast's sectors, get a warning and stay a cell each. A site ten times farther out
than the median is refused from 30 km, and gets a warning from 5 km. If latitude and longitude are swapped in
every row and both are possible, nothing can tell.
"""

import functools
import math
import re
from typing import NamedTuple

import numpy as np
from skyfield.api import wgs84

from lits_gym.errors import InputError, unknown_name
from lits_gym.network.files.units import angle_unit_deg, heading_unit, lift_unit_row
from lits_gym.runtime.job_inputs import file_version
from lits_gym.runtime.storage import naming, read_text
from lits_gym.runtime.tables import Table, listed, parse_number, parse_table, words

KINDS = ("macro", "tsc", "lsc")
MAX_REACH_M = 100e3  # the ground is taken to be flat
# A site this many times farther out than the median one is doubted, and then refused, from these distances.
_OUTLIER_RATIO, _DOUBTED_M, _REFUSED_M = 10, 5e3, 30e3
# Headings, by their words
_LATITUDE = r"(?:.* )?(?:lat|latdd|latitud(?:e|ine)?|breite(?:ngrad)?)(?:84)?"
_LONGITUDE = r"(?:.* )?(?:lon|lng|long|lon?g?dd|longitud(?:e|ine)?|l(?:ä|ae)nge(?:ngrad)?)(?:84)?"
_COLUMNS = {
    "latitude": ("lat|latitudedeg|latdeg", _LATITUDE + "(?: .*)?", r"(?:\w+ )?y(?: .*)?"),
    "longitude": ("lon|lng|long|longitudedeg|londeg", _LONGITUDE + "(?: .*)?", r"(?:\w+ )?x(?: .*)?"),
}
_AXES = {"latitude": (_LATITUDE, "north", "south"), "longitude": (_LONGITUDE, "east", "west")}
_KIND = r"(?:.* )?(?:(?:cell|site)?type?|kind|class|category|role|tier|layer|backhaul)"
_LABEL = r"(?:.* )?(?:name|id|no|nr|index|label|site|cell|user|kind|notes?|comments?|remarks?|address)|"
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+−–]?)\s*{_PART}(?:[°º˚d:\s-]+{_PART}(?:['′’m:\s-]+{_PART})?)?\s*(?:[°º˚'′’\"″”]*|deg(?:rees?)?)"
)


class SiteList(NamedTuple):
    """The rows of a site file."""

    path: str
    lines: list[int]
    degrees: np.ndarray  # (n, 2) latitude and longitude
    kinds: np.ndarray  # (n,) each one of KINDS, or blank
    notes: list[str]  # for the user, on how the file was read
    named_with_hash: np.ndarray  # (n,) whether a row's line starts with #
    kind_heading: str

    def distances_m(self, degrees: np.ndarray) -> np.ndarray:
        """(n,) in a straight line from a latitude and longitude."""
        return np.linalg.norm(_earth_m(self.degrees) - _earth_m(degrees), axis=-1)

    def most_central(self, among: np.ndarray) -> int:
        """Of the rows in a mask, the one nearest the centroid of them all."""
        points_m = _earth_m(self.degrees)
        return int(np.where(among, np.linalg.norm(points_m - points_m.mean(axis=0), axis=1), np.inf).argmin())

    def describe(self, rows: np.ndarray, centre: np.ndarray, centre_name: str) -> str:
        """Say how far the first of some rows lies from a point, and why if that is plain. Name the rest."""
        place = self.degrees[rows[0]]
        distance_m, swapped_m = np.linalg.norm(
            _earth_m(np.array([place, place[::-1]])) - _earth_m(centre), axis=1
        )
        cause = "; are latitude and longitude swapped?" if swapped_m < distance_m / _OUTLIER_RATIO else ""
        others = listed("line", np.take(self.lines, rows[1:]), most=30)
        return (
            f"line {self.lines[rows[0]]}: {place[0]:.8g}, {place[1]:.8g} is far from {centre_name} "
            f"({distance_m / 1e3:,.0f} km){f', like {others}' if len(rows) > 1 else ''}{cause}"
        )


def load_sites(path: str, has_kinds: bool) -> SiteList:
    """A file's sites, checked and read-only. The file is parsed again only once it has changed."""
    return _read_sites(path, has_kinds, file_version(path))


@functools.lru_cache(maxsize=8)
def _read_sites(path: str, has_kinds: bool, _version: str | None) -> SiteList:
    text = read_text(path, fallback="cp1252")
    with naming(path):
        table = parse_table(
            text, _COLUMNS, {"kind": ()} if has_kinds else None, short_rows=True, keep_others=True
        )
        lift_unit_row(table, "latitude")
        if not table.lines:
            raise InputError("there is no site under the header")
        _check_axes(table)
        parts = {name: _angle_columns(table, name) for name in _AXES}
        degrees = np.column_stack([_angles_deg(table, name, parts[name]) for name in _AXES])
        _check_ranges(table.lines, degrees)
        kind = _kind_column(table) if has_kinds else ""
        kinds = _kinds(table, kind)
        table.note_unused([*parts["latitude"], *parts["longitude"], kind, *table.headed(_LABEL)])
        hashes = np.array(
            [bool(re.match(r"#(?!N/[AV]$|.*[!?]$)", x)) for x in next(iter(table.cells.values()))]
        )
        degrees.flags.writeable = kinds.flags.writeable = False
        sites = SiteList(path, table.lines, degrees, kinds, table.notes, hashes, kind)
        _check_places(sites, "cell" if has_kinds else "user")
    return sites


def _check_axes(table: Table) -> None:
    """x and y serve only together, and may well be metres."""
    names = [name for name in _AXES if not re.match(rf"{_AXES[name][0]}|l", words(table.headings[name]))]
    if len(names) == 1:
        raise InputError(f"line {len(table.title) + 1}: the header has no column {names[0]}")
    if names:
        y, x = (table.headings[name] for name in names)
        table.notes.append(f"columns {y!r} and {x!r} are read as latitude and longitude")


def _angle_columns(table: Table, name: str) -> list[str]:
    """The column of degrees, and any of their minutes, seconds and hemisphere."""
    axis, plus, minus = _AXES[name]
    is_short = words(table.headings[name]).endswith(" d")  # but for lat_d, an m would be metres
    parts = [name, *table.headed(axis + (" m" if is_short else " (?:min|minutes)"))]
    if len(parts) > 1:
        parts += table.headed(axis + " (?:s|sec|seconds)")
    if any(parse_number(cell) % 1 for cell in table.cells[name]):  # complete in themselves
        parts = [name]
    side, letters = rf"{plus[0]} ?{minus[0]}|hemi?(?:sphere)?", {plus, minus, plus[0], minus[0], ""}
    sides = table.headed(rf"{axis} (?:{side}|dir|direction|ref)|{side}")
    return parts + [each for each in sides if {*map(str.lower, table.cells[each])} <= letters][:1]


def _angles_deg(table: Table, name: str, parts: list[str]) -> np.ndarray:
    """Latitudes or longitudes. The hemisphere is each cell's own, or else the heading's."""
    _, plus, minus = _AXES[name]
    heading, size_deg = table.headings[name], heading_unit(table, name, angle_unit_deg)
    sides = re.compile(rf"(?<![a-z])(?:({minus}|{minus[0]})|{plus}|{plus[0]})(?![a-z])")
    cells = [" ".join(row).strip() for row in zip(*(table.cells[each] for each in parts), strict=True)]
    values, has_side = np.array([_angle(cell.lower(), sides) for cell in cells]).T
    if (rows := np.flatnonzero(~np.isfinite(values))).size:
        others = f"; see also {listed('line', np.take(table.lines, rows[1:]))}" if len(rows) > 1 else ""
        raise InputError(
            f"line {table.lines[rows[0]]}: {name} must be a number, not {cells[rows[0]]!r:.40}{others}"
        )
    values *= size_deg or 1.0
    # A heading such as (N/S) or (south is negative) only explains the signs.
    named = {bool(match[1]) for match in sides.finditer(re.sub(r"^(?:.* )?[nsew] (?=l)", "", words(heading)))}
    if named == {True} and not re.search(r"neg|minus|[(\[=]\s*-|-[)\]]|<|d\W*m\W*s", heading.lower()):
        if (is_signed := (values < 0) & (has_side == 0)).any():
            line = table.lines[is_signed.argmax()]
            table.notes.append(f"line {line}: a negative {name} under {heading!r} is read as {minus}")
        values = np.where(has_side, values, 0.0 - abs(values))
        values[(values < -180) & (values >= -360) & (name == "longitude")] += 360
    return values


def _angle(text: str, sides: re.Pattern[str]) -> tuple[float, bool]:
    """Degrees from `-33.45`, `33.45° s` or `s 33°27'00"`, or else NaN; and whether a hemisphere is named."""
    if not math.isnan(value := parse_number(text)):
        return value, False
    text = re.sub(r"(m\s*[\d.,]+)s", r"\1 ", text)  # the s of 33d27m00s is no hemisphere
    found, match = list(sides.finditer(text)), _ANGLE.fullmatch(sides.sub("", text).strip())
    if not match or len(found) > 1 or (found and not found[0][1] and match[1] not in "+"):
        return math.nan, False
    parts = [parse_number(part) for part in match.groups()[1:] if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return math.nan, False
    sign = -1 if match[1] not in "+" or (found and found[0][1]) else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts)), bool(found)


def _check_ranges(lines: list[int], degrees: np.ndarray) -> None:
    for axis, (name, least, most) in enumerate([("latitude", -90, 90), ("longitude", -180, 360)]):
        if (rows := np.flatnonzero((degrees[:, axis] < least) | (degrees[:, axis] > most))).size:
            place = degrees[rows[0]]
            cause = "; are latitude and longitude swapped?" if abs(place[1]) <= 90 else ""
            cause = "; give WGS84 degrees" if abs(place).max() > 360 else cause
            raise InputError(
                f"{listed('line', np.take(lines, rows), most=30)}: {name} must be from {least} to {most}, "
                f"not {place[axis]:.8g}{cause}"
            )


def _kind_column(table: Table) -> str:
    """`kind`, or else a column that holds only kinds. A register's `type` may mean something else."""
    if "kind" in table.cells:
        return "kind"
    headed = table.headed(_KIND)
    for name in [*headed, *table.cells]:
        kinds = [cell.lower() for cell in table.cells[name] if cell]
        if kinds and {*kinds} <= {*KINDS} and kinds.count("macro") < 2 and (name in headed or len(kinds) > 1):
            return name
    for name in headed[:1]:
        table.notes.append(f"column {name!r} gives no kinds, which are tsc, lsc and one macro")
    return ""


def _kinds(table: Table, name: str) -> np.ndarray:
    kinds = [cell.lower() for cell in table.cells.get(name, [""] * len(table.lines))]
    for line, kind in zip(table.lines, kinds, strict=True):
        if kind and kind not in KINDS:
            raise InputError(f"line {line}: {unknown_name('kind', kind[:40], KINDS)}")
    macros = [line for line, kind in zip(table.lines, kinds, strict=True) if kind == "macro"]
    if len(macros) > 1:
        raise InputError(f"line {macros[1]}: a second macro cell, after line {macros[0]}; a network has one")
    return np.array(kinds, "U5")


def _check_places(sites: SiteList, noun: str) -> None:
    points_m = _earth_m(sites.degrees)
    centre = sites.degrees[np.linalg.norm(points_m - np.median(points_m, axis=0), axis=1).argmin()]
    distance_m = sites.distances_m(centre)
    is_outlier = distance_m > max(_OUTLIER_RATIO * float(np.median(distance_m)), _DOUBTED_M)
    is_refused = (is_outlier & (distance_m > _REFUSED_M)) | (distance_m > MAX_REACH_M)
    if is_refused.any():
        rows = np.append(np.flatnonzero(is_refused), np.flatnonzero(is_outlier & ~is_refused))
        raise InputError(sites.describe(rows, centre, "the rest"))
    if is_outlier.any():
        sites.notes.append(sites.describe(np.flatnonzero(is_outlier), centre, "the rest"))
    firsts = np.unique(points_m.round(), axis=0, return_index=True)[1]  # to the metre
    if len(firsts) < len(points_m):
        sites.notes.append(
            f"{listed('line', np.delete(sites.lines, firsts))}: at the place of an earlier row. Each row "
            f"is a {noun}, so {len(points_m)} stand at {len(firsts)} places; remove any that are repeats"
        )


def _earth_m(degrees: np.ndarray) -> np.ndarray:
    """Points on the WGS84 ellipsoid, in the Earth's own frame."""
    return wgs84.latlon(*degrees.T).itrs_xyz.m.T


def east_north_m(degrees: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """(n, 2) latitudes and longitudes, as points in the horizon plane of another."""
    latitude, longitude = np.radians(origin)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    north = np.array(
        [*-np.sin(latitude) * np.array([np.cos(longitude), np.sin(longitude)]), np.cos(latitude)]
    )
    return (_earth_m(degrees) - _earth_m(origin)) @ np.column_stack([east, north])
