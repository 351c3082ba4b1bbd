"""Cell bodies in the mean image: a bright disc, or a ring of cytoplasm round a dark nucleus."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from zclust.imaging.graph import in_parallel
from zclust.progress import silent

# Shares of the peaks in a texture without cells. An image shows cells if it has several times as
# many peaks at the strict level, and they are then taken down to the lenient one.
STRICT, LENIENT, EXCESS = 0.01, 0.05, 4
SMALLEST_BODY = 5  # pixels across, below which a nucleus is not resolved
SURROGATES = 4

Image = NDArray[np.float32]


def peaks_of(score: Image, inside: NDArray[np.bool_], diameter: float) -> NDArray[np.bool_]:
    """Mark the highest pixel within a cell's radius."""
    window = 2 * max(round(0.4 * diameter), 1) + 1
    return np.asarray((score == ndimage.maximum_filter(score, window)) & inside)


def body_centres(mean: Image, inside: NDArray[np.bool_], diameter: float) -> NDArray[np.bool_]:
    """Mark the centres of cell bodies in a plane.

    Images with the same spectrum and random phases are the texture without cells.
    """
    if diameter < SMALLEST_BODY or not inside.any():
        return np.zeros_like(inside)
    image = np.where(inside, mean, np.median(mean[inside]))
    detail = image - ndimage.gaussian_filter(image, diameter)
    contrast = ndimage.gaussian_filter(np.abs(detail), 1.5 * diameter)
    detail = (detail / contrast.clip(1e-20)).clip(-3, 3)  # filled cells must not outweigh the rest
    score = _body_score(detail, diameter)
    peaks = peaks_of(score, inside, diameter)

    def surrogate_peaks(noise: NDArray[np.float64]) -> Image:
        phases = np.exp(1j * np.angle(fft.rfft2(noise)))
        surrogate = _body_score(fft.irfft2(fft.rfft2(detail) * phases, image.shape), diameter)
        return surrogate[peaks_of(surrogate, inside, diameter)]

    noises = np.random.default_rng(0).standard_normal((SURROGATES, *image.shape))
    chance = np.concatenate(in_parallel(surrogate_peaks, noises, "", silent))
    strict, lenient = (
        np.quantile(chance, [1 - STRICT, 1 - LENIENT]) if len(chance) else (np.inf,) * 2
    )
    shows_cells = np.sum(score[peaks] > strict) > EXCESS * (1 + STRICT * len(chance) / SURROGATES)
    return np.asarray(peaks & (score > lenient) & shows_cells)


def _body_score(detail: Image, diameter: float) -> Image:
    """Return how far an even ring is above what it holds and its surroundings, or a disc is."""
    smooth, angles = ndimage.gaussian_filter(detail, diameter / 10), np.arange(12) * np.pi / 6
    ring, outside = (
        np.array(
            [
                ndimage.shift(
                    smooth, reach * np.array([np.sin(a), np.cos(a)]), order=1, mode="nearest"
                )
                for a in angles
            ]
        )
        for reach in (0.45 * diameter, 0.75 * diameter)
    )
    centre = ndimage.gaussian_filter(detail, diameter / 6)
    hollow = ring.mean(0) - ring.std(0) / 2 - (2 * centre + outside.mean(0)) / 3
    filled = np.minimum(centre, ring.mean(0)) - outside.mean(0) - outside.std(0) / 2
    return np.asarray(np.maximum(hollow, 2 / 3 * filled))
