"""The product of a small matrix with one that has a column for each pixel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.jit import kernel
from zclust.jit.loops import add_scaled, copy_to
from zclust.jit.vectors import load, multiply_add, store

CACHED_PIXELS = 2**9
LANES = 64

Array = NDArray[np.floating[Any]]


def add_product(out: Array, small: Array, wide: Array, start: int = 0) -> None:
    """Add ``small @ wide[:, start:]`` to ``out``, for as many columns as that has.

    With so few rows, BLAS and the addition would take three times as long.
    """
    small, wide = (np.ascontiguousarray(each, np.float32) for each in (small, wide))
    if small.shape != (len(out), len(wide)) or start + out.shape[1] > wide.shape[1]:
        raise ValueError("the shapes do not match")  # the kernel checks no index
    _add_product(small, wide, start, np.empty((len(wide), CACHED_PIXELS), np.float32), out)


@kernel("float32[:, :], float32[:, :], int, float32[:, :], float32[:, :]")
def _add_product(small: Array, wide: Array, start: int, part: Array, out: Array) -> None:
    """``part`` is room for the columns that are being worked on, and stays in the cache."""
    for first in range(0, out.shape[1], CACHED_PIXELS):
        count = min(CACHED_PIXELS, out.shape[1] - first)
        whole = count - count % LANES
        for k in range(len(part)):
            copy_to(part[k, :count], wide[k, start + first :])
        for t in range(len(out)):
            for i in range(0, whole, LANES):
                total = load(out, (t, first + i), LANES)
                for k in range(len(part)):
                    total = multiply_add(small[t, k], load(part, (k, i), LANES), total)
                store(out, (t, first + i), total)
            for k in range(len(part) if whole < count else 0):
                add_scaled(out[t, first + whole : first + count], small[t, k], part[k, whole:])
