"""What is subtracted from the frames: time courses times footprints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.products import add_product

Array = NDArray[np.floating[Any]]
"""Single precision wherever it is as large as a frame."""

Where = slice | NDArray[np.intp]
"""Some pixels of a flattened plane."""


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

    def subtract_from(self, values: Array, where: Where) -> None:
        """Subtract it, in place, from the values (m, pixels) at some pixels of its plane."""
        if isinstance(where, slice):
            add_product(values, -self.traces, self.footprints, where.start or 0)
        else:
            add_product(values, -self.traces, self.footprints.take(where, axis=1))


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

    def subtract_from(self, values: Array, where: Where) -> None:
        """Subtract it, in place, from the values (m, pixels) at some pixels of its plane."""
        traces, shape = self.traces.reshape(len(values), -1), self.footprint.shape
        numbers = np.arange(traces.shape[1]).reshape(self.traces.shape[1:])
        lines, footprint = np.broadcast_to(numbers, shape).flat[where], self.footprint.flat[where]
        for frame, noise in zip(values, traces, strict=True):
            frame -= noise.take(lines) * footprint


Term = LowRank | AlongLines
