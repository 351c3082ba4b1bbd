"""Loops over one row of an array, for kernels to call.

The compiler's own vectors suit long rows. Those of a few dozen values need explicit ones.
"""

import numpy as np
from numpy.typing import NDArray

from zclust.jit.vectors import full, load, multiply_add, store, sum_of_lanes

Row = NDArray[np.floating]

LANES = 8


def copy_to(out: Row, a: Row) -> None:
    """``out[:] = a``."""
    for i in range(len(out)):
        out[i] = a[i]


def add_to(out: Row, a: Row) -> None:
    """``out += a``."""
    for i in range(len(out)):
        out[i] += a[i]


def add_scaled(out: Row, factor: float, a: Row) -> None:
    """``out += factor * a``."""
    whole = len(out) - len(out) % LANES
    for i in range(0, whole, LANES):
        store(out, (i,), multiply_add(factor, load(a, (i,), LANES), load(out, (i,), LANES)))
    for i in range(whole, len(out)):
        out[i] += factor * a[i]


def dot(a: Row, b: Row) -> float:
    """``a @ b``."""
    whole, sums = len(a) - len(a) % LANES, full(a.dtype.type(0), LANES)
    for i in range(0, whole, LANES):
        sums = multiply_add(load(a, (i,), LANES), load(b, (i,), LANES), sums)
    total: float = sum_of_lanes(sums)
    for i in range(whole, len(a)):
        total += a[i] * b[i]
    return total


def add_products(out: Row, a: Row, b: Row) -> None:
    """``out += a * b``."""
    for i in range(len(out)):
        out[i] += a[i] * b[i]


def squared_distance(a: Row, b: Row) -> float:
    """``((a - b) ** 2).sum()``."""
    whole, sums = len(a) - len(a) % LANES, full(a.dtype.type(0), LANES)
    for i in range(0, whole, LANES):
        gap = load(a, (i,), LANES) - load(b, (i,), LANES)
        sums = multiply_add(gap, gap, sums)
    total: float = sum_of_lanes(sums)
    for i in range(whole, len(a)):
        total += (a[i] - b[i]) ** 2
    return total
