"""Site files: a table with a row for each cell, or for each user.

Rows at one place, as for a mast's sectors, get a warning and stay a cell each. A site ten times farther out
than the median is refused from 30 km, and gets a warning from 5 km.
"""

from typing import NamedTuple

import numpy as np
from skyfield.api import wgs84

from lits_gym.errors import InputError, unknown_name
from lits_gym.network.files.coordinates import COORDINATE_NAMES, read_degrees
from lits_gym.network.files.time_column import DATE_NAME, TIME_NAME
from lits_gym.runtime.file_versions import until_file_changes
from lits_gym.runtime.storage import naming, read_text
from lits_gym.runtime.tables import Column, Table, listed, parse_table

KINDS = ("macro", "tsc", "lsc")
MAX_REACH_M = 100e3  # the ground is taken to be flat
# A site this many times farther out than the median one is doubted, and then refused, from these distances.
_OUTLIER_RATIO, _DOUBTED_M, _REFUSED_M = 10, 5e3, 30e3
# Names of columns
_KIND = r"(?:.* )?(?:(?:cell|site)?type?|kind|class|category|role|tier|layer|backhaul)"
_LABEL = r"(?:.* )?(?:name|id|no|nr|index|label|site|cell|user)|"
_REMARKS = r"(?:.* )?(?:kind|notes?|comments?|remarks?|address)"
_IDENTITY = {
    "cell": r"(?:site|cell|station|mast|tower|bs) ?(?:id|no|nr)|site|id",
    "user": r"(?:user|ue|u|device|vehicle|person|subscriber|track) ?(?:id|no|nr|name)?|id|name",
}


class SiteList(NamedTuple):
    """The rows of a site file."""

    path: str
    lines: list[int]
    degrees: np.ndarray  # (n, 2) latitude and longitude
    kinds: np.ndarray  # (n,) each one of KINDS, or blank
    notes: list[str]  # for the user, on how the file was read
    kind_heading: str = ""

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


@until_file_changes(kept=8)
def load_sites(path: str, has_kinds: bool) -> SiteList:
    """A file's sites, checked and read-only."""
    text, noun = read_text(path), "cell" if has_kinds else "user"
    with naming(path):
        table = parse_table(text, COORDINATE_NAMES, short_rows=True)
        degrees, used = read_degrees(table)
        _refuse_tracks(table, degrees, noun)
        kind = _kind_column(table) if has_kinds else None
        kinds = _kinds(table.lines, kind.cells if kind else [""] * len(degrees))
        labels = [each for each in table.headed(_LABEL) if not _first_repeat(each, degrees)]
        table.note_unused([*used, kind, *labels, *table.headed(_REMARKS)])
        degrees.flags.writeable = kinds.flags.writeable = False
        sites = SiteList(path, table.lines, degrees, kinds, table.notes, kind.name if kind else "")
        _check_places(sites, noun)
    return sites


def _refuse_tracks(table: Table, degrees: np.ndarray, noun: str) -> None:
    """A log has many rows for one thing: its id is at several places, or there are times and no id."""
    identities, advice = table.headed(_IDENTITY[noun]), f"each row is a {noun}, so keep one row for each"
    for column in identities:
        if row := _first_repeat(column, degrees):
            raise InputError(
                f"line {table.lines[row]}: {column.heading:.40} {column.cells[row]!r:.40} is at another "
                f"place above; {advice}, or remove that column if they are different {noun}s"
            )
    for column in table.headed(f"(?!(?:{DATE_NAME})$){TIME_NAME}") if not identities else ():
        if len(set(column.cells)) > 1:
            raise InputError(f"column {column} makes the rows a track; {advice}, and remove that column")


def _first_repeat(column: Column, degrees: np.ndarray) -> int | None:
    """The first row whose label an earlier row has at another place."""
    places: dict[str, list[float]] = {}
    rows = enumerate(zip(column.cells, degrees.tolist(), strict=True))
    return next(
        (row for row, (cell, place) in rows if cell and places.setdefault(cell, place) != place), None
    )


def _kind_column(table: Table) -> Column | None:
    """`kind`, or else a column that holds only kinds. A register's `type` may mean something else."""
    for column in table.headed(_KIND):
        kinds = [cell.lower() for cell in column.cells if cell]
        if kinds and {*kinds} <= {*KINDS} and kinds.count("macro") < 2:
            return table.only("kind") or column
    return table.only("kind")


def _kinds(lines: list[int], cells: list[str]) -> np.ndarray:
    kinds = [cell.lower() for cell in cells]
    for line, kind in zip(lines, kinds, strict=True):
        if kind and kind not in KINDS:
            raise InputError(f"line {line}: {unknown_name('kind', kind[:40], KINDS)}")
    macros = [line for line, kind in zip(lines, kinds, strict=True) if kind == "macro"]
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
