"""Real places: what a scenario's site files decide, and where they put its cells and users.

`settings` are a scenario's, by name.

The cells' order is the macro cell, the TSCs and the LSCs, each kind in the file's order. The loaded scenario
holds the resulting counts, so to change the ratio afterwards, set both `tscs` and `lscs`. Without
`user_sites` the users are uniform within `radius_m` of the macro cell. With it there is one for each row,
unless `users` is 0. With `user_sites` alone the site moves to the most central user, unless it is already
among the users.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.errors import InputError, warn
from lits_gym.network.files.site_file import MAX_REACH_M, SiteList, east_north_m, load_sites
from lits_gym.runtime.storage import user_path

SITE_FILES = ("sites", "user_sites")
_SITE = ("site_latitude_deg", "site_longitude_deg")


def checked_site_file(name: str, value: object, folder: Path = Path()) -> str | None:
    """None, or the absolute path of a file that is given from `folder`."""
    if value is None or (isinstance(value, str) and value.strip().lower() == "none"):
        return None
    if not isinstance(value, str | os.PathLike) or value == "":
        raise InputError(f"'{name}' must be the path of a CSV file, not {value!r:.60}")
    return str((folder / user_path(value)).absolute())  # workers and resumed runs may have another folder


def decided_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The counts and the site that the files decide. Applying them and asking again gives the same."""
    decided: dict[str, Any] = {}
    site = _site(settings)
    if settings["sites"]:
        cells = _cells(settings)
        _warn_of(cells)
        macro = _macro_row(cells)
        site = cells.degrees[macro]
        decided |= _split(np.delete(cells.kinds, macro), settings["tscs"], settings["lscs"])
        if cells.kinds[macro] in ("tsc", "lsc"):
            warn(f"{cells.path}: no kind is macro, so the most central cell is: line {cells.lines[macro]}")
        reach_m = settings["radius_m"] + settings["small_cell_radius_m"]
        if not settings["user_sites"] and (cells.distances_m(site) > reach_m).mean() > 0.5:
            warn(f"{cells.path}: most cells lie beyond 'radius_m', where no user is drawn; raise it")
    if settings["user_sites"]:
        users = load_sites(settings["user_sites"], has_kinds=False)
        _warn_of(users)
        if settings["users"]:  # a task without users stays so
            decided["users"] = len(users.lines)
        if not settings["sites"]:
            centre = users.degrees[users.most_central(np.ones(len(users.lines), bool))]
            is_among_them = users.distances_m(site).min() <= users.distances_m(centre).max()
            site = site if is_among_them else centre
        if (rows := np.flatnonzero(users.distances_m(site) > MAX_REACH_M)).size:
            raise InputError(f"{users.path}: {users.describe(rows, site, 'the macro cell')}")
    return decided | dict(zip(_SITE, site.tolist(), strict=True))


def overruled_settings(settings: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """Of the `given` settings, those in whose place the files have put other values."""
    names = list(_SITE) if settings["sites"] or settings["user_sites"] else []
    if settings["user_sites"]:
        names.append("users")
    if settings["sites"]:
        cells = _cells(settings)
        if (np.delete(cells.kinds, _macro_row(cells)) != "").all():
            names += ["tscs", "lscs"]
    return [name for name in names if name in given and np.ravel(given[name])[0] != settings[name]]


def small_cell_xy_m(settings: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
    """(T + S, 2) the TSCs and then the LSCs, each in the file's order. `rng` picks the kinds left open."""
    cells = _cells(settings)
    macro = _macro_row(cells)
    kinds, degrees = np.delete(cells.kinds, macro), np.delete(cells.degrees, macro, axis=0)
    is_lsc, lscs = kinds == "lsc", settings["lscs"]
    if not _has_counts(cells, settings) or any(cells.degrees[macro] != _site(settings)):
        raise _changed(cells)
    is_lsc[rng.permutation(np.flatnonzero(kinds == ""))[: lscs - is_lsc.sum()]] = True
    return east_north_m(degrees[np.argsort(is_lsc, kind="stable")], _site(settings))


def user_xy_m(settings: Mapping[str, Any]) -> np.ndarray:
    """(J, 2) in the file's order."""
    users = load_sites(settings["user_sites"], has_kinds=False)
    if settings["users"] not in (0, len(users.lines)):
        raise _changed(users)
    return east_north_m(users.degrees, _site(settings))[: settings["users"]]


def _cells(settings: Mapping[str, Any]) -> SiteList:
    """The file's cells. A scenario that was stored when only the heading `kind` was read keeps its own."""
    cells = load_sites(settings["sites"], has_kinds=True)
    if cells.kind_heading in ("", "kind") or _has_counts(cells, settings):
        return cells
    note = f"the scenario's counts leave out column {cells.kind_heading!r}; give the file to a new scenario"
    earlier = cells._replace(kinds=np.full_like(cells.kinds, ""), notes=[note])
    is_its_own = _has_counts(earlier, settings) and all(
        earlier.degrees[_macro_row(earlier)] == _site(settings)
    )
    return earlier if is_its_own else cells


def _warn_of(sites: SiteList) -> None:
    for note in sites.notes:
        warn(f"{sites.path}: {note}")


def _has_counts(cells: SiteList, settings: Mapping[str, Any]) -> bool:
    kinds, tscs, lscs = np.delete(cells.kinds, _macro_row(cells)), settings["tscs"], settings["lscs"]
    return len(kinds) == tscs + lscs and _split(kinds, tscs, lscs)["lscs"] == lscs


def _site(settings: Mapping[str, Any]) -> np.ndarray:
    return np.array([settings[name] for name in _SITE])


def _macro_row(cells: SiteList) -> int:
    """The one so named, or else the most central, of those without a kind if there are any."""
    candidates = (cells.kinds == "macro", cells.kinds == "", cells.kinds != "")
    return cells.most_central(next(mask for mask in candidates if mask.any()))


def _split(kinds: np.ndarray, tscs: int, lscs: int) -> dict[str, int]:
    """The numbers of TSCs and LSCs, as near the given ratio as the stated kinds allow."""
    least, most = int((kinds == "lsc").sum()), int((kinds != "tsc").sum())
    if least < most and not tscs + lscs:
        raise InputError("'tscs' and 'lscs' are both 0, which gives no ratio in which to split the 'sites'")
    count = min(max(round(len(kinds) * lscs / max(tscs + lscs, 1)), least), most)
    return {"tscs": len(kinds) - count, "lscs": count}


def _changed(sites: SiteList) -> InputError:
    return InputError(f"{sites.path}: the file has changed since the scenario was made; load that again")
