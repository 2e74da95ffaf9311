"""TUASA (Algorithm 1): user association and subchannel allocation at given multipliers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lits_gym.errors import require_number
from lits_gym.experts.proposals import Preferences, match, new_market
from lits_gym.network.access import covering_cells
from lits_gym.network.allocation import Assignment
from lits_gym.network.formulas import distortion_at
from lits_gym.network.instance import Instance
from lits_gym.network.scenario import PRESETS


@dataclass(frozen=True)
class Attitude:
    """The exponents of the preference ζ = own SNR^(ρ₁ (1 − λ)) / cross SNR^ρ₂.

    `as_printed` takes the paper's own form, |own h|^(ρ₁ λ) / |cross h|^ρ₂, on the raw channel gains.
    Both forms shun a cell whose λ is high, since an SNR is above 1 and a gain far below it. An instance
    holds only SNRs, so gains are worked out at the paper's 23 dBm and −174 dBm/Hz.
    """

    rho1: float = 1.0
    rho2: float = 0.5
    as_printed: bool = False

    def __post_init__(self) -> None:
        require_number("rho1", self.rho1, 0, math.inf)
        require_number("rho2", self.rho2, 0, math.inf)


DEFAULT_ATTITUDE = Attitude()
ATTITUDES = {"pessimistic": Attitude(0, 1), "neutral": Attitude(1, 1), "optimistic": Attitude(1, 0)}


class TuasaResult(NamedTuple):
    users: tuple[Assignment, ...]  # before repair
    start_rounds: int
    rounds: int  # of the matching process that had a proposal


def _log_snr_per_gain(access_mhz: float) -> float:
    """ln(p_u / σ²). An instance holds only SNRs, so this takes the paper's power and noise density."""
    paper = PRESETS["paper"]
    return (paper.user_power_dbm - paper.noise_dbm_per_hz) * math.log(10) / 10 - math.log(1e6 * access_mhz)


class Tuasa:
    """TUASA on one instance, which can be run at one λ after another."""

    def __init__(self, instance: Instance, attitude: Attitude = DEFAULT_ATTITUDE) -> None:
        snr = np.require(instance.access_snr.transpose(1, 2, 0), float, ["C", "W"])
        band = instance.access_mhz, distortion_at(instance.access_max_bits_per_hz)
        self._market = new_market(snr, None, covering_cells(instance), *band, instance.user_value_mbps)
        self._attitude = attitude

    def run(self, multipliers: float | np.ndarray) -> TuasaResult:
        users, _, cells = self._market.snr.shape
        price, attitude = np.full(cells, multipliers, float), self._attitude
        preferences = Preferences(
            own_exponent=attitude.rho1 * (price if attitude.as_printed else 1.0 - price),
            cross_exponent=float(attitude.rho2),
            receiver_weight=1.0 - price,
            player_weight=np.ones(users),
            strikes_off=True,
            log_snr_per_gain=_log_snr_per_gain(self._market.width_mhz) if attitude.as_printed else 0.0,
        )
        matching, start_rounds, rounds = match(self._market, preferences)
        served = np.flatnonzero(matching.receiver >= 0)
        columns = served.tolist(), matching.receiver[served].tolist(), matching.subchannel[served].tolist()
        return TuasaResult(tuple(map(Assignment, *columns)), start_rounds, rounds)
