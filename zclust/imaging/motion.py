"""Rigid motion within the plane: noticing it, and measuring it frame by frame."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from zclust.imaging.frames import Frames
from zclust.imaging.grid import Grid
from zclust.imaging.shifts import shift_frames
from zclust.imaging.spans import Span
from zclust.progress import Progress

STAGE = "Measuring motion"
PROBES = 8
MIN_SIDE = 12
NEGLIGIBLE = 0.35
CONVINCING = 6.0  # standard errors of a correlation


class Template:
    """A picture to measure shifts against, by its fine detail, which activity sways least."""

    def __init__(self, image: NDArray[Any]) -> None:
        y, x = (fft.fftfreq(side).astype(np.float32) for side in image.shape[-2:])
        frequency = np.hypot(y[:, None], x)
        self._filter = frequency * np.exp(-0.5 * (2 * np.pi * frequency) ** 2)
        tapers = [np.minimum(np.hanning(side + 2)[1:-1] * 8, 1) for side in image.shape[-2:]]
        self._taper = np.outer(*tapers).astype(np.float32)
        self._spectrum = self._transform(image)

    def _transform(self, image: NDArray[Any]) -> NDArray[np.complex64]:
        flat = image.reshape(-1, *image.shape[-2:]).mean(axis=0, dtype=np.float32)
        known = np.isfinite(flat)
        level = flat[known].mean() if known.any() else 0
        spectrum = fft.fft2(np.where(known, flat - level, 0) * self._taper) * self._filter
        return np.asarray(spectrum / (np.linalg.norm(spectrum) or 1))

    def shift(self, image: NDArray[Any]) -> NDArray[np.float64]:
        """Return the (y, x) shift that aligns an image; zero where it shows nothing to align."""
        from skimage.registration import phase_cross_correlation

        spectrum = self._transform(image)
        product = self._spectrum * spectrum.conj()
        chance = np.sqrt(2 * np.vdot(product, product).real)
        if min(image.shape[-2:]) < MIN_SIDE or not chance > 0:
            return np.zeros(2)
        shift, error, _ = phase_cross_correlation(
            self._spectrum, spectrum, space="fourier", upsample_factor=10, normalization=None
        )
        match = np.sqrt(max(1 - error**2, 0))
        plausible = (np.abs(shift) <= np.divide(image.shape[-2:], 4)).all()
        if plausible and match > min(CONVINCING * chance, 0.7):
            return np.asarray(shift, np.float64).round(1)
        return np.zeros(2)


class MotionProbe:
    """Gathers a few pictures during a pass: span means for drift, single frames for jolts."""

    def __init__(self, grid: Grid, n_spans: int) -> None:
        self._shape = grid.shape
        self._wanted = set(np.linspace(0, n_spans - 1, PROBES).round().tolist())
        self._seen = 0
        self._means: list[NDArray[np.float32]] = []
        self._jolts: list[NDArray[np.float32]] = []

    def add(self, mean: NDArray[Any], jolt: NDArray[Any]) -> None:
        """Take the next span's mean, and its frame that differs most from the one before."""
        if self._seen in self._wanted:
            for pictures, image in ((self._means, mean), (self._jolts, jolt)):
                pictures.append(image.reshape(-1, *self._shape[-2:]).mean(axis=0))
        self._seen += 1

    def largest(self, valid: NDArray[np.bool_], tick: Callable[[], None]) -> float:
        """Return the largest distance between the pictures, in binned pixels."""
        flat = np.asarray(valid.reshape(-1, *self._shape[-2:]).all(axis=0))
        if not flat.any():
            return 0.0
        window = np.ix_(flat.any(axis=1), flat.any(axis=0))
        template = Template(self._means[0][window])
        shifts = [np.zeros(2)]
        for picture in self._means[1:] + self._jolts:
            tick()
            shifts.append(template.shift(picture[window]))
        stacked = np.array(shifts)
        return float(np.linalg.norm(stacked[:, None] - stacked, axis=-1).max())


def estimate_shifts(frames: Frames, progress: Progress) -> NDArray[np.float64]:
    """Return the (y, x) shift, in binned pixels, that aligns each frame with the first ones."""
    with frames.map(_aligned_mean, STAGE, progress, slice(1)) as means:
        template = Template(next(means))
    with frames.map(partial(_span_shifts, template=template), STAGE, progress) as parts:
        shifts = np.concatenate(list(parts))
    # Activity alone moves the estimate this much, and following it would print activity on edges.
    return shifts if np.abs(shifts).max() > NEGLIGIBLE else np.zeros_like(shifts)


def _aligned_mean(span: Span) -> NDArray[np.float32]:
    mean = span.frames.mean(axis=0)
    for _ in range(2):
        shifts = _span_shifts(span, Template(mean))
        mean = shift_frames(span.frames, shifts - np.median(shifts, axis=0)).mean(axis=0)
    return np.asarray(mean)


def _span_shifts(span: Span, template: Template) -> NDArray[np.float64]:
    return np.array([template.shift(frame) for frame in span.frames])
