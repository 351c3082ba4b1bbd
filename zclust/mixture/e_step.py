"""E-steps on a table of points, evaluating only the components that have changed."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from zclust.mixture import compiled
from zclust.mixture.compiled import BLOCK, aligned_zeros, empty_table
from zclust.mixture.families import Array, Floats
from zclust.mixture.threads import ThreadPool

_Out = TypeVar("_Out")

NEGLIGIBLE = 1e-3
"""The odds against a point's most probable component at which another gets no share of it.
This sparse EM sums a fifth of the pairs or fewer, and moves the likelihood by under 1e-4."""

THINNED_FROM, _THINNING, _MOST_THINNING = 50_000, 0.02, 0.3
"""From so many points on, small shares are sampled: those below odds of the second number times the
points per parameter, but of no more than the third. Where components overlap this sums a third as
many. The likelihood is evaluated in full, and loses less than it differs between seeds."""

_FIRST, _NONE = np.arange(1), np.arange(0)
_TASK_SIZES = 3072, 16_384, 49_152, 131_072
"""The numbers of points from which a step is cut into 2, 4, 8, ... tasks. They fix the order of
the sums, so other values change the last digits."""


class Totals(NamedTuple):
    """What an E-step finds.

    Attributes
    ----------
    statistics : (g, F)
    members : (g,)
        The support of the points for which each component is the most probable.
    log_likelihood, entropy
        Sums over the points.
    """

    statistics: Array
    members: Array
    log_likelihood: float
    entropy: float


def _tasks(blocks: int) -> list[tuple[int, int]]:
    """Ranges of blocks that depend on nothing else, so that sums are the same on any machine."""
    sizes = [size for size in _TASK_SIZES if size <= blocks * BLOCK]
    count = 2 ** len(sizes)
    return list(pairwise(blocks * task // count for task in range(count + 1)))


class EStep:
    """The points, with their log(weight * density) under each component of the latest mixture.

    Parameters
    ----------
    make_table
        Returns the table of the points in a given precision.
    most
        The most components of any mixture.
    """

    def __init__(
        self, make_table: Callable[[DTypeLike], Floats], r: int, most: int, pool: ThreadPool
    ) -> None:
        self._make_table, self.r, self._most, self._pool = make_table, r, most, pool
        self._natural: Array
        self._load(np.float32)

    def use_float64(self) -> bool:
        """Compute in float64 from now on, and return whether that is a change."""
        if change := bool(self.table.dtype != np.float64):
            del self.table, self._joint
            self._load(np.float64)
        return change

    def run(self, natural: Array, fitted_to: Array) -> Totals:
        """An E-step. The means of the statistics ``fitted_to`` should lie near the components'."""
        g, kept = len(natural), min(len(natural), len(self._natural))
        if g > self._most:  # The compiled code checks no index.
            raise ValueError(f"there is room for {self._most} components, not {g}")
        differs = np.ones(g, np.bool_)
        if kept:
            (natural[:kept] != self._natural[:kept]).any(1, out=differs[:kept])
        changed, self._natural = differs.nonzero()[0], np.empty((0, 0))
        many = g > 1 and self._n >= THINNED_FROM
        thinning = min(_THINNING * self._n / natural.size, _MOST_THINNING) if many else 0
        mixture = self.table, self._weights, self.r, natural[None], fitted_to[None], changed
        buffers = self._joint, self._normalisers, self._labels
        parts = self._map(
            lambda blocks: compiled.e_step(*mixture, NEGLIGIBLE, blocks, *buffers, thinning)
        )
        statistics, members, totals = next(parts)
        for part in parts:
            statistics += part[0]
            members += part[1]
            totals += part[2]
        self._natural = natural
        if thinning:  # so that the weights sum to 1
            statistics *= self._n / statistics[0, :, 0].sum()
        return Totals(statistics[0], members[0], float(totals[0, 0]), float(totals[0, 1]))

    def labels(self, natural: Array, fitted_to: Array) -> NDArray[np.uint16]:
        """Each point's most probable component. The array is reused."""
        if natural is not self._natural:
            self.run(natural, fitted_to)
        return self._labels

    def split(self, natural: Array, fitted_to: Array, component: int, log_odds: Array) -> Array:
        """The statistics (2, F) of two parts of a component, given their log-odds (F,)."""
        self.labels(natural, fitted_to)
        shares, centres = np.empty_like(self._weights), fitted_to[None, [component, component]]

        def visit(blocks: tuple[int, int]) -> Array:
            first, last = blocks
            own = shares[first * BLOCK : last * BLOCK]
            joint, normalisers = self._joint[0, first:last], self._normalisers[first:last]
            compiled.responsibilities(joint, normalisers, component, own)
            rows = (own[: self._n - first * BLOCK] > NEGLIGIBLE).nonzero()[0]
            if not len(rows):
                return np.zeros((2, len(log_odds)))
            points = Subset(self.table, self.r, rows + first * BLOCK, own[rows])
            return np.asarray(points.split(log_odds[None], centres)[0][0])

        return sum(self._map(visit), np.zeros((2, len(log_odds))))

    def _map(self, function: Callable[[tuple[int, int]], _Out]) -> Iterator[_Out]:
        return self._pool.map_points(function, self._tasks, len(self._labels), self.r)

    def _load(self, dtype: DTypeLike) -> None:
        self.table = self._make_table(dtype)
        self._weights = self.table[:, 0].copy()
        self._n, blocks = np.count_nonzero(self._weights), len(self.table) // BLOCK
        self._tasks = _tasks(blocks)
        self._joint = aligned_zeros((1, blocks, self._most, BLOCK), dtype)
        self._normalisers = np.empty((blocks, 2, BLOCK), dtype)
        self._labels, self._natural = np.empty(self._n, np.uint16), np.empty((0, 0))


