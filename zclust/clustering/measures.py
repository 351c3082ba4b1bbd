"""Descriptive measures of clusters: correlations, and the agreement of two labellings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def shapes(coefficients: NDArray[Any], basis: NDArray[np.float64]) -> NDArray[Any]:
    """Centre and normalise curves in an orthonormal basis, so that products are correlations."""
    constant = basis.sum(axis=0) / np.sqrt(len(basis))
    constant = constant.astype(coefficients.dtype)
    centred = coefficients - np.outer(coefficients @ constant, constant)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / np.where(norms > 0, norms, 1))


def membership(groups: NDArray[Any], count: int, weights: NDArray[Any]) -> Any:
    """Return the sparse (count, n) matrix with each item's weight in its group's row."""
    n = len(groups)
    return sparse.csc_array(
        (weights, groups.astype(np.int32), np.arange(n + 1, dtype=np.int32)), shape=(count, n)
    )


def agreement(
    coefficients: NDArray[np.float32], basis: NDArray[np.float64], labels: NDArray[Any]
) -> NDArray[np.float64]:
    """Return each cluster's mean correlation of a member's curve with the other members' mean.

    The curves are scaled alike before the mean is taken. A lone member gives NaN.
    """
    if not len(labels):
        return np.zeros(0)
    unit = shapes(coefficients, basis)
    sizes = np.bincount(labels)
    sums = np.column_stack([np.bincount(labels, column) for column in unit.T])
    own = np.einsum("ij,ij->i", unit, unit)
    with_all = np.einsum("ij,ij->i", unit, sums.astype(np.float32)[labels]).astype(np.float64)
    others = np.square(sums).sum(axis=1)[labels] - 2 * with_all + own
    each = ((with_all - own) / np.sqrt(others.clip(1e-12))).clip(-1, 1)
    return np.where(sizes > 1, np.bincount(labels, each) / sizes.clip(1), np.nan)


def correlations(traces: NDArray[np.float64], column: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each trace's Pearson correlation with a column, over the frames that it covers."""
    known = np.isfinite(column)
    if known.sum() < 3 or np.ptp(column[known]) == 0:
        return np.full(len(traces), np.nan)
    x = traces[:, known] - traces[:, known].mean(axis=1, keepdims=True)
    y = column[known] - column[known].mean()
    with np.errstate(invalid="ignore"):
        return np.asarray(x @ y / (np.linalg.norm(x, axis=1) * np.linalg.norm(y)))


def adjusted_rand_index(first: NDArray[Any], second: NDArray[Any]) -> float:
    """Return Hubert and Arabie's index of two labellings, over the units that both label."""
    from sklearn.metrics import adjusted_rand_score  # 0.9 s, which only --stability should pay

    both = (first >= 0) & (second >= 0)
    return float(adjusted_rand_score(first[both], second[both])) if both.any() else 0.0
