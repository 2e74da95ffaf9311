"""The tutorial's picture: a sketch of the network, and the objective through one episode."""

import numpy as np
from matplotlib.axes import Axes

from benchmarks.results.bench import FIGURES, Bench
from lits_gym import Turn, make_policy
from lits_gym.drawing.charts import OKABE_ITO, new_figure, save_figure
from lits_gym.envs.tasks import TASKS
from lits_gym.policies.policy import episode

_BLUE, _RED, _GREEN, _GREY = (OKABE_ITO[name] for name in ("blue", "vermilion", "green", "grey"))
_CELLS = {"macro cell": (1.3, "^", 17), "TSC": (4.0, "s", 10), "LSC and\nits terminal": (7.0, "D", 10)}
_CELL_Y, _CORE, _SATELLITES = 3.0, (2.6, 6.2), ((5.6, 8.6), (8.4, 8.9))
_USERS = ((0.4, 0), (1.7, 0), (3.4, 1), (4.6, 1), (6.0, 2), (7.0, 2), (8.0, 2))  # each one's x and cell


def picture(_: Bench) -> str:
    figure = new_figure(10.0, 3.7)
    left, right = figure.subplots(1, 2)
    _sketch(left)
    _plot_episode(right)
    save_figure(figure, FIGURES / "episode.png")
    return "![A sketch of the network, and the objective through one episode](figures/episode.png)\n"


def _sketch(axes: Axes) -> None:
    def link(start: tuple[float, float], end: tuple[float, float], colour: str) -> None:
        arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 9, "shrinkB": 12}
        axes.annotate("", end, start, arrowprops=arrow)

    cells = [(x, _CELL_Y) for x, _, _ in _CELLS.values()]
    for name, (x, marker, size) in _CELLS.items():
        axes.plot(x, _CELL_Y, marker, color="black", markersize=size)
        axes.text(x + 0.4, _CELL_Y, name, va="center", size=9)
    for x, cell in _USERS:
        axes.plot(x, 0.8, "o", color=_BLUE)
        link((x, 0.8), cells[cell], _BLUE)
    axes.text(4.8, 0.0, "users, on K subchannels of the C band", color=_BLUE, ha="center", size=9)
    axes.text(*_CORE, "core network", ha="center", size=9, bbox={"facecolor": "white", "edgecolor": _GREY})
    for wired in cells[:2]:
        link(wired, _CORE, _GREY)
    axes.text(2.65, 4.0, "wires", color="dimgrey", ha="center", size=9)
    for satellite in _SATELLITES:
        axes.plot(*satellite, "*", color=_RED, markersize=17)
        link(cells[2], satellite, _RED)
    axes.text(7.0, 9.3, "N satellites", color=_RED, ha="center", size=9)
    axes.text(8.1, 4.6, "one link for\neach antenna, on\nQ subchannels\nof the Ka band", color=_RED, size=9)
    axes.set(xlim=(0, 10.8), ylim=(-0.3, 10))
    axes.set_title("The network", loc="left")
    axes.set_axis_off()


def _plot_episode(axes: Axes) -> None:
    env = TASKS["joint"].make_env(scenario="storm")
    for name, colour in ("ppo", _BLUE), ("untrained", _GREEN):
        steps = [(each.info["objective"], env.turn) for each in episode(env, make_policy(name), 0)]
        axes.plot([objective for objective, _ in steps], color=colour, label=name)
    is_antenna = np.array([turn == Turn.JOINT_ANTENNA for _, turn in steps])
    shade = axes.fill_between(range(len(steps)), 0, 1, is_antenna, transform=axes.get_xaxis_transform())
    shade.set(color=_RED, alpha=0.15, linewidth=0, label="antennas' turns")
    axes.set(xlabel="step: one turn of a user or an antenna", ylabel="objective", ylim=(0, None))
    axes.set_title("One episode of LITS-v3 on storm", loc="left")
    axes.legend(loc="lower right", framealpha=1)
