"""What happens whatever the users choose: they move, their channels change, and their measurements err.

Arrays over users and cells are (J, M).
"""

import math
from collections import deque

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from lits_gym.envs.tasks.mobility.movement import Movement, checked_track
from lits_gym.envs.tasks.mobility.recorded import Tracks
from lits_gym.envs.tasks.mobility.settings import Settings
from lits_gym.network.channels import from_db, los_probability, rayleigh_fading, umi_path_loss_db
from lits_gym.network.generate import generate
from lits_gym.network.ground import coverage_at
from lits_gym.network.scenario import Scenario


class World:
    """Its attributes are those of the coming slot. Slot 0 is played by the reset."""

    def __init__(
        self, scenario: Scenario, settings: Settings, movement: Movement | Tracks, rng: np.random.Generator
    ) -> None:
        self.scenario, self.settings = scenario, settings
        drawn = movement.less_their_site(scenario) if isinstance(movement, Tracks) else scenario
        self.network = generate(drawn, rng)  # its cells and its backhaul last for the episode
        moving, self._rng = (np.random.default_rng(seed) for seed in rng.integers(2**63, size=2))
        times_s = settings.slot_s * np.arange(settings.slots + 1)
        if isinstance(movement, Tracks):
            self.track_m, self.presence = movement.stretch(times_s, moving)
        else:
            start_m = np.asarray(self.network.user_xy_m)
            radius_m = max(np.hypot(*start_m.T).max(), 1.0) if scenario.user_sites else scenario.radius_m
            speed_m_per_s = moving.choice(settings.speeds_km_per_h, scenario.users) / 3.6
            self.track_m = checked_track(movement, start_m, speed_m_per_s, times_s, radius_m, moving)
            self.presence = np.ones(self.track_m.shape[:2], bool)

        pairs = scenario.users, scenario.cells
        self.tie_break = self._rng.random((scenario.cells, scenario.access_subchannels))
        self._sight, self._shadow = self._rng.standard_normal((2, *pairs))  # each of unit variance
        self._measured_db: deque[np.ndarray] = deque(maxlen=settings.report_age_slots + 1)
        self.slot = 0
        self._draw()
        self.reported_snr_db = self._measured_db[0]

    @property
    def xy_m(self) -> np.ndarray:
        return self.track_m[self.slot]

    def advance(self) -> None:
        """Go to the next slot. After the last one only the reports move on."""
        settings = self.settings
        self.slot = min(self.slot + 1, settings.slots)
        moved_m = np.hypot(*(self.xy_m - self.track_m[self.slot - 1]).T)[:, None]
        self._sight = self._drift(self._sight, moved_m / settings.sight_correlation_m)
        correlation_m = np.where(self.line_of_sight, settings.los_correlation_m, settings.nlos_correlation_m)
        self._shadow = self._drift(self._shadow, moved_m / correlation_m)
        self._draw()
        weight = settings.report_weight
        self.reported_snr_db = (1 - weight) * self.reported_snr_db + weight * self._measured_db[0]

    def _drift(self, process: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Gudmundson's model: a Gaussian process whose correlation falls as exp(−distance)."""
        kept = np.exp(-distance)
        return kept * process + np.sqrt(1 - kept**2) * self._rng.standard_normal(process.shape)

    def _draw(self) -> None:
        scenario, settings, rng = self.scenario, self.settings, self._rng
        distance_m = cdist(self.xy_m, self.network.cell_xy_m)
        # No cell covers an absent user, so it holds no subchannel and has none to ask for.
        self.coverage = coverage_at(scenario, distance_m) & self.presence[self.slot, :, None]
        self.line_of_sight = ndtr(self._sight) < los_probability(distance_m)
        spread_db = np.where(self.line_of_sight, settings.los_shadowing_db, settings.nlos_shadowing_db)
        self.shadowing_db = spread_db * self._shadow
        loss_db = umi_path_loss_db(distance_m, self.line_of_sight, scenario.access_carrier_ghz)
        noise_dbm = scenario.noise_dbm_per_hz + 10 * math.log10(scenario.access_mhz * 1e6)
        mean_snr_db = scenario.user_power_dbm - noise_dbm - loss_db - self.shadowing_db
        self.mean_snr = from_db(mean_snr_db)  # at full power
        # A user sends on one subchannel, chosen before the fading is known, so one draw serves them all.
        self.snr = self.mean_snr * rayleigh_fading(distance_m.shape, rng)
        self._measured_db.append(
            mean_snr_db + settings.report_error_db * rng.standard_normal(distance_m.shape)
        )
        self.order = rng.permutation(scenario.users)  # in which cells answer requests
