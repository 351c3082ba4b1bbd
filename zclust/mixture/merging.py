"""Small mixtures from a large one: agglomerative clustering, with Hartigan's exchanges.

The large mixture's components stand in for the points. Statistics add up, so thousands of
groupings can be compared by their complete log-likelihood, without a look at the points.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.families import Array, Family

_RANDOM_STARTS, _RANDOM_UP_TO = 4, 6
"""The last few merges are the coarsest, so for the smallest g random groupings are tried too."""

_TIE = 1e-2  # So that rounding never decides between a grouping and its own reordering.


class _Grouping:
    """Components' statistics (a, F) in g groups. A score is a group's complete log-likelihood.

    ``_change`` (g, a) is what a group's score gains if a component joins or leaves it, and
    ``_union`` (g, g) memoizes the scores of pairs of groups.
    """

    def __init__(self, family: Family, statistics: Array, labels: NDArray[np.intp]) -> None:
        self.family, self.statistics, self.labels = family, statistics, labels
        # Each component joins or leaves a group in turn; in the last row, none does.
        self._moves, g = np.eye(len(labels) + 1, len(labels), dtype=np.bool_), labels.max() + 1
        self.groups = np.empty((g, statistics.shape[1]))
        self.scores, self._change = np.empty(g), np.empty((g, len(statistics)))
        self._union = np.full((g, g), np.nan)
        self._update(list(range(g)))

    def exchange(self) -> None:
        """Move one component at a time to another group, for as long as that raises the score."""
        everyone = np.arange(len(self.statistics))
        for _ in range(4 * len(self.statistics)):  # A bound against cycling by rounding.
            gains = self._change + self._change[self.labels, everyone]
            gains[self.labels, everyone] = 0
            target, moved = divmod(int(gains.argmax()), len(self.statistics))
            if gains[target, moved] <= _TIE:
                return
            fitted_to, self.labels[moved] = int(self.labels[moved]), target
            self._update([fitted_to, target])

    def merge(self) -> None:
        """Join the two groups that lose least by it."""
        i, j = np.nonzero(np.triu(np.isnan(self._union), 1))
        self._union[i, j] = self.family.complete_log_likelihood(self.groups[i] + self.groups[j])
        gains = self._union - self.scores - self.scores[:, None]
        kept, gone = divmod(int(np.nanargmax(gains)), len(gains))
        self.labels[self.labels == gone] = kept
        self.labels[self.labels > gone] -= 1
        self.groups, self.scores, self._change = (
            np.delete(array, gone, 0) for array in (self.groups, self.scores, self._change)
        )
        self._union = np.delete(np.delete(self._union, gone, 0), gone, 1)
        self._update([kept])

    def _update(self, changed: list[int]) -> None:
        inside = self.labels == np.array(changed)[:, None]
        members = inside[:, None] ^ self._moves
        emptied = ~members.any(2)
        members[emptied] = True
        sums = members.astype(np.float64) @ self.statistics
        scores = self.family.complete_log_likelihood(sums)
        scores[emptied] = -np.inf
        self.groups[changed], self.scores[changed] = sums[:, -1], scores[:, -1]
        self._change[changed] = scores[:, :-1] - scores[:, -1:]
        self._union[changed] = self._union[:, changed] = np.nan


def merged_statistics(
    family: Family,
    statistics: Array,
    fewest: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Iterator[Array]:
    """Yield statistics for a - 1, a - 2, ..., ``fewest`` components, from those of a components."""
    best = _Grouping(family, statistics, np.arange(len(statistics)))
    for g in range(len(statistics) - 1, fewest - 1, -1):
        tick()
        best.merge()
        best.exchange()
        for _ in range(_RANDOM_STARTS if g <= _RANDOM_UP_TO else 0):
            tick()
            other = _Grouping(family, statistics, rng.permutation(len(statistics)) % g)
            other.exchange()
            if other.scores.sum() > best.scores.sum() + _TIE:
                best = other
        yield best.groups.copy()
