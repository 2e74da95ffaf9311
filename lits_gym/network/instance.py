"""One time slot of the network, as named arrays."""

import math
from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np

from lits_gym.errors import InputError, warn
from lits_gym.network.doubts import instance_doubts
from lits_gym.network.fields import CEILINGS, FIELDS, RAIN_FIELDS, as_array, fit_shapes, normalise
from lits_gym.network.rain import RainCells


@dataclass(frozen=True, eq=False)
class Instance:
    """M cells (the macro cell, T wired, S satellite-backhauled), J users, N satellites.

    The access band has K subchannels and the backhaul Q. The constructor checks every field, and copies
    an array only to change its type or layout: `access_snr` is kept as a view of a (J, K, M) block.
    Treat the arrays as read-only, and make variants with `dataclasses.replace`.
    """

    access_snr: np.ndarray  # (M, J, K) received power over the subchannel's noise, linear
    coverage: np.ndarray  # (M, J) bool: the user may join the cell
    access_mhz: float  # width of one C-band subchannel
    fixed_capacity_mbps: np.ndarray  # (1 + T,)
    user_data_mbit: np.ndarray  # (J,) D_j
    period_s: float
    user_value_mbps: float  # μ
    backhaul_snr_per_w: np.ndarray  # (S, N, Q) from a 0 dBi antenna, linear
    antenna_gain: np.ndarray  # (S, N, N) [s, a, b]: toward satellite b while pointing at a, linear
    elevation_deg: np.ndarray  # (S, N)
    visible: np.ndarray  # (S, N) bool
    round_trip_s: np.ndarray  # (N,)
    backhaul_mhz: float  # width of one Ka-band subchannel
    max_links: int  # N_r
    max_power_w: float  # P^T
    min_separation_deg: float  # θ_th
    cell_xy_m: np.ndarray | None = None  # (M, 2) east and north of the macro cell; for drawing only
    user_xy_m: np.ndarray | None = None  # (J, 2)
    azimuth_deg: np.ndarray | None = None  # (N,) clockwise from north, at the macro cell
    access_max_bits_per_hz: float = math.inf  # the ceiling on a user's spectral efficiency
    backhaul_max_bits_per_hz: float = math.inf  # and on a link's
    # For drawing only, as the channels include the rain
    rain_cell_xy_m: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # (C, 2)
    rain_cell_peak_mm_per_h: float = 0.0
    rain_cell_height_km: float = 0.0
    rain_cell_carrier_ghz: float = 0.0
    check_units: InitVar[bool] = True  # warn of values that are surely in the wrong unit

    def __post_init__(self, check_units: bool) -> None:
        for name in CEILINGS:
            if getattr(self, name) is None:  # as in a scenario
                object.__setattr__(self, name, math.inf)
        arrays = {
            name: as_array(name, getattr(self, name))
            for name, kind in FIELDS.items()
            if getattr(self, name) is not None or not kind.is_optional or name in RAIN_FIELDS
        }
        for name, shape in fit_shapes({name: array.shape for name, array in arrays.items()}).items():
            array = arrays[name] if arrays[name].shape == shape else arrays[name].reshape(shape)
            object.__setattr__(self, name, normalise(name, array))
        for name in ("rain_cell_peak_mm_per_h", "rain_cell_carrier_ghz") if self.rain else ():
            if getattr(self, name) < 1:
                raise InputError(f"field '{name}' must be at least 1, as there are rain cells")
        if check_units:
            for doubt in instance_doubts(vars(self)):
                warn(doubt)

    def __getstate__(self) -> dict[str, Any]:
        # Pickle would store the view in its own order, and the copy would lose the kernels' layout.
        return {**vars(self), "access_snr": self.access_snr.transpose(1, 2, 0)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, access_snr=state["access_snr"].transpose(2, 0, 1))

    @property
    def rain(self) -> RainCells | None:
        """The rain cells, if there are any."""
        return RainCells(*(getattr(self, name) for name in RAIN_FIELDS)) if len(self.rain_cell_xy_m) else None

    @property
    def cells(self) -> int:
        return self.access_snr.shape[0]

    @property
    def users(self) -> int:
        return self.access_snr.shape[1]

    @property
    def access_subchannels(self) -> int:
        return self.access_snr.shape[2]

    @property
    def first_lsc(self) -> int:
        """1 + T: terminal s serves cell `first_lsc + s`."""
        return len(self.fixed_capacity_mbps)

    @property
    def terminals(self) -> int:
        return self.backhaul_snr_per_w.shape[0]

    @property
    def satellites(self) -> int:
        return self.backhaul_snr_per_w.shape[1]

    @property
    def backhaul_subchannels(self) -> int:
        return self.backhaul_snr_per_w.shape[2]
