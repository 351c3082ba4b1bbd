"""What is subtracted from the frames: time courses times footprints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.jit import kernel
from zclust.jit.vectors import load, multiply_add, store

CACHED_PIXELS = 2**9  # so that the footprints of them stay in the first-level cache
LANES = 64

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
        factors = -self.traces, self.footprints[:, where]
        _add_product(*(np.ascontiguousarray(each, np.float32) for each in factors), values)


@kernel("float32[:, :], float32[:, :], float32[:, :]")
def _add_product(traces: Array, footprints: Array, values: Array) -> None:
    """``values += traces @ footprints``, which NumPy would do in a pass of its own for each."""
    n = values.shape[1]
    whole = n - n % LANES
    for first in range(0, whole, CACHED_PIXELS):
        for t in range(len(values)):
            for start in range(first, min(first + CACHED_PIXELS, whole), LANES):
                total = load(values, (t, start), LANES)
                for k in range(len(footprints)):
                    total = multiply_add(traces[t, k], load(footprints, (k, start), LANES), total)
                store(values, (t, start), total)
    for t in range(len(values)):
        for k in range(len(footprints)):
            for pixel in range(whole, n):
                values[t, pixel] += traces[t, k] * footprints[k, pixel]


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
