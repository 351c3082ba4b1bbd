"""Merge mixture components that share a time course, and number the clusters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.evidence.measures import membership, shapes
from zclust.evidence.merging import ALIKE, SAME


@dataclass(frozen=True, eq=False)
class Grouping:
    """Components gathered into clusters.

    Attributes
    ----------
    labels : (g,)
        Each component's cluster, from 1; 0 for one that holds no pixel.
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
    """A step of the hierarchy: two groups, each named by a member, and their correlation."""

    first: int
    second: int
    correlation: float


def hierarchy(curves: NDArray[np.float64], weights: NDArray[np.float64]) -> list[Join]:
    """Join, again and again, the two groups whose weighted mean curves correlate best.

    ``curves`` are centred and of norm 1.
    """
    sums = curves * weights[:, None]
    similarity = curves @ curves.T
    np.fill_diagonal(similarity, -np.inf)
    alive = np.ones(len(curves), bool)
    joins = []
    for _ in range(len(curves) - 1):
        first, second = divmod(int(similarity.argmax()), len(curves))
        joins.append(Join(first, second, float(similarity[first, second])))
        sums[first] += sums[second]
        alive[second] = False
        unit = sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-300)
        similarity[first] = similarity[:, first] = np.where(alive, unit @ unit[first], -np.inf)
        similarity[second] = similarity[:, second] = similarity[first, first] = -np.inf
    return joins


def auto_level(joins: Sequence[Join]) -> float:
    """Return the middle of the widest gap between joins, among the levels that are in doubt."""
    steps = np.minimum.accumulate([1, *(join.correlation for join in joins), -1])
    widest = int(np.argmax(-np.diff(steps.clip(ALIKE, SAME))))
    return round(float(steps[widest : widest + 2].clip(ALIKE, SAME).mean()), 3)


def group_components(
    weights: NDArray[np.float64],
    means: NDArray[np.float64],
    basis: NDArray[np.float64],
    start: NDArray[np.intp],
    merge: float | Literal["none", "auto"],
    joined: Iterable[Sequence[int]],
) -> Grouping:
    """Merge groups of components to a level, apply the user's joins, and order the clusters.

    ``start`` names each component's first group by one of its members. Components of weight 0 hold
    no pixel.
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
    labels[occupied] = np.argsort(order)[index] + 1
    return Grouping(labels, coefficients[order], level)


def _order(functions: NDArray[np.float64]) -> NDArray[np.intp]:
    """Order by the average over time or, for centred signals, by the time of the peak."""
    averages = functions.mean(axis=1)
    if np.abs(averages).max() <= 1e-4 * np.abs(functions).max():
        return np.lexsort((functions.max(axis=1), functions.argmax(axis=1)))
    return np.argsort(averages, kind="stable")
