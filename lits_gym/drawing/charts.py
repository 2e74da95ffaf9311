"""The look of the charts, and saving them."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lits_gym.runtime.storage import atomic_path

# Okabe and Ito's colours, which colour-blind readers can tell apart
OKABE_ITO = {
    "blue": "#0072B2",
    "vermilion": "#D55E00",
    "green": "#009E73",
    "purple": "#CC79A7",
    "orange": "#E69F00",
    "sky_blue": "#56B4E9",
    "black": "#000000",
    "grey": "#999999",
}
COLOURS = tuple(OKABE_ITO.values())
COLUMN_IN, _TEXT_PT = 3.5, 8  # of a two-column journal
_MARKERS = "os^vDPX*<>h"
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (2, 2), (8, 1.5), (4, 1, 1, 1, 1, 1))


def new_figure(width_in: float = 6.0, height_in: float = 3.8) -> Figure:
    """A figure that needs no display."""
    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")


def column_figure(panels: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure whose panels are each as wide as a journal's column, with text of the size that it prints."""
    figure = Figure(figsize=(COLUMN_IN * panels, 2.3), dpi=300, layout="constrained")
    for axes in figure.subplots(1, panels, squeeze=False)[0]:
        axes.tick_params(which="both", labelsize=_TEXT_PT)
        for axis in axes.xaxis, axes.yaxis:
            axis.get_offset_text().set_size(_TEXT_PT)
            axis.label.set(size=_TEXT_PT, parse_math=False)
    return figure, figure.axes


def line_style(index: int) -> dict[str, Any]:
    """Lines differ in their markers and dashes too, so that they can be told apart in grey."""
    dashes = _DASHES[index % len(_DASHES)]
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": (0, dashes) if dashes else "-",
        "linewidth": 1.0,
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
        "markerfacecolor": "none" if index else COLOURS[0],
        "markeredgewidth": 0.8,
    }


def add_legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """Above a `column_figure`, which grows for it. A label stays as it is, even with a leading _ or a $."""
    entry_in = 0.55 + 0.062 * max(map(len, labels), default=0)
    columns = max(int(figure.get_figwidth() / entry_in), 1)
    legend = figure.legend(
        handles,
        [""] * len(labels),
        loc="outside upper center",
        ncols=columns,
        fontsize=_TEXT_PT,
        frameon=False,
        handlelength=3.0,
        handletextpad=0.5,
        columnspacing=1.0,
        labelspacing=0.3,
        borderpad=0.0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    figure.set_figheight(figure.get_figheight() + 0.15 * math.ceil(len(labels) / columns))


def save_figure(figure: Figure, path: str | Path) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    metadata = {".png": {"Software": None}, ".pdf": {"CreationDate": None}}
    # Publishers refuse the Type 3 fonts that are matplotlib's default.
    # A logarithmic axis reads 300, and not 3 × 10².
    style: Any = {"pdf.fonttype": 42, "axes.formatter.min_exponent": 4}
    with atomic_path(path) as scratch, matplotlib.rc_context(style):
        figure.savefig(scratch, metadata=metadata.get(scratch.suffix))


def save_for_print(figure: Figure, stem: Path, with_pdf: bool = True) -> None:
    """As PNG and as PDF."""
    for suffix in (".png", ".pdf") if with_pdf else (".png",):
        save_figure(figure, stem.with_name(stem.name + suffix))
        figure.set_layout_engine("none")  # it is laid out now, and that takes most of the time
