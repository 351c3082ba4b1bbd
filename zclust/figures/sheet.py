"""A figure as a page of plots, images, marks and text, in points from its top left corner.

Sixty matplotlib axes of a hundred curves take seconds to draw. A sheet becomes an image in a
fraction of one (``raster``), or a matplotlib figure for SVG and PDF (``vector``).
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.style import FONT_SIZE, Theme, is_wide

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""

RULE_WIDTH = 0.5
_MAX_PIXELS = 30e6


@dataclass(frozen=True)
class Text:
    """Text whose ``align`` ("l", "m" or "r") point, half-way up its digits, is at (x, y)."""

    text: str
    x: float
    y: float
    size: float
    align: str = "m"
    upright: bool = True
    color: str | None = None

    @property
    def drop(self) -> float:
        """The distance from (x, y) to the baseline."""
        return 0.365 * self.size


@dataclass(frozen=True)
class Curves:
    """Functions ``y`` (k, m) of an increasing ``x`` (m,)."""

    x: NDArray[Any]
    y: NDArray[Any]
    color: str
    width: float
    alpha: float = 1.0


@dataclass(frozen=True)
class Band:
    """The area between two functions of an increasing ``x``, all (m,)."""

    x: NDArray[Any]
    low: NDArray[Any]
    high: NDArray[Any]
    color: str
    alpha: float = 0.3


@dataclass(frozen=True)
class Shading:
    """Stretches of the x axis, as (k, 2) starts and ends, over a plot's whole height."""

    spans: NDArray[Any]
    color: str
    alpha: float


@dataclass(frozen=True)
class Dot:
    """A disc of one colour with an edge of another."""

    x: float
    y: float
    radius: float
    color: str
    edge: str


@dataclass(frozen=True)
class Plot:
    """Curves in a box that spans these limits."""

    box: Box
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]
    curves: list[Curves] = field(default_factory=list)
    paper: str = "#ffffff"
    shading: list[Shading] = field(default_factory=list)
    bands: list[Band] = field(default_factory=list)

    def shaded(self, shading: Shading) -> NDArray[np.float64]:
        """Return the left and right of shading on the sheet, (k, 2), with overlaps joined.

        An instant is as wide as a rule.
        """
        left, _, right, _ = self.box
        starts, ends = self.place(shading.spans[shading.spans[:, 0].argsort()].T, 0)[0]
        ends = np.maximum.accumulate(np.maximum(ends, starts + RULE_WIDTH))
        apart = starts[1:] > ends[:-1]
        edges = np.c_[starts[np.r_[True, apart]], ends[np.r_[apart, True]]].clip(left, right)
        return np.asarray(edges[edges[:, 0] < edges[:, 1]])

    def place(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Return where values lie on the sheet."""
        left, top, right, bottom = self.box
        (x0, x1), (y0, y1) = self.x_limits, self.y_limits
        return (
            left + (x - x0) * ((right - left) / (x1 - x0)),
            bottom - (y - y0) * ((bottom - top) / (y1 - y0)),
        )


@dataclass
class Sheet:
    """What is on the page, from the back to the front. Rules are upright or level lines."""

    width: float
    height: float
    theme: Theme
    plots: list[Plot] = field(default_factory=list)
    images: list[tuple[Box, NDArray[np.uint8]]] = field(default_factory=list)
    patches: list[tuple[Box, str]] = field(default_factory=list)
    rules: list[Box] = field(default_factory=list)
    dots: list[Dot] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def scale(self, dpi: float) -> float:
        """Return the pixels per point: fewer than asked for on a page of hundreds of plots."""
        return min(dpi / 72, math.sqrt(_MAX_PIXELS / (self.width * self.height)))

    def add_plot(
        self,
        plot: Plot,
        counts: tuple[int, int],
        size: float,
        *,
        number_x: bool = True,
        least_x_step: float = 0,
    ) -> None:
        """Add a plot, and axes with about ``counts`` ticks that are numbered in type of a size."""
        left, top, _, bottom = plot.box
        self.plots.append(plot)
        self.rules.append((left, top, left, bottom))
        self.add_x_axis(plot.box, plot.x_limits, counts[0], size * number_x, least_x_step)
        for share, text in ticks(*plot.y_limits, counts[1]):
            y = bottom - share * (bottom - top)
            self.rules.append((left - 2, y, left, y))
            self.texts.append(Text(text, left - 3, y, size, "r"))

    def add_x_axis(
        self, box: Box, limits: tuple[float, float], count: int, size: float, least_step: float = 0
    ) -> None:
        """Add an axis along the foot of a box. Type of size 0 leaves its ticks unnumbered."""
        left, _, right, bottom = box
        self.rules.append((left, bottom, right, bottom))
        for share, text in ticks(*limits, count, least_step):
            x = left + share * (right - left)
            self.rules.append((x, bottom, x, bottom + 2))
            if size:
                self.texts.append(Text(text, x, bottom + 3.5 + size / 2, size))

    def label_axes(self, box: Box, x_label: str, y_label: str) -> None:
        """Name the axes of the plots within a box, at the sheet's edges."""
        left, top, right, bottom = box
        self.texts.append(Text(x_label, (left + right) / 2, self.height - 7, FONT_SIZE))
        self.texts.append(Text(y_label, 7, (top + bottom) / 2, FONT_SIZE, upright=False))


def padded(low: float, high: float) -> tuple[float, float]:
    """Return the limits of an axis that shows a range with a little room."""
    margin = 0.04 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1)
    return float(low - margin), float(high + margin)


def ticks(low: float, high: float, count: int, least_step: float = 0) -> list[tuple[float, str]]:
    """Return up to ``count + 1`` round values in a range: how far along each is, and its label."""
    power = math.floor(math.log10((high - low) / count)) - 1
    steps = [digit * 10.0 ** (power + up) for up in range(3) for digit in (1, 2, 5)]
    found: list[float] = []
    for wider in [step for step in steps if step >= least_step] or [least_step]:
        multiples = range(math.ceil(low / wider - 1e-9), math.floor(high / wider + 1e-9) + 1)
        if found and len(multiples) < 2:
            break
        step, found = wider, [multiple * wider for multiple in multiples]
        if len(found) <= count + 1:
            break
    power = math.floor(math.log10(step) + 1e-9)
    texts = [f"{value:z.{max(0, -power)}f}" for value in found]
    if max(map(len, texts)) > 5 and abs(power) >= 3:
        unit = 3 * (power // 3)
        suffix = {3: "k", 6: "M"}.get(unit, f"e{unit}")
        texts = [f"{round(value / 10.0**unit)}{suffix}" if value else "0" for value in found]
    return [
        ((v - low) / (high - low), t.replace("-", "−")) for v, t in zip(found, texts, strict=True)
    ]


def text_width(text: str, size: float) -> float:
    """Return about how wide a text is; for digits, exactly."""
    return size * sum(0.32 if c in " .,:;il" else 1 if is_wide(c) else 0.636 for c in text)


def tick_room(limits: tuple[float, float], count: int, size: float) -> float:
    """Return the width that an upright axis needs for its ticks and numbers."""
    return 4 + max(text_width(text.replace("−", "-."), size) for _, text in ticks(*limits, count))
