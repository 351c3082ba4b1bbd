"""The map of cells that have positions and no image, as in a table of traces."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.field import SCALE_BAR, Field, add_scale_bar, add_tag, proportions
from zclust.figures.marks import Box, Dots
from zclust.figures.page import Page
from zclust.figures.palette import cluster_colors
from zclust.result import Result

_GROUND = "#202020"  # as dark as a mean image, so that the same colours show
_UNLABELLED = 90, 90, 90


class Positions:
    """A dot for each cell, with the methods of a :class:`Field`. Planes are seen from above."""

    def __init__(self, page: Page, result: Result, room: Box) -> None:
        self.page, self.result = page, result
        places, size = _places(result)
        left, top, right, bottom = room
        scale = min((bottom - top) / size[0], (right - left) / size[1])
        self._extent, self._points = size[1], (top, left) + scale * places
        self.right, self.bottom = left + scale * size[1], top + scale * size[0]
        self.boxes = [(left, top, self.right, self.bottom)]
        # Dots cover about a sixth of the ground, and are neither specks nor blots.
        self._diameter = float(np.clip(scale * np.sqrt(0.2 * size.prod() / len(places)), 0.7, 6))
        page.reach(self.right, self.bottom + SCALE_BAR)
        page.fill(self.boxes[0], _GROUND)

    def fill(self, colors: NDArray[np.uint8], *, of_cells: bool = False) -> None:
        """Give each cluster, or each cell, its colour (k, 3)."""
        if not of_cells:
            colors = np.vstack([np.array(_UNLABELLED, np.uint8), colors])[self.result.cell_clusters]
        distinct, which, counts = np.unique(colors, axis=0, return_inverse=True, return_counts=True)
        for index in np.argsort(-counts, kind="stable"):  # The rare colours come on top.
            y, x = self._points[which.ravel() == index].T
            color = "#" + distinct[index].tobytes().hex()
            self.page.put(Dots(x, y, color, diameter=self._diameter))

    def highlight(self, labels: Collection[int]) -> None:
        """Colour and number some clusters, among the others in grey."""
        shown = np.isin(np.arange(1, self.result.n_clusters + 1), list(labels))[:, None]
        self.fill(np.where(shown, cluster_colors(self.result), np.array(_UNLABELLED, np.uint8)))
        self.number(labels)

    def number(self, labels: Collection[int]) -> None:
        """Number each cluster above its most central cell, where there is room."""
        taken: list[NDArray[Any]] = []
        left, top, right, _ = self.boxes[0]
        for label in labels:
            members = self._points[self.result.cell_clusters == label]
            if not len(members := members[np.isfinite(members).all(axis=1)]):
                continue
            y, x = members[np.hypot(*(members - np.median(members, axis=0)).T).argmin()]
            place = np.array(
                [max(y - 4 - self._diameter / 2, top + 3), x.clip(left + 7, right - 7)]
            )
            if not taken or (np.abs(taken - place) > (7, 13)).any(axis=1).all():
                taken.append(place)
                add_tag(self.page, str(label), place[1], place[0])

    def scale_bar(self) -> None:
        """Draw a bar of a round length under the map."""
        unit = "µm" if self.result.fit.grid.pixel_size else "pixel"
        add_scale_bar(self.page, self.boxes[0], self.bottom, self._extent, unit)


def has_map(result: Result) -> bool:
    """Say whether a result's clusters can be put on a map."""
    places = None if result.has_pixels else result.cell_positions
    return result.has_pixels or (places is not None and bool(np.isfinite(places).all(axis=1).any()))


def add_map(page: Page, result: Result, room: Box) -> Field | Positions:
    """Make a place on a page for the result's pixels or, without them, for its cells."""
    return Field(page, result, room) if result.has_pixels else Positions(page, result, room)


def map_shape(result: Result) -> tuple[int, float]:
    """Return the number of planes on a result's map, and their height over their width."""
    if result.has_pixels:
        count, _, aspect = proportions(result)
        return count, aspect
    height, width = _places(result)[1]
    return 1, float(height / width)


def _places(result: Result) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each cell's (y, x) within a field that has a margin, and the size of that."""
    assert result.cell_positions is not None
    places = result.cell_positions[:, -2:] * (result.fit.grid.pixel_size or 1)
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    margin = 0.05 * (high - low).max() or 1
    return places - low + margin, high - low + 2 * margin
