"""Walker patterns of circular orbits, and the three shells that are built in.

With P planes and T satellites, plane p has its ascending node at 360° p / P in a delta, and 180° p / P in a
star. On 2025-01-01 at 00:00 UTC its first satellite is 360° F p / T past that node. Orbits feel no drag, so a
pattern holds at any date. The altitude is over the equator, and the height above the ground grows by about 20
km toward the poles. Satellites are named as in starlink-PLANE-SLOT, and numbered from 1.

The shells' phasing F is an assumption, and not the operator's. Each has the F that keeps the closest approach
of any two satellites largest: 72, 46 and 78 km for Starlink, OneWeb and Kuiper. F hardly changes the mean
number in view. Above 35° at the paper's site they show 4–9, 3–8 and 4–8 satellites (1000 random times in a
year), and the longest passes last 204, 421 and 233 s (40 random spans of 1000 s).
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from sgp4.earth_gravity import wgs72

from lits_gym.errors import InputError, require_count, require_number, unknown_name, warn
from lits_gym.network.doubts import unit_doubts
from lits_gym.network.orbits.elements import ElementSet
from lits_gym.network.orbits.times import DAY_S

WALKER_EPOCH = datetime(2025, 1, 1, tzinfo=UTC)
MAX_SATELLITES = 100_000
_NODE_SPREAD_DEG = {"delta": 360.0, "star": 180.0}


@dataclass(frozen=True)
class Walker:
    """The pattern i: T/P/F, with T = `planes` × `per_plane` and F = `phasing`.

    At WALKER_EPOCH the first satellite of the first plane is at its ascending node, at right ascension 0.
    """

    inclination_deg: float
    altitude_km: float  # above the equator
    planes: int
    per_plane: int
    phasing: int = 0  # F: each plane's satellites are 360° F / T ahead of those in the plane to its west
    kind: str = "delta"  # the ascending nodes spread over 360° in a delta, and over 180° in a star

    def __post_init__(self) -> None:
        values, whose = vars(self), "a Walker pattern's"  # kept as plain numbers, which JSON can hold
        for name, least, most in ("inclination_deg", 0, 180), ("altitude_km", 150, 50_000):
            values[name] = require_number(f"{whose} {name}", values[name], least, most)
        for name in "planes", "per_plane":
            values[name] = require_count(f"{whose} {name}", values[name], 1)
        if self.planes * self.per_plane > MAX_SATELLITES:
            raise InputError(
                f"a Walker pattern has at most {MAX_SATELLITES:,} satellites, "
                f"not {self.planes} planes × {self.per_plane} = {self.planes * self.per_plane:,}"
            )
        values["phasing"] = require_count(f"{whose} phasing", self.phasing, 0, self.planes - 1)
        if (kind := str(self.kind).strip().lower()) not in _NODE_SPREAD_DEG:
            raise InputError(unknown_name("kind of Walker pattern", str(self.kind), _NODE_SPREAD_DEG))
        values["kind"] = kind
        for doubt in unit_doubts(vars(self)):
            warn(doubt)

    def elements(self, name: str = "walker") -> list[ElementSet]:
        """The satellites plane by plane, named NAME-PLANE-SLOT and numbered from 1.

        They feel no drag, as if kept on station, so the pattern holds at any date.
        """
        radius_km = wgs72.radiusearthkm + self.altitude_km
        revolutions_per_day = math.sqrt(wgs72.mu / radius_km**3) * DAY_S / math.tau
        return [
            ElementSet(
                name=f"{name}-{plane:02d}-{slot:02d}",
                norad_id=1 + plane * self.per_plane + slot,
                epoch=WALKER_EPOCH,
                revolutions_per_day=revolutions_per_day,
                eccentricity=0.0,
                inclination_deg=self.inclination_deg,
                node_deg=_NODE_SPREAD_DEG[self.kind] * plane / self.planes,
                perigee_deg=0.0,
                mean_anomaly_deg=360 * (slot + self.phasing * plane / self.planes) / self.per_plane % 360,
                drag=0.0,
            )
            for plane in range(self.planes)
            for slot in range(self.per_plane)
        ]


# The phasing is our assumption: in each shell, the F that keeps any two satellites farthest apart.
BUILT_IN = {
    "starlink": Walker(53.0, 550.0, planes=72, per_plane=22, phasing=65),
    "oneweb": Walker(87.9, 1200.0, planes=12, per_plane=49, phasing=10, kind="star"),
    "kuiper": Walker(51.9, 630.0, planes=34, per_plane=34, phasing=7),
}
