"""Arithmetic on a labelling of units, which may be pixels, cells or other sources."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Rows = NDArray[np.float32]
Labels = NDArray[np.intp]
"""A group for each unit, from 0. A unit in no group has -1."""


def count_of(labels: Labels) -> int:
    """Return the number of groups."""
    return int(labels.max(initial=-1)) + 1


def renumbered(labels: NDArray[Any]) -> Labels:
    """Close the gaps that empty groups leave in the numbering."""
    used = np.bincount(labels + 1, minlength=1) > 0
    used[0] = False
    return np.asarray((np.cumsum(used) - 1)[labels + 1], np.intp)


def keeping(labels: Labels, kept: NDArray[np.bool_]) -> Labels:
    """Unlabel the groups that are not ``kept``."""
    return renumbered(np.where(spread(labels, kept), labels, -1))


def sizes_of(labels: Labels) -> NDArray[np.intp]:
    """Return the number of units in each group."""
    return np.bincount(labels + 1, minlength=1)[1:]


def largest(labels: Labels, values: NDArray[Any]) -> NDArray[Any]:
    """Return the largest value, or 0, among each group's units."""
    top = np.zeros(count_of(labels) + 1, values.dtype)
    np.maximum.at(top, labels, values)
    return top[:-1]


def spread(labels: Labels, values: NDArray[Any]) -> NDArray[Any]:
    """Give each unit its group's value, and 0 to those in none."""
    return np.asarray(
        np.concatenate([values, np.zeros((1, *values.shape[1:]), values.dtype)])[labels]
    )


def indicator(labels: Labels, count: int | None = None) -> Any:
    """Return the sparse (n, groups) matrix with a 1 for each unit in its group."""
    labelled = labels >= 0
    rows = np.ones(labelled.sum(), np.float32), labels[labelled], np.r_[0, np.cumsum(labelled)]
    return sparse.csr_array(rows, shape=(len(labels), count_of(labels) if count is None else count))


def totals(labels: Labels, values: NDArray[Any]) -> NDArray[Any]:
    """Sum the values of each group's units."""
    return np.asarray(indicator(labels).T @ values)


def weighted_means(
    labels: Labels, weights: NDArray[Any], rows: NDArray[Any], count: int | None = None
) -> NDArray[np.float64]:
    """Average the rows of each group. A group without weight gives zeros."""
    shares = indicator(labels, count).T * weights.astype(np.float64)
    return np.asarray(shares @ rows / shares.sum(axis=1).clip(1e-300)[:, None])


def dots(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """Return the products of matching rows."""
    return np.asarray(np.einsum("ij,ij->i", first, second))


def unit(rows: NDArray[Any]) -> NDArray[Any]:
    """Scale rows to length 1."""
    return np.asarray(rows / np.sqrt(dots(rows, rows)).clip(1e-20)[:, None])
