"""The paper's Figure 7: a panel per cluster, with its members' fits and its mean function."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.figures.events import event_key, event_shading
from zclust.figures.panel_grid import GAP, TITLE, UNPLACED, panel_grid, panelled
from zclust.figures.raster import pixels
from zclust.figures.sheet import Curves, Plot, Sheet, padded
from zclust.figures.style import DARK, LIGHT, signal_label, time_axis, time_label
from zclust.progress import Progress, silent
from zclust.result import Result

MEMBERS = 100


@dataclass(frozen=True, eq=False)
class Panels:
    """The panels as an image.

    Attributes
    ----------
    rgb : (height, width, 3)
    boxes : (n_clusters, 4)
        The top, left, bottom and right of each cluster's panel, in pixels; 0 for one without.
    """

    rgb: NDArray[np.uint8]
    boxes: NDArray[np.intp]

    def cluster_at(self, row: float, column: float) -> int:
        """Return the cluster whose panel holds a pixel, or 0."""
        top, left, bottom, right = self.boxes.T
        inside = (top <= row) & (row < bottom) & (left <= column) & (column < right)
        return int(inside.argmax()) + 1 if inside.any() else 0


def render_panels(
    result: Result, *, dark: bool = False, dpi: float = 200, progress: Progress = silent
) -> Panels:
    """Draw the panels as an image. Any thread may call this, and ``progress`` may cancel it."""
    sheet = panel_sheet(result, dark=dark)
    cells = np.reshape([plot.box for plot in sheet.plots], (-1, 4)) + np.array(
        [-14, -TITLE, 2, GAP]
    )
    boxes = np.zeros((result.n_clusters, 4), np.intp)
    boxes[np.array(panelled(result), np.intp) - 1] = np.rint(
        cells[:, [1, 0, 3, 2]] * sheet.scale(dpi)
    )
    return Panels(pixels(sheet, dpi, progress), boxes)


def panel_sheet(result: Result, *, dark: bool = False) -> Sheet:
    """Lay out the panels across a page. They are white in either theme, to keep the mean black."""
    shading = event_shading(result)

    def plot_of(label: int, color: str) -> Plot:
        curves = _curves(result, label, color)
        limits = padded(min(c.y.min() for c in curves), max(c.y.max() for c in curves))
        return Plot(UNPLACED, time_axis(result), limits, curves, shading=shading)

    caption = (
        f"Black: mean function.   Grey: unsmoothed mean.   Colour: fits of up to {MEMBERS} pixels."
    )
    labels = time_label(result), signal_label(result)
    return panel_grid(result, plot_of, labels, caption, event_key(result), DARK if dark else LIGHT)


def _curves(result: Result, label: int, color: str) -> list[Curves]:
    # Fits are smooth, so a long recording's need not be drawn at every frame.
    frames = len(result.times)
    shown = np.linspace(0, frames - 1, min(frames, max(200, 8 * result.fit.n_basis))).astype(int)
    members = result.member_curves(label, MEMBERS)[:, shown].astype(np.float32)
    # Dark colours are thinned, or they would hide the two means.
    lightness = np.dot(tuple(bytes.fromhex(color[1:])), (0.3, 0.59, 0.11)) / 255
    alpha = min(0.8, (0.1 + 0.55 * lightness**2) * math.sqrt(MEMBERS / len(members)))
    return [
        Curves(result.times[shown], members, color, 0.35, alpha),
        Curves(result.times, result.traces[label - 1 : label], "#4d4d4d", 0.35),
        Curves(result.times, result.mean_functions[label - 1 : label], "#000000", 0.7),
    ]
