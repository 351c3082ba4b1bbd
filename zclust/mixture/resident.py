"""Passes over points whose features are kept, redoing only what a change of mixture affects."""

import numpy as np
from numpy.typing import NDArray

from zclust.mixture import kernel
from zclust.mixture.families import Array
from zclust.mixture.kernel import Floats, Totals
from zclust.mixture.passes import Table, slices_of
from zclust.mixture.threads import ThreadPool

_MOST_UPDATES = 16  # Each one adds to the rounding error of the statistics.
_FEWEST_FEATURES = 200_000  # With fewer in all, starting afresh is as fast.


class Resident:
    """The E-step under the latest mixture, for every point.

    A split changes a few components and the posteriors of a few points. The next E-step then needs
    those components' densities, and the statistics need those points' change.
    """

    incremental = True

    def __init__(self, table: Table, n_features: int, pool: ThreadPool) -> None:
        self.table, self._pool = table, pool
        self._n, self._slices = table.shape[1], slices_of(table.shape[1], n_features)
        self._blocks: list[Floats] = []
        self._natural: Floats = np.empty((0, n_features), np.float32)
        self._joint: Floats = np.empty((0, self._n), np.float32)
        self._posterior, self._log_density = self._joint, np.empty(self._n)
        self._labels = np.empty(self._n, np.intp)
        self._statistics, self._updates = np.empty((0, n_features)), 0

    def step(self, natural: Floats) -> Totals:
        members = np.bincount(self.labels(natural), self.table[-1], len(natural))
        return Totals(self._statistics, members.astype(np.float64), self._log_density.sum())

    def divide(self, natural: Floats, component: int, odds: Floats) -> Array:
        self.labels(natural)
        posterior = self._posterior[component]
        parts = self._pool.map(
            lambda held: kernel.divide(self.table.take(held, 1), posterior[held], odds),
            self._groups(np.flatnonzero(posterior > kernel.NEGLIGIBLE)),
        )
        return sum(parts, np.zeros((2, len(odds))))

    def labels(self, natural: Floats) -> NDArray[np.intp]:
        """Each point's most probable component. The array is reused."""
        if natural is not self._natural:
            self._make_room(natural)
            if not self._update(natural):
                self._start_afresh(natural)
            self._natural = natural
        return self._labels

    def _groups(self, indices: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        return [indices[rows] for rows in slices_of(len(indices), self._statistics.shape[1])]

    def _make_room(self, natural: Floats) -> None:
        (g, n_features), dtype = natural.shape, natural.dtype
        if not self._blocks or self._joint.dtype != dtype:
            self._blocks, self._updates = [], _MOST_UPDATES
            self._blocks += self._pool.map(
                lambda rows: kernel.features(self.table[:, rows], n_features, dtype).copy(),
                self._slices,
            )
        if g > len(self._joint) or self._joint.dtype != dtype:
            # Rows that are never written take no memory.
            self._joint, self._posterior = np.empty((2, max(64, 2 * g), self._n), dtype)
            self._updates = _MOST_UPDATES

    def _start_afresh(self, natural: Floats) -> None:
        g = len(natural)

        def visit(index: int) -> Array:
            blocks, rows = self._blocks[index], self._slices[index]
            joint, m = kernel.log_joint(blocks, natural), rows.stop - rows.start
            self._joint[:g, rows] = joint[:, :m]
            labels, log_density = kernel.normalise(joint)
            self._labels[rows], self._log_density[rows] = labels[:m], log_density[:m]
            self._posterior[:g, rows] = joint[:, :m]
            return kernel.accumulate(blocks, joint)

        parts = self._pool.map(visit, range(len(self._slices)))
        self._statistics, self._updates = sum(parts, np.zeros((g, natural.shape[1]))), 0

    def _update(self, natural: Floats) -> bool:
        """Bring everything up to date and return True, unless starting afresh would be faster."""
        (g, n_features), before = natural.shape, len(self._natural)
        if self._updates >= _MOST_UPDATES or self._n * n_features < _FEWEST_FEATURES:
            return False
        common = min(g, before)
        altered = np.flatnonzero((natural[:common] != self._natural[:common]).any(1))
        old, new = (np.concatenate([altered, np.arange(common, end)]) for end in (before, g))
        if not 0 < len(new) <= g / 2 or self._statistics[old, 0].sum() > self._n / 2:
            return False
        reach = self._joint[old].max(0, initial=-np.inf)
        changed = natural[new]

        def evaluate(index: int) -> None:
            rows = self._slices[index]
            joint = kernel.log_joint(self._blocks[index], changed)[:, : rows.stop - rows.start]
            self._joint[new, rows] = joint
            np.maximum(reach[rows], joint.max(0), out=reach[rows])

        def revisit(points: NDArray[np.intp]) -> Array:
            posterior = self._joint[:g].take(points, 1)
            self._labels[points], self._log_density[points] = kernel.normalise(posterior)
            change = posterior - self._posterior[:g].take(points, 1)
            moved = np.flatnonzero(np.abs(change).max(0) > kernel.NEGLIGIBLE)
            points, change = points[moved], change.take(moved, 1)
            self._posterior[:g, points] = posterior.take(moved, 1)
            return kernel.weighted_sums(self.table.take(points, 1), change, n_features)

        list(self._pool.map(evaluate, range(len(self._slices))))
        touched = np.flatnonzero(reach - self._log_density > np.log(kernel.NEGLIGIBLE / 10))
        self._posterior[common:g] = 0
        statistics = np.zeros((g, n_features))
        statistics[:common] = self._statistics[:common]
        self._statistics = sum(self._pool.map(revisit, self._groups(touched)), statistics)
        self._updates += 1
        return True
