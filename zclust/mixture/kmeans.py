"""A second kind of start: k-means, by distance between curves.

Splits are judged by the covariance of what has not yet been split. That can hide the very
direction in which groups differ, above all from a shared covariance or among few points.
"""

from contextlib import suppress

import numpy as np
from scipy.cluster.vq import ClusterError, kmeans2
from scipy.spatial.distance import cdist

from zclust.mixture.families import Array, Family
from zclust.mixture.passes import Table

_POINTS, _STARTS, _ROUNDS = 2000, 3, 10
_INVERSE_TEMPERATURE = 100


def kmeans_rule(family: Family, table: Table, g: int, rng: np.random.Generator) -> Array | None:
    """Natural parameters (g, F) under which each point belongs to the nearest of g centres.

    None if every start leaves a centre without points.
    """
    chosen = rng.permutation(table.shape[1])[: max(_POINTS, 10 * g)]
    points = table[:-1, chosen].T * family.scale
    runs = []
    for _ in range(_STARTS):
        with suppress(ClusterError):
            seeds = _seeds(points, g, rng)
            centres, labels = kmeans2(
                points, seeds, _ROUNDS, minit="matrix", missing="raise", check_finite=False
            )
            runs.append((float(np.square(points - centres[labels]).sum(1).mean()), centres))
    if not runs:
        return None
    spread, centres = min(runs, key=lambda run: run[0])
    rule = np.zeros((g, family.n_features))
    rule[:, 0], rule[:, 1 : family.r + 1] = -(centres**2).sum(1) / 2, centres * family.scale
    return rule * (_INVERSE_TEMPERATURE / max(spread, 1e-6 * float(family.scale.max()) ** 2))


def _seeds(points: Array, g: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++: each centre is the best of a few, drawn far from those before.

    SciPy's k-means++ is not greedy. scikit-learn's is, but importing it adds a second to a run,
    where all the k-means of a sweep take a tenth.
    """
    centres = [points[rng.integers(len(points))]]
    nearest = cdist(centres, points, "sqeuclidean")[0]
    for _ in range(g - 1):
        drawn = np.searchsorted(np.cumsum(nearest), rng.random(4) * nearest.sum())
        candidates = points.take(drawn, axis=0, mode="clip")
        options = np.minimum(cdist(candidates, points, "sqeuclidean"), nearest)
        best = options.sum(1).argmin()
        centres.append(candidates[best])
        nearest = options[best]
    return np.array(centres)
