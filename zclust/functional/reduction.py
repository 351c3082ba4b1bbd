"""Fewer dimensions for the mixtures when there are many basis functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FEWEST = 4  # Shapes are scaled to length 1 afterwards, and fewer axes would leave them no room.
TILE = 2**15  # The rows that are held in float64 at a time.


def noise_edge(n: int, dimensions: int) -> float:
    """Return the largest eigenvalue that unit noise gives a covariance (Marchenko and Pastur)."""
    return float((1 + np.sqrt(dimensions / n)) ** 2)


def leading_components(points: NDArray[np.float32], noise: float, most: int) -> NDArray[np.float32]:
    """Project on the :func:`leading_axes`. The origin stays where it is."""
    return np.asarray(points @ leading_axes(points, noise, most).astype(np.float32))


def leading_axes(points: NDArray[Any], noise: float, most: int) -> NDArray[np.float64]:
    """Return the principal axes (d, k) of points (n, d) that rise above noise of this variance."""
    n, dimensions = points.shape
    moments = np.zeros((dimensions, dimensions))
    for start in range(0, n, TILE):
        tile = points[start : start + TILE].astype(np.float64)
        moments += tile.T @ tile / n
    values, axes = np.linalg.eigh(moments)
    count = np.count_nonzero(values > noise * noise_edge(n, dimensions))
    axes = axes[:, ::-1][:, : min(max(count, FEWEST), most)]
    # The sign of an eigenvector is arbitrary, and differs between LAPACK builds.
    return np.asarray(axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]))
