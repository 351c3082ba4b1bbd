"""A second kind of start: k-means, by distance between curves.

Splits are judged by the covariance of what has not yet been split. That can hide the very
direction in which groups differ, above all from a shared covariance or among few points.
"""

import numpy as np

from zclust.mixture.families import Array, Family
from zclust.mixture.passes import Table

_POINTS, _STARTS, _ROUNDS = 2000, 3, 10
_FIRMNESS = 100


def kmeans_rule(family: Family, table: Table, g: int, rng: np.random.Generator) -> Array:
    """Coefficients (g, F) under which each point belongs to the nearest of g centres."""
    chosen = rng.permutation(table.shape[1])[: max(_POINTS, 10 * g)]
    points = table[:-1, chosen].T * family.scale
    runs = (_lloyd(points, _seeds(points, g, rng)) for _ in range(_STARTS))
    spread, centres = min(runs, key=lambda run: run[0])
    rule = np.zeros((g, family.n_features))
    rule[:, 0], rule[:, 1 : family.r + 1] = -(centres**2).sum(1) / 2, centres * family.scale
    return rule * (_FIRMNESS / max(spread, 1e-6 * float(family.scale.max()) ** 2))


def _distances(points: Array, centres: Array) -> Array:
    squares = np.einsum("ij,ij->i", points, points)[:, None] + (centres**2).sum(1)
    return np.asarray(np.maximum(squares - 2 * points @ centres.T, 0))


def _seeds(points: Array, g: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++: each centre is the best of a few, drawn far from those before."""
    centres = [points[rng.integers(len(points))]]
    nearest = _distances(points, centres[0][None])[:, 0]
    for _ in range(g - 1):
        drawn = np.searchsorted(np.cumsum(nearest), rng.random(4) * nearest.sum())
        candidates = points.take(drawn, axis=0, mode="clip")
        options = np.minimum(_distances(points, candidates), nearest[:, None])
        best = options.sum(0).argmin()
        centres.append(candidates[best])
        nearest = options[:, best]
    return np.array(centres)


def _lloyd(points: Array, centres: Array) -> tuple[float, Array]:
    """Return the mean squared distance to the nearest centre, and the centres."""
    for _ in range(_ROUNDS):
        distances = _distances(points, centres)
        members = np.eye(len(centres))[distances.argmin(1)]
        before, centres = centres, members.T @ points / np.maximum(members.sum(0), 1)[:, None]
        if np.array_equal(before, centres):
            break
    return float(distances.min(1).mean()), centres
