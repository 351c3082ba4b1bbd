"""The Traces tab: all clusters in rows, or one with its clicked pixel or cell."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zclust.figures.style import shortened, signal_label
from zclust.plugin.model.exploration import Exploration
from zclust.plugin.widgets.dock.time_plot import Curve, TimePlot, event_shadings
from zclust.plugin.widgets.plot import GREY
from zclust.result import Result

SOURCES = {"analysed": "As analysed", "dff": "Every frame, ΔF/F", "raw": "Every frame, raw"}
_MARGINS = 70  # pixels of the height that the legend and the time axis take


class _Traces(NamedTuple):
    times: NDArray[np.float64]
    clusters: NDArray[Any]
    cells: NDArray[Any] | None
    unit: str


class TracePlot(TimePlot):
    """The clusters' mean traces, from one of ``SOURCES``."""

    def __init__(self, exploration: Exploration) -> None:
        super().__init__(exploration, "Each cluster's mean trace. Click to go to that frame.")
        self.source = "analysed"

    def draw(self, result: Result) -> None:
        if (traces := self._traces(result)) is None:
            self.say("This map has no traces of every frame. Run again to get them.")
            return
        rows = max(4, (self.height() - _MARGINS) // (self.surface.fontMetrics().height() + 1))
        labels, note = self.chosen_clusters(result, rows - 1)
        curves = [self.cluster_curve(k, traces.times, traces.clusters[k - 1]) for k in labels]
        shared = [Curve("background", result.times, result.background, GREY)]
        shared *= self.source == "analysed"
        cells = self._cells(result, traces)
        if alone := len(self.exploration.selected) == 1 and len(cells) < 2:
            mean = replace(curves[0], name=f"cluster {curves[0].name}", width=2)
            curves = [*(cells or self._beside(result, traces, shared)), mean]
            self.overlay(curves, traces.unit)
        elif cells:
            curves, note = cells[: rows - 1], "Each row has its own scale."
            self.stack([*curves, *shared])
        else:
            self.stack([*curves, *shared])
            note += " Each row has its own scale. Click the map for one cluster." * bool(labels)
        self.span_recording(result)
        self.shade(event_shadings(result))
        undefined = any(np.isnan(curve.values).all() for curve in curves)
        why = "A trace whose baseline is near or below the camera offset has no ΔF/F." * undefined
        self.explain(curves[::-1] if alone else [], note, why)

    def _traces(self, result: Result) -> _Traces | None:
        if self.source == "analysed":
            return _Traces(result.times, result.traces, result.cell_traces, signal_label(result))
        if (full := result.full_rate) is None:
            return None
        if self.source == "raw":
            return _Traces(full.times, full.raw, full.cell_raw, "Intensity (a.u.)")
        return _Traces(full.times, full.dff, full.cell_dff, "ΔF/F")

    def _cells(self, result: Result, traces: _Traces) -> list[Curve]:
        """Return the selected cells' traces."""
        if (rows := traces.cells) is None:
            return []
        names = {k: shortened(f"cell {result.cell_ids[k - 1]}") for k in self.exploration.cells}
        return [Curve(name, traces.times, rows[k - 1], self.ink) for k, name in names.items()]

    def _beside(self, result: Result, traces: _Traces, shared: list[Curve]) -> list[Curve]:
        """Return what to compare the selected cluster with."""
        pixel, times = self.exploration.pixel, traces.times
        if self.source != "analysed":
            return []
        if pixel is None:
            fitted = result.mean_functions[self.exploration.selected[0] - 1]
            return [*shared, Curve("mean function", times, fitted, self.ink)]
        read = [] if pixel.trace is None else [Curve("pixel", times, pixel.trace, GREY)]
        fit = [] if pixel.fitted is None else [Curve("its fit", times, pixel.fitted, self.ink)]
        return [*read, *fit]
