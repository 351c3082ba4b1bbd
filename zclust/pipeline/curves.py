"""From a mask to each pixel's coefficients."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.activity.measures import membership
from zclust.activity.presence import has_active_patch, share_a_time_course
from zclust.activity.resolution import choose_n_basis, missed_share
from zclust.functional.basis import Projection, design_matrix
from zclust.imaging.frames import Frames
from zclust.imaging.signal import Signal, bleaching_curve
from zclust.imaging.summary import PixelSummary
from zclust.imaging.traces import Block, Traces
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
    missed
        The share of the traces' structure in time that the basis leaves out.
    active
        Whether anything changes more than noise does.
    """

    mask: NDArray[np.bool_]
    traces: Traces
    signal: Signal
    n_basis: int
    projection: Projection
    centred: NDArray[np.float32]
    missed: float
    active: bool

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
    active = has_active_patch(summary.image("activity"), mask) or share_a_time_course(
        sample, trend, np.unravel_index(pixels[rows], mask.shape)
    )
    sample -= np.outer(sample @ trend, trend)  # fading is no activity, corrected or not

    n_basis = settings.n_basis
    if n_basis == "auto":
        activity = summary.images["activity"][mask][rows]
        lively = sample[activity >= np.percentile(activity, 75)]
        n_basis = choose_n_basis(lively, times, settings.basis, partial(progress, STAGE, 0, 1))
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
    return Curves(mask, traces, signal, n_basis, projection, centred, missed, active)


def component_traces(
    curves: Curves, components: dict[int, NDArray[np.unsignedinteger]], progress: Progress
) -> dict[int, NDArray[np.float32]]:
    """Return the unsmoothed mean signal of every component of every model, in one pass.

    Pixels that all the models keep together are summed once, as one cell.
    """
    table = np.column_stack(list(components.values()))
    rows = table.view(np.dtype((np.void, table.strides[0]))).ravel()
    _, firsts, cells = np.unique(rows, return_index=True, return_inverse=True)
    signal = curves.signal
    to_cells = membership(cells, len(firsts), 1 / signal.scale)
    to_components = [
        membership(labels[firsts], g, np.ones(len(firsts), np.float32))
        for g, labels in components.items()
    ]
    function = partial(_component_sums, to_cells=to_cells, to_components=to_components)
    ends = np.cumsum(list(components))
    sums = np.empty((ends[-1], len(signal.bleaching)), np.float32)
    with curves.traces.map(function, "Averaging traces", progress) as shares:
        for frames, share in shares:
            sums[:, frames] = share

    traces = {}
    fading, level = (np.bincount(cells, v) for v in (signal.fading / signal.scale, signal.level))
    for (g, labels), total in zip(components.items(), np.split(sums, ends[:-1]), strict=True):
        total += np.bincount(labels[firsts], level, g)[:, None]
        total -= np.outer(np.bincount(labels[firsts], fading, g), signal.bleaching)
        total /= np.bincount(labels, minlength=g).clip(1)[:, None]
        traces[g] = total
    return traces


def _component_sums(
    frames: slice, block: Block, to_cells: Any, to_components: list[Any]
) -> tuple[slice, Block]:
    cells = to_cells @ block
    return frames, np.concatenate([matrix @ cells for matrix in to_components])
