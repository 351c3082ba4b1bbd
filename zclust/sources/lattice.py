"""Masked pixels as a graph, in which a pixel's neighbours are the eight around it in its plane."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows, regrouped
from zclust.jit import kernel
from zclust.jit.loops import LANES
from zclust.jit.vectors import full, load, store

Pairs = tuple[NDArray[np.intp], NDArray[np.intp]]
Table = NDArray[np.int32]

_FORWARD = ((0, 1), (1, -1), (1, 0), (1, 1))  # with their opposites, all eight directions
DIRECTIONS = 2 * len(_FORWARD)
_MANY = 4 * LANES


@dataclass(frozen=True, eq=False)
class Lattice:
    """The n pixels of a mask of shape (planes, rows, columns), in the order of ``image[mask]``."""

    mask: NDArray[np.bool_]

    @cached_property
    def n(self) -> int:
        """The number of pixels."""
        return int(np.count_nonzero(self.mask))

    @cached_property
    def places(self) -> NDArray[np.intp]:
        """Each pixel's plane, row and column: (n, 3)."""
        return np.argwhere(self.mask)

    @cached_property
    def neighbours(self) -> Table:
        """Each pixel's neighbours, or -1 where they are not in the mask: (n, 8)."""
        return self._shifted([*_FORWARD, *((-down, -right) for down, right in _FORWARD)])

    @cached_property
    def degree(self) -> Rows:
        """Each pixel's number of neighbours."""
        return np.asarray((self.neighbours >= 0).sum(axis=1), np.float32)

    @cached_property
    def adjacent(self) -> Pairs:
        """Each pair of neighbours, once."""
        return self.pairs(1)

    def pairs(self, steps: int) -> Pairs:
        """Return the pairs that lie so many steps apart along a row, a column or a diagonal."""
        table = self._shifted([(steps * down, steps * right) for down, right in _FORWARD])
        first, direction = np.nonzero(table >= 0)
        return first, table[first, direction].astype(np.intp)

    def in_line(self, steps: int, most: int) -> Pairs:
        """Return up to ``most`` pairs, from all over, so many steps apart in a row or a column."""
        table = self._shifted([(0, steps), (steps, 0)])
        found = np.flatnonzero(table >= 0)
        found = found[np.linspace(0, len(found) - 1, min(most, len(found))).astype(np.intp)]
        return found // 2, table.ravel()[found].astype(np.intp)

    def image(self, values: NDArray[Any], outside: float = 0) -> NDArray[Any]:
        """Return one value for each pixel as an image."""
        image = np.full(self.mask.shape, outside, values.dtype)
        image[self.mask] = values
        return image

    def windows(self, pixels: NDArray[np.intp], reach: int) -> Table:
        """Return the square of pixels around each of these, with -1 outside the mask."""
        squares = sliding_window_view(self._padded(reach), (2 * reach + 1,) * 2, axis=(1, 2))
        return np.asarray(squares[tuple(self.places[pixels].T)])

    def pooled(self, values: Rows) -> Rows:
        """Sum each pixel's values with its neighbours'."""
        rows = np.ascontiguousarray(values, np.float32).reshape(self.n, -1)
        sums = np.empty_like(rows)
        _add_neighbours(rows, self.neighbours, True, sums)
        return sums.reshape(values.shape)

    def around(self, pixels: NDArray[np.intp], values: Rows) -> Rows:
        """Sum the rows of (n, k) values over the neighbours of some pixels."""
        sums = np.empty((len(pixels), values.shape[1]), np.float32)
        _add_neighbours(values, self.neighbours[pixels], False, sums)
        return sums

    def highest(self, values: NDArray[Any], outside: float) -> NDArray[Any]:
        """Return the largest value among each pixel's neighbours."""
        return np.asarray(np.maximum(*self._highest(values, outside))[self.mask])

    def peaks(self, values: Rows) -> NDArray[np.bool_]:
        """Mark the local maxima. Of equal neighbours, the earlier one counts as higher."""
        later, earlier = (image[self.mask] for image in self._highest(values, -np.inf))
        return np.asarray((values >= later) & (values > earlier))

    def pieces(self, labels: Labels) -> Labels:
        """Split each group into its connected components."""
        pieces = np.full(self.n, -1)
        _flood_fill(np.ascontiguousarray(labels), self.neighbours, np.empty_like(pieces), pieces)
        return pieces

    def moved(self, labels: Labels, shares: tuple[float, float]) -> Labels:
        """Shift the groups by these shares of the rows and the columns, around the edges."""
        offsets = (np.multiply(shares, self.mask.shape[1:])).astype(int)
        return np.asarray(np.roll(self.image(labels, -1), offsets, axis=(1, 2))[self.mask])

    def touching(self, labels: Labels) -> Pairs:
        """Return the two groups of each pair of neighbours that lies across a border."""
        labelled = np.flatnonzero(labels >= 0)
        first = labels[labelled].repeat(len(_FORWARD))
        second = regrouped(
            self.neighbours.take(labelled, axis=0)[:, : len(_FORWARD)], labels
        ).ravel()
        across = np.flatnonzero((first != second) & (second >= 0))
        return first[across], second[across]

    def _highest(self, values: NDArray[Any], outside: float) -> list[NDArray[Any]]:
        """Return images of the largest value among the later neighbours, and the earlier ones."""
        planes, rows, columns = self.mask.shape
        image = np.full((planes, rows + 2, columns + 2), outside, values.dtype)
        image[:, 1:-1, 1:-1][self.mask] = values
        threes = np.maximum(np.maximum(image[..., :-2], image[..., 1:-1]), image[..., 2:])
        sides = (threes[:, 2:], image[:, 1:-1, 2:]), (threes[:, :-2], image[:, 1:-1, :-2])
        return [np.maximum(*side) for side in sides]

    def _padded(self, reach: int) -> Table:
        index = self.image(np.arange(self.n, dtype=np.int32), -1)
        return np.pad(index, [(0, 0), (reach, reach), (reach, reach)], constant_values=-1)

    def _shifted(self, offsets: list[tuple[int, int]]) -> Table:
        reach, (_, rows, columns) = np.abs(offsets).max(), self.mask.shape
        index = self._padded(reach)
        windows = (index[:, reach + y :, reach + x :][:, :rows, :columns] for y, x in offsets)
        return np.column_stack([window[self.mask] for window in windows])


