"""Block averages in space and time, from blocks of frames as they are read."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.grid import Grid


def bin_blocks(blocks: Iterable[NDArray[Any]], count: int, grid: Grid) -> NDArray[np.float32]:
    """Return ``count`` binned frames from consecutive blocks of ``count * time_bin`` frames.

    Frames are added one by one, so the result does not depend on where the blocks end.
    """
    binned = np.empty((count, *grid.shape), np.float32)
    height, width = (side * grid.bin for side in grid.shape[-2:])
    n_values = grid.time_bin * grid.bin**2
    total, done = None, 0
    with np.errstate(invalid="ignore", over="ignore"):
        for block in blocks:
            if n_values == 1:
                binned[done : done + len(block)] = block
                done += len(block)
                continue
            for frame in block[..., :height, :width]:
                if total is None:
                    total = np.empty(frame.shape, _sum_type(frame.dtype, n_values))
                if done % grid.time_bin:
                    np.add(total, frame, out=total)
                else:
                    total[...] = frame
                done += 1
                if done % grid.time_bin == 0:
                    binned[done // grid.time_bin - 1] = block_sums(total, grid.bin) / n_values
    return binned


def block_sums(image: NDArray[Any], size: int) -> NDArray[Any]:
    """Sum blocks of ``size`` x ``size`` over the last two axes, which ``size`` must divide."""
    rows = image[..., ::size, :]
    for start in range(1, size):
        rows = rows + image[..., start::size, :]
    sums = rows[..., ::size]
    for start in range(1, size):
        sums = sums + rows[..., start::size]
    return sums


def _sum_type(dtype: np.dtype[Any], n_values: int) -> type[np.number[Any]]:
    exact_in_32_bits = dtype.kind in "biu" and dtype.itemsize <= 2 and n_values < 2**15
    return np.int32 if exact_in_32_bits else np.float64
