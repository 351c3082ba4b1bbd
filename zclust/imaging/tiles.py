"""Square tiles of an image. Those at the bottom and the right may be cut short."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def tile_sums(images: NDArray[Any], side: int) -> NDArray[Any]:
    """Sum the tiles of images (..., Y, X)."""
    rows = images[..., ::side, :].copy()
    for start in range(1, side):
        lines = images[..., start::side, :]
        rows[..., : lines.shape[-2], :] += lines
    return across_tiles(rows, side)


def across_tiles(rows: NDArray[Any], side: int) -> NDArray[Any]:
    """Sum runs of ``side`` values along the last axis."""
    if spare := -rows.shape[-1] % side:
        rows = np.concatenate([rows, np.zeros((*rows.shape[:-1], spare), rows.dtype)], axis=-1)
    if rows.dtype.kind != "f":  # BLAS, which is faster for the others, has no integers
        return np.asarray(sum(rows[..., start::side] for start in range(side)))
    sums = rows.reshape(-1, side) @ np.ones(side, rows.dtype)
    return np.asarray(sums.reshape(*rows.shape[:-1], rows.shape[-1] // side))


def on_pixels(tiles: NDArray[Any], side: int, shape: tuple[int, ...]) -> NDArray[Any]:
    """Give each pixel of images (..., Y, X) the value of its tile."""
    return tiles.repeat(side, axis=-1)[..., : shape[-1]].repeat(side, axis=-2)[..., : shape[-2], :]
