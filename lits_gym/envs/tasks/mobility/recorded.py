"""Recorded tracks, placed on the network. An episode plays a stretch of them."""

import dataclasses
from typing import Any, Self

import numpy as np

from lits_gym.envs.tasks.mobility.settings import Settings
from lits_gym.errors import InputError, warn
from lits_gym.network.files.site_file import MAX_REACH_M, east_north_m, load_sites
from lits_gym.network.files.track_file import Fixes, read_fixes
from lits_gym.network.scenario import Scenario, require_fixed
from lits_gym.runtime.file_versions import until_file_changes
from lits_gym.runtime.storage import naming

_SITE = ("site_latitude_deg", "site_longitude_deg")
_SAME_TIME_S = 1e-6  # Unix times are rounded to a quarter of this
_BLOCK = 100_000  # fixes that are projected at once, which bounds the memory


class Tracks:
    """Each user's fixes, in metres east and north of the macro cell."""

    def __init__(self, fixes: Fixes, xy_m: np.ndarray, notes: list[str]) -> None:
        starts = np.flatnonzero(np.diff(fixes.user)) + 1
        self.names, self.notes, self._is_degrees = fixes.names, notes, fixes.is_degrees
        self._times_s, self._xy_m = np.split(fixes.times_s, starts), np.split(xy_m, starts)
        self.first_s, self.last_s = np.array([each[[0, -1]] for each in self._times_s]).T

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # nothing changes them, and training copies its environments

    def less_their_site(self, scenario: Scenario) -> Scenario:
        """To draw a network from. That would warn of a site that only the tracks have a use for."""
        if not self._is_degrees or scenario.constellation or scenario.sites:
            return scenario
        return dataclasses.replace(scenario, **{name: getattr(Scenario, name) for name in _SITE})

    def stretch(self, times_s: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """(T, J, 2) places and (T, J) presence, at these evenly spaced times after a random start."""
        slot_s, duration_s = times_s[1], times_s[-1]
        latest = max(int((self.last_s.max() - duration_s + _SAME_TIME_S) / slot_s), 0)
        start_s = slot_s * rng.integers(latest + 1)
        if not ((self.first_s <= start_s + duration_s) & (self.last_s >= start_s + slot_s)).any():
            user = rng.integers(len(self.names))  # nobody would be there, so it starts on somebody's way
            start_s = slot_s * min(int(rng.uniform(self.first_s[user], self.last_s[user]) / slot_s), latest)
        times_s = start_s + times_s
        track_m = [
            [np.interp(times_s, fixes_s, each) for each in xy_m.T]
            for fixes_s, xy_m in zip(self._times_s, self._xy_m, strict=True)
        ]
        is_late = times_s[:, None] > self.last_s + _SAME_TIME_S
        return np.transpose(track_m, (2, 0, 1)), (times_s[:, None] >= self.first_s - _SAME_TIME_S) & ~is_late


def load_tracks(settings: Settings, scenario: Scenario) -> Tracks:
    """Those of the file `settings.movement`, which is read again only once it has changed."""
    path, site = str(settings.movement), tuple(getattr(scenario, name) for name in _SITE)
    require_fixed(scenario, "with recorded tracks", *_SITE)
    if scenario.user_sites:
        raise InputError(f"{path}: the tracks place the users, so leave out user_sites")
    reach_m = scenario.radius_m
    if scenario.sites:
        farthest_m = load_sites(scenario.sites, has_kinds=True).distances_m(np.array(site)).max()
        reach_m = max(reach_m, farthest_m + scenario.small_cell_radius_m)
    tracks = _placed(path, site, settings.origin_m, reach_m)
    for note in tracks.notes:
        warn(f"{path}: {note}")
    if (length_s := tracks.last_s.max()) < settings.duration_s - settings.slot_s:
        warn(f"{path}: lasts {length_s:g} s, and the rest of an episode is empty; lower duration_s")
    return tracks


@until_file_changes(kept=2)
def _placed(path: str, site: Any, origin_m: Any, reach_m: float) -> Tracks:
    fixes = read_fixes(path)
    middle = np.quantile(fixes.places, 0.5, axis=0, method="lower")
    if fixes.is_degrees:
        blocks = np.split(fixes.places, range(_BLOCK, len(fixes.places), _BLOCK))
        xy_m = np.concatenate([east_north_m(each, np.array(site)) for each in blocks]) - origin_m
        remedy = f"set {_SITE[0]}={middle[0]:.5f} and {_SITE[1]}={middle[1]:.5f}, or give sites there"
    else:
        xy_m, remedy = fixes.places - origin_m, f"set origin_m={middle[0]:.0f},{middle[1]:.0f}"
    remedy = f"to put the macro cell amid the tracks, {remedy}"
    distance_m, notes = np.hypot(*xy_m.T), list(fixes.notes)
    with naming(path):
        if distance_m.min() > reach_m and (nearest_m := _nearest_pass_m(fixes.user, xy_m)) > reach_m:
            raise InputError(
                f"the tracks miss the network: they stay {nearest_m:,.0f} m from the macro cell, "
                f"and the network reaches {reach_m:,.0f} m; {remedy}"
            )
        if distance_m[row := distance_m.argmax()] > max(MAX_REACH_M, 2 * reach_m):
            raise InputError(
                f"user {fixes.names[fixes.user[row]]!r:.40} is {distance_m[row] / 1e3:,.0f} km from the "
                f"macro cell {fixes.times_s[row]:g} s after the file's first fix; remove that fix"
            )
    if (share := np.mean(distance_m > reach_m)) > 0.5:
        notes.append(f"{share:.0%} of the fixes lie beyond the network; raise radius_m or, {remedy}")
    return Tracks(fixes, xy_m, notes)


def _nearest_pass_m(user: np.ndarray, xy_m: np.ndarray) -> float:
    """How near the macro cell anyone comes, also between two fixes."""
    step_m = np.diff(xy_m, axis=0, append=xy_m[-1:])
    step_m[np.flatnonzero(np.diff(user))] = 0
    along, square = (np.einsum("ij,ij->i", each, step_m) for each in (xy_m, step_m))
    step_m *= (-along / np.maximum(square, 1e-12)).clip(0, 1)[:, None]
    return float(np.hypot(*(xy_m + step_m).T).min())
