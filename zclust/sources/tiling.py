"""Divide a mask into tiles that overlap, each of which is searched on its own."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

SIDE = 128  # a tile this wide holds about as many sources as it has axes
MARGIN = 12  # so that a cell on a border is whole in the tiles on both sides
WINDOW, PILOT_PIXELS = 64, 24_000  # room for the surroundings of cells; and about one tile's work


@dataclass(frozen=True, eq=False)
class Tile:
    """Some of the masked pixels.

    Attributes
    ----------
    mask : (planes, rows, columns)
        Where its n pixels lie in its own box.
    rows : (n,)
        Which they are among the pixels of the whole mask.
    core : (n,)
        Those that are not in the margin. Each pixel is in the core of one tile.
    """

    mask: NDArray[np.bool_]
    rows: NDArray[np.intp]
    core: NDArray[np.bool_]


def planes_of(image: NDArray[Any]) -> NDArray[Any]:
    """Return a view of an image or a volume as planes."""
    return image.reshape(-1, *image.shape[-2:])


def tiles_of(mask: NDArray[np.bool_]) -> list[Tile]:
    """Return the tiles of every plane, but for those with an empty core."""
    tiles = []
    for index in _numbered(mask):
        for box in _boxes(index.shape, SIDE):
            wide = tuple(slice(max(side.start - MARGIN, 0), side.stop + MARGIN) for side in box)
            window, core = index[wide], np.zeros(index.shape, bool)
            core[box] = True
            if (index[box] >= 0).any():
                inside = window >= 0
                tiles.append(Tile(inside[None], window[inside], core[wide][inside]))
    return tiles


def pilot_tile(mask: NDArray[np.bool_], weights: NDArray[np.float32]) -> Tile:
    """Return the pixels on which the model of the tissue is chosen.

    They are the whole of a small mask. Of a large one they are windows from all over it, stacked
    as planes, and drawn in proportion to the sum of their masked pixels' ``weights``.
    """
    index = _numbered(mask)
    if len(weights) > PILOT_PIXELS:
        corners = [
            np.linspace(0, max(n - WINDOW, 0), -(-n // WINDOW)).astype(int) for n in mask.shape[-2:]
        ]
        windows = [p[y : y + WINDOW, x : x + WINDOW] for p in index for y, x in product(*corners)]
        sums = np.cumsum([weights[window[window >= 0]].sum(dtype=np.float64) for window in windows])
        # Multiples of the golden ratio spread evenly, however many of them are taken.
        draws = np.searchsorted(sums, (np.arange(1, 8 * len(sums)) * 0.6180339887 % 1) * sums[-1])
        order = list(dict.fromkeys(draws.tolist()))
        sizes = np.cumsum([np.count_nonzero(windows[k] >= 0) for k in order])
        index = np.stack([windows[k] for k in order[: 1 + np.searchsorted(sizes, PILOT_PIXELS)]])
    return _whole(index)


def scattered_tile(n: int, count: int) -> Tile:
    """Return up to ``count`` of the n masked pixels, drawn from all over it."""
    rows = np.random.default_rng(0).choice(n, min(count, n), replace=False)
    return _whole(np.sort(rows)[None, None])


def _whole(index: NDArray[np.intp]) -> Tile:
    rows = index[index >= 0]
    return Tile(index >= 0, rows, np.ones(len(rows), bool))


def _numbered(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    return planes_of(np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1))


def _boxes(shape: tuple[int, ...], side: int) -> list[tuple[slice, ...]]:
    edges = (np.linspace(0, n, max(round(n / side), 1) + 1).astype(int).tolist() for n in shape)
    return list(product(*([slice(*ends) for ends in pairwise(each)] for each in edges)))
