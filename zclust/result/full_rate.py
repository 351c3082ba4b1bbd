"""The traces of clusters and cells at the recording's own frame rate, raw and as dF/F."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.imaging.signal import MAX_DFF_SD
from zclust.result.labelling import Labelling
from zclust.result.large_arrays import allocate
from zclust.result.partitions import weighted_means

# Low enough to lie between transients, and high enough to stay clear of the noise's tail.
BASELINE_PERCENTILE = 20


@dataclass(frozen=True, eq=False)
class FullRate:
    """Mean intensities in each of the t unbinned frames that were analysed.

    dF/F is (F - F0) / F0. F is the raw trace, with steps and fading undone if the analysis undid
    them, less the camera offset. F0 is the 20th percentile of F over the whole recording. A trace
    whose F0 is under a quarter of its standard deviation has no dF/F, and is NaN.

    Attributes
    ----------
    frames, times : (t,)
        Each frame's number in the recording, from 0, and its time. Frames left out are absent.
    raw : (n_clusters, t)
        In the recording's units, with motion corrected if the analysis corrected it.
    cell_raw, cell_neuropil : (n_cells, t)
        The same for each cell, and for the pixels around it that are in no cell. None if cells
        were not looked for.
    levels : (t, 2)
        The gain and offset that steps and fading gave each frame, if they are undone.
    offset
        The camera offset.
    """

    frames: NDArray[np.intp]
    times: NDArray[np.float64]
    raw: NDArray[np.float32]
    cell_raw: NDArray[np.float32] | None
    cell_neuropil: NDArray[np.float32] | None
    levels: NDArray[np.float32] | None
    offset: float

    @cached_property
    def dff(self) -> NDArray[np.float32]:
        """Each cluster's dF/F: (n_clusters, t)."""
        return self._dff(self.raw)

    @cached_property
    def cell_dff(self) -> NDArray[np.float32] | None:
        """Each cell's dF/F, with no neuropil subtracted: (n_cells, t)."""
        return None if self.cell_raw is None else self._dff(self.cell_raw)

    def _dff(self, raw: NDArray[np.float32]) -> NDArray[np.float32]:
        gain, level = (1, 0) if self.levels is None else self.levels.T
        dff = allocate(raw.shape)
        for row, trace in zip(dff, raw, strict=True):
            light = (trace.astype(np.float64) - level) / gain - self.offset
            baseline = np.percentile(light, BASELINE_PERCENTILE)
            row[:] = light / baseline - 1 if baseline > light.std() / MAX_DFF_SD else np.nan
        return dff


def missing_traces(labelling: Labelling) -> list[Notice]:
    """Say so if the fit has full-rate traces, but not for this labelling."""
    recorded = labelling.fit.recorded
    if recorded is None or labelling.partition.has_raw(recorded, labelling.settings):
        return []
    message = (
        "To keep the result small, traces at the full frame rate were not kept for this mixture. "
        f"Run again with --pick {labelling.g}, or choose a count with --n-clusters."
    )
    return [Notice("no_full_rate", message, {"pick": labelling.g})]


def full_rate_of(labelling: Labelling) -> FullRate | None:
    """Combine the recorded traces of the labelling's components, if the fit has them."""
    fit, partition = labelling.fit, labelling.partition
    if fit.recorded is None or not partition.has_raw(fit.recorded, labelling.settings):
        return None
    rows = partition.raw(fit.recorded, labelling.settings)
    sizes = np.bincount(partition.members + 1, minlength=len(rows) + 1)[1:]
    raw = weighted_means(labelling.component_labels, sizes, rows)
    used = fit.grid_frames
    return FullRate(
        fit.grid.first_frame + used,
        fit.frame_times[used],
        raw.astype(np.float32, copy=False),
        fit.recorded.cells,
        fit.recorded.neuropil,
        fit.recorded.levels,
        labelling.settings.offset,
    )
