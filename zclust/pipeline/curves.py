"""From a mask to each pixel's coefficients."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from zclust.functional.basis import Projection, design_matrix
from zclust.functional.basis_size import choose_n_basis
from zclust.imaging.defects.fading import bleaching_curve
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.signal import Signal
from zclust.imaging.summary import PixelSummary
from zclust.imaging.traces import Traces
from zclust.pipeline.cache import StageCache
from zclust.pipeline.checks import check_memory
from zclust.progress import Progress
from zclust.result import Curves
from zclust.settings import Settings
from zclust.sources.noise import is_testable
from zclust.sources.presence import has_active_patch, share_a_time_course

STAGE = "Fitting traces"
SAMPLE_PIXELS = 2000
SAMPLE_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class MaskedPixels:
    """The traces of n masked pixels at m times, and what a sample of them shows.

    Attributes
    ----------
    trend : (m,)
        The tissue's fading, of norm 1.
    sample, rows
        Centred traces from all over the mask without that fading, and which of the n they are.
    active, shared
        Whether anything changes more than noise does, and whether the sample shares a time course.
    testable
        Whether the movie still has the independent noise that every test rests on.
    """

    summary: PixelSummary
    mask: NDArray[np.bool_]
    times: NDArray[np.float64]
    traces: Traces
    trend: NDArray[np.float64]
    sample: NDArray[np.float32]
    rows: NDArray[np.intp]
    active: bool
    shared: bool
    testable: bool


@dataclass(frozen=True, eq=False)
class FittedCurves:
    """The least-squares fits of the masked pixels' signals.

    Attributes
    ----------
    centred : (n, r)
        The coefficients of each signal less its mean.
    difference : (n, r)
        Half the difference between the fits to the even and to the odd frames.
    """

    pixels: MaskedPixels
    signal: Signal
    n_basis: int
    projection: Projection
    centred: NDArray[np.float32]
    difference: NDArray[np.float32]

    @cached_property
    def coefficients(self) -> NDArray[np.float32]:
        """Each signal's coefficients, its mean included: (n, r)."""
        return self.signal.with_level(self.centred, self.projection.orthonormal)

    @cached_property
    def r_squared(self) -> NDArray[np.float32]:
        """The share of each signal's variance that its fit explains."""
        explained = np.einsum("ij,ij->i", self.centred, self.centred)
        return np.asarray((explained / self.signal.variation).clip(0, 1))

    @property
    def stored(self) -> Curves:
        """What a result keeps of them."""
        return Curves(self.n_basis, self.projection.orthonormal, self.coefficients, self.r_squared)

    @property
    def noise_variance(self) -> NDArray[np.float32]:
        """Each signal's residual variance."""
        m, rank = self.projection.orthonormal.shape
        residual = (1 - self.r_squared).clip(1e-6) * self.signal.variation
        return np.asarray(residual / max(m - rank, 1))


def read_pixels(
    frames: BinnedMovie,
    summary: PixelSummary,
    mask: NDArray[np.bool_],
    times: NDArray[np.float64],
    *,
    progress: Progress,
) -> MaskedPixels:
    """Read the masked pixels' traces, or a sample of them if they are too many to hold."""
    indices = np.flatnonzero(mask)
    traces = Traces(frames, indices, summary.images["mean"][mask]).loaded(progress)
    count = max(min(SAMPLE_PIXELS, SAMPLE_VALUES // len(times)), 8)
    rows = np.sort(np.random.default_rng(0).permutation(len(indices))[:count])
    following = np.minimum(rows + 1, len(indices) - 1)
    beside = indices[following] == indices[rows] + 1
    sample, others = np.split(traces.take(np.r_[rows, following[beside]], progress), [len(rows)])
    testable = is_testable(sample[beside], others)
    trend = bleaching_curve(sample.mean(axis=0), times)
    shared = share_a_time_course(sample, trend, np.unravel_index(indices[rows], mask.shape))
    active = shared or has_active_patch(summary.image("activity"), mask)
    sample -= np.outer(sample @ trend, trend)  # fading is no activity, corrected or not
    return MaskedPixels(summary, mask, times, traces, trend, sample, rows, active, shared, testable)


def curves_of(
    cached: StageCache, pixels: MaskedPixels, settings: Settings, progress: Progress
) -> FittedCurves:
    """Choose the basis and fit every pixel, if the memory allows."""
    n_basis = cached(basis_size, pixels, settings, progress=progress)
    check_memory(pixels.summary.grid, settings, len(pixels.traces.pixels), n_basis)
    return cached(fit_curves, pixels, n_basis, settings, progress=progress)


def basis_size(pixels: MaskedPixels, settings: Settings, *, progress: Progress) -> int:
    """Return the number of basis functions. "auto" suits the most active quarter of the sample."""
    if settings.n_basis != "auto":
        return settings.n_basis
    activity = pixels.summary.image("activity")[pixels.mask][pixels.rows]
    strongest = pixels.sample[activity >= np.percentile(activity, 75)]
    return choose_n_basis(strongest, pixels.times, settings.basis, partial(progress, STAGE, 0, 1))


def fit_curves(
    pixels: MaskedPixels, n_basis: int, settings: Settings, *, progress: Progress
) -> FittedCurves:
    """Fit each signal by least squares (equation 5), and its even and odd frames apart."""
    traces = pixels.traces
    projection = Projection.of(design_matrix(settings.basis, n_basis, pixels.times))
    basis, bleaching = projection.orthonormal, bleaching_of(pixels, settings)
    alternating = basis * (-1.0) ** np.arange(len(basis))[:, None]
    products = traces.project(np.column_stack([basis, alternating, bleaching]), progress)
    signal = signal_of(pixels, products[:, -1].copy(), settings)
    whole, alternate = np.hsplit(products[:, :-1], 2)
    centred = signal.centred_coefficients(whole, basis)
    difference = signal.centred_coefficients(alternate, alternating)
    return FittedCurves(pixels, signal, n_basis, projection, centred, difference)


def bleaching_of(pixels: MaskedPixels, settings: Settings) -> NDArray[np.float64]:
    """Return the curve that is taken off each pixel's signal: zeros if none is."""
    return pixels.trend if settings.bleach_correction else np.zeros(len(pixels.times))


def signal_of(pixels: MaskedPixels, fading: NDArray[np.float32], settings: Settings) -> Signal:
    """Return the map from traces to signals, given the traces' products with that curve."""
    sd = pixels.summary.images["sd"][pixels.mask]
    return Signal.of(settings, pixels.traces.mean, sd, fading, bleaching_of(pixels, settings))
