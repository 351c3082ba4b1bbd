"""Cells or pixels by time, sorted so that similar ones are neighbours."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.seriation import seriate_within
from zclust.errors import SettingsError
from zclust.result.labelling import Labelling


@dataclass(frozen=True, eq=False)
class Raster:
    """The rows of a raster plot, at the result's ``times``.

    Attributes
    ----------
    values : (rows, m)
        Each row as a z-score: less its mean, over its standard deviation. A missing sample is 0.
    clusters : (rows,)
        Each row's cluster, in the result's ``cluster_order``. Cells in no cluster have 0, and come
        last; such pixels are not shown.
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


def raster_of(labelling: Labelling, cluster_order: NDArray[np.intp], max_rows: int) -> Raster:
    """Return up to ``max_rows`` rows, evenly spaced within each cluster."""
    if max_rows < 1:
        raise SettingsError(f"A raster cannot have {max_rows} rows. Give max_rows from 1.")
    curves, cells = labelling.fit.curves, labelling.fit.rois
    clusters = labelling.cell_clusters if cells else curves.sampled(labelling.unit_labels)
    ranks = np.argsort([*cluster_order, 0])[clusters]
    order = np.argsort(ranks, kind="stable")[: None if cells else np.count_nonzero(clusters)]
    rows = order[_spaced(ranks[order], max_rows)]
    if cells is None:
        scores = _z_scores(curves.coefficients[rows] @ curves.basis.T)
        pixels, total = curves.sampled(np.arange(labelling.n_units)), int(labelling.sizes.sum())
        return Raster(scores, clusters[rows].astype(np.intp), "pixel", pixels[rows], total)
    scores = _z_scores(cells.traces[rows])
    # Cells are compared by their fitted curves, in which there is less noise.
    smooth = (
        scores @ curves.basis @ curves.basis.T if labelling.settings.n_basis == "auto" else scores
    )
    within = seriate_within(smooth, ranks[rows])
    return Raster(scores[within], clusters[rows[within]], "cell", rows[within], len(order))


def _z_scores(values: NDArray[np.floating]) -> NDArray[np.float32]:
    known = np.isfinite(values)
    counts = known.sum(axis=1, keepdims=True).clip(1)
    values = np.where(known, values, 0)
    values = (values - values.sum(axis=1, keepdims=True) / counts) * known
    deviations = np.sqrt(np.square(values).sum(axis=1, keepdims=True) / counts)
    return np.asarray(values / np.where(deviations > 0, deviations, 1), np.float32)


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
