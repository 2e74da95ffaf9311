"""The sky: satellites where they stand, terminals around the rim, and the links between them."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import FigureBase
from matplotlib.projections.polar import PolarAxes

from lits_gym.drawing import style
from lits_gym.drawing.scene import Scene
from lits_gym.drawing.sky_plot import MAX_LABELS, add_sky_axes, sky_point
from lits_gym.network.instance import Instance
from lits_gym.network.rain import RainCells
from lits_gym.network.scoring import Score

_USUAL_EDGE_DEG = 35.0  # the paper's mask; an instance does not keep its own
_ZOOM_ABOVE_DEG = 75.0
_THICKEST_EFFICIENCY = 12.0  # bit/s/Hz
_RAIN_LEVELS_DB = (1, 3, 6, 10, 20, 40)
_RAIN_COLOURS = LinearSegmentedColormap.from_list("rain", ["#FDE0F3", "#B673B0"])(np.linspace(0, 1, 6))


class SkyLinks:
    """A link's width shows its rate. Without azimuths, the satellites are spread evenly around the zenith."""

    def __init__(self, figure: FigureBase, box: tuple[float, float, float, float], scene: Scene) -> None:
        instance = scene.instance
        # Terminals lie so close together that one sky serves them all.
        elevation_deg = instance.elevation_deg.max(axis=0, initial=-90.0)
        is_seen = instance.visible.sum(axis=0) > 0
        edge_deg = _edge_deg(elevation_deg, is_seen)
        axes = add_sky_axes(figure, edge_deg)
        axes.set_position(box)
        axes.lines[0].set(color="0.75", linestyle="-")  # only the plot's edge here, and no mask
        edge = 90.0 - edge_deg
        rim = min(1.16 * edge, 90.0)
        axes.set_ylim(0, rim)
        axes.tick_params(labelsize="small", pad=0)
        azimuth_deg = instance.azimuth_deg
        if azimuth_deg is None:
            azimuth_deg = np.linspace(0, 360, instance.satellites, endpoint=False)
            axes.set_xticks([])
        title = "Sky (no azimuths)" if instance.azimuth_deg is None else "Sky"
        absent = "no terminals" if not instance.terminals else "" if is_seen.any() else "no satellite in view"
        axes.set_title(f"{title}: {absent}" if absent else f"{title}, terminals on the rim", y=1.06)
        if instance.rain and instance.azimuth_deg is not None:
            _add_rain(axes, instance.rain, edge_deg)

        self._scale = style.crowd_scale(instance.terminals, 30)
        self._satellites = np.column_stack(sky_point(azimuth_deg, elevation_deg))
        ring = np.full(instance.terminals, min((edge + rim) / 2, 0.95 * rim))
        self._terminals = np.column_stack([_terminal_angles(instance), ring])
        self._links = LineCollection([], colors=style.LSC.colour, alpha=0.5, capstyle="round", zorder=2)
        axes.add_collection(self._links, autolim=False)
        self._linked = style.add_marks(axes, **style.cell_mark(style.LSC, self._scale))
        idle = {"mfc": "white", "mec": style.LSC.colour}
        self._idle = style.add_marks(axes, **style.cell_mark(style.LSC, 0.85 * self._scale) | idle)
        self._overloaded = style.add_marks(axes, ms=11 * math.sqrt(self._scale), **style.OVERLOAD_MARK)
        is_labelled = is_seen.sum() <= MAX_LABELS
        satellites = style.add_marks(axes, ms=13 if is_labelled else 7, **style.SATELLITE_MARK)
        satellites.set_data(self._satellites[is_seen].T)
        labels = [
            axes.text(angle, radius, str(index), ha="center", va="center_baseline", size=7.5)
            for index, (angle, radius) in enumerate(self._satellites)
            if is_labelled and is_seen[index]
        ]
        self.moving: list[Artist] = [self._links, *axes.lines[1:], *labels]
        self.turn = style.add_marks(axes, **style.TURN_MARK)

    def update(self, scene: Scene, result: Score) -> None:
        instance = scene.instance
        terminal, satellite = np.array([link[:2] for link in scene.allocation.links], int).reshape(-1, 2).T
        # A terminal's links to one satellite would hide each other, so they make one line.
        pairs, pair = np.unique(np.column_stack([terminal, satellite]), axis=0, return_inverse=True)
        pair = pair.ravel()  # NumPy 2.0.0 gives a column
        efficiency = np.bincount(pair, result.link_rate_mbps) / instance.backhaul_mhz
        ends = [self._terminals[pairs[:, 0]], self._satellites[pairs[:, 1]]]
        self._links.set_segments(list(np.stack(ends, axis=1)))
        widths_pt = self._scale * (0.3 + 1.5 * np.minimum(efficiency / _THICKEST_EFFICIENCY, 1.0))
        self._links.set_linewidth(widths_pt.tolist() or 0.0)
        self._linked.set_data(self._terminals[np.unique(terminal)].T)
        self._idle.set_data(np.delete(self._terminals, terminal, axis=0).T)
        self._overloaded.set_data(self._terminals[style.overloaded(result)[instance.first_lsc :]].T)
        self.turn.set_data(self._terminals[[] if scene.terminal is None else [scene.terminal]].T)


def _add_rain(axes: PolarAxes, rain: RainCells, edge_deg: float) -> None:
    """Shade each direction by its rain loss from the macro cell, on a scale that is always the same."""
    azimuth_deg, elevation_deg = np.meshgrid(np.linspace(0, 360, 91), np.linspace(max(edge_deg, 1), 90, 23))
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    direction = np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=2)
    loss_db = rain.loss_db(np.zeros((len(direction), 2)), direction)
    points = sky_point(azimuth_deg, elevation_deg)
    shades = axes.contourf(*points, loss_db, _RAIN_LEVELS_DB, colors=_RAIN_COLOURS, extend="max", zorder=0.2)
    bar = axes.figure.colorbar(shades, cax=axes.inset_axes((1.0, -0.06, 0.025, 0.28)))
    bar.ax.set_title("rain\n(dB)", size="small")
    bar.ax.tick_params(labelsize="x-small", length=2, pad=1)


def _edge_deg(elevation_deg: np.ndarray, is_seen: np.ndarray) -> float:
    """The lowest elevation shown. Satellites bunched overhead get a closer view."""
    if is_seen.any() and elevation_deg.min() > _ZOOM_ABOVE_DEG:
        return float(math.floor(elevation_deg.min() - 1.0))
    return max(5.0 * math.floor(elevation_deg[is_seen].min(initial=_USUAL_EDGE_DEG) / 5.0), 0.0)


def _terminal_angles(instance: Instance) -> np.ndarray:
    """Evenly spaced, in the order of the terminals' bearings from the macro cell if those are known."""
    rank = np.arange(instance.terminals)
    if instance.cell_xy_m is not None:
        east, north = (instance.cell_xy_m[instance.first_lsc :] - instance.cell_xy_m[0]).T
        rank = np.argsort(np.argsort(np.arctan2(east, north) % (2 * np.pi)))
    return 2 * np.pi * (rank + 0.5) / max(instance.terminals, 1)
