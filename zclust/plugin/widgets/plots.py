"""The panel's three plots: the histogram, the criterion curve and the traces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen

from zclust.plugin.widgets.plot import ACCENT, AMBER, Plot

_BINS = 80


def _widened(low: float, high: float, share: float) -> tuple[float, float]:
    margin = share * (high - low) or 0.5
    return low - margin, high + margin


class Histogram(Plot):
    """How many pixels have each value, on a log scale, with the threshold as a handle."""

    def __init__(self) -> None:
        help = "How many pixels have each value, on a log scale. Drag to set the threshold."
        super().__init__(help, 78)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.level: float | None = None
        self._heights, self._edges = np.empty(0), np.empty(0)

    def show_image(self, image: NDArray[np.float32]) -> None:
        values = image[np.isfinite(image)].astype(np.float64)
        if not values.size:
            self.placeholder = "No pixel of this movie changes over time."
            return
        # A few hot pixels must not squeeze the rest into one bar.
        self.x_limits = _widened(values.min(), float(np.percentile(values, 99.9)), 0.02)
        counts, self._edges = np.histogram(values, _BINS, self.x_limits)
        self._heights = np.log1p(counts) / np.log1p(counts.max())
        self.placeholder = ""

    def draw(self, painter: QPainter) -> None:
        level = np.inf if self.level is None else self.level
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        for left, right, height in zip(self._edges, self._edges[1:], self._heights, strict=False):
            bar = QRectF(self.point(left, height), self.point(right, 0))
            painter.fillRect(bar, AMBER if (left + right) / 2 > level else self.ink(0.3))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.x_axis(painter)
        if self.level is not None:
            self.marker(painter, level, self.ink(), 2)
            painter.setBrush(self.ink())
            painter.drawRoundedRect(
                QRectF(-2.5, -7, 5, 14).translated(self.point(level, 0.5)), 2.5, 2.5
            )


class CriterionCurve(Plot):
    """The criterion against g, stretched near its minimum, where the choice is made."""

    def __init__(self) -> None:
        super().__init__(
            "The criterion for each number of components: lower is better, and the scale is "
            "stretched near the minimum. The dot is its choice. Click to see another model.",
            80,
        )
        self.y_limits = -0.08, 1.05
        self.values: dict[int, float] = {}
        self.best: int | None = None
        self.current: int | None = None
        self.title = ""

    def show_values(self, values: dict[int, float], span: tuple[int, int], title: str) -> None:
        self.values = {g: values[g] for g in sorted(values) if np.isfinite(values[g])}
        self.x_limits, self.title = (span[0] - 0.6, span[1] + 0.6), title
        self.placeholder = "" if self.values else "The criterion curve grows here."
        self.update()

    def draw(self, painter: QPainter) -> None:
        excess = np.array([*self.values.values()]) - min(self.values.values())
        heights = np.arcsinh(excess / (float(np.median(excess)) or 1.0))
        heights /= heights.max() or 1.0
        self.margins[1] = painter.fontMetrics().height()
        self.x_axis(painter, "g", whole=True)
        painter.drawText(self.rect().adjusted(0, 1, -5, 0), Qt.AlignmentFlag.AlignRight, self.title)
        if self.current is not None:
            self.marker(painter, self.current, ACCENT, 2)
        self.line(painter, [*self.values], heights, self.ink(0.6), 1)
        painter.setPen(QPen(Qt.PenStyle.NoPen))
        for g, height in zip(self.values, heights, strict=True):
            painter.setBrush(AMBER if g == self.best else self.ink())
            radius = 4 if g == self.best else 1.4
            painter.drawEllipse(self.point(g, height), radius, radius)


@dataclass(frozen=True, eq=False)
class Curve:
    """A time course; with no colour it takes that of the text."""

    name: str
    values: NDArray[np.float64]
    color: QColor | None = None
    width: float = 1
    opacity: float = 1


class Traces(Plot):
    """Time courses with a legend, and a cursor at the frame on show."""

    def __init__(self) -> None:
        super().__init__(
            "The clicked pixel's unsmoothed trace and fitted curve, and its cluster's mean "
            "function. Drag the cursor to move through the movie.",
            118,
        )
        self.curves: list[Curve] = []
        self.time: float | None = None
        self._times, self._unit, self._signal = np.empty(0), "", ""

    def show_curves(
        self, curves: list[Curve], times: NDArray[np.float64], unit: str, signal: str
    ) -> None:
        self.curves, self._times, self._unit, self._signal = curves, times, unit, signal
        self.placeholder = "" if curves else "Click a pixel on the map to see its time course."
        if curves:
            values = np.array([curve.values for curve in curves])
            self.x_limits = float(times[0]), float(times[-1])
            self.y_limits = _widened(float(np.nanmin(values)), float(np.nanmax(values)), 0.05)
        self.update()

    def draw(self, painter: QPainter) -> None:
        metrics = painter.fontMetrics()
        self.margins[1] = metrics.height() + 6
        self.y_axis(painter)
        self.x_axis(painter, self._unit)
        painter.setPen(self.ink(0.75))
        painter.drawText(4, metrics.ascent() + 2, self._signal)
        left = metrics.horizontalAdvance(self._signal) + 12
        for curve in self.curves:
            color = curve.color or self.ink(curve.opacity)
            self.line(painter, *self._thinned(curve.values), color, curve.width)
            right = left + 12 + metrics.horizontalAdvance(curve.name)
            if curve.name and right < self.width():
                middle = metrics.height() // 2 + 2
                painter.drawLine(left, middle, left + 8, middle)
                painter.setPen(self.ink(0.9))
                painter.drawText(left + 12, metrics.ascent() + 2, curve.name)
                left = right + 7
        if self.time is not None:
            self.marker(painter, self.time, self.ink(0.8), 1)

    def _thinned(
        self, values: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Keep the extremes within each column of the screen, so that no spike is lost."""
        step = len(values) // max(1, self.width())
        if step < 3:
            return self._times, values
        starts = np.arange(0, len(values), step)
        ends = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        return self._times[starts].repeat(2), np.column_stack(ends).ravel()
