"""Cell bodies in the mean image: a bright disc, or a ring of cytoplasm round a dark nucleus."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from zclust.clustering.labels import Labels

STRICT, EXCESS = 0.01, 4
"""An image shows cells if it has so many times as many peaks above the score that this share of
the peaks reach in a texture without cells."""

TEXTURE_SHARE = 1 / 3  # a false discovery rate; lax, as these cells join no assembly
FAINTEST = (
    1 / 4
)  # of the contrast of the clearest tenth of the image; fainter is outside the tissue
SMALLEST_BODY = 5  # pixels across, below which a nucleus is not resolved
SURROGATE_PIXELS = 2**18  # some 3,000 peaks, and so 30 above the strict score

Image = NDArray[np.float32]


def peaks_of(score: Image, inside: NDArray[np.bool_], distance: float) -> NDArray[np.bool_]:
    """Mark the pixels that are the highest within this distance in their plane."""
    window = 2 * max(round(distance), 1) + 1
    return np.asarray((score == ndimage.maximum_filter(score, window, axes=(-2, -1))) & inside)


def nearest_centres(centres: NDArray[np.bool_], mask: NDArray[np.bool_]) -> tuple[Labels, Image]:
    """Return the nearest centre in its plane for each masked pixel, and its distance."""
    number = np.cumsum(centres).reshape(centres.shape) - 1
    nearest, distance = np.full(centres.shape, -1), np.full(centres.shape, np.inf, np.float32)
    for k in np.flatnonzero(centres.any(axis=(1, 2))):
        distance[k], index = ndimage.distance_transform_edt(~centres[k], return_indices=True)
        nearest[k] = number[k][tuple(index)]
    return nearest[mask], distance[mask]


class Bodies:
    """The candidates for cell bodies of one diameter in a plane.

    Surrogate images, with the same spectrum and random phases, are the texture without cells.

    Attributes
    ----------
    strength
        By how much the clear bodies exceed that texture, in sum. It is 0 if there are too few.
    """

    def __init__(self, mean: Image, inside: NDArray[np.bool_], diameter: float) -> None:
        self.strength, self._inside = 0.0, inside
        if diameter < SMALLEST_BODY or not inside.any():
            return
        image = np.where(inside, mean, np.median(mean[inside])).astype(np.float32)
        detail = image - ndimage.gaussian_filter(image, diameter, truncate=2.5)
        contrast = ndimage.gaussian_filter(np.abs(detail), 1.5 * diameter, truncate=2)
        contrast = contrast.clip(max(FAINTEST * np.quantile(contrast[inside], 0.9), 1e-20))
        detail = (detail / contrast).clip(-3, 3)  # filled cells must not outweigh the rest
        self._score = _body_score(detail, diameter)
        self._peaks = peaks_of(self._score, inside, 0.4 * diameter)
        self._surrogates = int(np.clip(SURROGATE_PIXELS // image.size, 1, 8))
        amplitudes, rng, chance = np.abs(fft.rfft2(detail)), np.random.default_rng(0), []
        for _ in range(self._surrogates):
            noise = fft.rfft2(rng.standard_normal(image.shape, np.float32))
            texture = fft.irfft2(amplitudes * noise / np.abs(noise).clip(1e-20), image.shape)
            score = _body_score(texture, diameter)
            chance.append(score[peaks_of(score, inside, 0.4 * diameter)])
        self._chance = np.sort(np.concatenate(chance))
        if len(self._chance):
            over = self._score[self._peaks] - np.quantile(self._chance, 1 - STRICT)
            if np.sum(over > 0) > EXCESS * (1 + STRICT * len(self._chance) / self._surrogates):
                self.strength = float(over.clip(0).sum())

    def centres(self) -> NDArray[np.bool_]:
        """Mark the bodies' centres, down to the score at which too many would be texture."""
        if not self.strength:
            return np.zeros_like(self._inside)
        ranked = np.sort(self._score[self._peaks])[::-1]
        false = (len(self._chance) - np.searchsorted(self._chance, ranked)) / self._surrogates
        kept = ranked[false <= TEXTURE_SHARE * np.arange(1, len(ranked) + 1)]
        return np.asarray(self._peaks & (self._score >= kept.min(initial=np.inf)))


def _body_score(detail: Image, diameter: float) -> Image:
    """Return how far an even ring is above what it holds and its surroundings, or a disc is.

    The radii are those of the cytoplasm and of the neuropil just outside it, in a cortical neuron.
    """
    smooth = ndimage.gaussian_filter(detail, diameter / 10, truncate=3)
    (ring, ring_sd), (outside, outside_sd) = (
        _on_circle(smooth, r * diameter) for r in (0.45, 0.75)
    )
    centre = ndimage.gaussian_filter(detail, diameter / 6, truncate=3)
    hollow = ring - ring_sd / 2 - (2 * centre + outside) / 3
    filled = np.minimum(centre, ring) - outside - outside_sd / 2
    return np.asarray(np.maximum(hollow, 2 / 3 * filled))


def _on_circle(image: Image, radius: float) -> tuple[Any, Any]:
    """Return the mean and the SD of twelve points on a circle about each pixel."""
    reach, angles = int(radius) + 1, np.arange(12) * np.pi / 6
    padded, (rows, columns) = np.pad(image, reach, mode="edge"), image.shape
    total, squares = np.zeros_like(image), np.zeros_like(image)
    for y, x in reach + np.round(radius * np.array([np.sin(angles), np.cos(angles)]).T).astype(int):
        shifted = padded[y : y + rows, x : x + columns]
        total += shifted
        squares += shifted * shifted
    mean = total / len(angles)
    return mean, np.sqrt((squares / len(angles) - mean * mean).clip(0))
