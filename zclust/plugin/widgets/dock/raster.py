"""The Raster tab: cells or pixels by time, sorted by cluster."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from qtpy.QtCore import QRectF

from zclust.figures.style import cluster_title
from zclust.plugin.model.exploration import NO_CLUSTER, Exploration
from zclust.plugin.widgets.dock.time_plot import TimePlot, event_shadings
from zclust.result import Result
from zclust.wording import counted

_PIXEL_ROWS, _CELL_ROWS = 600, 2000
_Z_RANGE = -1, 3
_GAP_COLOR = 90, 20, 20
_KEY_WIDTH = 0.012  # of the plot, for the clusters' colours


class RasterPlot(TimePlot):
    """The rows of the selected clusters, or of all that are visible.

    Attributes
    ----------
    clusters
        The cluster of each row, from the top.
    """

    def __init__(self, exploration: Exploration) -> None:
        super().__init__(exploration, "A row for each cell or pixel. Click to go to that frame.")
        self.clusters: NDArray[np.intp] = np.empty(0, np.intp)
        self.image = pg.ImageItem(axisOrder="row-major", autoDownsample=True)
        self._key = pg.ImageItem(axisOrder="row-major")
        self.image.setZValue(-1)
        self._key.setZValue(2)
        for item in (self.image, self._key):
            self.box.addItem(item, ignoreBounds=True)
        self.box.invertY()
        self.box.sigXRangeChanged.connect(self._place_key)

    def draw(self, result: Result) -> None:
        state = self.exploration
        # Cells that are in no cluster come last, as cluster 0, unless some are picked out.
        rest = [0] * (result.n_cells > 0 and not state.isolated)
        if not (labels := state.selected or [*state.visible, *rest]):
            self.say("There is no cluster to show.")
            return
        raster = result.raster(
            max(_CELL_ROWS if result.n_cells else _PIXEL_ROWS, result.n_clusters + 1)
        )
        rows = np.isin(raster.clusters, labels)
        self.clusters = raster.clusters[rows]
        columns, step = even_columns(result.times)
        low, high = _Z_RANGE
        grey = np.clip(
            (np.nan_to_num(raster.values[rows]) - low) * (255 / (high - low)), 0, 255
        ).astype(np.uint8)
        picture = np.repeat(grey[:, columns, None], 3, axis=2)
        picture[:, columns < 0] = _GAP_COLOR
        self.image.setImage(picture, levels=(0, 255))
        self.image.setRect(QRectF(result.times[0] - step / 2, 0, step * len(columns), len(picture)))
        self._key.setImage(
            np.vstack([NO_CLUSTER, state.colors])[self.clusters][:, None], levels=(0, 1)
        )
        self.box.setYRange(0, len(picture), padding=0)
        self.label_rows(self._ticks(result))
        self.span_recording(result)
        self._place_key()
        self.shade(event_shadings(result))
        what = counted(len(picture), raster.kind)
        if raster.kind == "pixel":
            what = f"Fitted curves of {what} out of {result.sizes[np.array(labels) - 1].sum():,}"
        elif len(picture) < (total := int(np.isin(result.cell_clusters, labels).sum())):
            what = f"{what} out of {total:,}"
        gaps = "Red: left out." * bool((columns < 0).any())
        self.explain([], f"{what}, as z-scores from {low} (black) to {high} (white).", gaps)

    def _ticks(self, result: Result) -> list[tuple[float, str]]:
        """Name the clusters, the largest first, wherever there is room."""
        labels, starts, sizes = np.unique(self.clusters, return_index=True, return_counts=True)
        room = len(self.clusters) * 1.5 * self.fontMetrics().height() / max(self.height(), 1)
        ticks: list[tuple[float, str]] = []
        for k in np.argsort(-sizes, kind="stable"):
            middle = starts[k] + sizes[k] / 2
            if all(abs(middle - other) >= room for other, _ in ticks):
                ticks.append(
                    (middle, cluster_title(result, labels[k], 14) if labels[k] else "none")
                )
        return ticks

    def _place_key(self, *_: Any) -> None:
        if len(self.clusters):
            left, right = self.box.viewRange()[0]
            self._key.setRect(QRectF(left, 0, _KEY_WIDTH * (right - left), len(self.clusters)))


def even_columns(times: NDArray[np.float64]) -> tuple[NDArray[np.intp], float]:
    """Return the frame in each evenly spaced column, or -1 in a gap, and their spacing."""
    usual = float(np.median(np.diff(times)))
    # A long pause between trials must not make the picture huge.
    count = min(round(float(np.ptp(times)) / usual) + 1, 8 * len(times))
    even, step = np.linspace(times[0], times[-1], count, retstep=True)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, even)
    return np.where(np.abs(times[nearest] - even) < 0.75 * step, nearest, -1), float(step)
