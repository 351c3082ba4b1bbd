"""From a mask to each pixel's coefficients."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from zclust.evidence.presence import has_active_patch, share_a_time_course
from zclust.functional.basis import Projection, design_matrix
from zclust.functional.basis_size import choose_n_basis, missed_share
from zclust.imaging.frames import Frames
from zclust.imaging.signal import Signal, bleaching_curve
from zclust.imaging.summary import PixelSummary
from zclust.imaging.traces import Traces
from zclust.pipeline.checks import check_memory
from zclust.progress import Progress
from zclust.settings import Settings

STAGE = "Fitting traces"
SAMPLE_PIXELS = 2000
SAMPLE_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Curves:
    """The least-squares fits of n masked pixels.

    Attributes
    ----------
    centred : (n, r)
        The coefficients, in the orthonormal basis, of each signal less its mean.
    difference : (n, r)
        Half the difference between the fits to the even and to the odd frames.
    splits_bins
        Whether those are the unbinned frames, so that each half has every binned frame.
    trend : (m,)
        The tissue's fading, of norm 1, whether or not it was corrected.
    missed
        The share of the traces' structure in time that the basis leaves out.
    active, shared
        Whether anything changes more than noise does, and whether a sample of pixels from all
        over the mask shares a time course.
    """

    mask: NDArray[np.bool_]
    traces: Traces
    signal: Signal
    n_basis: int
    projection: Projection
    centred: NDArray[np.float32]
    difference: NDArray[np.float32]
    splits_bins: bool
    trend: NDArray[np.float64]
    missed: float
    active: bool
    shared: bool

    @property
    def r_squared(self) -> NDArray[np.float32]:
        """The share of each signal's variance that its fit explains."""
        explained = np.einsum("ij,ij->i", self.centred, self.centred)
        return np.asarray((explained / self.signal.variation).clip(0, 1))

    @property
    def noise_variance(self) -> NDArray[np.float32]:
        """Each signal's residual variance."""
        m, rank = self.projection.orthonormal.shape
        residual = (1 - self.r_squared).clip(1e-6) * self.signal.variation
        return np.asarray(residual / max(m - rank, 1))


def fit_curves(
    frames: Frames,
    summary: PixelSummary,
    mask: NDArray[np.bool_],
    times: NDArray[np.float64],
    settings: Settings,
    progress: Progress,
) -> Curves:
    """Fit the masked pixels, taking their coefficients from the summary if it has them."""
    pixels = np.flatnonzero(mask)
    mean, sd = summary.images["mean"][mask], summary.images["sd"][mask]
    traces = Traces.of(frames, pixels, mean, progress)

    count = max(min(SAMPLE_PIXELS, SAMPLE_VALUES // len(times)), 8)
    rows = np.sort(np.random.default_rng(0).permutation(len(pixels))[:count])
    sample = traces.take(rows, progress)
    trend = bleaching_curve(sample.mean(axis=0), times)
    bleaching = trend if settings.bleach_correction else np.zeros(len(times))
    shared = share_a_time_course(sample, trend, np.unravel_index(pixels[rows], mask.shape))
    active = shared or has_active_patch(summary.image("activity"), mask)
    sample -= np.outer(sample @ trend, trend)  # fading is no activity, corrected or not

    n_basis = settings.n_basis
    if n_basis == "auto":
        activity = summary.images["activity"][mask][rows]
        strongest = sample[activity >= np.percentile(activity, 75)]
        n_basis = choose_n_basis(strongest, times, settings.basis, partial(progress, STAGE, 0, 1))
        check_memory(summary.grid, settings, len(pixels), n_basis)
    projection = Projection.of(design_matrix(settings.basis, n_basis, times))
    basis = projection.orthonormal
    if summary.coefficients is None:
        both = traces.project(np.column_stack([basis, bleaching]), progress)
        products, fading = both[:, :-1], both[:, -1].copy()
    else:
        products, fading = summary.coefficients[:, pixels].T, np.zeros_like(mean)
    signal = Signal.of(settings, mean, sd, fading, bleaching)
    centred = np.ascontiguousarray(signal.centred_coefficients(products, basis))
    missed = missed_share(sample, basis)
    # A transient can be shorter than a time bin, and then only frames within the bin repeat it.
    # Reading those takes another pass, which slow curves can do without.
    splits_bins = frames.grid.time_bin > 1 and settings.by_evidence
    if splits_bins:
        even = Traces(frames.alternate(), pixels, mean, None).project(basis, progress)
        used, size = -(-frames.grid.time_bin // 2), frames.grid.time_bin
        difference = (even - products) * (np.sqrt(used / (size - used)) / signal.scale)[:, None]
    else:
        alternating = basis * (-1.0) ** np.arange(len(basis))[:, None]
        difference = signal.centred_coefficients(traces.project(alternating, progress), alternating)
    return Curves(
        mask,
        traces,
        signal,
        n_basis,
        projection,
        centred,
        difference.astype(np.float32, copy=False),
        splits_bins,
        trend,
        missed,
        active,
        shared,
    )
