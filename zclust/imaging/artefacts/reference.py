"""Regress out what a channel without activity shows: movement, focus, blood and the lamp."""

import numpy as np
from scipy import ndimage

from zclust.imaging.artefacts.linear import leading_eigenvectors
from zclust.imaging.artefacts.projections import Projections
from zclust.imaging.artefacts.terms import Array, LowRank
from zclust.imaging.tiles import on_pixels, tile_sums

MAX_COMPONENTS = 12  # each takes a degree of freedom from the activity, and an image of memory
FRAMES_PER_COMPONENT = 10  # so that they take at most a tenth
ABOVE_NOISE = 1.5  # times the Marchenko-Pastur edge, which noise that neighbours share passes
REACH = 9  # blocks: a few cells, in which even a sparse marker has some structure
MAX_RATIO = 3.0
"""How many times the reference's largest relative change nearby a pixel may lose. The slack covers
other anatomy and an unknown offset. Activity that leaks into the reference is far weaker there than
in its own channel, and so is not regressed out with the artefacts."""


def components(reference: Projections) -> Array:
    """Return the reference's principal components (m, k) that exceed its noise, orthonormal."""
    m = len(reference.blocks)
    series = reference.blocks.reshape(m, -1)
    series = series - series.mean(axis=0)
    norms = np.linalg.norm(series, axis=0)
    series = series[:, norms > 0] / norms[norms > 0]
    n, most = series.shape[1], min(MAX_COMPONENTS, max(m // FRAMES_PER_COMPONENT, 1))
    if not n:
        return np.zeros((m, 0), np.float32)
    values, vectors = leading_eigenvectors(lambda x: series @ (x.T @ series).T, m, 2 * most)
    # The noise is the variance that the stronger components leave.
    left = n - np.cumsum(values) + values
    edges = left / (m - np.arange(len(values))) * (1 + np.sqrt(m / n)) ** 2
    count = int(np.cumprod(values > np.maximum(ABOVE_NOISE * edges, 1e-6 * n)).sum())
    return vectors[:, : min(count, most)]


def reference_term(
    plane: int, basis: Array, measured: Array, mean: Array, reference: Projections, offset: float
) -> LowRank:
    """Return each pixel's ``measured`` products with the basis, as far as the reference allows.

    ``mean`` is the plane's mean image in the channel that is corrected.
    """
    side = reference.block
    own, theirs = (
        ndimage.uniform_filter(tile_sums((image - offset).clip(0), side), REACH).clip(1e-20)
        for image in (mean, reference.mean[plane])
    )
    blocks = reference.blocks[:, plane]
    changes = np.abs(np.tensordot(basis.T, blocks - blocks.mean(axis=0), 1))
    relative = ndimage.maximum_filter(changes, REACH, axes=(1, 2)) / theirs
    light = np.maximum(on_pixels(own / side**2, side, mean.shape), mean - offset)
    limit = (MAX_RATIO * on_pixels(relative, side, mean.shape) * light).reshape(measured.shape)
    return LowRank(plane, basis, measured.clip(-limit, limit))
