"""Block averages in space and time, from blocks of frames as they are read."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.grid import Grid
from zclust.imaging.tiles import tile_sums


def bin_blocks(
    blocks: Iterable[NDArray[Any]], sizes: Sequence[int], grid: Grid
) -> NDArray[np.float32]:
    """Return binned frames, which average so many frames each, from consecutive blocks of frames.

    Frames are added one by one, so the result does not depend on where the blocks end.
    """
    binned = np.empty((len(sizes), *grid.shape), np.float32)
    height, width = (side * grid.bin for side in grid.shape[-2:])
    most_values = max(sizes, default=1) * grid.bin**2
    total, done, added = None, 0, 0
    with np.errstate(invalid="ignore", over="ignore"):
        for block in blocks:
            for frame in block[..., :height, :width]:
                total = total or _RunningSum(frame, most_values)
                total.add(frame)
                added += 1
                if added == sizes[done]:
                    sums = total.take(grid.bin)
                    binned[done] = sums / _divisor(sums, added * grid.bin**2)
                    done, added = done + 1, 0
    return binned


class _RunningSum:
    """An exact sum of frames. It stays in 16 bits, which is three times as fast, while it can."""

    def __init__(self, frame: NDArray[Any], n_values: int) -> None:
        short = frame.dtype.kind in "iu" and frame.dtype.itemsize <= 2
        narrow_type = np.uint16 if frame.dtype.kind == "u" else np.int16
        self._narrow = np.zeros(frame.shape, narrow_type)
        self._room = int(np.iinfo(narrow_type).max) if short else -1
        self._wide_type = np.int32 if short and n_values < 2**15 else np.float64
        self._wide: NDArray[Any] | None = None
        self._bound = 0  # on the magnitudes in the narrow sum

    def add(self, frame: NDArray[Any]) -> None:
        if self._wide is None and self._room > 0:
            lowest = int(frame.min()) if frame.dtype.kind == "i" else 0
            bound = self._bound + max(int(frame.max()), -lowest)
            if bound <= self._room:
                if self._bound:
                    np.add(self._narrow, frame, out=self._narrow)
                else:
                    self._narrow[...] = frame
                self._bound = bound
                return
        if self._wide is None:
            self._wide = frame.astype(self._wide_type)
            if self._bound:
                self._wide += self._narrow
        else:
            np.add(self._wide, frame, out=self._wide)

    def take(self, size: int) -> NDArray[Any]:
        """Return the sums over blocks of pixels, and start again."""
        total = self._narrow if self._wide is None else self._wide
        if self._wide is None and self._bound * size**2 > self._room:
            total = total.astype(self._wide_type)
        self._wide, self._bound = None, 0
        return tile_sums(total, size)


def _divisor(sums: NDArray[Any], n_values: int) -> np.floating[Any]:
    """16-bit sums are exact in float32, where division gives the same result sooner."""
    return np.float32(n_values) if sums.dtype.itemsize == 2 else np.float64(n_values)
