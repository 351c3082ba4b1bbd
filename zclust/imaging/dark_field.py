"""The dark field about the tissue, whose changes are only light that the tissue scatters.

Scattered light is a faint and blurred copy of the bright tissue's changes. Dim tissue differs in
having time courses, or fine detail, of its own.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.tiles import on_pixels, tile_sums

Image = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

BRIGHT = 99  # the percentile of the mean image that stands for bright tissue
DARK = 0.25  # of that: the rim of a real brain under a widefield microscope lies at about 0.2
MAIN = 0.9  # of the bright tissue's variance: scattering blurs away the lesser components
MAX_COMPONENTS = 8  # more would begin to follow single cells
COPIED = 0.3  # of the noise's variance: a fainter copy forms no cluster, and can stay
BLURRED = 1.25  # times the noise, in fine detail: a real dark field has 1.0, and dim cortex 1.9
OWN = 3.0  # standard errors by which a place must exceed its surroundings, as for the mask
NEARBY = 9  # blocks: wider than a cell
MIN_FRAMES = 16  # of the slow movie, so that a variance is known to about a third
MAX_BLOCK = 8  # pixels: larger blocks would hide a cell
BLOCK_VALUES = 2**22  # in the slow movie of blocks: 16 MB


def block_side(n_slow: int, shape: tuple[int, ...]) -> int | None:
    """Return the side of the blocks in which to look for a dark field, or None if it cannot be."""
    side = max(math.ceil(math.sqrt(n_slow * math.prod(shape) / BLOCK_VALUES)), 2)
    return side if n_slow >= MIN_FRAMES and side <= MAX_BLOCK else None


def dark_field(slow: Image, side: int, mean: Image, noise: Image, usable: Mask) -> Mask:
    """Return the pixels (planes, Y, X) of the dark regions that only copy the bright tissue.

    A region must reach the edge of the frame. A place in it that changes on its own is spared.

    Parameters
    ----------
    slow : (n, planes, rows, columns)
        The detrended sums of runs of frames, and of blocks of ``side`` pixels.
    noise
        The variance of each pixel's noise in one such run.
    """
    counts = tile_sums(usable.astype(np.float32), side)
    level, variance = (tile_sums(np.where(usable, each, 0), side) for each in (mean, noise))
    level, known = level / counts.clip(1), (counts > 0) & np.isfinite(slow).all(axis=0)
    dark = known & (level < DARK * np.percentile(level[known], BRIGHT)) if known.any() else known
    # A movie of differences from the baseline has no darkness to go by.
    if not dark.any() or np.median(level[dark]) <= 0:
        return np.zeros_like(usable)

    slow, variance = np.where(known, slow, 0), variance.clip(1e-30)
    basis = _main_time_courses(slow[:, known & ~dark])
    count, freedom = basis.shape[1], len(slow) - basis.shape[1]
    loadings = np.tensordot(basis.T, slow, 1)
    slow -= np.tensordot(basis, loadings, 1)
    # Three variances over that of the noise: left over, copied, and left over in fine detail.
    own = _squares(slow) / freedom / variance
    copied = (_squares(loadings) / variance - count * own) / len(slow)
    fine = np.ones_like(own)
    fine[..., 1:] = _squares(np.diff(slow)) / freedom / (variance[..., 1:] + variance[..., :-1])

    field = np.zeros_like(dark)
    for plane, inside in enumerate(dark):
        regions, _ = ndimage.label(inside | ~known[plane])
        rim = np.concatenate([regions[0], regions[-1], regions[:, 0], regions[:, -1]])
        for number in np.unique(rim[rim > 0]):
            region = (regions == number) & inside
            if region.any():
                copy, rest, detail = (np.median(x[plane][region]) for x in (copied, own, fine))
                field[plane] |= region & (copy > max(COPIED, rest - 1)) & (detail < BLURRED)
    if field.any():
        field &= ~_stands_out(np.where(known, own, 1), freedom)
    return np.asarray(on_pixels(field, side, usable.shape) & usable)


def _main_time_courses(tissue: Image) -> Image:
    """Return the orthonormal principal components that hold most of the variance above noise."""
    values, vectors = np.linalg.eigh(tissue @ tissue.T)
    most = min(MAX_COMPONENTS, len(tissue) // 4)
    shares = np.cumsum((values[::-1] - np.median(values)).clip(0)[:most])
    return np.asarray(vectors[:, -1 - int(np.searchsorted(shares, MAIN * shares[-1])) :])


def _squares(series: Image) -> Image:
    return np.asarray(np.einsum("t...,t...->...", series, series))


def _stands_out(variance: Image, freedom: int) -> Mask:
    """Return the blocks at or beside a variance that exceeds the median nearby.

    It must do so in two neighbouring blocks, or else twice as far in one.
    """
    logs = np.log(variance.clip(1e-6))
    around = ndimage.median_filter(logs, NEARBY, axes=(1, 2), mode="nearest")
    scores = (logs - around) / np.sqrt(2 / freedom)
    paired = ndimage.rank_filter(scores, -2, 3, axes=(1, 2)) > OWN
    spared = (paired & (scores > OWN)) | (scores > 2 * OWN)
    return np.asarray(ndimage.maximum_filter(spared, 3, axes=(1, 2)))
