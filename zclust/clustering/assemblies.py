"""Join units whose traces share most of their activity, and by more than coincidence."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from zclust.clustering.coincidence import log_p_values
from zclust.clustering.labels import (
    Labels,
    Rows,
    dots,
    indicator,
    keeping,
    renumbered,
    sizes_of,
    unit,
)
from zclust.mixture.threads import serial_blas, thread_count

ERROR_RATE = 0.01
"""The false discovery rate of every test, and so the chance of any finding where none is real."""

ALIKE = 0.5
"""Below this correlation, two time courses have more apart than in common."""

WEAKEST = 0.2  # in a long recording, a trace of background makes weaker correlations significant
MIN_RELIABILITY = 0.5  # beyond this, the correction for noise is itself too noisy
MAX_FRAMES = 1024  # longer traces are averaged down to this, as a movie's frames are
LAGGED_BATCH, LAGGED_BATCHES = 128, 16  # enough to see a rate of 1 in 1,000 units
BLOCK_VALUES = 2**22  # correlations that a thread holds at once


@dataclass
class Assemblies:
    """Average-linkage clustering of traces by their correlation, with a test for every join.

    In each round, every group is paired with the one that it correlates with best. They are joined
    if both of these hold:

    - The signals that their members share correlate at ``min_correlation`` or more. That is the
      correlation of the groups' sums, where a unit's variance counts only as far as it is common
      to other units: its communality, which is estimated as in factor analysis by its highest
      correlation with any other. Loose assemblies thus hold, and tight ones stay apart.
    - Their mean traces pass the test of :mod:`.coincidence`, by Benjamini and Hochberg's rule over
      all the pairs of units that there are.

    No join stands unless there are more than among traces that are lagged in time. Nothing here is
    random.

    Parameters
    ----------
    min_correlation
        See above.
    tick
        Called often, so that an exception from it can stop the work.

    Attributes
    ----------
    labels_ : (n,)
        Each unit's assembly, from 0. A unit that acts with no other has -1.
    groups_ : (n,)
        The same, but each such unit is a group of its own.
    shapes_ : (n, frames)
        The traces as they were compared: without their trends, and of length 1.
    """

    min_correlation: float = ALIKE
    tick: Callable[[], None] = field(default=lambda: None, repr=False)

    @serial_blas()
    def fit(
        self,
        traces: NDArray[Any],
        neighbours: Any = None,
        reliability: NDArray[Any] | None = None,
    ) -> Self:
        """Find the assemblies.

        Parameters
        ----------
        traces : (n, frames)
            NaN marks a missing sample.
        neighbours : sparse (n, n), optional
            Marks the pairs that may share light. Their correlation is no evidence, so they are
            together only through other units.
        reliability : (n,), optional
            The share of each trace's variance that is not noise. If given, it is the communality,
            so that units are joined only if they differ by little more than their noise.
        """
        self.shapes_ = shapes_of(traces)
        n = len(traces)
        near = sparse.csr_array((n, n) if neighbours is None else neighbours + neighbours.T)
        near = (near + sparse.eye_array(n)).astype(bool).astype(np.float32)
        linkage = _Linkage(self.shapes_, near, reliability, self)
        while n > 1 and linkage.join():
            pass
        stands = linkage.joins and linkage.beats_lagged_traces()
        self.groups_ = renumbered(linkage.groups) if stands else np.arange(n)
        self.labels_ = keeping(self.groups_, sizes_of(self.groups_) > 1)
        return self


class _Linkage:
    """The groups so far. Each is named by one of its units, whose row holds the group's values."""

    def __init__(
        self, shapes: Rows, near: Any, reliability: NDArray[Any] | None, method: Assemblies
    ) -> None:
        n = len(shapes)
        if reliability is not None:  # Spearman's correction for attenuation
            shapes = (
                shapes / np.sqrt(reliability.clip(MIN_RELIABILITY, 1), dtype=np.float32)[:, None]
            )
        self.shapes, self.near, self.method = shapes, near, method
        self.groups, self.joins = np.arange(n), 0
        self.means, self.sizes = shapes.copy(), np.ones(n, np.float32)
        self.partner, self.correlation = _best_partners(shapes, shapes, near, method.tick)
        self.communality = self.correlation.clip(WEAKEST) if reliability is None else np.ones(n)
        self.private = dots(shapes, shapes) - self.communality  # summed over a group's units
        self.log_p = np.full(n, np.nan)

    def join(self) -> bool:
        """Make one round of joins, and say whether there was any."""
        units, partner = np.arange(len(self.groups)), self.partner
        common = dots(self.means, self.means) - self.private / self.sizes**2
        wanted = (self.groups == units) & self._strong(self.correlation, common, common[partner])
        mutual = wanted & (partner[partner] == units)
        wanted &= ~(mutual & (units < partner))  # a mutual pair is one test
        untested = np.flatnonzero(wanted & np.isnan(self.log_p))
        self.log_p[untested] = self._test(self.means[untested], self.means[partner[untested]])
        ranked = np.sort(self.log_p[wanted])
        significant = ranked[ranked <= self._critical(self.joins + 1 + np.arange(len(ranked)))]
        passed = wanted & (self.log_p <= significant.max(initial=-np.inf))
        # A group waits while its partner has a better join to make. Lone units that a pair
        # attracts join along with it, or a large assembly would take a round for each.
        paired = passed & mutual
        busy = passed | np.isin(units, partner[paired])
        moved = paired | (passed & ~busy[partner])
        moved |= passed & (self.sizes == 1) & (self.sizes[partner] == 1) & ~passed[partner]
        if not moved.any() and passed.any():  # ties in correlation can close a circle
            moved[passed.argmax()] = True
        if moved.any():
            self._merge(np.flatnonzero(moved))
        return bool(moved.any())

    def beats_lagged_traces(self) -> bool:
        """Test the number of joins against the number at other lags than 0, as a Poisson count.

        Among many related traces that do not belong to one moment, such as those of several
        recordings, a few line up by chance, and no test of a single pair can tell.
        """
        n, frames = self.shapes.shape
        members, count = indicator(self.groups), 0
        for batch in range(LAGGED_BATCHES):
            draws = batch * LAGGED_BATCH + np.arange(LAGGED_BATCH)
            # Multiples of two irrational numbers cover the units and the lags evenly.
            rows = (draws * 0.7548776662 % 1 * n).astype(np.intp)
            lags = ((0.1 + 0.8 * (draws * 0.5698402910 % 1)) * frames).astype(np.intp)
            lagged = self.shapes[rows[:, None], (np.arange(frames) + lags[:, None]) % frames]
            own = members[rows] @ members.T
            partner, correlation = _best_partners(lagged, self.shapes, own, self.method.tick)
            strong = self._strong(correlation, self.communality[rows], self.communality[partner])
            log_p = self._test(lagged[strong], self.shapes[partner[strong]])
            count += int(np.sum(log_p <= self._critical(self.joins)))
            per_count = n / 2 / (draws[-1] + 1)  # as a join takes two units
            upper = special.gammaincinv(count + 1, 1 - ERROR_RATE) * per_count
            if special.gammainc(self.joins, upper) <= ERROR_RATE:
                return True
            lowest = count * per_count * (batch + 1) / LAGGED_BATCHES  # if no more are found
            if special.gammainc(self.joins, lowest) > ERROR_RATE:
                return False
        return True

    def _strong(
        self, correlation: Rows, first: NDArray[Any], second: NDArray[Any]
    ) -> NDArray[np.bool_]:
        """Mark the correlations that are high enough, given the two common variances."""
        needed = self.method.min_correlation * np.sqrt((first * second).clip(0))
        return np.asarray(correlation >= needed.clip(WEAKEST))

    def _critical(self, rank: Any) -> Any:
        """Return Benjamini and Hochberg's critical value of log p."""
        n = len(self.groups)
        return np.log(ERROR_RATE * rank / (n * (n - 1) / 2))

    def _test(self, first: Rows, second: Rows) -> NDArray[np.float64]:
        def test(rows: slice) -> NDArray[np.float64]:
            return log_p_values(unit(first[rows]), unit(second[rows]), self._critical(1))

        return np.concatenate([np.zeros(0), *_in_blocks(test, len(first), 64, self.method.tick)])

    def _merge(self, moved: Labels) -> None:
        """Move groups into their partners, and find partners anew for all that this affects."""
        units, targets = np.arange(len(self.groups)), self.partner[moved]
        into = units.copy()
        into[moved] = targets
        self.groups, self.joins = into[self.groups], self.joins + len(moved)
        grown, members = np.unique(targets), indicator(self.groups, len(units))
        np.add.at(self.sizes, targets, self.sizes[moved])
        np.add.at(self.private, targets, self.private[moved])
        self.means[grown] = members.T.tocsr()[grown] @ self.shapes / self.sizes[grown, None]
        # An average is no higher than its highest part, so all others keep their partners.
        changed, alive = np.isin(units, [*moved, *grown]), np.flatnonzero(self.groups == units)
        stale = alive[
            changed[alive] | (changed[self.partner] & (self.correlation >= WEAKEST))[alive]
        ]
        # Groups are barred from each other where all the pairs between them are neighbours.
        pairs = (members[:, stale].T @ self.near @ members[:, alive]).tocoo()
        rows, columns = stale[pairs.row], alive[pairs.col]
        pairs.data = (pairs.data >= self.sizes[rows] * self.sizes[columns]) | (rows == columns)
        partner, self.correlation[stale] = _best_partners(
            self.means[stale], self.means[alive], pairs.tocsr(), self.method.tick
        )
        self.partner[stale], self.log_p[stale] = alive[partner], np.nan


