"""Small mixtures from a large one, by grouping its components.

Splitting alone never undoes an early choice. Here the components of a large mixture stand in for
the points, so that thousands of groupings can be tried on their statistics, with no pass at all.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.families import Array, Family

_RANDOM_STARTS, _RANDOM_UP_TO = 4, 6
_TIE = 1e-2  # So that rounding never decides between a grouping and its own reordering.


class _Grouping:
    """Atoms (a, F) in g groups, with the score that each group would have with each atom moved."""

    def __init__(self, family: Family, atoms: Array, labels: NDArray[np.intp]) -> None:
        self.family, self.atoms, self.labels = family, atoms, labels
        g = labels.max() + 1
        self.groups = np.empty((g, atoms.shape[1]))
        self.scores, self._change = np.empty(g), np.empty((g, len(atoms)))
        self._union = np.full((g, g), np.nan)
        self._update(list(range(g)))

    def exchange(self) -> None:
        """Move one atom at a time to another group, for as long as that raises the score."""
        everyone = np.arange(len(self.atoms))
        for _ in range(4 * len(self.atoms)):
            gains = self._change + self._change[self.labels, everyone]
            gains[self.labels, everyone] = 0
            target, atom = divmod(int(gains.argmax()), len(self.atoms))
            if gains[target, atom] <= _TIE:
                return
            source, self.labels[atom] = int(self.labels[atom]), target
            self._update([source, target])

    def merge(self) -> None:
        """Join the two groups that lose least by it."""
        i, j = np.nonzero(np.triu(np.isnan(self._union), 1))
        self._union[i, j] = self.family.score(self.groups[i] + self.groups[j])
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
        for group in changed:
            inside = self.labels == group
            alone = inside.sum() == 1
            self.groups[group] = total = inside @ self.atoms
            signs = np.where(inside, 0 if alone else -1, 1)[:, None]
            scores = self.family.score(np.vstack([total + signs * self.atoms, total]))
            self.scores[group] = scores[-1]
            self._change[group] = np.where(inside & alone, -np.inf, scores[:-1] - scores[-1])
            self._union[group] = self._union[:, group] = np.nan


def regroupings(
    family: Family, atoms: Array, fewest: int, rng: np.random.Generator, tick: Callable[[], None]
) -> Iterator[Array]:
    """Yield statistics for a - 1, a - 2, ..., ``fewest`` components, from those of a atoms."""
    best = _Grouping(family, atoms, np.arange(len(atoms)))
    for g in range(len(atoms) - 1, fewest - 1, -1):
        tick()
        best.merge()
        best.exchange()
        for _ in range(_RANDOM_STARTS if g <= _RANDOM_UP_TO else 0):
            tick()
            other = _Grouping(family, atoms, rng.permutation(len(atoms)) % g)
            other.exchange()
            if other.scores.sum() > best.scores.sum() + _TIE:
                best = other
        yield best.groups.copy()
