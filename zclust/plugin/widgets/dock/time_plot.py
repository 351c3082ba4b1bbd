"""A plot along time: it zooms, shades events, and has a legend and a cursor."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QVBoxLayout
from scipy import ndimage

from zclust.figures.style import cluster_title, shortened, time_label
from zclust.plugin.model.exploration import Exploration
from zclust.plugin.widgets.parts import label
from zclust.plugin.widgets.plot import ACCENT, ThemedPlot
from zclust.result import Result

_EVENT_COLORS = "#9fb4d0", "#e0c060", "#80d0a0", "#e090c0", "#b090f0", "#f09070"
_SHADE, _BAND = 50, 70  # opacities, of 255
_NAME_LENGTH = 18
_BRIEF = 1500  # points, beyond which a line is drawn thin, and by its peaks
_ROW = 0.9  # of the distance between stacked curves


@dataclass(frozen=True, eq=False)
class Curve:
    """A time course. When stacked it fills its row, or spans ``limits`` if it has them."""

    name: str
    times: NDArray[Any]
    values: NDArray[Any]
    color: QColor
    width: float = 1
    limits: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class TimeSpans:
    """Stretches of time of one kind: (n, 2) beginnings and ends. A ``strong`` one warns."""

    name: str
    spans: NDArray[np.float64]
    color: QColor
    strong: bool = False


def event_shadings(result: Result) -> list[TimeSpans]:
    """Return the stimulus table's events, a kind at a time."""
    spans: dict[str, list[tuple[float, float]]] = {}
    for event in result.events:
        spans.setdefault(event.name, []).append((event.onset, event.offset))
    return [
        TimeSpans(name, np.array(each), QColor(_EVENT_COLORS[place % len(_EVENT_COLORS)]))
        for place, (name, each) in enumerate(spans.items())
    ]


