"""Split-half reproducibility: how well each cluster is found again in half of the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from zclust.clustering.labels import Labels, count_of, sizes_of

FOUND_AGAIN = 0.5  # below this Dice index, two clusters have more apart than in common
STABLE = 0.7  # the customary Dice index of a good overlap; a cluster below it is named in a warning


def _overlaps(labels: Labels, other: Labels) -> Any:
    both = (labels >= 0) & (other >= 0)
    entries = np.ones(both.sum()), (labels[both], other[both])
    return sparse.csr_array(entries, shape=(count_of(labels), count_of(other))).tocoo()


def best_matches(labels: Labels, other: Labels) -> tuple[Labels, NDArray[np.float64]]:
    """Return the group of another labelling that best matches each group, and their Dice index."""
    table = _overlaps(labels, other)
    dice = 2 * table.data / (sizes_of(labels)[table.row] + sizes_of(other)[table.col])
    order = np.argsort(dice, kind="stable")
    match, best = np.full(count_of(labels), -1), np.zeros(count_of(labels))
    match[table.row[order]], best[table.row[order]] = table.col[order], dice[order]
    return match, best


def reproducibility(
    labels: Labels, repeats: Sequence[Labels], joined: NDArray[np.bool_] | None = None
) -> NDArray[np.float64]:
    """Return each cluster's Dice index with its best match, averaged over the repeats.

    A cluster that was ``joined`` from several is also compared with the union of the groups that
    lie mostly inside it, since the repeats were not joined.
    """
    scores = []
    for repeat in repeats:
        best = best_matches(labels, repeat)[1]
        if joined is not None and joined.any():
            table = _overlaps(labels, repeat)
            inside = 2 * table.data > sizes_of(repeat)[table.col]
            shared, union = (
                np.bincount(table.row[inside], sizes[inside], len(best))
                for sizes in (table.data, sizes_of(repeat)[table.col])
            )
            together = 2 * shared / (sizes_of(labels) + union).clip(1)
            best = np.where(joined[: len(best)], np.maximum(best, together), best)
        scores.append(best)
    return np.asarray(np.mean(scores, axis=0))
