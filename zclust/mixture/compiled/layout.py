"""How points lie in memory for the compiled code.

A *table* has a row (1, y, support, 0, ...) for each point y. A *block* is the transpose of BLOCK
consecutive rows.
"""

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]

_Out = TypeVar("_Out")

BLOCK = 64
"""The points that are evaluated together, one in each lane of a vector."""

WIDTH = 8
"""The rows of tables and matrices are padded to a multiple of this, the lanes of one register."""

_SIMD = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", ())

AVX512 = any(name.startswith(("AVX512", "X86_V4")) for name in _SIMD)
"""Whether the registers hold twice as many sums. It changes the speed, and no digit."""

_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _CACHE_LINE)


def per_thread(allocate: Callable[..., _Out]) -> Callable[..., _Out]:
    """Memoize scratch space for each thread: to allocate it takes longer than many a call."""
    local = threading.local()

    def scratch(*sizes: object) -> _Out:
        if not hasattr(local, "allocate"):
            local.allocate = lru_cache(maxsize=2)(allocate)
        space: _Out = local.allocate(*sizes)
        return space

    return scratch


def empty_table(n: int, r: int, dtype: DTypeLike) -> Floats:
    """A table of zeros for n points of r dimensions, padded to whole blocks."""
    return aligned_zeros((-(-n // BLOCK) * BLOCK, -(-(r + 2) // WIDTH) * WIDTH), dtype)
