"""What is subtracted from the frames: time courses times footprints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.jit import kernel
from zclust.jit.loops import add_scaled, copy_to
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
        start, footprints = 0, self.footprints
        if isinstance(where, slice):
            start = where.start or 0
        else:
            footprints = footprints.take(where, axis=1)
        traces = np.ascontiguousarray(-self.traces, np.float32)
        part = np.empty((len(footprints), CACHED_PIXELS), np.float32)
        _add_product(traces, np.ascontiguousarray(footprints, np.float32), start, part, values)


@kernel("float32[:, :], float32[:, :], int, float32[:, :], float32[:, :]")
def _add_product(traces: Array, footprints: Array, start: int, part: Array, values: Array) -> None:
    """``values += traces @ footprints[:, start:]``, through a ``part`` that stays in the cache."""
    for first in range(0, values.shape[1], CACHED_PIXELS):
        count = min(CACHED_PIXELS, values.shape[1] - first)
        whole = count - count % LANES
        for k in range(len(part)):
            copy_to(part[k, :count], footprints[k, start + first :])
        for t in range(len(values)):
            for i in range(0, whole, LANES):
                total = load(values, (t, first + i), LANES)
                for k in range(len(part)):
                    total = multiply_add(traces[t, k], load(part, (k, i), LANES), total)
                store(values, (t, first + i), total)
            for k in range(len(part) if whole < count else 0):
                add_scaled(values[t, first + whole : first + count], traces[t, k], part[k, whole:])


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
