"""The ground: cells by kind, and users joined to them."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from lits_gym.drawing import style
from lits_gym.drawing.charts import OKABE_ITO
from lits_gym.drawing.scene import Scene
from lits_gym.network.scoring import Score


class GroundMap:
    """Without positions, cells stand on a grid, and served users ring their cell in subchannel order."""

    def __init__(self, axes: Axes, scene: Scene) -> None:
        instance = scene.instance
        columns = math.ceil(math.sqrt(instance.cells))
        if instance.cell_xy_m is None:
            row, column = np.divmod(np.arange(instance.cells), columns)
            self._cell_xy, self._user_xy = np.column_stack([column, -row]).astype(float), None
            axes.set(xticks=[], yticks=[], title="Cells in index order (no positions given)")
        else:
            self._cell_xy, self._user_xy = instance.cell_xy_m, instance.user_xy_m
            axes.set(xlabel="east (m)", ylabel="north (m)", title="Ground")
            if scene.backhaul_only and instance.azimuth_deg is not None:
                axes.set_title("Ground, with each link's bearing")
            elif not scene.backhaul_only and self._user_xy is None:
                axes.set_title("Ground (no positions given for users)")
        points = np.vstack([self._cell_xy, *([] if self._user_xy is None else [self._user_xy])])
        if scene.moving:
            axes.set_title("Ground: a dot grows with power, a ring is a handover", fontsize="medium")
            points = np.vstack([self._cell_xy, scene.moving.track_m[scene.moving.presence]])
        span = max(float(np.ptp(points, axis=0).max()), 1.0)
        self._reach = span / columns * (0.38 if instance.cell_xy_m is None else 0.3)
        half = span / 2 + (1.4 * self._reach if self._user_xy is None or scene.backhaul_only else 0.04 * span)
        east, north = (points.min(axis=0) + points.max(axis=0)) / 2
        axes.set(xlim=(east - half, east + half), ylim=(north - half, north + half), aspect="equal")
        axes.locator_params(nbins=5)

        scale = style.crowd_scale(instance.cells, 80)
        self._kinds = style.cell_kinds(instance)
        self._unserved = style.add_marks(axes, ms=3 * scale, **style.UNSERVED_MARK)
        self._bearings = axes.plot([], [], color=OKABE_ITO["orange"], lw=1.6 * scale)[0]
        self._joins = [axes.plot([], [], color=k.colour, lw=0.8 * scale, alpha=0.6)[0] for k in style.KINDS]
        self._served = [
            style.add_marks(axes, marker="o", ms=3.4 * scale, mew=0, color=k.colour) for k in style.KINDS
        ]
        cells = [style.add_marks(axes, **style.cell_mark(kind, scale)) for kind in style.KINDS]
        for index, marks in enumerate(cells):
            marks.set_data(self._cell_xy[self._kinds == index].T)
        self._overloaded = style.add_marks(axes, ms=12 * math.sqrt(scale), **style.OVERLOAD_MARK)
        self._handovers = style.add_marks(axes, **style.TURN_MARK | {"ms": 10 * scale, "mew": 0.9})
        self._powers, self._scale = axes.scatter([], [], linewidths=0), scale
        self.moving: list[Artist] = [self._powers, *axes.lines]
        self.turn = style.add_marks(axes, **style.TURN_MARK)

    def update(self, scene: Scene, result: Score) -> None:
        instance = scene.instance
        user, cell, subchannel = np.array(scene.allocation.users, int).reshape(-1, 3).T
        if moving := scene.moving:
            is_present = moving.presence[moving.slot, :, None]
            self._user_xy = xy_m = np.where(is_present, moving.track_m[moving.slot], np.nan)
            self._handovers.set_data(xy_m[moving.has_handed_over].T)
            size_pt = self._scale * np.interp(moving.power_db[user], (-30, 0), (2.0, 7.0))
            colours = [style.KINDS[kind].colour for kind in self._kinds[cell]]
            self._powers.set(offsets=xy_m[user], sizes=size_pt**2, facecolor=colours)
        if self._user_xy is None:
            served_xy = self._cell_xy[cell] + self._step(360 * subchannel / instance.access_subchannels)
        else:
            served_xy = self._user_xy[user]
            if not scene.backhaul_only:
                self._unserved.set_data(np.delete(self._user_xy, user, axis=0).T)
        for index, (joins, served) in enumerate(zip(self._joins, self._served, strict=True)):
            own = self._kinds[cell] == index
            style.set_segments(joins, served_xy[own], self._cell_xy[cell[own]])
            served.set_data(served_xy[own & (moving is None)].T)
        if scene.backhaul_only and instance.azimuth_deg is not None:
            terminal, satellite = (
                np.array([link[:2] for link in scene.allocation.links], int).reshape(-1, 2).T
            )
            start = self._cell_xy[instance.first_lsc + terminal]
            style.set_segments(self._bearings, start, start + self._step(instance.azimuth_deg[satellite]))
        self._overloaded.set_data(self._cell_xy[style.overloaded(result)].T)
        if scene.terminal is not None:
            self.turn.set_data(self._cell_xy[[instance.first_lsc + scene.terminal]].T)
        elif scene.user is not None and self._user_xy is not None:
            self.turn.set_data(self._user_xy[[scene.user]].T)
        else:
            self.turn.set_data([], [])

    def _step(self, bearing_deg: np.ndarray) -> np.ndarray:
        bearing = np.radians(bearing_deg)
        return self._reach * np.column_stack([np.sin(bearing), np.cos(bearing)])
