"""Movement along the optical axis, which brings some structures into focus as others leave it.

One plane cannot predict that footprint, so it is never removed. It shows as one time course that
brightens much of the field and dims as much, the one as the mirror image of the other. Activity
brightens without dimming, cells that are inhibited do not fill the field, and a travelling wave
takes no notice of the anatomy.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.artefacts.linear import (
    MIN_FRAMES,
    leading_eigenvectors,
    orthonormal,
    partial_out,
)
from zclust.imaging.artefacts.terms import Array
from zclust.imaging.tiles import tile_sums

CANDIDATES = 4  # principal components: an artefact that matters is among the strongest
MIN_SCORE = 4.0  # standard errors of a block's correlation with the time course
TILE = 8  # blocks: room for several structures
WIDESPREAD = 0.4  # of the tiles, which must follow the time course
BALANCED = 0.25  # of the blocks that follow it, which must go the rarer way
ANATOMICAL = 0.3  # the correlation of a footprint's detail with the anatomy's: chance gives 0.1
MIRRORED = -0.8  # the correlation of the two ways: two sets of active cells give about 0


def find_axial(blocks: Array, mean: Array) -> Array | None:
    """Return the time course of axial movement, of variance 1, if there is any.

    ``blocks`` (m, planes, rows, columns) is a coarse movie, and ``mean`` its mean image.
    """
    m = len(blocks)
    if m < MIN_FRAMES:
        return None
    series = partial_out(orthonormal(np.arange(m)[:, None] / m), blocks).reshape(m, -1)
    norms = np.sqrt(np.einsum("tp,tp->p", series, series))
    series /= np.where(norms > 0, norms, 1)
    usable = norms.reshape(mean.shape) > 0
    _, vectors = leading_eigenvectors(lambda x: series @ (x.T @ series).T, m, 2 * CANDIDATES)
    for trace in vectors.T[:CANDIDATES]:
        correlation = (trace @ series).clip(-0.999, 0.999).reshape(mean.shape)
        scores = np.arctanh(correlation) * np.sqrt(m - 3)
        up, down = scores > MIN_SCORE, scores < -MIN_SCORE
        if not _fills_the_field(up, down, usable, correlation * norms.reshape(mean.shape), mean):
            continue
        # The blocks between them carry the background that both share.
        groups = np.stack([up, down, usable & (np.abs(scores) < MIN_SCORE / 2)]).reshape(3, -1)
        means = series @ (groups / groups.sum(axis=1, keepdims=True).clip(1)).T.astype(np.float32)
        if np.corrcoef((means[:, :2] - means[:, 2:]).T)[0, 1] < MIRRORED:
            return np.asarray(trace * np.sqrt(m), np.float32)
    return None


def _fills_the_field(
    up: NDArray[np.bool_],
    down: NDArray[np.bool_],
    usable: NDArray[np.bool_],
    footprint: Array,
    mean: Array,
) -> bool:
    """Say whether a footprint goes both ways in most of the field, as structures lie in it."""
    ups, downs, sizes = tile_sums(np.array([up, down, usable], np.float32), TILE)
    reached = (ups + downs >= sizes / TILE) & (sizes > 0)
    if reached.sum() <= max(WIDESPREAD * np.count_nonzero(sizes), 4):
        return False
    if min(up.sum(), down.sum()) < BALANCED * (up | down).sum():
        return False
    inner = ndimage.minimum_filter(usable, TILE + 1, axes=(1, 2))
    own, anatomy = (
        (image - ndimage.uniform_filter(image, TILE + 1, axes=(1, 2)))[inner].astype(float)
        for image in (footprint, mean)
    )
    follows = abs(own @ anatomy) > ANATOMICAL * np.linalg.norm(own) * np.linalg.norm(anatomy)
    # Stripes go both ways too, but not within one line.
    mixed = [
        tile_sums(np.array(up[a] & down[b] | down[a] & up[b], np.float32), TILE).astype(bool).sum()
        for a, b in ((np.s_[:, 2:], np.s_[:, :-2]), (np.s_[..., 2:], np.s_[..., :-2]))
    ]
    return bool(follows or min(mixed) > WIDESPREAD * reached.sum())
