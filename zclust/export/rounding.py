"""Coefficients in a quarter of the room, where they serve only to draw single pixels' fits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import indicator

_BLOCK = 2**12  # pixels at a time, so that no copy of all the coefficients is made


def rounded(
    coefficients: NDArray[np.float32], leaves: NDArray[np.int32], basis: NDArray[np.float64]
) -> dict[str, NDArray[Any]]:
    """Return each finest cluster's mean, and each pixel's departure from it in steps of one byte.

    A pixel's own brightness is kept apart, as it may dwarf its changes.
    """
    groups, constant = leaves.astype(np.intp) + 1, _constant(basis)
    means = _group_means(coefficients, groups)
    levels, steps = np.empty((2, len(groups)), np.float32)
    counts = np.empty(coefficients.shape, np.int8)
    for rows in _blocks(len(groups)):
        rest = coefficients[rows] - means.astype(np.float32)[groups[rows]]
        levels[rows] = np.einsum("ij,j->i", rest, constant)
        rest -= np.outer(levels[rows], constant)
        steps[rows] = np.abs(rest).max(axis=1).clip(1e-30) / 127
        counts[rows] = np.rint(rest / steps[rows, None])
    return {"means": means, "levels": levels, "steps": steps, "counts": counts}


def restored(
    parts: dict[str, NDArray[Any]], leaves: NDArray[np.int32], basis: NDArray[np.float64]
) -> NDArray[np.float32]:
    """Undo :func:`rounded`. The errors in each cluster sum to 0, so its mean function is kept."""
    groups, constant = leaves.astype(np.intp) + 1, _constant(basis)
    coefficients = np.asarray(parts["counts"] * parts["steps"][:, None], np.float32)
    for rows in _blocks(len(groups)):
        coefficients[rows] += np.outer(parts["levels"][rows], constant)
    missing = parts["means"] - _group_means(coefficients, groups)
    for rows in _blocks(len(groups)):
        coefficients[rows] += missing[groups[rows]]
    return coefficients


def _constant(basis: NDArray[np.float64]) -> NDArray[np.float32]:
    """Return the coefficients of the constant function of norm 1."""
    return np.asarray(basis.sum(axis=0) / np.sqrt(len(basis)), np.float32)


def _group_means(values: NDArray[np.float32], groups: NDArray[np.intp]) -> NDArray[np.float64]:
    sizes = np.bincount(groups)
    sums = sum(
        indicator(groups[rows], len(sizes)).T @ values[rows].astype(np.float64)
        for rows in _blocks(len(groups))
    )
    return np.asarray(sums / sizes.clip(1)[:, None])


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]
