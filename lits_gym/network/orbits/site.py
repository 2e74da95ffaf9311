"""A place on the ground, and the rotation from SGP4's frame into its east, north and up.

The site is on the WGS84 ellipsoid at height 0. Directions are geometric, without refraction or light time.
The Earth's rotation comes from skyfield's own table, which changes with each release, so that version is
fixed and a seed keeps its sky.
"""

import functools
import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from skyfield.api import Timescale, load, wgs84
from skyfield.sgp4lib import theta_GMST1982

from lits_gym.errors import require_number
from lits_gym.network.orbits.times import DAY_S


@dataclass(frozen=True)
class Site:
    """A point on the WGS84 ellipsoid. South and west are negative."""

    latitude_deg: float
    longitude_deg: float

    def __post_init__(self) -> None:
        require_number("the latitude", self.latitude_deg, -90, 90, " degrees")
        require_number("the longitude", self.longitude_deg, -180, 360, " degrees")

    def local_m(self, teme_km: np.ndarray, start: datetime, offsets_s: np.ndarray) -> np.ndarray:
        """East, north and up from the site, (N, T, 3), of N satellites' TEME positions at T times."""
        time = _timescale().from_datetime(start)
        sidereal, _ = theta_GMST1982(time.whole, time.ut1_fraction + offsets_s / DAY_S)
        meridian = sidereal + math.radians(self.longitude_deg)
        x_m, y_m, z_m = np.moveaxis(1e3 * teme_km, -1, 0)
        # In the plane of the site's meridian: away from the Earth's axis, and along it.
        site_outward_m, _, site_z_m = wgs84.latlon(self.latitude_deg, 0.0).itrs_xyz.m
        outward_m = x_m * np.cos(meridian) + y_m * np.sin(meridian) - site_outward_m
        along_m = z_m - site_z_m
        east_m = y_m * np.cos(meridian) - x_m * np.sin(meridian)
        sine, cosine = math.sin(math.radians(self.latitude_deg)), math.cos(math.radians(self.latitude_deg))
        north_m, up_m = cosine * along_m - sine * outward_m, sine * along_m + cosine * outward_m
        return np.stack([east_m, north_m, up_m], axis=-1)


def altitude_m(teme_km: np.ndarray) -> np.ndarray:
    """Height above the WGS84 ellipsoid, taken along the radius, which is right to within tens of metres."""
    radius_km = np.linalg.norm(teme_km, axis=-1)
    stretch = (1 - 1 / wgs84.inverse_flattening) ** -2 - 1
    return 1e3 * radius_km - wgs84.radius.m / np.sqrt(1 + stretch * (teme_km[..., 2] / radius_km) ** 2)


@functools.cache
def _timescale() -> Timescale:
    """Skyfield's bundled table of UT1. Taking UTC for it would move the site by up to 400 m."""
    return load.timescale(builtin=True)
