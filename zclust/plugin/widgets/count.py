"""The number of clusters: one control, over the curve that recommends a value."""

import numpy as np
import pyqtgraph as pg
from matplotlib.ticker import MaxNLocator
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QSlider, QSpinBox, QWidget

from zclust.clustering.count_curve import CRITERION_NAMES
from zclust.plugin.model.session import Session
from zclust.plugin.widgets.parts import Attempt, WheelGuard, button, column, label, row, tip
from zclust.plugin.widgets.plot import ACCENT, AMBER, GREY, DragPlot
from zclust.result import Fit, Result


class CriterionCurve(DragPlot):
    """The criterion against the count, with a dot at its choice and a line at the count shown."""

    def __init__(self) -> None:
        super().__init__("The dot is the recommended count. Click to see another.", 54)
        self.values: dict[int, float] = {}
        self.best: int | None = None
        self._curve = self.axes.plot(pen=GREY, antialias=True)
        self._dot = pg.ScatterPlotItem(size=9, pen=None, brush=AMBER)
        self.marker = pg.InfiniteLine(pen=pg.mkPen(ACCENT, width=2))
        self.axes.addItem(self.marker)
        self.axes.addItem(self._dot)

    def show_values(self, values: dict[int, float], best: int | None, *, shares: bool) -> None:
        """Draw shares on a scale from 0 to 1, or a criterion stretched near its minimum."""
        self.values = {g: values[g] for g in sorted(values) if np.isfinite(values[g])}
        self.best = best
        self.setVisible(bool(self.values))
        if not self.values:
            return
        counts, heights = np.array([*self.values.items()]).T
        if not shares:
            excess = heights - heights.min()
            heights = np.arcsinh(excess / (float(np.median(excess)) or 1.0))
            heights /= heights.max() or 1.0
        self._curve.setData(counts, heights)
        self._dot.setData(
            *([], []) if best is None else ([best], np.interp([best], counts, heights))
        )
        self.axes.showAxis("left", shares)
        self.axes.getAxis("left").setTicks([[(0, "0"), (1, "1")]])
        ticks = MaxNLocator(6, integer=True).tick_values(counts[0], counts[-1] + 1)
        self.axes.getAxis("bottom").setTicks([[(tick, f"{tick:.0f}") for tick in ticks]])
        margin = max(0.6, 0.02 * counts[-1])
        span = counts[0] - margin, counts[-1] + margin
        self.box.setRange(xRange=span, yRange=(-0.2, 1.2), padding=0)


class CountControl(QWidget):
    """A slider and a box for the one count, and the way back to the recommended one."""

    def __init__(self, session: Session, attempt: Attempt) -> None:
        super().__init__()
        self.session, self.exploration = session, session.exploration
        self._plotted: Fit | None = None
        self.slider, self.number = QSlider(Qt.Orientation.Horizontal), QSpinBox()
        self.slider.setPageStep(1)
        self.number.setObjectName("n_clusters")
        self.number.setKeyboardTracking(False)
        self.number.setFixedWidth(14 * self.fontMetrics().horizontalAdvance("0"))
        self.number.setAlignment(Qt.AlignmentFlag.AlignCenter)
        help = "The number of clusters. One more splits one in two; colours and names stay."
        for control in (self.slider, self.number):
            control.setToolTip(tip(help))
            control.valueChanged.connect(lambda n: attempt(lambda: self.exploration.set_count(n)))
            WheelGuard(control)
        help = "Return to the number of clusters that the data support."
        self.recommended = button("", help, lambda: self.exploration.set_count(None), attempt)
        self.caption = label(name="quiet")
        self.caption.setMinimumWidth(1)
        self.curve = CriterionCurve()
        self.curve.dragged.connect(lambda x: attempt(lambda: self._choose(round(x))))
        top = row(label("Clusters"), self.slider, self.number, stretch=[1])
        column(self, top, row(self.caption, self.recommended, stretch=[0]), self.curve)
        runner = session.runner
        for signal in (runner.worker.changed, runner.curve_changed, self.exploration.changed):
            signal.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        result, sweeping = self.session.result, self._sweeping()
        found = result is not None and result.max_clusters > 0
        self.setVisible(found or sweeping)
        for widget in (self.slider, self.number, self.recommended):
            widget.setEnabled(found)
        self.recommended.setVisible(not sweeping)
        self.curve.marker.setVisible(not sweeping)
        if sweeping:
            self._plotted = None
            self.caption.setText("BIC so far, by components")
            self.curve.show_values(self.session.runner.curve, None, shares=False)
        elif result is not None and found:
            self._show_count(result)
            self._show_curve(result)

    def _show_count(self, result: Result) -> None:
        for control in (self.slider, self.number):
            with QSignalBlocker(control):
                control.setRange(1, result.max_clusters)
                if control is self.number or not self.slider.isSliderDown():
                    control.setValue(result.n_clusters)
        self.recommended.setText(f"Recommended: {result.recommended_after_edits:,}")
        self.recommended.setEnabled(bool(result.settings.n_clusters or result.settings.pick))

    def _show_curve(self, result: Result) -> None:
        curve = result.count_curve
        self.curve.marker.setValue(curve.used)
        if result.fit is self._plotted:
            return
        self._plotted = result.fit
        self.curve.show_values(curve.values, curve.chosen, shares=not curve.lower_is_better)
        name = CRITERION_NAMES.get(curve.name, curve.name)
        advice = ": low is good" if curve.lower_is_better else ", by count"
        self.caption.setText(f"{name[0].upper()}{name[1:]}{advice}" * bool(curve.values))

    def _sweeping(self) -> bool:
        return self.session.runner.clustering and bool(self.session.runner.curve)

    def _choose(self, count: int) -> None:
        """Show the map that a point of the curve was measured on."""
        if not self._sweeping():
            self.exploration.set_curve_point(count)
