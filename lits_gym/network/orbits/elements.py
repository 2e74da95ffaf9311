"""One satellite's mean elements, whichever format they came from, and whether they still give an orbit.

Long after re-entry SGP4 stops reporting an error, and gives an orbit that grows without limit. So a satellite
has decayed if, at the time or four fifths of the way to it from the epoch, SGP4 reports an error, the mean
perigee is under 80 km, or the mean semi-major axis has grown by over 10%. So has one past an OMM's
DECAY_DATE. Height alone never counts, so GPS, geostationary and Molniya satellites stay.
"""

import math
from dataclasses import dataclass
from datetime import datetime

from sgp4.api import WGS72, Satrec

from lits_gym.errors import InputError
from lits_gym.network.orbits.times import sgp4_days

DAY_MINUTES = 1440.0
REENTRY_KM = 80.0
MAX_ORBIT_GROWTH = 1.1
_PLACEHOLDER_IDS = (0, 99999)


@dataclass(frozen=True, slots=True)
class ElementSet:
    """SGP4's mean elements. The derivatives of the mean motion are left out, as SGP4 does not use them."""

    name: str
    norad_id: int
    epoch: datetime
    revolutions_per_day: float
    eccentricity: float
    inclination_deg: float
    node_deg: float  # right ascension of the ascending node
    perigee_deg: float  # argument of perigee
    mean_anomaly_deg: float
    drag: float  # B*, per Earth radius
    gone_by: datetime | None = None  # the end of the day of re-entry, where the catalogue records one

    def __post_init__(self) -> None:
        if not 0 < self.revolutions_per_day < 100:
            raise InputError(f"{self.revolutions_per_day} revolutions a day is not a possible mean motion")
        if not 0 <= self.eccentricity < 1:
            raise InputError(f"the eccentricity must be from 0 to below 1, not {self.eccentricity}")
        if not abs(self.inclination_deg) <= 180:
            raise InputError(f"the inclination must be within 180 degrees, not {self.inclination_deg}")

    @property
    def identity(self) -> int | str:
        """Equal for two sets of one satellite: its number, or its name while it has no number of its own."""
        return self.name if self.norad_id in _PLACEHOLDER_IDS else self.norad_id

    def propagator(self) -> Satrec:
        """A fresh SGP4 model of this orbit."""
        model = Satrec()
        model.sgp4init(
            WGS72,  # the gravity model that published elements are fitted with
            "i",
            0,  # sgp4 refuses a catalogue number above 339999, and has no use for one
            sgp4_days(self.epoch),
            self.drag,
            0.0,
            0.0,
            self.eccentricity,
            math.radians(self.perigee_deg),
            math.radians(self.inclination_deg),
            math.radians(self.mean_anomaly_deg),
            self.revolutions_per_day * math.tau / DAY_MINUTES,
            math.radians(self.node_deg),
        )
        return model


def has_decayed(elements: ElementSet, model: Satrec, time: datetime) -> bool:
    """Whether the satellite has come down by `time`, or its drag term has carried the orbit into nonsense.

    SGP4 scales the orbit by the square of a polynomial in time. After re-entry that polynomial passes
    through zero, so the orbit grows back through its old size and on without limit, all with no error
    code. At four fifths of the way there it is still far too small, which gives such a ghost away.
    """
    if elements.gone_by is not None and time >= elements.gone_by:
        return True
    minutes = (time - elements.epoch).total_seconds() / 60
    for share in (1.0, 0.8):
        error, position_km, _ = model.sgp4_tsince(share * minutes)
        perigee_km = (model.am * (1 - model.em) - 1) * model.radiusearthkm
        in_orbit = perigee_km > REENTRY_KM and model.am < MAX_ORBIT_GROWTH * model.a
        if error or not in_orbit or not math.isfinite(sum(position_km)):
            return True
    return False
