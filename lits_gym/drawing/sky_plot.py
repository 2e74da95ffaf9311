"""The sky as a polar plot: the zenith at the centre, north up and east to the right, as on a map."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure, FigureBase
from matplotlib.projections.polar import PolarAxes
from numpy.typing import ArrayLike

from lits_gym.drawing.charts import OKABE_ITO

MAX_LABELS = 16
_MARGIN_DEG = 10.0  # of sky shown below the mask


def sky_point(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The (angle, radius) at which to plot a direction on the axes of `add_sky_axes`."""
    return np.radians(azimuth_deg), 90.0 - np.asarray(elevation_deg, dtype=float)


def add_sky_axes(figure: FigureBase, min_elevation_deg: float) -> PolarAxes:
    """Add empty axes with compass points, elevation rings and the mask."""
    axes = cast(PolarAxes, figure.add_subplot(projection="polar"))
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetagrids(range(0, 360, 45), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    mask = 90.0 - min_elevation_deg
    rim = min(mask + _MARGIN_DEG, 90.0)
    rings = [ring for ring in range(15, 90, 15) if ring < mask - 5] + [mask]
    axes.set_rgrids(rings, [f"{90 - ring:g}°" for ring in rings], angle=22.5, color="0.4", fontsize="small")
    axes.grid(color="0.88")
    axes.set_axisbelow(True)
    around = np.linspace(0, 2 * np.pi, 181)
    axes.fill_between(around, mask, rim, color="0.93", linewidth=0, zorder=0)
    axes.plot(around, np.full_like(around, mask), color=OKABE_ITO["vermilion"], linestyle="--", linewidth=1)
    axes.set_ylim(0, rim)
    return axes


def plot_sky(
    names: Sequence[str],
    azimuth_deg: np.ndarray,
    elevation_deg: np.ndarray,
    min_elevation_deg: float,
    title: str,
) -> Figure:
    """A dot for each satellite, with the names of the highest."""
    figure = Figure(figsize=(7, 7.4), dpi=130)
    figure.subplots_adjust(left=0.06, right=0.94, bottom=0.05, top=0.88)
    axes = add_sky_axes(figure, min_elevation_deg)
    angle, radius = sky_point(azimuth_deg, elevation_deg)
    axes.scatter(angle, radius, s=45, color=OKABE_ITO["blue"], edgecolors="white", zorder=3)
    axes.set_title(title, parse_math=False)
    axes.apply_aspect()  # fixes where the dots are, so that names can be measured
    taken: list[Any] = []
    for index in np.argsort(radius)[:MAX_LABELS]:
        label = axes.annotate(
            names[index],
            (angle[index], radius[index]),
            xytext=(0, 5),
            textcoords="offset points",
            ha="center",
            fontsize="x-small",
            parse_math=False,
        )
        box = label.get_window_extent()
        if box.count_overlaps(taken):
            label.remove()
        else:
            taken.append(box)
    return figure
