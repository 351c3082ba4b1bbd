"""A second kind of start: k-means, by distance between curves.

Splits are judged by the covariance of what has not yet been split. That can hide the very
direction in which groups differ, above all from a shared covariance or among few points.

Lloyd's iterations are E-steps with hard assignments. SciPy's take a third of a small sweep's
time, and importing scikit-learn's takes longer than the whole of it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.e_step import Subset
from zclust.mixture.families import Array, Family, Floats

_POINTS, _STARTS, _ITERATIONS = 2000, 3, 10
"""A rough answer on a sample will do, since EM on all the points follows."""

_CANDIDATES = 4
"""For each seed of k-means++: scikit-learn's 2 + log g, at a usual g."""

_HARD_ASSIGNMENT = 100
"""The log-odds between two centres, for squared distances that differ by twice their mean."""


def kmeans_classifiers(
    family: Family, table: Floats, counts: list[int], rng: np.random.Generator
) -> Iterator[Array]:
    """For each g, natural parameters (g, F) under which a point belongs to the nearest centre.

    A g is passed over if every start leaves a centre without points.
    """
    if not counts:
        return
    r, chosen = family.r, rng.permutation(family.n)[: max(_POINTS, 10 * counts[-1])]
    points, subset = table[chosen, 1 : r + 1] * family.scale, Subset(table, r, chosen)
    seeds = np.array([_seeds(points, counts[-1], rng) for _ in range(_STARTS)])
    total = float(np.vdot(points, points))

    def nearest(centres: Array) -> Array:
        constants = -(centres**2).sum(-1, keepdims=True) / 2
        return np.concatenate([constants, centres * family.scale, 0 * constants], axis=-1)

    for g in counts:
        centres, sizes = seeds[:, :g], np.ones((_STARTS, g, 1))
        for _ in range(_ITERATIONS):
            sums = subset.allocate(nearest(centres) / (1e-6 * total / len(points)))
            filled = sums[..., 0].min(1) > 0.5
            before, sizes = sizes, sums[filled, :, :1]
            centres = sums[filled, :, 1:-1] * family.scale / sizes
            if not len(centres) or np.array_equal(sizes, before):
                break
        if len(centres):
            spreads = (total - (sizes * centres**2).sum((1, 2))) / len(points)
            natural = np.zeros((g, family.n_features))
            natural[:, : r + 1] = nearest(centres[spreads.argmin()])[:, :-1]
            least = 1e-6 * float(family.scale.max()) ** 2
            yield natural * (_HARD_ASSIGNMENT / max(spreads.min(), least))


def _seeds(points: Array, g: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++: each centre is the best of a few, drawn far from those before."""
    squares = np.einsum("ij,ij->i", points, points)

    def distances(rows: NDArray[np.intp]) -> Array:
        return np.asarray(np.abs(squares[rows, None] + squares - 2 * points[rows] @ points.T))

    centres = [rng.integers(len(points))]
    nearest = distances(np.array(centres))[0]
    for _ in range(g - 1):
        drawn = np.searchsorted(np.cumsum(nearest), rng.random(_CANDIDATES) * nearest.sum())
        options = np.minimum(distances(drawn := drawn.clip(max=len(points) - 1)), nearest)
        best = options.sum(1).argmin()
        centres.append(drawn[best])
        nearest = options[best]
    return points[centres]