class Subset:
    """Some of a table's points, to be split in k ways at once."""

    def __init__(
        self, table: Floats, r: int, rows: NDArray[np.intp], weights: Floats | float = 1
    ) -> None:
        self._r, self._table = r, empty_table(len(rows), r, table.dtype)
        table.take(rows, axis=0, out=self._table[: len(rows)], mode="clip")
        self._weights = np.zeros(len(self._table), table.dtype)
        self._weights[: len(rows)] = weights
        self._blocks = len(self._table) // BLOCK
        self._normalisers = np.empty((self._blocks, 2, BLOCK), table.dtype)
        self._labels = np.empty(len(rows), np.uint16)

    def partition(self, sides: NDArray[np.bool_], fitted_to: Array) -> Array:
        """The statistics (k, 2, F) of the points on the two sides of each partition (k, points)."""
        log_odds = np.zeros((len(sides), len(self._table)), self._table.dtype)
        log_odds[:, : sides.shape[1]] = sides * 100 - 50  # Odds of e^50 are certainty.
        joint = self._joint(len(sides))
        joint[:, :, 0] = log_odds.reshape(len(sides), -1, BLOCK)
        centres = np.tile(fitted_to, (len(sides), 2, 1))
        return self._step(centres, centres, _NONE, joint)[0]

    def split(self, log_odds: Array, fitted_to: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
        """An E-step under each of these log-odds (k, F) of the first part against the second.

        Returns the parts' statistics (k, 2, F), the sums of log(1 + odds), and whether the first
        point falls in the first part. The means of ``fitted_to`` (k, 2, F) lie near the parts'.
        """
        natural, joint = np.empty(fitted_to.shape), self._joint(len(log_odds))
        natural[:, 0] = log_odds
        statistics, totals = self._step(natural, fitted_to, _FIRST, joint)
        return statistics, totals[:, 0], joint[:, 0, 0, 0] > 0

    def allocate(self, natural: Array) -> Array:
        """The statistics (k, g, F) under each of k mixtures."""
        (k, g, _), origin = natural.shape, np.zeros(natural.shape)
        origin[..., 0] = 1
        return self._step(natural, origin, np.arange(g), self._joint(k, g))[0]

    def _joint(self, k: int, g: int = 2) -> Floats:
        return np.zeros((k, self._blocks, g, BLOCK), self._table.dtype)

    def _step(
        self, natural: Array, fitted_to: Array, changed: NDArray[np.intp], joint: Floats
    ) -> tuple[Array, Array]:
        mixture = self._table, self._weights, self._r, natural, fitted_to, changed
        buffers = joint, self._normalisers, self._labels
        statistics, _, totals = compiled.e_step(*mixture, NEGLIGIBLE, (0, self._blocks), *buffers)
        return statistics, totals
