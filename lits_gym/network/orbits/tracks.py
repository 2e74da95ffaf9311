"""The paths across a site's sky of the satellites that come into view."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from lits_gym.errors import InputError, require_number
from lits_gym.network.orbits.constellation import Constellation
from lits_gym.network.orbits.site import Site, altitude_m
from lits_gym.network.orbits.times import DAY_S, SGP4_ORIGIN_JULIAN_DATE, sgp4_days, utc_time

_SIEVE_STEPS_S = (300.0, 40.0)
_ESCAPE_SPEED_M_S = 11_200.0  # no satellite is faster
_EARTH_TURN_RAD_S = 7.3e-5


@dataclass(frozen=True, eq=False)
class Tracks:
    """N satellites at T times, the highest at the first time first. Each has a position at every time."""

    names: tuple[str, ...]
    norad_ids: np.ndarray  # (N,)
    age_days: np.ndarray  # (N,) from each satellite's epoch to the start
    offsets_s: np.ndarray  # (T,) after the start
    position_m: np.ndarray  # (N, T, 3) east, north and up from the site
    altitude_m: np.ndarray  # (N, T) above the WGS84 ellipsoid
    min_elevation_deg: float

    @property
    def elevation_deg(self) -> np.ndarray:
        """(N, T), geometric: without refraction."""
        return _elevation_deg(self.position_m)

    @property
    def azimuth_deg(self) -> np.ndarray:
        """(N, T), clockwise from north."""
        return np.degrees(np.arctan2(self.position_m[..., 0], self.position_m[..., 1])) % 360

    @property
    def range_m(self) -> np.ndarray:
        """(N, T)"""
        return np.linalg.norm(self.position_m, axis=-1)

    @property
    def visible(self) -> np.ndarray:
        """(N, T) bool: at or above the mask."""
        return self.elevation_deg >= self.min_elevation_deg

    @property
    def time_in_view_s(self) -> np.ndarray:
        """(N, T): the time until the satellite next sets, interpolated between samples; 0 while out of view.

        For one that is still up at the last sample it runs only to there, so ask for a span that
        outlasts the times of interest by a pass.
        """
        margin_deg = self.elevation_deg - self.min_elevation_deg
        visible = margin_deg >= 0
        sets = visible[:, :-1] & ~visible[:, 1:]
        share = margin_deg[:, :-1] / np.where(sets, -np.diff(margin_deg), 1.0)
        setting_s = np.full(visible.shape, self.offsets_s[-1])
        setting_s[:, :-1][sets] = (self.offsets_s[:-1] + share * np.diff(self.offsets_s))[sets]
        next_setting_s = np.minimum.accumulate(setting_s[:, ::-1], axis=1)[:, ::-1]
        return np.where(visible, next_setting_s - self.offsets_s, 0.0)


def visible_tracks(
    constellation: Constellation,
    site: Site,
    start: datetime | str,
    offsets_s: ArrayLike = 0.0,
    min_elevation_deg: float = 35.0,
) -> Tracks:
    """The satellites that are above the mask at any of the times `start` + `offsets_s`, which must ascend.

    A satellite that has decayed by the last of these times is left out of them all.
    """
    start = utc_time(start)
    offsets = np.array(offsets_s, dtype=float, ndmin=1)
    if (
        offsets.ndim != 1
        or not offsets.size
        or not np.isfinite(offsets).all()
        or (np.diff(offsets) < 0).any()
    ):
        raise InputError("offsets_s must be one or more finite times in ascending order")
    require_number("min_elevation_deg", min_elevation_deg, 0, 90)
    rows = constellation.rows_at(start)
    for step_s in _SIEVE_STEPS_S:
        coarse_s = offsets[0] + (np.unique((offsets - offsets[0]) // step_s) + 0.5) * step_s
        if 2 * len(coarse_s) <= len(offsets):
            coarse_m = site.local_m(_teme_km(constellation, rows, start, coarse_s), start, coarse_s)
            rows = rows[_may_be_in_view(coarse_m, min_elevation_deg, step_s / 2).any(axis=1)]

    teme_km = _teme_km(constellation, rows, start, offsets)
    position_m = site.local_m(teme_km, start, offsets)
    elevation_deg = _elevation_deg(position_m)
    kept = np.flatnonzero((elevation_deg >= min_elevation_deg).any(axis=1))
    kept = kept[np.isfinite(elevation_deg[kept]).all(axis=1)]
    kept = kept[~constellation.decayed(rows[kept], start + timedelta(seconds=offsets[-1]))]
    kept = kept[np.argsort(-elevation_deg[kept, 0], kind="stable")]
    elements = [constellation.elements[row] for row in rows[kept]]
    return Tracks(
        names=tuple(each.name for each in elements),
        norad_ids=np.array([each.norad_id for each in elements], dtype=np.int64),
        age_days=np.array([(start - each.epoch) / timedelta(days=1) for each in elements]),
        offsets_s=offsets,
        position_m=position_m[kept],
        altitude_m=altitude_m(teme_km[kept]),
        min_elevation_deg=min_elevation_deg,
    )


def _teme_km(
    constellation: Constellation, rows: np.ndarray, start: datetime, offsets_s: np.ndarray
) -> np.ndarray:
    """(N, T, 3) in SGP4's frame; NaN where SGP4 fails."""
    if not len(rows):
        return np.empty((0, len(offsets_s), 3))
    whole, fraction = divmod(sgp4_days(start), 1)
    julian_date = np.full(len(offsets_s), SGP4_ORIGIN_JULIAN_DATE + whole)
    errors, teme_km, _ = constellation.models(rows).sgp4(julian_date, fraction + offsets_s / DAY_S)
    teme_km[errors != 0] = np.nan
    return teme_km


def _may_be_in_view(position_m: np.ndarray, min_elevation_deg: float, within_s: float) -> np.ndarray:
    """False where a satellite is too far from the cone above the mask to be inside it within that time."""
    level_m = np.hypot(position_m[..., 0], position_m[..., 1])
    up_m = position_m[..., 2]
    mask = np.radians(min_elevation_deg)
    outside_m = level_m * np.sin(mask) - up_m * np.cos(mask)  # never more than the distance to the cone
    speed_m_s = _ESCAPE_SPEED_M_S + _EARTH_TURN_RAD_S * (level_m + np.abs(up_m))
    return outside_m <= speed_m_s * within_s


def _elevation_deg(position_m: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(position_m[..., 2], np.hypot(position_m[..., 0], position_m[..., 1])))
