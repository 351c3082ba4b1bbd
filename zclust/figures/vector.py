"""A sheet as an SVG or PDF file with editable text, through matplotlib."""

import threading
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.patches import Circle, Rectangle

from zclust.figures.fonts import default_font, font_runs
from zclust.figures.sheet import RULE_WIDTH, Plot, Sheet

_ALIGN = {"l": "left", "m": "center", "r": "right"}
_STYLED = (
    "font",
    "text",
    "lines",
    "patch",
    "path",
    "image",
    "figure",
    "axes",
    "savefig",
    "svg",
    "pdf",
)
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "zclust",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # A name may hold dollar signs.
    "image.composite_image": False,
    "path.simplify_threshold": 0.03,
}
_LOCK = threading.Lock()


def save_vector(sheet: Sheet, path: Path) -> None:
    """Write a sheet in the format of the path's suffix, whatever style the user has set."""
    defaults: Any = {k: v for k, v in mpl.rcParamsDefault.items() if k.startswith(_STYLED)}
    undated = {"Date" if path.suffix == ".svg" else "CreationDate": None}
    with _LOCK, mpl.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure_of(sheet).savefig(path, dpi=72, metadata=undated)


def figure_of(sheet: Sheet) -> Figure:
    """Return a sheet as a matplotlib figure."""
    figure = Figure((sheet.width / 72, sheet.height / 72), facecolor=sheet.theme.paper)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    for plot in sheet.plots:
        _add_plot(axes, plot)
    for (left, top, right, bottom), image in sheet.images:
        axes.imshow(image, extent=(left, right, bottom, top), interpolation="none", aspect="auto")
    for (left, top, right, bottom), color in sheet.patches:
        axes.add_artist(Rectangle((left, top), right - left, bottom - top, fc=color, lw=0))
    rules = [(rule[:2], rule[2:]) for rule in sheet.rules]
    look = {"colors": sheet.theme.ink, "linewidths": RULE_WIDTH, "capstyle": "projecting"}
    axes.add_collection(LineCollection(rules, zorder=1), autolim=False).update(look)
    for dot in sheet.dots:
        axes.add_artist(
            Circle((dot.x, dot.y), dot.radius, fc=dot.color, ec=dot.edge, lw=RULE_WIDTH)
        )
    for text in sheet.texts:
        x, y = (text.x, text.y + text.drop) if text.upright else (text.x + text.drop, text.y)
        turn = {"rotation": 0 if text.upright else 90, "rotation_mode": "anchor"}
        color = text.color or sheet.theme.ink
        font = FontProperties(family=_families(text.text), size=text.size)
        axes.text(x, y, text.text, font=font, ha=_ALIGN[text.align], c=color).update(turn)
    axes.set(xlim=(0, sheet.width), ylim=(sheet.height, 0))
    return figure


def _families(text: str) -> list[str]:
    """Return the fonts of a text's letters, and one for a viewer that lacks them."""
    files = dict.fromkeys([default_font(), *(file for _, file in font_runs(text))])
    return [*map(_family, files), "sans-serif"]


@cache
def _family(file: str) -> str:
    if all(entry.fname != file for entry in fontManager.ttflist):
        fontManager.addfont(file)
    return next(entry.name for entry in fontManager.ttflist if entry.fname == file)


def _add_plot(axes: Axes, plot: Plot) -> None:
    _, top, _, bottom = plot.box
    for shading in plot.shading:
        spans = [(start, end - start) for start, end in plot.shaded(shading)]
        axes.broken_barh(spans, (top, bottom - top), fc=shading.color, alpha=shading.alpha, lw=0)
    for band in plot.bands:
        x, (low, high) = plot.place(band.x, np.array([band.low, band.high]))
        axes.fill_between(x, low, high, fc=band.color, alpha=band.alpha, lw=0)
    for curves in plot.curves:
        points = np.stack(np.broadcast_arrays(*plot.place(curves.x, curves.y)), axis=-1)
        lines = LineCollection(
            list(points), colors=curves.color, linewidths=curves.width, alpha=curves.alpha, zorder=1
        )
        axes.add_collection(lines, autolim=False)
