"""The shift between two pictures by cross-correlation, with its standard error."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

DETAIL = 9  # pixels: broader changes of brightness are more often activity than anatomy
MIN_SIDE = 12  # pixels: a smaller picture leaves no room for a peak and its flanks
REACH = 0.25  # of the side: tapered pictures that lie further apart share too little
CONVINCING = 6.0  # standard errors of a correlation, which chance does not reach at any lag
EVIDENT = 0.7  # a correlation that convinces however few the features
TROUGH = 0.7  # of the peak: the side lobes of a true match of edges stay well within it


def detail(image: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return a 2-D image less its local mean, and zero where it is not finite."""
    known = np.isfinite(image)
    if known.all():
        return np.asarray(image - ndimage.uniform_filter(image, DETAIL))
    filled = np.where(known, image, 0)
    share = ndimage.uniform_filter(known.astype(np.float32), DETAIL).clip(DETAIL**-2)
    return np.where(known, filled - ndimage.uniform_filter(filled, DETAIL) / share, 0)


class Matcher:
    """Matches a stack of pictures (n, Y, X) of :func:`detail` with as many references.

    ``tapered`` is the share of each side that fades to zero.
    """

    def __init__(self, references: NDArray[np.float32], tapered: float = 0.25) -> None:
        self._sides = references.shape[-2:]
        self._shape = [fft.next_fast_len(side, real=True) for side in self._sides]
        y, x = fft.fftfreq(self._shape[0]), fft.rfftfreq(self._shape[1])
        frequency = np.hypot(y[:, None], x)
        # The gradient of the picture blurred by a pixel: edges stay put when cells brighten.
        self._filter = (frequency * np.exp(-0.5 * (2 * np.pi * frequency) ** 2)).astype(np.float32)
        # How often the real and the imaginary part of each column occur in the whole spectrum.
        self._counts = np.where((x == 0) | (x == 0.5), 1, 2).astype(np.float32).repeat(2)
        self._taper = np.outer(*(_taper(side, tapered) for side in self._sides))
        self._spectra, self._power = self._transform(references)

    def match(
        self, pictures: NDArray[np.float32]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the (y, x) shifts that align the pictures, and their standard errors.

        Where a picture does not convincingly show its reference, they are 0 and infinity.
        """
        count = len(pictures)
        if min(self._sides) < MIN_SIDE or not count:
            return np.zeros((count, 2)), np.full(count, np.inf)
        spectra, power = self._transform(pictures)
        product = self._spectra * spectra.conj()
        # The standard deviation of the correlation of unrelated pictures with these spectra. It
        # grows as their power gathers in the same few pixels: the taper's, or a bright cell's.
        gathered = np.einsum("nyx,nyx->n", power, self._power) * self._taper.size
        chance = np.sqrt(gathered.clip(1) * self._energy(product))
        reach = np.array([int(REACH * side) for side in self._sides])
        down, across = (np.arange(-each, each + 1) for each in reach)
        rows = fft.ifft(product, axis=1, norm="forward", overwrite_x=True)[:, down]
        correlation = fft.irfft(rows, self._shape[1], norm="forward")[..., across]
        peak, height, curvature = _peaks(correlation)
        good = (height > np.minimum(CONVINCING * chance, EVIDENT)) & (curvature > 0)
        # A pattern that has changed its sign also matches itself, half a period away.
        good &= TROUGH * height > -correlation.min(axis=(1, 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            # The slope that chance gives the correlation, over the curvature of its peak.
            error = chance * np.sqrt((1 - height**2).clip(0) / (height * curvature))
        return np.where(good[:, None], peak - reach, 0), np.where(good, error, np.inf)

    def _transform(
        self, pictures: NDArray[np.float32]
    ) -> tuple[NDArray[np.complex64], NDArray[np.float32]]:
        """Return the filtered spectra, of norm 1, and each pixel's share of the power."""
        tapered = pictures * self._taper
        tapered *= _inverse(np.abs(tapered).max(axis=(1, 2)))
        spectra = fft.rfft2(tapered, self._shape)
        spectra *= self._filter
        spectra *= _inverse(np.sqrt(self._energy(spectra)))
        power = np.square(tapered, out=tapered)
        power *= _inverse(power.sum(axis=(1, 2)))
        return spectra, power

    def _energy(self, spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
        parts = spectra.view(np.float32)
        return np.asarray(np.einsum("nyx,nyx->nx", parts, parts) @ self._counts)


def _inverse(values: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.asarray(1 / values.clip(np.finfo(np.float32).tiny))[:, None, None]


def _taper(side: int, share: float) -> NDArray[np.float32]:
    """Return a Tukey window."""
    inward = 1 - np.abs(np.linspace(-1, 1, side + 2)[1:-1])
    return np.asarray(np.sin(np.pi / 2 * (inward / share).clip(max=1)) ** 2, np.float32)


def _peaks(
    surfaces: NDArray[np.float32],
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return each surface's summit by a quadratic, its height, and its least curvature.

    A summit on the rim, or on a ridge, has no curvature.
    """
    count, *shape = surfaces.shape
    top = np.stack(np.unravel_index(surfaces.reshape(count, -1).argmax(axis=1), shape), axis=1)
    inner = top.clip(1, np.subtract(shape, 2))

    def at(down: int, right: int) -> NDArray[np.float64]:
        return np.asarray(surfaces[np.arange(count), *np.add(inner, (down, right)).T], float)

    slope = np.stack([at(1, 0) - at(-1, 0), at(0, 1) - at(0, -1)], axis=1) / 2
    yy, xx = 2 * at(0, 0) - at(1, 0) - at(-1, 0), 2 * at(0, 0) - at(0, 1) - at(0, -1)
    xy = (at(1, -1) + at(-1, 1) - at(1, 1) - at(-1, -1)) / 4
    # The lesser eigenvalue and the inverse of the 2 x 2 Hessian.
    curvature = (yy + xx) / 2 - np.hypot((yy - xx) / 2, xy)
    step = np.stack([xx * slope[:, 0] - xy * slope[:, 1], yy * slope[:, 1] - xy * slope[:, 0]], 1)
    step /= np.where(curvature > 0, yy * xx - xy**2, np.inf).clip(1e-300)[:, None]
    sound = (top == inner).all(axis=1) & (np.abs(step) <= 1).all(axis=1)
    return top + step, at(0, 0), np.where(sound, curvature, 0)
