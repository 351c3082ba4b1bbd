"""The histogram on which the mask's threshold is set."""

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from qtpy.QtCore import Qt

from zclust.plugin.widgets.plot import ACCENT, AMBER, GREY, DragPlot

_BINS = 80


class Histogram(DragPlot):
    """How many pixels have each value, on a log scale, with the threshold as a handle."""

    def __init__(self) -> None:
        help = "How many pixels have each value, on a log scale. Drag to set the threshold."
        super().__init__(help, 78)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self._middles = np.zeros(_BINS)
        self._bars = pg.BarGraphItem(x=self._middles, height=0, width=1, pen=pg.mkPen(None))
        self._handle = pg.InfiniteLine(pen=pg.mkPen(ACCENT, width=2), markers=[("<|>", 0.5, 12)])
        self.axes.addItem(self._bars)
        self.axes.addItem(self._handle)

    def show_image(self, image: NDArray[np.float32]) -> None:
        values = image[np.isfinite(image)].astype(np.float64)
        if not values.size:
            self.say("No pixel of this movie changes over time.")
            return
        # A few hot pixels must not squeeze the rest into one bar.
        low, high = values.min(), np.percentile(values, 99.9)
        margin = 0.02 * (high - low) or 0.5
        counts, edges = np.histogram(values, _BINS, (low - margin, high + margin))
        self._middles = (edges[1:] + edges[:-1]) / 2
        heights = np.log1p(counts) / np.log1p(counts.max())
        self._bars.setOpts(x=self._middles, height=heights, width=edges[1] - edges[0])
        self.box.setRange(xRange=(edges[0], edges[-1]), yRange=(0, 1), padding=0)
        self.say("")

    def show_level(self, level: float | None) -> None:
        self._handle.setVisible(level is not None)
        self._handle.setValue(float(np.clip(level or 0, *self.x_limits)))
        above = self._middles > (np.inf if level is None else level)
        self._bars.setOpts(brushes=[AMBER if inside else GREY for inside in above])
