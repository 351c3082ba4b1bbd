"""A page as a matplotlib figure: for SVG and PDF files, and for users to change."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path as Outline
from matplotlib.transforms import Affine2D

from zclust.figures.fonts import DEFAULT_FONT, drawable, runs
from zclust.figures.marks import Band, Box, Bundle, Dots, Line, Picture, Shape, Text
from zclust.figures.page import TICK_LENGTH, Page, Plot
from zclust.figures.style import FONT_SIZE, RULE_WIDTH, SMALL_SIZE

_TICKS = {"labelsize": SMALL_SIZE, "major.size": 2, "major.width": RULE_WIDTH, "major.pad": 1.5}
_STYLE: dict[str, Any] = {
    **{f"{axis}tick.{name}": value for axis in "xy" for name, value in _TICKS.items()},
    "font.size": FONT_SIZE,
    "axes.facecolor": "none",
    "axes.linewidth": RULE_WIDTH,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1,  # spares the search for a place for the title
    "lines.linewidth": 0.7,
    "lines.markeredgewidth": RULE_WIDTH,
    "image.composite_image": False,  # which would resample the pictures of a vector file
    "svg.fonttype": "none",
    "svg.hashsalt": "zclust",
    "pdf.fonttype": 42,
}
_LOCK = threading.RLock()
_SCREEN_DPI = 150


class NotebookFigure(Figure):
    """A figure that a notebook shows, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """Set zclust's style in place of the user's. It is global, so threads take turns."""
    defaults: Any = {name: value for name, value in mpl.rcParamsDefault.items() if "." in name}
    with _LOCK, mpl.rc_context(defaults | _STYLE):
        yield


def figure_of(page: Page) -> Figure:
    """Return a page as a figure in which each plot and each picture is an ``Axes``."""
    with styled():
        return _figure(page, page.items, any_font=False)


def save_vector(page: Page, path: Path) -> None:
    """Write a page as SVG or PDF, by the path's suffix. The same page gives the same bytes."""
    svg = path.suffix == ".svg"
    with styled(), warnings.catch_warnings():
        # The viewer of an SVG file may have fonts that this computer lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Axes would add 30 ms to each of up to 120 plots.
        figure = _figure(page, list(page.marks()), any_font=svg)
        figure.savefig(path, dpi=72, metadata={"Date" if svg else "CreationDate": None})


def _figure(page: Page, items: list[Any], *, any_font: bool) -> Figure:
    size = page.width / 72, page.height / 72
    figure = NotebookFigure(size, _SCREEN_DPI, facecolor=page.theme.paper)
    shares = Affine2D().scale(1 / page.width, -1 / page.height).translate(0, 1)
    points = shares + cast(Affine2D, figure.transFigure)
    for order, item in enumerate(items):
        artist: Artist
        if isinstance(item, Plot):
            artist = _add_plot(_add_axes(figure, page, item.box), item)
        elif isinstance(item, Picture):
            artist = _add_axes(figure, page, item.box)
            artist.imshow(item.rgb, aspect="auto", interpolation="none")
            artist.set_axis_off()
        else:
            artist = _text(figure, item, any_font) if isinstance(item, Text) else _artist(item)
            artist.set_transform(points)
            if not isinstance(item, Text):
                figure.add_artist(artist)
        artist.set_zorder(order)
    return figure


def _add_axes(figure: Figure, page: Page, box: Box) -> Axes:
    left, top, right, bottom = np.divide(box, [page.width, page.height] * 2).tolist()
    return figure.add_axes((left, 1 - bottom, right - left, bottom - top))


def _add_plot(axes: Axes, plot: Plot) -> Axes:
    for shape in plot.shapes:
        artist = _artist(shape)
        axes.add_line(artist) if isinstance(artist, Line2D) else axes.add_artist(artist)
    axes.set_xticks(list(plot.x_ticks), plot.x_ticks.values())
    axes.set_yticks(list(plot.y_ticks), plot.y_ticks.values())
    axes.tick_params(labelsize=SMALL_SIZE, length=TICK_LENGTH, width=RULE_WIDTH, pad=1.5)
    axes.spines["bottom"].set_visible(bool(plot.x_ticks))
    axes.spines["left"].set_visible(bool(plot.y_ticks))
    axes.set(xlim=plot.x_limits, ylim=plot.y_limits)
    return axes


def _text(figure: Figure, mark: Text, any_font: bool) -> Artist:
    files = [DEFAULT_FONT, *(file for file, _ in runs(mark.text))]
    return figure.text(
        mark.x,
        mark.y,
        mark.text if any_font else drawable(mark.text),
        family=[*dict.fromkeys(map(_family, files)), "sans-serif"],
        size=mark.size,
        color=mark.color,
        horizontalalignment=mark.align,
        rotation=90 * mark.turned,
        rotation_mode="anchor",
        parse_math=False,
    )


@cache
def _family(file: str) -> str:
    fontManager.addfont(file)  # Its own list lacks fonts installed after its first use.
    return next(entry.name for entry in fontManager.ttflist if entry.fname == file)


def _artist(shape: Shape) -> Artist:
    x, y = shape.x, shape.y
    look: dict[str, Any] = {"color": shape.color, "alpha": shape.alpha}
    if isinstance(shape, Line):
        return Line2D(x, y, linewidth=shape.width, **look)
    if isinstance(shape, Dots):
        return Line2D(x, y, linestyle="", marker="o", ms=shape.diameter, mew=0, **look)
    if isinstance(shape, Bundle):
        lines = list(np.stack(np.broadcast_arrays(x, y), axis=-1))
        return LineCollection(lines, linewidth=shape.width, **look)
    if isinstance(shape, Band):
        corners = np.vstack([np.column_stack([x, y[0]]), np.column_stack([x, y[1]])[::-1]])
        return Polygon(corners, linewidth=0, **look)
    corners = np.stack([x[:, [0, 0, 1, 1]], y[:, [0, 1, 1, 0]]], axis=-1)
    return PathPatch(Outline.make_compound_path_from_polys(corners), linewidth=0, **look)
