"""A hierarchy over the clusters, which gives nested clusterings of any count."""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import (
    Labels,
    Rows,
    count_of,
    dots,
    regrouped,
    renumbered,
    sizes_of,
    totals,
)
from zclust.jit import kernel
from zclust.jit.loops import squared_distance

SPARE_CLUSTERS = 60  # on offer beyond the recommended count: the range of a default sweep
SAMPLE = 2000  # points enough to place a split
# Beyond this, a few power iterations find a split's first direction, which 2-means then refines.
EXACT_DIMENSIONS, POWER_ITERATIONS = 64, 6
LLOYD_ITERATIONS = 4  # from the principal axis, the border hardly moves after these
_LAST_COST = 1e300  # of joining a cluster that has no time course

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree in which cluster k splits from cluster ``parents[k] < k`` on going to k + 1 clusters.

    The larger part keeps its number, and with it its colour and name.

    Attributes
    ----------
    leaves : (n,)
        Each unit's finest cluster, or -1.
    count
        The recommended number of clusters.
    """

    leaves: NDArray[np.int32]
    parents: NDArray[np.int32]
    count: int

    @classmethod
    def of(cls, labels: Labels, points: Rows, finest: int = 0, spare: int = SPARE_CLUSTERS) -> Self:
        """Join the clusters by Ward's rule, and split them by bisecting k-means, on ``points``.

        A cluster whose points are all 0 has no time course, and is joined last. Splitting goes on
        while points differ, to ``finest`` clusters and to ``spare`` more than the labels have.
        """
        labels = renumbered(labels)
        count = count_of(labels)
        if not count:
            return cls(labels.astype(np.int32), np.zeros(0, np.int32), 0)
        number, parents = _joined(totals(labels, points).astype(np.float64), sizes_of(labels))
        leaves = regrouped(labels, number)
        order = np.argsort(leaves, kind="stable")
        members = np.split(order, np.searchsorted(leaves[order], np.arange(count)))[1:]
        # A split gains no more than the cluster's sum of squares, so few need to be tried.
        queue = [(-_sum_of_squares(points[rows]), k) for k, rows in enumerate(members)]
        heapq.heapify(queue)
        splits: dict[int, NDArray[np.bool_]] = {}
        while len(members) < max(finest, count + spare) and queue[0][0] < 0:
            k = heapq.heappop(queue)[1]
            if k not in splits:
                gain, splits[k] = _split(points[members[k]])
                heapq.heappush(queue, (-gain, k))
                continue
            smaller = splits.pop(k)
            leaves[members[k][smaller]] = len(members)
            members.append(members[k][smaller])
            members[k] = members[k][~smaller]
            for part in (k, len(members) - 1):
                heapq.heappush(queue, (-_sum_of_squares(points[members[part]]), part))
            parents.append(k)
        return cls(leaves.astype(np.int32), np.array(parents, np.int32), count)

    @property
    def n_leaves(self) -> int:
        """The most clusters that the tree gives."""
        return len(self.parents)

    def groups(self, count: int) -> Labels:
        """Return the cluster of each leaf, where the tree is cut into so many."""
        groups = np.arange(len(self.parents))
        for leaf in range(max(count, 1), len(groups)):
            groups[leaf] = groups[self.parents[leaf]]
        return groups

    def labels(self, count: int) -> Labels:
        """Return the cluster of each unit, where the tree is cut into so many."""
        return regrouped(self.leaves, self.groups(count))


def _joined(sums: NDArray[np.float64], sizes: NDArray[np.intp]) -> tuple[Labels, list[int]]:
    """Return the clusters' numbers in the tree, and the parents in that numbering.

    SciPy's linkage cannot start from clusters of unequal sizes.
    """
    count, last = len(sizes), np.asarray(~sums.any(axis=1))
    number, into = np.zeros(count, np.intp), np.arange(count)
    nearest, costs = np.zeros(count, np.intp), np.zeros(count)
    means = sums / sizes[:, None] - sums.sum(axis=0) / sizes.sum()
    means = (means / max(np.abs(means).max(initial=0), 1e-300)).astype(np.float32)
    _ward(means, sizes.astype(np.float64), last, nearest, costs, number, into)
    return number, number[into][np.argsort(number)].tolist()


@kernel("float32[:, :], float64[:], bool[:], intp[:], float64[:], intp[:], intp[:]")
def _ward(
    means: Rows,
    sizes: Floats,
    last: NDArray[np.bool_],
    nearest: Labels,
    costs: Floats,
    number: Labels,
    into: Labels,
) -> None:
    """Join the cheapest pair until one cluster is left. One that has gone has a ``number``.

    Ward's cost to a union is never below that to the nearer of its parts. So where ``nearest`` is
    out of date, and -1, its cost is a lower bound, and it need be sought only if that is the least.
    """
    nearest[:] = -1
    for next_number in range(len(sizes) - 1, 0, -1):
        first = int(np.argmin(costs))
        while nearest[first] < 0:
            _find_nearest(first, means, sizes, last, number, nearest, costs)
            first = int(np.argmin(costs))
        kept, gone = min(first, nearest[first]), max(first, nearest[first])
        if last[kept] > last[gone] or (last[kept] == last[gone] and sizes[kept] < sizes[gone]):
            kept, gone = gone, kept
        sizes[kept] += sizes[gone]
        for j in range(means.shape[1]):
            means[kept, j] += (means[gone, j] - means[kept, j]) * sizes[gone] / sizes[kept]
        costs[gone], number[gone], into[gone], nearest[kept] = np.inf, next_number, kept, -1
        for k in range(len(sizes)):
            if nearest[k] == kept or nearest[k] == gone:
                nearest[k] = -1


def _find_nearest(
    one: int,
    means: Rows,
    sizes: Floats,
    last: NDArray[np.bool_],
    gone: Labels,
    nearest: Labels,
    costs: Floats,
) -> None:
    for k in range(len(sizes)):
        if k != one and not gone[k]:
            weight = sizes[k] * sizes[one] / (sizes[k] + sizes[one])
            cost = weight * squared_distance(means[k], means[one])
            if last[k] or last[one]:
                cost = _LAST_COST
            if nearest[one] < 0 or cost < costs[one]:
                nearest[one], costs[one] = k, cost


def _sum_of_squares(points: Rows) -> float:
    return float(np.square(points - points.mean(axis=0, dtype=np.float64)).sum())


def _principal_axis(centred: NDArray[np.float64]) -> NDArray[np.float64]:
    if len(centred) < min(centred.shape[1], EXACT_DIMENSIONS):  # the smaller eigenproblem
        return np.asarray(np.linalg.eigh(centred @ centred.T)[1][:, -1] @ centred)
    if centred.shape[1] <= EXACT_DIMENSIONS:
        return np.asarray(np.linalg.eigh(centred.T @ centred)[1][:, -1])
    axis = centred[dots(centred, centred).argmax()]
    for _ in range(POWER_ITERATIONS):
        axis = centred.T @ (centred @ (axis / np.linalg.norm(axis)))
    return np.asarray(axis)


def _split(points: Rows) -> tuple[float, NDArray[np.bool_]]:
    """Split by 2-means from the principal axis. Return the gain, and the smaller part."""
    step = 1 + len(points) // SAMPLE
    centre = points[::step].mean(axis=0, dtype=np.float64)
    sample = points[::step] - centre
    if not np.ptp(sample, axis=0).any():
        return 0, np.zeros(len(points), bool)
    side = sample @ _principal_axis(sample) > 0
    total = sample.sum(axis=0)
    for _ in range(1 + LLOYD_ITERATIONS):
        inside, count = side @ sample, np.count_nonzero(side)
        first, second = inside / count, (total - inside) / (len(side) - count)
        axis, cut = first - second, (first @ first - second @ second) / 2
        side = sample @ axis > cut
    side = (points - centre) @ axis > cut
    share = side.mean()
    return len(points) * share * (1 - share) * (axis @ axis), side if share < 0.5 else ~side
