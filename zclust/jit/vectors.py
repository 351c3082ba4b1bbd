"""Short vectors for kernels, defined on plain arrays.

In a kernel each function here is replaced by its namesake in :mod:`zclust.jit.intrinsics`, which
keeps the vector in the processor's SIMD registers and in the precision of the array that it came
from. Where those cannot be built, these are compiled as they stand, and compute in float64.

``+``, ``-``, ``*`` and ``/`` work lane by lane, and a number stands for a vector that is full of
it. Arrays are C-contiguous, and ``lanes`` is a constant.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Index = tuple[Any, ...]


def load(array: NDArray[Any], index: Index, lanes: int) -> Any:
    """The ``lanes`` values from ``array[index]`` on, along the last axis."""
    values, vector = array[index[:-1]][index[-1] :], np.empty(lanes)
    for lane in range(lanes):
        vector[lane] = values[lane]
    return vector


def store(array: NDArray[Any], index: Index, vector: Any) -> None:
    """The inverse of :func:`load`."""
    values = array[index[:-1]][index[-1] :]
    for lane in range(len(vector)):
        values[lane] = vector[lane]


def full(number: Any, lanes: int) -> Any:
    """A vector with this number in every lane."""
    return np.full(lanes, np.float64(number))


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded once where the processor can."""
    return a * b + c


def sum_of_lanes(vector: Any) -> Any:
    """The sum of a vector's lanes, whose number is a power of 2."""
    return vector.sum()


def add_outer(array: NDArray[Any], index: Index, row: Any, total: Any) -> Any:
    """Add ``outer(column, row)`` to an 8 x 8 square, for the column from ``array[index]`` on.

    The square is a vector of 64 lanes, in an order of its own until :func:`by_rows` is applied.
    """
    column, sums = array[index[:-1]][index[-1] :], np.empty(64)
    for k in range(64):
        sums[k] = total[k] + column[k // 8] * row[k % 8]
    return sums


def by_rows(total: Any) -> Any:
    """The square from :func:`add_outer`, row after row."""
    return total


def copy_transposed(source: NDArray[Any], corner: Index, target: NDArray[Any], at: Index) -> None:
    """Copy the 8 x 8 square at ``source[corner]`` to ``target[at]``, rows to columns."""
    for i in range(8):
        for j in range(8):
            target[at[0] + j, at[1] + i] = source[corner[0] + i, corner[1] + j]


def where_above(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``where(a > b, then, otherwise)``."""
    return np.where(a > b, then, otherwise)


def lanes_above(a: Any, b: Any) -> Any:
    """A bit for each of 64 lanes, set where ``a > b``, as a signed integer."""
    above, bits = a > b, np.int64(0)
    for lane in range(64):
        bits |= np.int64(above[lane]) << lane
    return bits


def first_lane(bits: int) -> int:
    """The position of the lowest bit that is set."""
    lane = 0
    while not bits >> lane & 1:
        lane += 1
    return lane


def exp(x: Any) -> Any:
    """The exponential, for arguments from -80 to 80."""
    return np.exp(x)
