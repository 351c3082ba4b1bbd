"""What is subtracted from the frames: time courses times footprints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

CACHED_PIXELS = 2**13  # pixels, so that a span of them stays in cache

Array = NDArray[np.floating[Any]]
"""Single precision wherever it is as large as a frame."""


@dataclass(frozen=True, eq=False)
class LowRank:
    """The product of k time courses and k footprints in one plane.

    Attributes
    ----------
    traces : (m, k)
    footprints : (k, pixels of the plane)
    """

    plane: int
    traces: Array
    footprints: Array

    def subtract_from(self, frames: Array) -> None:
        """Subtract it from frames (m, planes, Y, X), in place."""
        pixels = frames[:, self.plane].reshape(len(frames), -1)
        for start in range(0, pixels.shape[1], CACHED_PIXELS):
            tile = slice(start, start + CACHED_PIXELS)
            pixels[:, tile] -= self.traces @ self.footprints[:, tile]


@dataclass(frozen=True, eq=False)
class AlongLines:
    """One time course for each row, or each column, of one plane.

    Attributes
    ----------
    traces : (m, Y, 1) or (m, 1, X)
    footprint : (Y, X)
        How much of its line's time course each pixel has.
    """

    plane: int
    traces: Array
    footprint: Array

    def subtract_from(self, frames: Array) -> None:
        """Subtract it from frames (m, planes, Y, X), in place."""
        for image, lines in zip(frames[:, self.plane], self.traces, strict=True):
            image -= lines * self.footprint


Term = LowRank | AlongLines
