"""Rain: its loss for each kilometre, and cells of it that stand between the terminals and the satellites.

From a peak R at a cell's centre, the rate falls exponentially to 0.4 mm/h at 10 − 1.5 log₁₀ R km, where the
cell ends. That is the profile of ITU-R P.452-18, as Ivica Stevanovic's MATLAB version gives it. Rates add
where cells overlap. A link's loss is summed at 32 points of its path up to the rain's height, at circular
polarisation. The law of P.838-3 gives all 64 of ITU-R's validation examples to a relative 10⁻⁸.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lits_gym.errors import InputError

CIRCULAR_TILT_DEG = 45.0
MIN_PEAK_MM_PER_H = 1.0  # a cell grows without limit as its peak nears the rate at its edge
MIN_PATH_ELEVATION_DEG = 5.0  # a flat layer's cosecant law diverges at the horizon, so no path is longer
_EDGE_MM_PER_H = 0.4
_TILE_M = 120e3  # the pattern repeats only after this, which is more than a pass or a path covers
_PATH_STEPS = 32


class _Fit(NamedTuple):
    """A curve of ITU-R P.838-3 in x = log10(GHz): Σ a exp(−((x − b) / c)²) + slope · x + offset."""

    a: tuple[float, ...]
    b: tuple[float, ...]
    c: tuple[float, ...]
    slope: float
    offset: float

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-(((x[..., None] - self.b) / self.c) ** 2)) @ self.a + self.slope * x + self.offset


# Tables 1 to 4: log10 k and α, for horizontal and vertical polarisation
_LOG_K_H = _Fit(
    (-5.33980, -0.35351, -0.23789, -0.94158),
    (-0.10008, 1.26970, 0.86036, 0.64552),
    (1.13098, 0.45400, 0.15354, 0.16817),
    -0.18961,
    0.71147,
)
_LOG_K_V = _Fit(
    (-3.80595, -3.44965, -0.39902, 0.50167),
    (0.56934, -0.22911, 0.73042, 1.07319),
    (0.81061, 0.51059, 0.11899, 0.27195),
    -0.16398,
    0.63297,
)
_ALPHA_H = _Fit(
    (-0.14318, 0.29591, 0.32177, -5.37610, 16.1721),
    (1.82442, 0.77564, 0.63773, -0.96230, -3.29980),
    (-0.55187, 0.19822, 0.13164, 1.47828, 3.43990),
    0.67849,
    -1.95537,
)
_ALPHA_V = _Fit(
    (-0.07771, 0.56727, -0.20238, -48.2991, 48.5833),
    (2.33840, 0.95545, 1.14520, 0.791669, 0.791459),
    (-0.76284, 0.54039, 0.26809, 0.116226, 0.116479),
    -0.053739,
    0.83433,
)


def rain_loss_db_per_km(
    rate_mm_per_h: ArrayLike, carrier_ghz: ArrayLike, elevation_deg: ArrayLike, tilt_deg: ArrayLike
) -> Any:
    """The specific attenuation k·R^α of ITU-R P.838-3. Arrays broadcast, and numbers give a number.

    Args:
        rate_mm_per_h: the rain rate R.
        carrier_ghz: from 1 to 1000.
        elevation_deg: of the path.
        tilt_deg: of the polarisation: 0 for horizontal, 90 for vertical and 45 for circular.
    """
    arguments = (
        _within("rate_mm_per_h", rate_mm_per_h, 0, 1e4),
        _within("carrier_ghz", carrier_ghz, 1, 1000),
        _within("elevation_deg", elevation_deg, -90, 90),
        _within("tilt_deg", tilt_deg, -360, 360),
    )
    try:
        np.broadcast_shapes(*(each.shape for each in arguments))
    except ValueError:
        raise InputError(f"the shapes {[each.shape for each in arguments]} do not broadcast") from None
    k, alpha = _coefficients(*arguments[1:])
    loss = k * arguments[0] ** alpha
    return loss if loss.ndim else float(loss)


def _coefficients(
    carrier_ghz: ArrayLike, elevation_deg: ArrayLike, tilt_deg: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    x = np.asarray(np.log10(carrier_ghz))
    horizontal = (1 + np.cos(np.radians(elevation_deg)) ** 2 * np.cos(2 * np.radians(tilt_deg))) / 2
    k_h, k_v = horizontal * 10 ** _LOG_K_H.at(x), (1 - horizontal) * 10 ** _LOG_K_V.at(x)
    return k_h + k_v, (k_h * _ALPHA_H.at(x) + k_v * _ALPHA_V.at(x)) / (k_h + k_v)


def _within(name: str, value: ArrayLike, least: float, most: float) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r:.60}")
    for wrong in array[~((least <= array) & (array <= most))][:1]:
        raise InputError(f"{name} must be from {least:g} to {most:g}, not {wrong:g}")
    return array.astype(float)


class RainCells(NamedTuple):
    """Rain at one moment: upright cells, each with the exponential profile of ITU-R P.452-18."""

    xy_m: np.ndarray  # (C, 2) the centres in one tile, east and north of the macro cell
    peak_mm_per_h: float
    height_km: float  # above the ground
    carrier_ghz: float

    @property
    def edge_m(self) -> float:
        """From a cell's centre to where it ends."""
        return 1e3 * (10 - 1.5 * math.log10(self.peak_mm_per_h))

    def moved(self, shift_m: np.ndarray) -> "RainCells":
        """The same rain, this far to the east and north."""
        return self._replace(xy_m=(self.xy_m + shift_m + _TILE_M / 2) % _TILE_M - _TILE_M / 2)

    def rate_mm_per_h(self, east_m: np.ndarray, north_m: np.ndarray) -> np.ndarray:
        """The rain at these points. Where cells overlap, their rates add."""
        rate, edge_m = np.zeros(east_m.shape), self.edge_m
        decay_per_m = math.log(_EDGE_MM_PER_H / self.peak_mm_per_h) / edge_m
        for east, north in self._centres_near(east_m, north_m):
            distance_m = np.sqrt((east_m - east) ** 2 + (north_m - north) ** 2)
            rate += np.exp(decay_per_m * distance_m) * (distance_m <= edge_m)
        return self.peak_mm_per_h * rate

    def loss_db(self, origin_xy_m: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """(S, N) from (S, 2) points along (S, N, 3) unit vectors, up to the rain's height.

        The wave is circularly polarised. A path that points below the horizon gets 0.
        """
        loss_db, is_up = np.zeros(direction.shape[:2]), direction[:, :, 2] > 0
        origin_m, (east, north, up) = origin_xy_m[np.nonzero(is_up)[0]], direction[is_up].T
        length_km = self.height_km * cosecant(up)
        along_m = 1e3 * length_km[:, None] * (np.arange(_PATH_STEPS) + 0.5) / _PATH_STEPS
        rate = self.rate_mm_per_h(
            origin_m[:, :1] + along_m * east[:, None], origin_m[:, 1:] + along_m * north[:, None]
        )
        k, alpha = _coefficients(self.carrier_ghz, 90.0, CIRCULAR_TILT_DEG)  # the same at any elevation
        loss_db[is_up] = k * (rate**alpha).mean(axis=1) * length_km
        return loss_db

    def _centres_near(self, east_m: np.ndarray, north_m: np.ndarray) -> Iterator[np.ndarray]:
        """Of the cells, in any tile, that may reach the points."""
        if not east_m.size:
            return
        low_m = np.array([east_m.min(), north_m.min()]) - self.edge_m
        high_m = np.array([east_m.max(), north_m.max()]) + self.edge_m
        first_m = low_m + (self.xy_m - low_m) % _TILE_M
        for tile in itertools.product(*(range(math.ceil(span / _TILE_M)) for span in high_m - low_m)):
            centres_m = first_m + _TILE_M * np.array(tile)
            yield from centres_m[(centres_m <= high_m).all(axis=1)]


def draw_cell_centres(spacing_km: float, rng: np.random.Generator) -> np.ndarray:
    """(C, 2) a Poisson field with, on average, one cell in each square of that side."""
    return _TILE_M * (rng.random((rng.poisson((_TILE_M / 1e3 / spacing_km) ** 2), 2)) - 0.5)


def cosecant(sin_elevation: np.ndarray) -> np.ndarray:
    """A slant path through a flat layer, as a multiple of the layer's depth."""
    return 1 / np.maximum(sin_elevation, math.sin(math.radians(MIN_PATH_ELEVATION_DEG)))
