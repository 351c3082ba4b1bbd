"""Each trace's least-squares fit, on its own time points where samples are missing (Remark 4)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.functional.basis import Matrix

_VALUES_PER_CHUNK = 2_000_000
_UNSEEN = 1e-3
"""A curve with less than this share of its due at a trace's time points is not determined."""


@dataclass(frozen=True, eq=False)
class TraceFits:
    """The fits of n traces.

    Attributes
    ----------
    coefficients : (n, r)
    noise_variance
        Pooled over the residuals of all traces; None if the fits leave no residuals.
    bridged
        How many traces have a gap too wide for least squares to determine the curve in it.
    """

    coefficients: Matrix
    noise_variance: float | None
    bridged: int


def partial_coefficients(
    samples: NDArray[Any], basis: NDArray[Any], frames: slice = slice(None)
) -> NDArray[Any]:
    """Return what some frames of n traces add to their coefficients (n, r).

    In an orthonormal basis (m, r), equation 5 is a sum over frames, so a movie can be streamed.
    """
    return np.asarray(samples @ basis[frames])


def fit_traces(traces: NDArray[Any], times: Matrix, basis: Matrix) -> TraceFits:
    """Fit traces (n, m), with NaN for missing samples, in an orthonormal basis (m, r)."""
    (n, m), r = traces.shape, basis.shape[1]
    coefficients, squares, freedom, bridged = np.empty((n, r)), 0.0, 0, 0
    step = max(1, _VALUES_PER_CHUNK // max(m, r * r))
    for start in range(0, n, step):
        chunk = np.array(traces[start : start + step], np.float64)
        missing, ranks = np.isnan(chunk), np.full(len(chunk), r)
        if (empty := missing.all(1)).any():
            raise InputError(f"Trace {start + empty.argmax()} has only NaN. Leave it out.")
        gappy = np.flatnonzero(missing.any(1))
        bridge_gaps(chunk, times)
        fitted = partial_coefficients(chunk, basis)
        if len(gappy):
            fitted[gappy], ranks[gappy] = _refit(chunk[gappy], ~missing[gappy], basis)
        coefficients[start : start + step] = fitted
        chunk -= fitted @ basis.T
        chunk[missing] = 0
        squares += float(np.einsum("ij,ij->", chunk, chunk))
        freedom += int(chunk.size - missing.sum() - ranks.sum())
        bridged += int(np.sum(ranks < r))
    return TraceFits(coefficients, squares / freedom if freedom else None, bridged)


def bridge_gaps(traces: NDArray[Any], times: Matrix) -> None:
    """Replace each NaN of traces (n, m) by linear interpolation. A trace of only NaN becomes 0."""
    order = np.argsort(times)
    for row in np.flatnonzero(np.isnan(traces).any(1)):
        trace, missing = traces[row], np.isnan(traces[row])
        known = order[~missing[order]]
        trace[missing] = np.interp(times[missing], times[known], trace[known]) if len(known) else 0


def _refit(
    bridged: Matrix, present: NDArray[np.bool_], basis: Matrix
) -> tuple[Matrix, NDArray[np.intp]]:
    """Return the least-squares fits to the present samples, and the ranks of their designs.

    Where many fits are equally good, take the one nearest to straight lines across the gaps. The
    pseudo-inverse would drop to zero there, and traces would be clustered by their gaps.
    """
    start = bridged @ basis
    residuals = ((bridged - start @ basis.T) * present) @ basis
    gram = np.array([basis[rows].T @ basis[rows] for rows in present])
    values, vectors = np.linalg.eigh(gram)
    seen = values > _UNSEEN * present.mean(1, keepdims=True)
    along = np.einsum("nij,ni->nj", vectors, residuals)
    along = np.divide(along, values, out=np.zeros_like(along), where=seen)
    return start + np.einsum("nij,nj->ni", vectors, along), seen.sum(1)
