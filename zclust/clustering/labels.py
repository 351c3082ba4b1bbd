"""Arithmetic on a labelling of units, which may be pixels, cells or other sources."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from zclust.jit import kernel
from zclust.jit.loops import add_scaled, dot
from zclust.jit.signatures import both_precisions

Rows = NDArray[np.float32]
Labels = NDArray[np.intp]
"""A group for each unit, from 0. A unit in no group has -1."""


def count_of(labels: Labels) -> int:
    """Return the number of groups."""
    return int(labels.max(initial=-1)) + 1


def renumbered(labels: NDArray[Any]) -> Labels:
    """Close the gaps that empty groups leave in the numbering."""
    used = np.zeros(count_of(labels) + 1, bool)
    used[labels] = True
    return regrouped(labels, np.cumsum(used[:-1]) - 1)


def keeping(labels: Labels, kept: NDArray[np.bool_]) -> Labels:
    """Unlabel the groups that are not ``kept``."""
    return renumbered(np.where(spread(labels, kept), labels, -1))


def sizes_of(labels: Labels) -> NDArray[np.intp]:
    """Return the number of units in each group."""
    return np.bincount(labels + 1, minlength=1)[1:]


def runs_of(labels: Labels) -> list[slice]:
    """Return the stretches of consecutive units that have one label, of 0 or more."""
    edges = np.flatnonzero(np.diff(labels, prepend=-1, append=-1)).tolist()
    return list(map(slice, edges, edges[1:]))


def largest(labels: Labels, values: NDArray[Any]) -> NDArray[Any]:
    """Return the largest value, or 0, among each group's units."""
    top = np.zeros(count_of(labels) + 1, values.dtype)
    np.maximum.at(top, labels, values)
    return top[:-1]


def regrouped(labels: NDArray[Any], groups: NDArray[Any]) -> Labels:
    """Give each unit the new group of its group. A unit in none stays in none."""
    return np.append(groups, -1).astype(np.intp, copy=False).take(labels)


def spread(labels: Labels, values: NDArray[Any]) -> NDArray[Any]:
    """Give each unit its group's value, and 0 to those in none."""
    padded = np.concatenate([values, np.zeros((1, *values.shape[1:]), values.dtype)])
    return np.asarray(padded.take(labels, axis=0))


def indicator(labels: Labels, count: int | None = None) -> Any:
    """Return the sparse (n, groups) matrix with a 1 for each unit in its group."""
    labelled = labels >= 0
    rows = np.ones(labelled.sum(), np.float32), labels[labelled], np.r_[0, np.cumsum(labelled)]
    return sparse.csr_array(rows, shape=(len(labels), count_of(labels) if count is None else count))


def totals(
    labels: Labels,
    values: NDArray[Any],
    weights: NDArray[Any] | None = None,
    count: int = 0,
) -> NDArray[Any]:
    """Sum the values (n,) or (n, k) of each group's units, for at least ``count`` groups."""
    dtype = np.result_type(values, np.float32)
    weights = (
        np.ones(len(labels), dtype) if weights is None else np.ascontiguousarray(weights, dtype)
    )
    if not len(labels) == len(values) == len(weights):  # the kernel checks no index
        raise ValueError(f"{len(labels)} labels cannot group {len(values)} rows")
    rows = np.ascontiguousarray(values, dtype).reshape(len(values), math.prod(values.shape[1:]))
    sums = np.zeros((max(count_of(labels), count), rows.shape[1]), dtype)
    _add_rows(np.ascontiguousarray(labels, np.intp), weights, rows, sums)
    return sums.reshape(len(sums), *values.shape[1:])


@kernel(*both_precisions("intp[:], real[:], real[:, :], real[:, :]"))
def _add_rows(labels: Labels, weights: Rows, rows: Rows, sums: Rows) -> None:
    for index, label in enumerate(labels):
        if label >= 0:
            add_scaled(sums[label], weights[index], rows[index])


def weighted_means(
    labels: Labels, weights: NDArray[Any], rows: NDArray[Any], count: int | None = None
) -> NDArray[np.float64]:
    """Average the rows of each group. A group without weight gives zeros."""
    shares = indicator(labels, count).T * weights.astype(np.float64)
    return np.asarray(shares @ rows / shares.sum(axis=1).clip(1e-300)[:, None])


def dots(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """Return the products of matching rows."""
    return np.asarray(np.einsum("ij,ij->i", first, second))


def paired_dots(first: Rows, these: NDArray[Any], second: Rows, those: NDArray[Any]) -> Rows:
    """Return ``dots(first[these], second[those])`` with no copy of the rows; 0 for a row of -1.

    The indices broadcast against each other.
    """
    these, those = (
        np.array(each, np.intp, order="C") for each in np.broadcast_arrays(these, those)
    )
    if count_of(these) > len(first) or count_of(those) > len(second):  # the kernel checks no index
        raise IndexError("there is no such row")
    first, second = (np.ascontiguousarray(each, np.float32) for each in (first, second))
    products = np.zeros(these.shape, np.float32)
    _pair_rows(first, these.ravel(), second, those.ravel(), products.ravel())
    return products


@kernel("float32[:, :], intp[:], float32[:, :], intp[:], float32[:]")
def _pair_rows(first: Rows, these: Labels, second: Rows, those: Labels, products: Rows) -> None:
    for k in range(len(products)):
        if these[k] >= 0 and those[k] >= 0:
            products[k] = dot(first[these[k]], second[those[k]])


def unit(rows: NDArray[Any]) -> NDArray[Any]:
    """Scale rows to length 1."""
    return np.asarray(rows / np.sqrt(dots(rows, rows)).clip(1e-20)[:, None])
