"""Cell bodies in the mean image: a bright ring of cytoplasm round a dark nucleus."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

FALSE_RINGS = 0.2  # the share of rings that may be mere texture
SMALLEST_RING = 5  # pixels across, below which a nucleus is not resolved
SURROGATES = 4

Image = NDArray[np.float32]


def peaks_of(score: Image, inside: NDArray[np.bool_], diameter: float) -> NDArray[np.bool_]:
    """Mark the highest pixel within a cell's radius."""
    window = 2 * max(round(0.4 * diameter), 1) + 1
    return np.asarray((score == ndimage.maximum_filter(score, window)) & inside)


def ring_centres(mean: Image, inside: NDArray[np.bool_], diameter: float) -> NDArray[np.bool_]:
    """Mark the centres of rings in a plane.

    Images with the same spectrum and random phases give the null, at a false discovery rate.
    """
    if diameter < SMALLEST_RING or not inside.any():
        return np.zeros_like(inside)
    image = np.where(inside, mean, np.median(mean[inside]))
    detail = image - ndimage.gaussian_filter(image, diameter)
    contrast = ndimage.gaussian_filter(np.abs(detail), 1.5 * diameter)
    detail = (detail / contrast.clip(1e-20)).clip(-3, 3)  # filled cells must not outweigh the rest
    score = _ring_score(detail, diameter)
    peaks = peaks_of(score, inside, diameter)
    rng, null = np.random.default_rng(0), []
    for _ in range(SURROGATES):
        phases = np.exp(1j * np.angle(fft.rfft2(rng.standard_normal(image.shape))))
        surrogate = _ring_score(fft.irfft2(fft.rfft2(detail) * phases, image.shape), diameter)
        null.append(surrogate[peaks_of(surrogate, inside, diameter)])
    ranked, chance = np.sort(score[peaks])[::-1], np.sort(np.concatenate(null))
    false = 1 + (len(chance) - np.searchsorted(chance, ranked)) / SURROGATES
    passed = ranked[false <= FALSE_RINGS * np.arange(1, len(ranked) + 1)]
    return np.asarray(peaks & (score >= passed.min(initial=np.inf)))


def _ring_score(detail: Image, diameter: float) -> Image:
    """Return how far an even ring is above both what it holds and what surrounds it."""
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
    return np.asarray(ring.mean(0) - ring.std(0) / 2 - (2 * centre + outside.mean(0)) / 3)
