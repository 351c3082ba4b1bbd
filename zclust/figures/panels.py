"""The mean functions as an image for the window, which finds the cluster under a click."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.figures.mean_functions import mean_function_grid
from zclust.figures.painting import pixels, resolution
from zclust.figures.panel_grid import Layout
from zclust.figures.style import DARK, LIGHT
from zclust.progress import Progress, silent
from zclust.result import Result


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
    result: Result,
    *,
    dark: bool = False,
    dpi: float = 200,
    progress: Progress = silent,
    labels: Sequence[int] | None = None,
    grid: tuple[int, int] | None = None,
    size: tuple[float, float] | None = None,
    caption: str | None = None,
) -> Panels:
    """Draw the panels as an image. Any thread may call this, and ``progress`` may cancel it.

    ``labels``, ``grid`` and ``size`` are those of a :class:`Layout`.
    """
    layout = Layout(labels, grid, size, DARK if dark else LIGHT)
    page, cells = mean_function_grid(result, layout, caption)
    boxes, scale = np.zeros((result.n_clusters, 4), np.intp), resolution(page, dpi) / 72
    for label, (left, top, right, bottom) in cells.items():
        boxes[label - 1] = np.rint(np.array([top, left, bottom, right]) * scale)
    return Panels(pixels(page, dpi, progress), boxes)