@kernel("float32[:, :], int32[:, :], bool, float32[:, :]")
def _add_neighbours(values: Rows, neighbours: Table, with_own: bool, sums: Rows) -> None:
    """Each sum is formed in a register: first those of many columns, then of few, then of one."""
    width, zero = values.shape[1], np.float32(0)
    many, few = width - width % _MANY, width - width % LANES
    for pixel in range(len(sums)):
        for k in range(0, many, _MANY):
            wide = load(values, (pixel, k), _MANY) if with_own else full(zero, _MANY)
            for other in neighbours[pixel]:
                if other >= 0:
                    wide = wide + load(values, (other, k), _MANY)
            store(sums, (pixel, k), wide)
        for k in range(many, few, LANES):
            narrow = load(values, (pixel, k), LANES) if with_own else full(zero, LANES)
            for other in neighbours[pixel]:
                if other >= 0:
                    narrow = narrow + load(values, (other, k), LANES)
            store(sums, (pixel, k), narrow)
        for k in range(few, width):
            total = values[pixel, k] if with_own else zero
            for other in neighbours[pixel]:
                total += values[other, k] if other >= 0 else zero
            sums[pixel, k] = total


@kernel("int64[:], int32[:, :], int64[:], int64[:]")
def _flood_fill(labels: Labels, neighbours: Table, stack: Labels, pieces: Labels) -> None:
    count = 0
    for seed in range(len(labels)):
        if labels[seed] < 0 or pieces[seed] >= 0:
            continue
        pieces[seed], stack[0], depth = count, seed, 1
        while depth:
            depth -= 1
            for other in neighbours[stack[depth]]:
                if other >= 0 and labels[other] == labels[seed] and pieces[other] < 0:
                    pieces[other], stack[depth] = count, other
                    depth += 1
        count += 1
