"""The mask: a threshold, then the user's region and brush strokes on top of it."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.errors import InputError
from zclust.imaging.grid import Grid
from zclust.imaging.mask import resolve_threshold, threshold_mask
from zclust.imaging.summary import PixelSummary
from zclust.pipeline.selection import given_mask
from zclust.settings import Settings

PAINT_IN, PAINT_OUT = 1, 2
MASK_SETTINGS = ("mask_by", "threshold", "min_area", "mask")
"""Those that a saved mask stands in for."""


class Masking:
    """Which pixels a run would analyse.

    Attributes
    ----------
    mask
        On the summary's grid. None until there is a summary.
    level
        The threshold as a number; None where an image gives the mask.
    custom
        Whether the settings alone would give another mask.
    saved
        The mask of a reopened result that no threshold made. It stands in for the threshold.
    region
        Where the mask may lie, on the summary's grid; None is everywhere.
    paintings
        The brush strokes on each recording, in its own unbinned and uncropped pixels, so that they
        outlast any change of settings, and of movie.
    """

    changed = Signal()

    def __init__(self) -> None:
        self.summary: PixelSummary | None = None
        self.mask: NDArray[np.bool_] | None = None
        self.level: float | None = None
        self.custom = False
        self.saved: NDArray[np.bool_] | None = None
        self.region: NDArray[np.bool_] | None = None
        self.paintings: dict[Hashable, NDArray[np.uint8]] = {}
        self.key: Hashable = None
        self._base: NDArray[np.bool_] | None = None
        self._strokes: NDArray[np.uint8] | None = None

    def set_summary(self, summary: PixelSummary | None, key: Hashable = None) -> None:
        """Move to another grid; ``key`` names the recording. :meth:`update` must follow."""
        self.summary, self.key = summary, key
        self.mask = self.level = self._base = self.region = None
        self._read_strokes()

    def update(self, settings: Settings) -> None:
        """Follow a change of threshold. Only a mask image is read from disk."""
        self._base = self.level = None
        try:
            if self.summary is None:
                return
            if self.saved is not None and self.saved.shape == self.summary.grid.shape:
                self._base = self.saved
            elif settings.mask is not None:
                self._base = given_mask(settings, self.summary.grid)
            else:
                self.level = resolve_threshold(self.summary, settings)
                self._base = threshold_mask(self.summary, settings)
        finally:
            self._combine()

    def restrict(self, region: NDArray[np.bool_] | None) -> None:
        if region is not None or self.region is not None:
            self.region = region
            self._combine()

    def painting(self) -> NDArray[np.uint8]:
        """Return the array to paint on, and call :meth:`painted` after each stroke."""
        if self.summary is None:
            raise InputError("There is nothing to paint on yet. Open a movie first.")
        grid = self.summary.grid
        *planes, height, width = grid.movie_shape[1:]
        needed = (*planes, grid.origin[0] + height, grid.origin[1] + width)
        array = self.paintings.get(self.key, np.zeros(needed, np.uint8))
        missing = [(0, max(0, want - has)) for want, has in zip(needed, array.shape, strict=True)]
        self.paintings[self.key] = np.pad(array, missing) if np.any(missing) else array
        return self.paintings[self.key]

    def painted(self) -> None:
        before = self._strokes
        self._read_strokes()
        if self._strokes is not None and (before is None or (before != self._strokes).any()):
            self._combine()

    @property
    def custom_mask(self) -> NDArray[np.bool_] | None:
        """The mask, if the settings alone do not give it."""
        if self.summary is None:
            return self.saved
        return self.mask if self.custom else None

    @property
    def has_strokes(self) -> bool:
        return self._strokes is not None and bool(self._strokes.any())

    def _read_strokes(self) -> None:
        self._strokes = None
        if self.summary is not None and self.key in self.paintings:
            self._strokes = _bin_strokes(self.painting(), self.summary.grid)

    def _combine(self) -> None:
        self.mask, self.custom = None, False
        if self._base is not None and self.summary is not None:
            mask = self._base if self.region is None else self._base & self.region
            if self._strokes is not None:
                mask = (mask | (self._strokes == PAINT_IN)) & (self._strokes != PAINT_OUT)
            self.mask = mask & self.summary.usable
            base = self._base & self.summary.usable
            self.custom = self._base is self.saved or not np.array_equal(self.mask, base)
        self.changed.emit()


def _bin_strokes(painting: NDArray[np.uint8], grid: Grid) -> NDArray[np.uint8]:
    """A binned pixel is painted if any of its pixels is, and out wins over in."""
    (top, left), (height, width), step = grid.origin, grid.shape[-2:], grid.bin
    window = painting[..., top : top + height * step, left : left + width * step]
    rows = np.maximum.reduce([window[..., start::step, :] for start in range(step)])
    return np.asarray(np.maximum.reduce([rows[..., start::step] for start in range(step)]))
