"""How the map and the mean-function panels share the canvas, in pixels of the screen."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

SMALLEST_PANEL = np.array([58, 120])
"""The height and width at which a panel's title, ticks and transients can still be read."""

_MARGINS = np.array([70, 32])  # for the caption, the key of events and the names of the axes
_MAP_SHARE = 0.54  # of the canvas, at most: a laptop then has room for two columns of panels
_TALLEST = 0.7  # of a panel's width


@dataclass(frozen=True, eq=False)
class Room:
    """The place of the panels beside or under a map.

    Attributes
    ----------
    zoom
        Screen pixels per unit of the map.
    offset, size
        Their top left corner, from the map's, and their height and width.
    """

    zoom: float
    offset: NDArray[np.float64]
    size: NDArray[np.float64]


def share_canvas(canvas: NDArray[np.float64], extent: NDArray[np.float64]) -> Room:
    """Put the panels on whichever side leaves a map of this height and width the larger."""
    shares = np.array([[_MAP_SHARE, 1], [1, _MAP_SHARE]])
    zooms = np.min(canvas * shares / extent, axis=1)
    axis = int(zooms[1] >= zooms[0])
    drawn = zooms[axis] * extent
    offset = (drawn - canvas) / 2
    offset[axis] = drawn[axis]
    return Room(float(zooms[axis]), offset, canvas - np.eye(2)[axis] * drawn)


@dataclass(frozen=True)
class PanelGrid:
    """The rows and columns of one page of panels, and that page's height and width."""

    rows: int
    columns: int
    size: tuple[int, int]

    @property
    def capacity(self) -> int:
        return self.rows * self.columns


def panel_grid(room: NDArray[np.float64], count: int) -> PanelGrid:
    """Return the grid with the largest panels for ``count``, or as many as are legible."""
    inner = np.maximum(room - _MARGINS, SMALLEST_PANEL)
    most_rows, most_columns = (inner // SMALLEST_PANEL).astype(int).tolist()
    count = min(max(count, 1), most_rows * most_columns)
    grids = [(math.ceil(count / columns), columns) for columns in range(1, most_columns + 1)]
    rows, columns = max(grids, key=lambda grid: np.min(inner / grid / SMALLEST_PANEL))
    inner[0] = min(inner[0], rows * _TALLEST * inner[1] / columns)
    height, width = (inner + _MARGINS).astype(int).tolist()
    return PanelGrid(rows, columns, (height, width))
