"""Passes over all the points, with their features kept in memory or rebuilt each time."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from zclust.mixture import kernel
from zclust.mixture.families import Array
from zclust.mixture.kernel import Floats, Totals
from zclust.mixture.threads import Crew

Table = NDArray[np.float32]
"""Points in working coordinates, (r + 1, n), with their support in the last row."""


class Passes(Protocol):
    """Sums over the points, in the precision of the coefficients that are given."""

    def step(self, coefficients: Floats) -> Totals:
        """See :func:`kernel.step`."""

    def divide(self, coefficients: Floats, component: int, odds: Floats) -> Array:
        """See :func:`kernel.divide`."""


def tiles_of(table: Table, n_features: int) -> list[Table]:
    """Cut the points into tiles of nearly equal size, which depends on nothing but the data."""
    n, block = table.shape[1], kernel.BLOCK
    count = -(-n // kernel.tile_size(n_features))
    size = -(-n // (count * block)) * block
    return [table[:, start : start + size] for start in range(0, n, size)]


def add_up(parts: Iterable[Totals]) -> Totals:
    """Sum the totals of several tiles."""
    remaining = iter(parts)
    total = next(remaining)
    for part in remaining:
        total = Totals(*map(np.add, total, part))
    return total


class Streamed:
    """Points too many for their features to be kept."""

    def __init__(self, table: Table, n_features: int, crew: Crew) -> None:
        self._tiles, self._crew = tiles_of(table, n_features), crew

    def step(self, coefficients: Floats) -> Totals:
        return add_up(self._crew.map(lambda t: kernel.tile_step(t, coefficients), self._tiles))

    def divide(self, coefficients: Floats, component: int, odds: Floats) -> Array:
        parts = self._crew.map(
            lambda tile: kernel.tile_divide(tile, coefficients, component, odds), self._tiles
        )
        return sum(parts, np.zeros((2, len(odds))))


class Resident:
    """Points whose features, and whose posteriors under the latest mixture, are kept."""

    def __init__(self, table: Table, n_features: int, crew: Crew) -> None:
        self.table = table
        self._tiles, self._crew = tiles_of(table, n_features), crew
        self._blocks: list[Floats] = []
        self._posteriors: list[Floats] = []
        self._latest: Floats | None = None

    def step(self, coefficients: Floats) -> Totals:
        blocks = self._features(coefficients)
        results = list(self._crew.map(lambda b: kernel.step(b, coefficients), blocks))
        self._latest, self._posteriors = coefficients, [posterior for _, posterior in results]
        return add_up(totals for totals, _ in results)

    def divide(self, coefficients: Floats, component: int, odds: Floats) -> Array:
        posterior = np.concatenate([rows[component] for rows in self._expect(coefficients)])
        held = np.flatnonzero(posterior[: self.table.shape[1]] > kernel.NEGLIGIBLE)
        groups = np.array_split(held, 1 + len(held) // kernel.tile_size(len(odds)))
        parts = self._crew.map(
            lambda group: kernel.divide(self.table.take(group, 1), posterior[group], odds), groups
        )
        return sum(parts, np.zeros((2, len(odds))))

    def membership(self, coefficients: Floats) -> NDArray[np.bool_]:
        """Which points (g, n) each component holds at least half as firmly as any other."""
        masks = [posterior > posterior.max(0) / 2 for posterior in self._expect(coefficients)]
        return np.hstack(masks)[:, : self.table.shape[1]]

    def _expect(self, coefficients: Floats) -> list[Floats]:
        if coefficients is not self._latest:
            blocks = self._features(coefficients)
            results = self._crew.map(lambda b: kernel.expect(b, coefficients)[0], blocks)
            self._latest, self._posteriors = coefficients, list(results)
        return self._posteriors

    def _features(self, coefficients: Floats) -> list[Floats]:
        width, dtype = coefficients.shape[1], coefficients.dtype
        if not self._blocks or self._blocks[0].dtype != dtype:
            self._blocks.clear()
            built = self._crew.map(lambda tile: kernel.features(tile, width, dtype), self._tiles)
            self._blocks = list(built)
        return self._blocks