class TimePlot(ThemedPlot):
    """One tab of the dock. Subclasses draw the result.

    Attributes
    ----------
    curves, shadings
        What is drawn.
    span
        The ends of the time axis.
    """

    time_chosen = Signal(float)

    def __init__(self, exploration: Exploration, help: str) -> None:
        zoom = "Scroll to zoom, drag to pan, and double-click to see all."
        super().__init__(f"{help} {zoom}")
        self.exploration = exploration
        self.curves: list[Curve] = []
        self.shadings: list[TimeSpans] = []
        self._items: list[Any] = []
        self._lines: list[Any] = []  # used again, for making them is slow
        self.span = 0.0, 1.0
        self.legend = label(wrap=True)
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        layout = self.layout()
        assert isinstance(layout, QVBoxLayout)
        layout.insertWidget(0, self.legend)
        layout.setStretch(1, 1)
        layout.setStretch(2, 1)
        self.time_cursor = pg.InfiniteLine(pen=pg.mkPen(ACCENT, width=2), movable=True)
        self.time_cursor.setZValue(10)
        self.time_cursor.hide()
        self.time_cursor.sigDragged.connect(self._cursor_dragged)
        self.axes.addItem(self.time_cursor)
        self.box.setMouseEnabled(x=True, y=False)
        self.box.disableAutoRange()
        self.surface.scene().sigMouseClicked.connect(self._clicked)

    def draw(self, result: Result) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        while self._items:
            self.box.removeItem(self._items.pop())
        self.curves, self.shadings = [], []
        self.legend.clear()
        self.say("")
        if (result := self.exploration.result) is not None:
            self.draw(result)
        for place, line in enumerate(self._lines):
            line.setVisible(place < len(self.curves))

    def show_time(self, time: float | None) -> None:
        """Put the cursor at the frame on show, or hide it if there is no movie."""
        self.time_cursor.setVisible(time is not None)
        if not self.time_cursor.moving:
            self.time_cursor.setValue(time or 0)

    def add(self, item: Any) -> None:
        self._items.append(item)
        self.box.addItem(item, ignoreBounds=True)

    def cluster_curve(self, label: int, times: NDArray[Any], values: NDArray[Any]) -> Curve:
        """Return a curve with a cluster's name and colour."""
        state = self.exploration
        assert state.result is not None
        name = cluster_title(state.result, label, _NAME_LENGTH)
        return Curve(name, times, values, QColor.fromRgbF(*state.colors[label - 1]), 1.5)

    def chosen_clusters(self, result: Result, most: int) -> tuple[list[int], str]:
        """Return the selected or else the visible clusters, and a note on any left out."""
        labels = list(self.exploration.selected or self.exploration.visible)
        largest = sorted(sorted(labels, key=lambda k: -result.sizes[k - 1])[:most])
        return largest, f"The {most} largest of {len(labels):,} clusters." * (len(labels) > most)

    def overlay(self, curves: list[Curve], unit: str, *also: NDArray[Any]) -> None:
        """Draw curves on one scale, with room for some other values too."""
        self.curves = curves
        for place, curve in enumerate(curves):
            self._draw_line(place, curve.values)
        low, high = _extent(np.concatenate([*(curve.values for curve in curves), *also]))
        self.box.setYRange(low, high, padding=0.04)
        self.label_rows(None, unit)

    def band(self, curve: Curve, errors: NDArray[Any]) -> list[NDArray[Any]]:
        """Shade a curve's error on either side of it, and return the two edges."""
        edges, fill = [curve.values - errors, curve.values + errors], QColor(curve.color)
        fill.setAlpha(_BAND)
        for run in ndimage.find_objects(ndimage.label(np.isfinite(edges[0]))[0]):
            lines = (pg.PlotCurveItem(curve.times[run], edge[run]) for edge in edges)
            self.add(pg.FillBetweenItem(*lines, fill))
        return edges

    def stack(self, curves: list[Curve]) -> None:
        """Draw curves in rows from the top, each on its own scale."""
        self.curves = curves
        for row, curve in enumerate(curves):
            low, high = curve.limits or _extent(curve.values)
            self._draw_line(row, _ROW * ((curve.values - low) / (high - low) - 0.5) - row)
        self.box.setYRange(0.5 - len(curves), 0.5, padding=0)
        self.label_rows([(-row, curve.name) for row, curve in enumerate(curves)])

    def label_rows(self, ticks: list[tuple[float, str]] | None, unit: str = "") -> None:
        """Name places on the vertical axis, or with None number it."""
        axis = self.axes.getAxis("left")
        axis.setTicks(None if ticks is None else [ticks])
        self.name_axis("left", unit)
        axis.showLabel(bool(unit))
        # pyqtgraph drops labels that are wider than those it last drew.
        texts = ["−0.000"] if ticks is None else [text for _, text in ticks]
        metrics = self.surface.fontMetrics()
        width = max(map(metrics.horizontalAdvance, texts), default=0)
        axis.setWidth(width + 10 + metrics.height() * bool(unit))

    def shade(self, shadings: list[TimeSpans]) -> None:
        """Shade stretches over the whole height. Call this after drawing the curves."""
        self.shadings = shadings
        low, high = self.box.viewRange()[1]
        for each in shadings:
            fill = QColor(each.color)
            fill.setAlpha(_SHADE * (3 if each.strong else 1))
            # The outline keeps an event in sight however brief it is.
            pen, (starts, ends) = pg.mkPen(fill), each.spans.T
            self.add(pg.BarGraphItem(x0=starts, x1=ends, y0=low, y1=high, pen=pen, brush=fill))

    def set_span(self, first: float, last: float, title: str) -> None:
        """Set the ends of the time axis. The zoom is kept for as long as they stay."""
        self.name_axis("bottom", title)
        if (first, last) != self.span:
            self.span = first, last
            self.box.setLimits(xMin=first, xMax=last, minXRange=(last - first) * 1e-4)
            self.box.setXRange(first, last, padding=0)

    def span_recording(self, result: Result) -> None:
        times = result.fit.recording.frame_times
        self.set_span(times[0], times[-1], time_label(result))

    def explain(self, curves: Sequence[Curve], *notes: str) -> None:
        """Write the legend: these curves, the shadings, and some notes."""
        keys = [("━", one.color, one.name) for one in curves]
        keys += [("▮", one.color, shortened(one.name, 24)) for one in self.shadings[:8]]
        parts = [
            f'<font color="{color.name()}">{mark}</font>&nbsp;{html.escape(name)}'
            for mark, color, name in keys
        ]
        self.legend.setText(" &nbsp; ".join([*parts, *map(html.escape, filter(None, notes))]))

    def _draw_line(self, place: int, heights: NDArray[Any]) -> None:
        if place == len(self._lines):
            line = pg.PlotDataItem(connect="finite", dynamicRangeLimit=None)
            # Qt takes far longer to join the segments of a wide line than to draw them apart.
            line.curve.setSegmentedLineMode("on")
            line.setZValue(1)
            self.box.addItem(line, ignoreBounds=True)
            self._lines.append(line)
        curve, brief = self.curves[place], len(heights) <= _BRIEF
        pen = pg.mkPen(curve.color, width=curve.width if brief else 1)
        style = {"pen": pen, "antialias": brief, "autoDownsample": not brief}
        self._lines[place].setData(curve.times, heights, downsampleMethod="peak", **style)

    def _cursor_dragged(self) -> None:
        self.time_chosen.emit(float(self.time_cursor.value()))

    def _clicked(self, event: Any) -> None:
        if event.double():
            self.box.setXRange(*self.span, padding=0)
        elif self.time_cursor.isVisible():
            self.time_chosen.emit(float(self.box.mapSceneToView(event.scenePos()).x()))


def _extent(values: NDArray[Any]) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    return (low, high) if high > low else (low - 0.5, high + 0.5)
