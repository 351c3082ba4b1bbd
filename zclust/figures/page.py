"""A figure as a list of marks, laid out in points.

:mod:`painting` makes pixels of a page, and :mod:`matplotlib_figure` a figure that can be edited.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zclust.figures.colors import Scale, colored
from zclust.figures.fonts import text_width
from zclust.figures.marks import Align, Box, Line, Mark, Picture, Rectangles, Shape, Text
from zclust.figures.style import BLACK, FONT_SIZE, LIGHT, RULE_WIDTH, SMALL_SIZE, Theme
from zclust.figures.ticks import Limits, tick_room, ticks

KEY_ROW = 9
TICK_LENGTH = 2


@dataclass(eq=False)
class Plot:
    """Shapes in the coordinates of their data, within a box. An axis without ticks is not drawn."""

    box: Box
    x_limits: Limits
    y_limits: Limits
    x_ticks: dict[float, str]
    y_ticks: dict[float, str]
    shapes: list[Shape] = field(default_factory=list)

    def line(self, x: ArrayLike, y: ArrayLike, color: str = BLACK, width: float = 0.7) -> None:
        """Add a curve over an increasing x."""
        self.shapes.append(Line(np.asarray(x), np.asarray(y), color, width=width))

    def shade(self, spans: dict[str, NDArray[Any]], alpha: float = 0.18) -> None:
        """Shade each colour's spans of x, (k, 2). An instant is as wide as a rule."""
        length = self.x_limits[1] - self.x_limits[0]
        for color, each in spans.items():
            starts, ends = each.T
            ends = np.maximum(ends, starts + length * RULE_WIDTH / (self.box[2] - self.box[0]))
            x = np.column_stack([starts, ends]).clip(*self.x_limits)
            # Brief events would not show if they were pale.
            brief = np.median(np.diff(each)) < length / 500 and len(each) < 100
            y = np.broadcast_to(self.y_limits, x.shape)
            self.shapes.append(Rectangles(x, y, color, max(alpha, 0.6 * brief)))

    def x_place(self, x: float) -> float:
        """Return where on the page a value of x is."""
        (low, high), (left, _, right, _) = self.x_limits, self.box
        return float(left + (right - left) * (x - low) / (high - low))

    def y_place(self, y: float) -> float:
        """Return where on the page a value of y is."""
        (low, high), (_, top, _, bottom) = self.y_limits, self.box
        return float(bottom + (top - bottom) * (y - low) / (high - low))

    def marks(self, ink: str) -> Iterator[Mark]:
        """Yield the shapes, the axes and their numbers, in the coordinates of the page."""
        left, top, right, bottom = self.box
        across = (right - left) / (self.x_limits[1] - self.x_limits[0])
        up = (top - bottom) / (self.y_limits[1] - self.y_limits[0])
        shift = left - across * self.x_limits[0], bottom - up * self.y_limits[0]
        for shape in self.shapes:
            yield shape.transformed((across, up), shift)
        lines = [(left, bottom, right, bottom)] * bool(self.x_ticks)
        lines += [(left, top, left, bottom)] * bool(self.y_ticks)
        for value, text in self.x_ticks.items():
            x = self.x_place(value)
            lines.append((x, bottom, x, bottom + TICK_LENGTH))
            yield _centred(text, x, bottom + 6.5, SMALL_SIZE, ink, "center")
        for value, text in self.y_ticks.items():
            y = self.y_place(value)
            lines.append((left - TICK_LENGTH, y, left, y))
            yield _centred(text, left - 3, y, SMALL_SIZE, ink, "right")
        yield _rules(lines, ink)


@dataclass(eq=False)
class Page:
    """Marks and plots, in the order of drawing. Places count from the top left, so it can grow."""

    width: float
    height: float = 1
    theme: Theme = LIGHT
    items: list[Mark | Plot] = field(default_factory=list)

    def reach(self, right: float = 0, bottom: float = 0) -> None:
        """Grow to hold a point."""
        self.width, self.height = max(self.width, right), max(self.height, bottom)

    def put(self, item: Mark | Plot) -> None:
        """Add a mark whose coordinates are points, or a plot."""
        self.items.append(item)

    def marks(self) -> Iterator[Mark]:
        """Yield everything to draw, with the plots taken apart."""
        for item in self.items:
            yield from item.marks(self.theme.ink) if isinstance(item, Plot) else [item]

    def add_plot(
        self, box: Box, x_limits: Limits, y_limits: Limits, counts: tuple[int, int], **x: bool
    ) -> Plot:
        """Add a plot with about ``counts`` ticks; ``x`` holds options of :func:`ticks`."""
        across = ticks(x_limits, counts[0], **x) if counts[0] else {}
        up = ticks(y_limits, counts[1]) if counts[1] else {}
        plot = Plot(box, x_limits, y_limits, across, up)
        self.put(plot)
        return plot

    def label(
        self,
        text: str,
        x: float,
        y: float,
        size: float = SMALL_SIZE,
        align: Align = "center",
        *,
        color: str | None = None,
        turned: bool = False,
    ) -> None:
        """Write text with the middle of its digits' height at a point."""
        self.put(_centred(text, x, y, size, color or self.theme.ink, align, turned))

    def label_axes(self, box: Box, x_label: str, y_label: str) -> None:
        """Name the axes of the plots within a box, at the page's edges."""
        left, top, right, bottom = box
        self.label(x_label, (left + right) / 2, self.height - 7, FONT_SIZE)
        self.label(y_label, 7, (top + bottom) / 2, FONT_SIZE, turned=True)

    def fill(self, box: Box, color: str) -> None:
        """Fill a box with a colour."""
        self.put(Rectangles(np.array([box[::2]]), np.array([box[1::2]]), color))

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
        if spans:
            self.add_plot(box, limits, (0, 1), (0, 0)).shade(spans, alpha=0.9)

    def color_bar(self, box: Box, label: str, scale: Scale, limits: Limits) -> None:
        """Draw an upright scale of colours, with its ticks and label to the right."""
        _, top, right, bottom = box
        self.put(Picture(box, colored(np.linspace(*limits[::-1], 256)[:, None], scale, limits)))
        marks = ticks(limits, 5)
        heights = np.interp(list(marks), limits, (bottom, top)).tolist()
        self.put(_rules([(right, y, right + TICK_LENGTH, y) for y in heights], self.theme.ink))
        for y, text in zip(heights, marks.values(), strict=True):
            self.label(text, right + 3.5, y, align="left")
        x = right + 6 + tick_room(marks, SMALL_SIZE)
        self.label(label, x, (top + bottom) / 2, FONT_SIZE, turned=True)
        self.reach(x + 5, bottom + 5)


def empty_page(width: float, theme: Theme = LIGHT, text: str = "No cluster was found.") -> Page:
    """Return a figure that has nothing to show."""
    page = Page(width, 60, theme)
    page.label(text, width / 2, 30, FONT_SIZE)
    return page


def _centred(
    text: str, x: float, y: float, size: float, color: str, align: Align, turned: bool = False
) -> Text:
    drop = 0.365 * size  # half the height of a digit
    return Text(text, x + drop * turned, y + drop * (not turned), size, color, align, turned)


def _rules(lines: list[Box], color: str) -> Rectangles:
    """Return level or upright lines, each from one corner of a box to the other."""
    boxes = np.reshape(lines, (-1, 4)) + RULE_WIDTH / 2 * np.array([-1, -1, 1, 1])
    return Rectangles(boxes[:, ::2], boxes[:, 1::2], color)
