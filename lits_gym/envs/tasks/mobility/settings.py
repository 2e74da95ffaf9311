"""The arguments of `Mobility-v0`, and their checks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lits_gym.envs.core.simultaneous import ACTION_FORMS
from lits_gym.errors import InputError, require_count, require_number, unknown_name, warn
from lits_gym.network.scenario import Scenario

_MOST_PAIRS = 5_000_000  # of a user and a cell, for which a slot takes about 600 MB
_MOST_POSITIONS = 10_000_000  # of all the users over an episode: 160 MB
_CHOICES = {"actions": tuple(ACTION_FORMS.values()), "rewards": ("difference", "own", "shared")}
_RANGES = {
    "slot_s": (1e-3, 10),
    "duration_s": (1e-3, 1e6),
    "los_shadowing_db": (0, 30),
    "nlos_shadowing_db": (0, 30),
    "los_correlation_m": (0.01, 1e6),
    "nlos_correlation_m": (0.01, 1e6),
    "sight_correlation_m": (0.01, 1e6),
    "report_error_db": (0, 30),
    "report_weight": (0.001, 1),
    "power_range_db": (0, 100),
    "power_step_db": (0.1, 100),
    "handover_s": (0, 60),
    "ping_pong_s": (0, 600),
    "hysteresis_db": (0, 100),
    "energy_price_per_w": (0, 1e9),
    "least_rate_mbps": (0, 1e6),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    # The problem
    objective: Any = None  # a `Utility` or its name. Default: the paper's r + μ
    energy_price_per_w: float = 0.0  # what a joule a second takes from a slot's objective
    duration_s: float = 10.0
    slot_s: float = 0.1
    handover_s: float = 0.05  # of silence

    # How the users play
    actions: str = "multi-discrete"
    rewards: str = "difference"
    power_range_db: float = 30.0  # below the scenario's `user_power_dbm`
    power_step_db: float = 6.0
    hysteresis_db: float = 3.0  # of the A3 rule

    # Movement, and the channels along the way: 3GPP TR 38.901's distances for an urban micro cell
    movement: Any = "lines"
    speeds_km_per_h: Any = (3.0, 30.0)  # each user draws one
    origin_m: Any = (0.0, 0.0)  # where the macro cell stands in a file of tracks
    los_shadowing_db: float = 3.0
    nlos_shadowing_db: float = 4.0
    los_correlation_m: float = 10.0
    nlos_correlation_m: float = 13.0
    sight_correlation_m: float = 50.0  # of whether there is a line of sight

    # What a user knows
    reported_cells: int = 4
    report_error_db: float = 2.0
    report_weight: float = 0.5  # of the newest measurement in the filter
    report_age_slots: int = 1

    # For the figures alone
    least_rate_mbps: float = 4.0
    ping_pong_s: float = 1.0

    def __post_init__(self) -> None:
        values = vars(self)
        for name, (least, most) in _RANGES.items():
            values[name] = require_number(name, values[name], least, most)
        for name in "reported_cells", "report_age_slots":
            values[name] = require_count(name, values[name], 1, 32)
        for name, known in _CHOICES.items():
            if values[name] not in known:
                raise InputError(unknown_name(name, str(values[name]), known))
        speeds = np.ravel(np.array(self.speeds_km_per_h, object)).tolist() or [self.speeds_km_per_h]
        values["speeds_km_per_h"] = tuple(require_number("speeds_km_per_h", each, 0, 500) for each in speeds)
        origin = np.ravel(np.array(self.origin_m, object)).tolist()
        if len(origin) != 2:
            raise InputError(f"origin_m must be two numbers, east and north, not {self.origin_m!r:.60}")
        values["origin_m"] = tuple(require_number("origin_m", each, -1e8, 1e8) for each in origin)
        if self.duration_s < self.slot_s:
            raise InputError(f"duration_s ({self.duration_s:g}) is shorter than one slot_s ({self.slot_s:g})")
        if abs(self.slots * self.slot_s - self.duration_s) > 1e-9 * self.duration_s:
            warn(f"duration_s is no whole number of slots, so it is taken as {self.slots * self.slot_s:g}")

    @property
    def slots(self) -> int:
        return round(self.duration_s / self.slot_s)

    @property
    def backoffs_db(self) -> np.ndarray:
        """How far each power level lies below full power."""
        return np.arange(0.0, self.power_range_db + 1e-9, self.power_step_db)

    def require_fit(self, scenario: Scenario) -> None:
        """Refuse sizes that cannot be played, before anything is allocated."""
        if not scenario.users:
            raise InputError("users must be at least 1 on the mobility task, where they are the players")
        for name, size, limit in (
            ("users × cells", scenario.users * scenario.cells, _MOST_PAIRS),
            ("users × slots (duration_s / slot_s)", scenario.users * self.slots, _MOST_POSITIONS),
        ):
            if size > limit:
                raise InputError(f"{name} is {size:,}, and the limit for moving users is {limit:,}")
