"""A matplotlib figure that is laid out in points, as a layout engine would draw it twice."""

from collections.abc import Iterable
from typing import Any, Literal, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D, ScaledTranslation
from numpy.typing import NDArray

from zclust.figures.artists import Box, Label, Picture
from zclust.figures.events import shading
from zclust.figures.fonts import text_width
from zclust.figures.style import FONT_SIZE, LIGHT, RULE_WIDTH, SMALL_SIZE, Theme
from zclust.figures.ticks import Limits, tick_room, ticks

KEY_ROW = 9


class Page(Figure):
    """A figure whose ``points`` count from its top left corner, so that it can grow as it fills."""

    def __init__(self, width: float, height: float = 1, theme: Theme = LIGHT) -> None:
        super().__init__((width / 72, height / 72), facecolor=theme.paper)
        self.theme = theme
        inches = Affine2D().scale(1 / 72, -1 / 72)
        corner = ScaledTranslation(0, 1, cast(Affine2D, self.transFigure))
        self.points = inches + self.dpi_scale_trans + corner

    @property
    def width(self) -> float:
        return 72 * self.get_figwidth()

    @property
    def height(self) -> float:
        return 72 * self.get_figheight()

    def reach(self, right: float = 0, bottom: float = 0) -> None:
        """Grow to hold a point. Axes would grow too, so they are added last."""
        self.set_size_inches(max(self.width, right) / 72, max(self.height, bottom) / 72)

    def put(self, artist: Artist) -> None:
        """Add an artist whose coordinates are points."""
        artist.set_transform(self.points)
        self.add_artist(artist)

    def add_plot(
        self, box: Box, x_limits: Limits, y_limits: Limits, counts: tuple[int, int], **x: bool
    ) -> Axes:
        """Add axes with about ``counts`` ticks; ``x`` holds options of :func:`ticks`."""
        left, top, right, bottom = np.divide(box, [self.width, self.height] * 2).tolist()
        axes = self.add_axes((left, 1 - bottom, right - left, bottom - top))
        across = ticks(x_limits, counts[0], **x)
        up = ticks(y_limits, counts[1]) if counts[1] else {}
        axes.set_xticks(list(across), across.values())
        axes.set_yticks(list(up), up.values())
        axes.set_xlim(x_limits)
        axes.set_ylim(y_limits)
        return axes

    def label(
        self,
        text: str,
        x: float,
        y: float,
        size: float = SMALL_SIZE,
        align: Literal["left", "center", "right"] = "center",
        *,
        color: str | None = None,
        turned: bool = False,
    ) -> None:
        """Write text with the middle of its digits' height at a point."""
        back = 0 if align == "left" else text_width(text, size) / (1 + (align == "center"))
        drop = 0.365 * size
        start = (x + drop, y + back) if turned else (x - back, y + drop)
        self.put(Label(text, start, size, color or self.theme.ink, 90 * turned))

    def label_axes(self, box: Box, x_label: str, y_label: str) -> None:
        """Name the axes of the plots within a box, at the page's edges."""
        left, top, right, bottom = box
        self.label(x_label, (left + right) / 2, self.height - 7, FONT_SIZE)
        self.label(y_label, 7, (top + bottom) / 2, FONT_SIZE, turned=True)

    def fill(self, box: Box, color: str) -> None:
        """Fill a box with a colour."""
        left, top, right, bottom = box
        self.put(Rectangle((left, top), right - left, bottom - top, fc=color, lw=0))

    def rules(self, lines: list[Box]) -> None:
        """Draw thin lines, each from one corner of a box to the other."""
        ends = list(np.reshape(lines, (-1, 2, 2)))
        self.put(LineCollection(ends, color=self.theme.ink, lw=RULE_WIDTH, capstyle="projecting"))

    def key(self, entries: Iterable[tuple[str, str]], left: float, top: float) -> float:
        """Set colours and their meanings in rows, and return where these end.

        Entries fill whole cells, so that short ones line up in columns.
        """
        widths = [(color, text, 12 + text_width(text, SMALL_SIZE)) for color, text in entries]
        cell = 12 + text_width(str(len(widths)), SMALL_SIZE)
        x, bottom = np.inf, top
        for color, text, width in widths:
            if x + width > self.width:
                x, bottom = left, bottom + KEY_ROW
            y = bottom - KEY_ROW / 2
            self.fill((x, y - 3, x + 6, y + 3), color)
            self.label(text, x + 7.5, y, align="left")
            x += cell * np.ceil(width / cell - 0.05)
        return bottom

    def strip(self, spans: dict[str, NDArray[Any]], limits: Limits, box: Box) -> None:
        """Mark each colour's spans (k, 2) in a box that runs between some limits."""
        left, top, right, bottom = box
        placed = {color: np.interp(each, limits, (left, right)) for color, each in spans.items()}
        for patch in shading(placed, (left, right), (top, bottom), right - left, alpha=0.9):
            self.put(patch)

    def color_bar(self, box: Box, label: str, colormap: str, limits: Limits) -> None:
        """Draw an upright scale of colours, with its ticks and label to the right."""
        _, top, right, bottom = box
        self.put(Picture(box, colored(np.linspace(*limits[::-1], 256)[:, None], colormap, limits)))
        marks = ticks(limits, 5)
        heights = np.interp(list(marks), limits, (bottom, top)).tolist()
        self.rules([(right, y, right + 2, y) for y in heights])
        for y, text in zip(heights, marks.values(), strict=True):
            self.label(text, right + 3.5, y, align="left")
        x = right + 6 + tick_room(marks, SMALL_SIZE)
        self.label(label, x, (top + bottom) / 2, FONT_SIZE, turned=True)
        self.reach(x + 5, bottom + 5)


def colored(values: NDArray[Any], colormap: str, limits: Limits) -> NDArray[np.uint8]:
    """Return the RGB colours of values on a scale."""
    shares = (values.astype(np.float64) - limits[0]) / (limits[1] - limits[0])
    return np.asarray(colormaps[colormap](shares, bytes=True)[..., :3])


def empty_page(width: float, theme: Theme = LIGHT) -> Page:
    """Return the figure of a result without clusters."""
    page = Page(width, 60, theme)
    page.label("No cluster was found.", width / 2, 30, FONT_SIZE)
    return page
