"""The traces of cells, from a movie or from a table, and their fitted curves."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Rows, dots, regrouped
from zclust.functional.basis import Projection, design_matrix
from zclust.functional.basis_size import choose_n_basis
from zclust.imaging.defects.fading import bleaching_curve
from zclust.imaging.grid import Grid
from zclust.imaging.signal import MAX_DFF_SD, Signal
from zclust.progress import Progress
from zclust.responses.sampling import row_blocks
from zclust.result import Curves
from zclust.result.fit import analysed_frames
from zclust.result.footprints import FoundBy
from zclust.result.large_arrays import allocate
from zclust.settings import Settings

SAMPLE_CELLS = 2000  # enough to choose the basis


@dataclass(frozen=True, eq=False)
class CellSet:
    """Cells and their traces in t unbinned frames. :class:`Rois` and :class:`Recorded` say more.

    Attributes
    ----------
    raw : (n_cells, t)
        Their intensity, NaN where a sample is missing.
    relative
        Whether ``raw`` is a change from a baseline already, such as dF/F.
    background : (m,)
        The signal of the movie's whole mask.
    """

    ids: tuple[str, ...]
    found_by: tuple[FoundBy, ...]
    raw: Rows
    labels: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))
    positions: NDArray[np.float64] | None = None
    neuropil: Rows | None = None
    separated: Rows | None = None
    neighbours: NDArray[np.int32] | None = None
    levels: Rows | None = None
    relative: bool = False
    background: Rows | None = None

    @property
    def own(self) -> Rows:
        """The traces to compare: as free of other sources' light as is known."""
        return self.raw if self.separated is None else self.separated

    def without(self, gone: NDArray[np.bool_]) -> Self:
        """Return the other cells, in the same order."""
        if not gone.any():
            return self
        kept, numbers = np.flatnonzero(~gone), np.where(gone, -1, np.cumsum(~gone) - 1)
        pairs = None if self.neighbours is None else numbers[self.neighbours].astype(np.int32)
        return replace(
            self,
            ids=tuple(self.ids[row] for row in kept),
            found_by=tuple(self.found_by[row] for row in kept),
            raw=taken(self.raw, kept),
            labels=regrouped(self.labels, numbers).astype(np.int32),
            positions=None if self.positions is None else self.positions[kept],
            neuropil=None if self.neuropil is None else taken(self.neuropil, kept),
            separated=None if self.separated is None else taken(self.separated, kept),
            neighbours=None if pairs is None else pairs[(pairs >= 0).all(axis=1)],
        )


@dataclass(frozen=True, eq=False)
class CellCurves:
    """The cells' signals (n_cells, m) and their fits.

    Attributes
    ----------
    signals, bridged
        With NaN where a sample is missing, and with straight lines across those gaps.
    usable
        Which cells have a signal that changes.
    """

    signals: Rows
    bridged: Rows
    usable: NDArray[np.bool_]
    projection: Projection
    curves: Curves


def fit_cells(
    cells: CellSet,
    grid: Grid,
    times: NDArray[np.float64],
    settings: Settings,
    *,
    progress: Progress,
) -> CellCurves:
    """Bin the traces in time, scale them as the settings say, and fit them by least squares."""
    traces = np.empty((len(cells.raw), len(times)), np.float32)
    for rows in row_blocks(*cells.raw.shape):
        progress("Fitting traces", rows.start, len(traces))
        traces[rows] = binned(corrected(cells.raw[rows], cells.levels), grid)
    signals = signals_of(traces, times, settings, relative=cells.relative)
    filled = bridged(signals)
    centred = filled - filled.mean(axis=1, keepdims=True)
    variation, usable = dots(centred, centred), np.ptp(filled, axis=1) > 0
    n_basis = settings.n_basis
    if n_basis == "auto":
        sample = centred[usable][:: 1 + len(centred) // SAMPLE_CELLS]
        tick = partial(progress, "Fitting traces", 1, 1)
        n_basis = choose_n_basis(sample, times, settings.basis, tick) if len(sample) else 4
    projection = Projection.of(design_matrix(settings.basis, n_basis, times))
    basis = projection.orthonormal.astype(np.float32)
    explained = np.square(centred @ basis).sum(axis=1)
    r_squared = (explained / variation.clip(1e-30)).clip(0, 1)
    curves = Curves(n_basis, projection.orthonormal, filled @ basis, r_squared)
    return CellCurves(signals, filled, usable, projection, curves)


def signals_of(
    traces: Rows, times: NDArray[np.float64], settings: Settings, *, relative: bool = False
) -> Rows:
    """Return binned traces as the signal that the settings name. One that has none is NaN."""
    filled = bridged(traces)
    mean, sd = filled.mean(axis=1, dtype=np.float64).astype(np.float32), filled.std(axis=1, ddof=1)
    centred, bleaching = filled - mean[:, None], np.zeros(len(times))
    if settings.bleach_correction and len(traces):
        bleaching = bleaching_curve(centred.mean(axis=0), times)
    fading = centred @ bleaching.astype(np.float32)
    with np.errstate(divide="ignore", invalid="ignore"):
        signal = Signal.of(settings, mean, sd, fading, bleaching)
    scale = np.where(signal.scale > 0, signal.scale, 1)
    if settings.signal == "dff":
        scale = np.where(signal.scale > sd / MAX_DFF_SD, scale, np.nan)
        scale = np.ones_like(scale) if relative else scale
    faded = np.outer(fading, bleaching.astype(np.float32))
    return np.asarray((traces - signal.baseline[:, None] - faded) / scale[:, None])


def corrected(raw: Rows, levels: Rows | None) -> Rows:
    """Undo each frame's gain and offset."""
    return raw if levels is None else (raw - levels[:, 1]) / levels[:, 0]


def binned(traces: Rows, grid: Grid) -> Rows:
    """Average the analysed frames (n, t) as the grid bins them, without the missing samples."""
    if grid.time_bin == 1:
        return traces
    starts = np.flatnonzero(np.diff(analysed_frames(grid) // grid.time_bin, prepend=-1))
    known = np.isfinite(traces)
    sums = np.add.reduceat(np.where(known, traces, 0), starts, axis=1)
    counts = np.add.reduceat(known, starts, axis=1, dtype=np.float32)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan), np.float32)


def bridged(traces: Rows) -> Rows:
    """Interpolate linearly across missing samples. A trace with none at all becomes 0."""
    gappy = np.flatnonzero(np.isnan(traces).any(axis=1))
    filled, frames = traces.copy() if len(gappy) else traces, np.arange(traces.shape[1])
    for row in gappy:
        known = np.isfinite(traces[row])
        filled[row] = np.interp(frames, frames[known], traces[row, known]) if known.any() else 0
    return filled


def taken(traces: Rows, rows: NDArray[Any], frames: Any = slice(None)) -> Rows:
    """Return a copy of some rows and frames, which lies in a file if it is large."""
    copy = allocate((len(rows), np.arange(traces.shape[1])[frames].size))
    for part in row_blocks(len(rows), traces.shape[1]):
        copy[part] = traces[rows[part]][:, frames]
    return copy
