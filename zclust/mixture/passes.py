"""Passes over all the points, a tile at a time."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from zclust.mixture import kernel
from zclust.mixture.families import Array
from zclust.mixture.kernel import Floats, Totals
from zclust.mixture.threads import ThreadPool

Table = Floats
"""Points in working coordinates, (r + 1, n), with their support in the last row."""


class Passes(Protocol):
    """Sums over the points, in the precision of the natural parameters that are given."""

    incremental: bool
    """Whether a pass costs less when few components have changed since the last."""

    def step(self, natural: Floats) -> Totals:
        """See :func:`kernel.tile_step`."""

    def divide(self, natural: Floats, component: int, odds: Floats) -> Array:
        """See :func:`kernel.tile_divide`."""


def slices_of(n: int, n_features: int) -> list[slice]:
    """Cut n points into tiles of nearly equal size, whatever the number of threads."""
    count = max(1, -(-n // kernel.tile_size(n_features)))
    size = max(1, -(-n // (count * kernel.BLOCK))) * kernel.BLOCK
    return [slice(start, min(n, start + size)) for start in range(0, n, size)]


def tiles_of(table: Table, n_features: int) -> list[Table]:
    """The table in tiles."""
    return [table[:, rows] for rows in slices_of(table.shape[1], n_features)]


def add_up(parts: Iterable[Totals]) -> Totals:
    """Sum the totals of several tiles."""
    remaining = iter(parts)
    total = next(remaining)
    for part in remaining:
        total = Totals(*map(np.add, total, part))
    return total


class Streamed:
    """Points too many for their features to be kept."""

    incremental = False

    def __init__(self, table: Table, n_features: int, pool: ThreadPool) -> None:
        self._tiles, self._pool = tiles_of(table, n_features), pool

    def step(self, natural: Floats) -> Totals:
        return add_up(self._pool.map(lambda t: kernel.tile_step(t, natural), self._tiles))

    def divide(self, natural: Floats, component: int, odds: Floats) -> Array:
        parts = self._pool.map(
            lambda tile: kernel.tile_divide(tile, natural, component, odds), self._tiles
        )
        return sum(parts, np.zeros((2, len(odds))))
