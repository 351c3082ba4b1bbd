"""One-sided excursions at the scale of a cell: what size the cells are, and where they lie."""

from functools import partial

import numpy as np
from scipy import ndimage

from zclust.clustering.labels import Rows, totals
from zclust.evidence.clusters import FieldOfView
from zclust.evidence.lattice import planes_of
from zclust.imaging.graph import in_parallel

DIAMETERS = 2.5 * np.sqrt(2) ** np.arange(10)
PARTS = 8  # of the images and of the frames, for the threads to share


def _moments(signal: Rows, field: FieldOfView, diameter: float) -> tuple[Rows, Rows]:
    """Return the second and third moments over time of the movie, band-passed at a cell's size."""
    second: list[Rows] = []
    third: list[Rows] = []
    sigma, start = diameter / 3, 0
    step = max(int(sigma / 1.5), 1)  # the filter leaves nothing finer
    times = field.basis[:: max(len(field.basis) // (2 * field.basis.shape[1]), 1)]
    in_parts = partial(in_parallel, stage="", progress=lambda *_: field.tick())
    for inside in planes_of(field.lattice.mask):
        rows, columns = np.nonzero(inside)
        shape = [-(-side // step) for side in inside.shape]
        blocks = (rows // step) * shape[1] + columns // step
        sums, start = totals(blocks, signal[start : start + len(blocks)]), start + len(blocks)
        movie = np.zeros((signal.shape[1], *shape), np.float32)
        parts = zip(np.array_split(movie, PARTS), np.array_split(sums.T, PARTS), strict=True)
        in_parts(partial(_band_pass, step, sigma / step), parts)
        moments = np.sum(in_parts(partial(_powers, movie), np.array_split(times, PARTS)), axis=0)
        places = (np.array([rows, columns]) + 0.5) / step - 0.5
        for image, values in zip(moments / len(times), (second, third), strict=True):
            values.append(ndimage.map_coordinates(image, places, order=1, mode="nearest"))
    return np.concatenate(second), np.concatenate(third)


def _band_pass(step: int, sigma: float, part: tuple[Rows, Rows]) -> None:
    """Fill images with their sums over blocks, filtered by a difference of Gaussians."""
    for image, sums in zip(part[0], np.ascontiguousarray(part[1]), strict=True):
        image.ravel()[: len(sums)] = sums / step**2
        centre = ndimage.gaussian_filter(image, sigma, truncate=3)
        image[:] = centre - ndimage.gaussian_filter(centre, 3**0.5 * sigma, truncate=3)


def _powers(movie: Rows, times: Rows) -> Rows:
    """Sum the squares and the cubes of the frames at some times, from their coefficients."""
    frames = (times @ movie.reshape(len(movie), -1)).reshape(-1, *movie.shape[1:])
    squares = frames * frames
    return np.stack([squares.sum(axis=0), np.einsum("tyx,tyx->yx", squares, frames)])


def skewness(signal: Rows, field: FieldOfView, diameter: float) -> float:
    second, third = _moments(signal, field, diameter)
    return float(third.mean(dtype=np.float64) / max(second.mean(dtype=np.float64), 1e-20) ** 1.5)


def cell_size(signal: Rows, field: FieldOfView) -> tuple[float, float]:
    """Return the size at which the movie is most skewed, and the sign of its transients.

    The matched filter for a disc is nearly a half wider than the one that best parts neighbours.
    """
    tried = DIAMETERS[: max(np.searchsorted(DIAMETERS, min(field.lattice.mask.shape[-2:]) / 2), 1)]
    skews = np.array([skewness(signal, field, diameter) for diameter in tried])
    best = int(np.abs(skews).argmax())
    offset = 0.0
    if 0 < best < len(tried) - 1:
        before, top, after = np.abs(skews[best - 1 : best + 2])
        offset = (after - before) / max(2 * (2 * top - before - after), 1e-12)
    diameter = max(tried[best] * np.sqrt(2) ** (offset - 0.5), DIAMETERS[0])
    return float(diameter), float(np.sign(skews[best])) or 1


def transient_size(signal: Rows, field: FieldOfView, diameter: float) -> Rows:
    """Return the size of each pixel's one-sided excursions, over the field's typical SD."""
    second, third = _moments(signal, field, diameter)
    return np.asarray(np.cbrt(third) / np.sqrt(np.median(second).clip(1e-20)))
