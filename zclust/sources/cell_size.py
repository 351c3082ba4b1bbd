"""The size of the cells, from the scale at which the movie's transients stand out most."""

from functools import partial

import numpy as np
from scipy import fft

from zclust.clustering.labels import Rows
from zclust.imaging.graph import in_parallel, n_threads
from zclust.sources.lattice import Lattice

DIAMETERS = 2.5 * np.sqrt(2) ** np.arange(10)  # from the least that is resolved
TIMES = 128  # at which the moments are taken; curves have few more independent values than this


def cell_diameter(curves: Rows, functions: Rows, lattice: Lattice) -> float:
    """Return the diameter at which a difference of Gaussians leaves the movie most skewed.

    The matched filter for a disc is nearly a half wider than the one that best parts neighbours.
    """
    shape = lattice.mask.shape[1:]
    tried = DIAMETERS[: max(np.searchsorted(DIAMETERS, min(shape) / 2), 1)]
    times = functions[:: max(len(functions) // TIMES, 1)]
    movie = np.zeros((len(times), *lattice.mask.shape), np.float32)
    movie[:, lattice.mask] = times @ curves.T
    cosines = fft.dctn(movie, axes=(2, 3), norm="ortho", overwrite_x=True, workers=n_threads())
    skewness = np.abs(in_parallel(partial(_skewness, cosines), tried / 3))
    best, offset = int(skewness.argmax()), 0.0
    if 0 < best < len(tried) - 1:  # the top of the parabola through three points
        before, top, after = skewness[best - 1 : best + 2]
        offset = (after - before) / max(2 * (2 * top - before - after), 1e-12)
    return float(max(tried[best] * np.sqrt(2) ** (offset - 0.5), DIAMETERS[0]))


def _skewness(cosines: Rows, sigma: float) -> float:
    """Filter the frames in their cosine transform, which is cut where the filter leaves nothing."""
    rows, columns = (np.pi * np.arange(min(n, 2 + int(n / sigma))) / n for n in cosines.shape[2:])
    exponent = -(rows[:, None] ** 2 + columns**2) * sigma**2 / 2
    gain = (np.exp(exponent) - np.exp(4 * exponent)).astype(np.float32)
    frames = fft.idctn(cosines[..., : len(rows), : len(columns)] * gain, axes=(2, 3), norm="ortho")
    squares = frames * frames
    second, third = (np.mean(each, dtype=np.float64) for each in (squares, squares * frames))
    return float(third / max(second, 1e-20) ** 1.5)