def _best_partners(
    first: Rows, second: Rows, barred: Any, tick: Callable[[], None]
) -> tuple[Labels, Rows]:
    """Return the row of ``second`` that has the largest product with each row, and the product."""
    partner, best = np.zeros(len(first), np.intp), np.zeros(len(first), np.float32)

    def search(rows: slice) -> None:
        products = first[rows] @ second.T
        products[barred[rows].nonzero()] = -np.inf
        partner[rows] = products.argmax(axis=1)
        best[rows] = products[np.arange(len(products)), partner[rows]]

    _in_blocks(search, len(first), max(BLOCK_VALUES // max(len(second), 1), 1), tick)
    return partner, best


def _in_blocks(
    function: Callable[[slice], Any], n: int, step: int, tick: Callable[[], None]
) -> list[Any]:
    """Map a function over blocks of n rows, on threads."""
    blocks, results = [slice(start, start + step) for start in range(0, n, step)], []
    pool = ThreadPoolExecutor(thread_count())
    try:
        for result in (pool.map if len(blocks) > 1 else map)(function, blocks):
            results.append(result)
            tick()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def shapes_of(traces: NDArray[Any]) -> Rows:
    """Return traces without their linear trends, of length 1, and 0 where a sample is missing."""
    n, frames = traces.shape
    starts = np.arange(0, frames, -(-frames // MAX_FRAMES))
    shapes = np.zeros((n, len(starts)), np.float32)
    step = max(2**21 // frames, 1)
    for start in range(0, n, step):
        block = np.asarray(traces[start : start + step], np.float64)
        known = np.isfinite(block)
        counts = np.add.reduceat(known, starts, axis=1, dtype=np.intp)
        values = np.add.reduceat(np.where(known, block, 0), starts, axis=1) / counts.clip(1)
        size, known = np.sqrt(dots(values, values)), counts > 0
        level = unit(known.astype(np.float64))
        slope = known * starts.astype(np.float64)
        slope = unit(slope - dots(slope, level)[:, None] * level)
        for trend in (level, slope):
            values -= dots(values, trend)[:, None] * trend
        # What is left of a constant trace is rounding.
        shapes[start : start + step] = (
            unit(values) * (np.sqrt(dots(values, values)) > 1e-6 * size)[:, None]
        )
    return shapes
