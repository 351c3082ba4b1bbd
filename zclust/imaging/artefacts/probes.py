"""The images whose products with a tile of a frame score its shift."""

from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.artefacts.linear import STAGE
from zclust.imaging.artefacts.terms import Array
from zclust.imaging.defects.borders import border_mask
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.graph import by_plane
from zclust.imaging.span import Span
from zclust.imaging.tiles import across_tiles, on_pixels, tile_sums
from zclust.progress import Progress

SAMPLE_FRAMES = 32  # their mean has a sixth of a frame's noise
TASK_VALUES = 2**19  # a task with fewer costs more to schedule than to run
BLUR = 0.7  # pixels: takes that noise off the gradient, and leaves the edges of small cells
DERIVATIVE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # the central difference of order 6


def tile_side(shape: tuple[int, ...]) -> int:
    """Return the side of the tiles whose shifts are scored, in images (..., Y, X).

    A tile of 16 pixels holds a few cells, and so edges of every direction. A small field has too
    few of those to show a rotation.
    """
    return 16 if shape[-2] * shape[-1] > (6 * 16) ** 2 else 8


def gradient(images: Array) -> Array:
    """Return the derivatives of images (..., Y, X) along y and x: (..., 2, Y, X)."""
    along = [ndimage.correlate1d(images, DERIVATIVE, axis, mode="nearest") for axis in (-2, -1)]
    return np.stack(along, axis=-3)


def shift_probes(frames: BinnedMovie, progress: Progress) -> tuple[Array, Array]:
    """Return the gradient of the mean of a sample of frames (planes, 2, Y, X), and the variance.

    The gradient is weighted by the inverse variance, so that active pixels count less, and made
    orthogonal to a change in each tile's level or contrast.
    """
    indices = np.unique(np.linspace(0, frames.grid.n_frames - 1, SAMPLE_FRAMES).astype(int))
    mean, squares = np.zeros((2, *frames.grid.planes_shape), np.float32)
    margins, counts = np.zeros((len(mean), 4), np.intp), count(1)

    @np.errstate(invalid="ignore", over="ignore")
    def add(span: Span) -> None:  # Welford's algorithm
        for frame in span.frames.reshape(-1, *mean.shape):
            change = frame - mean
            mean[:] += change / np.float32(next(counts))
            squares[:] += change * (frame - mean)
        np.maximum(margins, span.margins, out=margins)

    groups = np.array_split(indices, min(len(indices) * mean.size // TASK_VALUES + 1, len(indices)))
    frames.stream(_itself, add, STAGE, progress, [group.tolist() for group in groups])
    border = border_mask(margins, frames.grid).reshape(mean.shape)
    usable = ~border & np.isfinite(squares) & (squares > 0)
    return by_plane(_probes, mean, squares, usable), np.where(usable, squares / len(indices), 0)


def scores_of_rows(probes: Array, changes: Array) -> Array:
    """Return the scores (m, 2, rows, columns) that changes (m, Y) of whole rows give a plane."""
    side = tile_side(probes.shape)
    sums = across_tiles(probes, side)
    bands = [slice(top, top + side) for top in range(0, changes.shape[1], side)]
    return np.stack([np.tensordot(changes[:, rows], sums[:, rows], (1, 1)) for rows in bands], 2)


def _itself(span: Span) -> Span:
    return span


def _probes(mean: Array, variance: Array, usable: NDArray[np.bool_]) -> Array:
    if not usable.any():
        return np.zeros((2, *mean.shape), np.float32)
    side, typical = tile_side(mean.shape), np.median(variance[usable])
    variance = ndimage.uniform_filter(np.where(usable, variance / typical, 0), 3)
    # The 1 is a floor: where few photons arrive, a sample can show no variance by chance.
    weights = ndimage.minimum_filter(usable, len(DERIVATIVE)) / (variance + 1)
    scale = np.sqrt(typical)
    image = np.where(usable, mean / scale, 0)

    def without(known: Array, images: Array) -> Array:
        weighted = weights * known
        slopes = tile_sums(images * weighted, side) / tile_sums(known * weighted, side).clip(1e-20)
        return np.asarray(images - on_pixels(slopes, side, mean.shape) * known)

    level = np.ones_like(image)
    slope = without(level, gradient(ndimage.gaussian_filter(image, BLUR)))
    return np.asarray(without(without(level, image), slope) * weights / scale)
