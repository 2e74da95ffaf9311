"""Means and ratios of means, with 95% intervals.

Values are one for each instance, or else a row of them for each training seed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit  # Student's t quantile; scipy.stats takes half a second to import

Values = Sequence[float] | np.ndarray


class Interval(NamedTuple):
    """The ends are NaN where there is no spread: of one value, or of values that are not all finite."""

    mean: float
    low: float
    high: float


NO_INTERVAL = Interval(math.nan, math.nan, math.nan)


def mean_interval(values: Values) -> Interval:
    """Student's t interval of the mean. The half-widths over instances and over seeds add in squares."""
    table = np.atleast_2d(np.asarray(values, float))
    mean = float(table.mean())
    half = math.hypot(_half_width(table.mean(axis=0)), _across_seeds(table))
    return Interval(mean, mean - half, mean + half)


def ratio_interval(values: Values, reference: Values) -> Interval:
    """mean(values) / mean(reference), paired by instance: the delta method with Student's t.

    Unlike a percentile bootstrap, it does not run narrow on a handful of instances or seeds. It is
    undefined unless the reference is positive and finite: else a worse result could have the better ratio.
    If the reference's own interval reaches zero, the ratio's is unbounded (Fieller), and so it gets none.
    """
    top, bottom = (np.atleast_2d(np.asarray(each, float)) for each in (values, reference))
    if not 0 < bottom.mean() < math.inf:
        return NO_INTERVAL
    ratio, half = float(top.mean() / bottom.mean()), math.nan
    if math.isfinite(ratio) and mean_interval(bottom).low > 0:
        by_seeds = () if np.array_equal(top, bottom) else (_across_seeds(top), ratio * _across_seeds(bottom))
        by_instances = _half_width(top.mean(axis=0) - ratio * bottom.mean(axis=0))
        half = math.hypot(by_instances, *by_seeds) / float(bottom.mean())
    return Interval(ratio, ratio - half, ratio + half)


def digits_for(size: float) -> int:
    """After the point, so that a number of this size shows three significant ones."""
    return max(2 - math.floor(math.log10(abs(size))), 0) if size and math.isfinite(size) else 0


def _across_seeds(table: np.ndarray) -> float:
    return _half_width(table.mean(axis=1)) if len(table) > 1 else 0.0


def _half_width(values: np.ndarray) -> float:
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
