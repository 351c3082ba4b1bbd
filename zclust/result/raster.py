"""Cells or pixels by time, sorted by cluster."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zclust.errors import SettingsError
from zclust.result.labelling import Labelling


@dataclass(frozen=True, eq=False)
class Raster:
    """The rows of a raster plot, at the result's ``times``.

    Attributes
    ----------
    values : (rows, m)
        Each row as a z-score: less its mean, over its standard deviation.
    clusters : (rows,)
        Each row's cluster, rising. Cells in no cluster have 0; such pixels are not shown.
    kind
        Whether a row is a cell's unsmoothed trace or a pixel's fitted curve.
    indices : (rows,)
        Each row's cell or masked pixel, from 0.
    total
        How many cells or pixels the rows were drawn from.
    """

    values: NDArray[np.float32]
    clusters: NDArray[np.intp]
    kind: Literal["cell", "pixel"]
    indices: NDArray[np.intp]
    total: int


def raster_of(labelling: Labelling, max_rows: int) -> Raster:
    """Return up to ``max_rows`` rows, evenly spaced within each cluster."""
    if max_rows < 1:
        raise SettingsError(f"A raster cannot have {max_rows} rows. Give max_rows from 1.")
    curves, cells = labelling.fit.curves, labelling.fit.rois
    if cells is None:
        clusters = curves.sampled(labelling.unit_labels).astype(np.intp)
        order = np.argsort(clusters, kind="stable")[np.count_nonzero(clusters == 0) :]
    else:
        clusters = labelling.cell_clusters
        order = np.argsort(clusters, kind="stable")
    rows = order[_spaced(clusters[order], max_rows)]
    values = curves.coefficients[rows] @ curves.basis.T if cells is None else cells.traces[rows]
    values = values - values.mean(axis=1, keepdims=True)
    deviations = values.std(axis=1, keepdims=True)
    scores = (values / np.where(deviations > 0, deviations, 1)).astype(np.float32)
    if cells is not None:
        return Raster(scores, clusters[rows], "cell", rows, len(order))
    pixels = curves.sampled(np.arange(labelling.n_units))[rows]
    return Raster(scores, clusters[rows], "pixel", pixels, int(labelling.sizes.sum()))


def _spaced(clusters: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """Choose among sorted items: one for each cluster if there is room, and the rest by size."""
    if len(clusters) <= count:
        return np.arange(len(clusters))
    _, starts, sizes = np.unique(clusters, return_index=True, return_counts=True)
    least = int(len(sizes) <= count)
    shares = np.cumsum(sizes - least) * (count - least * len(sizes)) // (sizes - least).sum()
    quotas = least + np.diff(shares, prepend=0)
    return np.concatenate(
        [
            start + (2 * np.arange(quota) + 1) * size // (2 * quota)
            for start, size, quota in zip(starts, sizes, quotas, strict=True)
            if quota
        ]
    )
