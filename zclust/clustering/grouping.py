"""Merge mixture components that share a time course, and number the clusters."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import largest
from zclust.clustering.measures import membership, shapes

# What `--merge auto` means after a sweep. Saved results and settings rely on these. At 0.85,
# two mean functions share about 70% of their variance.
USUAL_LEVEL = 0.85
FRAGMENTS = ((0.3, 0.75), (0.05, 0.65))  # a size, and the level down to which it is taken in


@dataclass(frozen=True, eq=False)
class Grouping:
    """Components gathered into clusters.

    Attributes
    ----------
    labels : (g,)
        Each component's cluster, from 1; 0 for one that holds no unit.
    coefficients : (n_clusters, r)
        Each cluster's mean function.
    level
        The correlation above which components were merged, if they were.
    """

    labels: NDArray[np.intp]
    coefficients: NDArray[np.float64]
    level: float | None


@dataclass(frozen=True)
class Join:
    """A step of the hierarchy: two groups, each named by a member, and their correlation.

    ``size`` is the smaller group's weight over that of the average group before the join.
    """

    first: int
    second: int
    correlation: float
    size: float


def hierarchy(curves: NDArray[np.float64], weights: NDArray[np.float64]) -> list[Join]:
    """Cluster agglomeratively, by the correlation of the groups' weighted means (centroid linkage).

    ``curves`` are centred and of norm 1.
    """
    sums = curves * weights[:, None]
    sizes = weights / weights.sum()
    similarity = curves @ curves.T
    np.fill_diagonal(similarity, -np.inf)
    alive = np.ones(len(curves), bool)
    joins = []
    for _ in range(len(curves) - 1):
        first, second = divmod(int(similarity.argmax()), len(curves))
        size = float(min(sizes[first], sizes[second]) * alive.sum())
        joins.append(Join(first, second, float(similarity[first, second]), size))
        sizes[first] += sizes[second]
        sums[first] += sums[second]
        alive[second] = False
        unit = sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-300)
        similarity[first] = similarity[:, first] = np.where(alive, unit @ unit[first], -np.inf)
        similarity[second] = similarity[:, second] = similarity[first, first] = -np.inf
    return joins


def auto_level(joins: Sequence[Join]) -> float:
    """Return the usual threshold of correlation, or a lower one that adds only fragments.

    A component of a few cells carries their private activity, so it correlates less with its
    assembly than a large one would.
    """
    level = USUAL_LEVEL
    for join in joins:
        if join.correlation < level:
            if not any(join.size <= size and join.correlation >= low for size, low in FRAGMENTS):
                break
            level = math.floor(join.correlation * 1000) / 1000
    return level


def group_components(
    weights: NDArray[np.float64],
    means: NDArray[np.float64],
    basis: NDArray[np.float64],
    start: NDArray[np.intp],
    merge: float | Literal["none", "auto"],
    joined: Iterable[Sequence[int]],
    ranks: Sequence[int] = (),
) -> Grouping:
    """Merge groups of components down to a correlation, apply the user's joins, and number them.

    ``start`` names each component's first group by one of its members. Components of weight 0 hold
    no unit. If the components have ``ranks``, clusters are in the order of their lowest.
    """
    occupied, group, level = np.flatnonzero(weights), start.copy(), None
    labels = np.zeros(len(group), np.intp)
    if not len(occupied):
        return Grouping(labels, np.zeros((0, basis.shape[1])), None)

    def gathered() -> tuple[NDArray[Any], ...]:
        names, index = np.unique(group[occupied], return_inverse=True)
        shares = membership(index, len(names), weights[occupied])
        totals = shares.sum(axis=1)
        return names, index, totals, shares @ means[occupied] / totals[:, None]

    if merge != "none":
        names, _, totals, coefficients = gathered()
        joins = hierarchy(shapes(coefficients, basis), totals)
        level = auto_level(joins) if merge == "auto" else merge
        for join in joins:
            if join.correlation < level:
                break
            group[group == names[join.second]] = names[join.first]
    for members in joined:
        group[np.isin(group, group[list(members)])] = group[members[0]]

    _, index, _, coefficients = gathered()
    order = _order(coefficients @ basis.T)
    if ranks:
        order = np.argsort(-largest(index, max(ranks) - np.array(ranks)[occupied]))
    labels[occupied] = np.argsort(order)[index] + 1
    return Grouping(labels, coefficients[order], level)


def _order(functions: NDArray[np.float64]) -> NDArray[np.intp]:
    """Order by the average over time or, for centred signals, by the time of the peak."""
    averages = functions.mean(axis=1)
    if np.abs(averages).max() <= 1e-4 * np.abs(functions).max():
        return np.lexsort((functions.max(axis=1), functions.argmax(axis=1)))
    return np.argsort(averages, kind="stable")
