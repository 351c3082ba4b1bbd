"""The M-step for full covariances. On small matrices, a call to LAPACK costs more than its work.

The statistics, less the last, are the upper triangle of the sum of (1, y) (1, y)^T. Over their
first entry, that matrix has the determinant of the covariance, and its inverse holds the natural
parameters. WIDTH components are factorised at once, one in each lane.
"""

import numpy as np

from zclust.jit import kernel
from zclust.jit.vectors import load, multiply_add, store
from zclust.mixture.compiled.layout import WIDTH, Floats, aligned_zeros, per_thread

_LOG_2PI = float(np.log(2 * np.pi))


def _unpack(statistics: Floats, first: int, ridge: float, inflation: float, matrix: Floats) -> None:
    """Fill the upper triangles (r + 1, r + 1, WIDTH) with the moments of the next components."""
    size = np.uint64(len(matrix))
    for lane in range(np.uint64(WIDTH)):
        sums, k = statistics[min(first + int(np.intp(lane)), len(statistics) - 1)], np.uint64(0)
        scale = 1 / sums[0]
        for i in range(size):
            for j in range(i, size):
                matrix[i, j, lane] = sums[k] * scale
                k += np.uint64(1)
            matrix[i, i, lane] = matrix[i, i, lane] * inflation + ridge if i else 1


def _eliminate(matrix: Floats, invert: bool, column: Floats, pivots: Floats) -> None:
    """Gaussian elimination. To ``invert``, the sweep operator, which leaves minus the inverse."""
    size = len(matrix)
    for k in range(size):
        first, pivot = 0 if invert else k + 1, load(matrix, (k, k, 0), WIDTH)
        store(pivots, (k, 0), pivot)
        scale = 1 / pivot
        for i in range(first, size):
            store(column, (i, 0), load(matrix, (min(i, k), max(i, k), 0), WIDTH))
        for i in range(first, size):
            factor = 0 - load(column, (i, 0), WIDTH) * scale
            for j in range(i, size):
                entry = load(matrix, (i, j, 0), WIDTH)
                store(matrix, (i, j, 0), multiply_add(factor, load(column, (j, 0), WIDTH), entry))
        if invert:
            for i in range(size):
                store(matrix, (min(i, k), max(i, k), 0), load(column, (i, 0), WIDTH) * scale)
            store(matrix, (k, k, 0), 0 - scale)


def _log_det(pivots: Floats, lane: int) -> float:
    """The logarithm of the pivots' product, or NaN if one is not positive."""
    total, product = 0.0, 1.0
    for k in range(len(pivots)):
        product *= pivots[k, lane]
        if not 1e-100 < product < 1e100:
            total, product = total + (np.log(product) if product > 0 else np.nan), 1.0
    return float(total + np.log(product))


def maximise_full(
    statistics: Floats, r: int, n: int, ridge: float, inflation: float, out: Floats
) -> bool:
    """Fill ``out`` with the natural parameters (g, F) that an M-step gives, or the scores (g, 1).

    Returns False if rounding has made a covariance indefinite.
    """
    return _maximise(np.ascontiguousarray(statistics), n, ridge, inflation, out, _scratch(r))


@per_thread
def _scratch(r: int) -> Floats:
    return aligned_zeros((r + 3, r + 1, WIDTH), np.float64)


@kernel("float64[:, :], int, float, float, float64[:, :], float64[:, :, :]")
def _maximise(
    statistics: Floats, n: int, ridge: float, inflation: float, out: Floats, scratch: Floats
) -> bool:
    column, pivots, matrix = scratch[0], scratch[1], scratch[2:]
    r, invert = len(matrix) - 1, out.shape[1] > 1
    for first in range(0, len(statistics), WIDTH):
        _unpack(statistics, first, ridge, inflation, matrix)
        _eliminate(matrix, invert, column, pivots)
        for c in range(first, min(first + WIDTH, len(statistics))):
            size, lane, k = statistics[c, 0], np.uint64(c - first), np.uint64(0)
            peak = np.log(size / n) - (r * _LOG_2PI + _log_det(pivots, c - first)) / 2
            if np.isnan(peak):
                return False
            if not invert:
                out[c, 0] = size * (peak - r / 2)
                continue
            for i in range(np.uint64(r + 1)):
                for j in range(i, np.uint64(r + 1)):
                    out[c, k] = matrix[i, j, lane] * (0.5 if i == j else 1)
                    k += np.uint64(1)
            out[c, 0], out[c, k] = out[c, 0] + peak + 0.5, 0
    return True
