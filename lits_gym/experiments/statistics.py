"""Means and ratios of means, with 95% intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

Values = Sequence[float] | np.ndarray


class Interval(NamedTuple):
    """The ends are NaN where one value gives no spread."""

    mean: float
    low: float
    high: float


NO_INTERVAL = Interval(math.nan, math.nan, math.nan)


def mean_interval(values: Values) -> Interval:
    """Student's t interval of the mean."""
    mean = float(np.mean(values))
    half = _half_width(np.asarray(values, float))
    return Interval(mean, mean - half, mean + half)


def ratio_interval(values: Values, reference: Values) -> Interval:
    """mean(values) / mean(reference), paired by instance: the delta method with Student's t.

    Unlike a percentile bootstrap, it does not run narrow on a handful of instances or seeds.
    """
    top, bottom = np.asarray(values, float), np.asarray(reference, float)
    if bottom.mean() == 0:
        return NO_INTERVAL
    ratio = float(top.mean() / bottom.mean())
    half = _half_width(top - ratio * bottom) / abs(float(bottom.mean()))
    return Interval(ratio, ratio - half, ratio + half)


def _half_width(values: np.ndarray) -> float:
    if len(values) < 2:
        return math.nan
    return float(stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values)))
