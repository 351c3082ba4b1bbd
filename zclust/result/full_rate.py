"""The traces of clusters and cells at the recording's own frame rate, raw and as dF/F."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, indicator, sizes_of, weighted_means
from zclust.errors import Notice
from zclust.imaging.grid import Grid
from zclust.imaging.signal import MAX_DFF_SD
from zclust.responses.sampling import row_blocks
from zclust.result.labelling import Labelling
from zclust.result.large_arrays import allocate
from zclust.settings import Settings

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
    relative
        Whether the traces were given as dF/F, which is then the same as ``raw``.
    """

    frames: NDArray[np.intp]
    times: NDArray[np.float64]
    raw: NDArray[np.float32]
    cell_raw: NDArray[np.float32] | None
    cell_neuropil: NDArray[np.float32] | None
    levels: NDArray[np.float32] | None
    offset: float
    relative: bool = False

    @cached_property
    def dff(self) -> NDArray[np.float32]:
        """Each cluster's dF/F: (n_clusters, t)."""
        return self.dff_of(self.raw)

    @cached_property
    def cell_dff(self) -> NDArray[np.float32] | None:
        """Each cell's dF/F, with no neuropil subtracted: (n_cells, t)."""
        return None if self.cell_raw is None else self.dff_of(self.cell_raw)

    def dff_of(self, raw: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the dF/F of some raw traces: (rows, t)."""
        if self.relative:
            return raw
        gain, level = (1, 0) if self.levels is None else self.levels.T
        dff = allocate(raw.shape)
        for rows in row_blocks(*raw.shape):
            light = (raw[rows].astype(np.float64) - level) / gain - self.offset
            baseline, sd = _baseline(light), light.std(axis=1)
            for row in np.flatnonzero(np.isnan(sd) & np.isfinite(light).any(axis=1)):
                known = light[row, np.isfinite(light[row])]
                baseline[row], sd[row] = _baseline(known), known.std()
            dff[rows] = light / np.where(baseline > sd / MAX_DFF_SD, baseline, np.nan)[:, None] - 1
        return dff


def _baseline(light: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.percentile(light, BASELINE_PERCENTILE, axis=-1))


def is_intensity(grid: Grid, settings: Settings) -> bool:
    """Say whether a fit's traces are those of the recording already, less the camera offset."""
    corrected = settings.bleach_correction or settings.level_correction
    return grid.time_bin == 1 and settings.signal == "raw" and not corrected


def missing_traces(labelling: Labelling) -> list[Notice]:
    """Say so if the fit has full-rate traces, but not for this labelling."""
    derived = labelling.fit.recorded is None or labelling.unit_name == "cell"
    if derived or _component_intensity(labelling) is not None:
        return []
    message = (
        "To keep the result small, traces at the full frame rate were not kept for this mixture. "
        f"Run again with --pick {labelling.g}, or choose a count with --n-clusters."
    )
    return [Notice("no_full_rate", message, {"pick": labelling.g})]


def full_rate_of(labelling: Labelling) -> FullRate | None:
    """Combine the recorded traces of the labelling's components, if the fit has them."""
    recording, recorded = labelling.fit.recording, labelling.fit.recorded
    if recorded is None:
        return None
    if labelling.unit_name == "cell" and recorded.cells is not None:
        raw = _cluster_means(recorded.cells, labelling.cell_clusters - 1)
    elif found := _component_intensity(labelling):
        rows, sizes, clusters = found
        raw = weighted_means(clusters - 1, sizes, rows).astype(np.float32)
    else:
        return None
    return FullRate(
        recording.grid.first_frame + recording.analysed_frames,
        recording.analysed_times,
        raw,
        recorded.cells,
        recorded.neuropil,
        recorded.levels,
        labelling.settings.trace_offset,
        recorded.relative,
    )


def _cluster_means(traces: NDArray[np.float32], clusters: Labels) -> NDArray[np.float32]:
    """Average each cluster's cells, where samples may be missing.

    Changes from each cell's own mean are averaged, or a bright cell's gap would look like a dip.
    """
    members, sizes = indicator(clusters), sizes_of(clusters)
    sums, counts = np.zeros((2, len(sizes), traces.shape[1]), np.float32)
    levels = np.zeros(len(traces))
    for rows in row_blocks(*traces.shape):
        known, shares = np.isfinite(traces[rows]), members[rows].T
        values = np.where(known, traces[rows], 0)
        levels[rows] = values.sum(axis=1, dtype=np.float64) / known.sum(axis=1).clip(1)
        sums += shares @ ((values - levels[rows, None].astype(np.float32)) * known)
        counts += shares @ known.astype(np.float32)
    sums /= np.where(counts > 0, counts, np.nan)
    return np.asarray(sums + (members.T @ levels / sizes)[:, None].astype(np.float32))


def _component_intensity(labelling: Labelling) -> tuple[NDArray[np.float32], Labels, Labels] | None:
    """Return the recorded traces of groups of units, the groups' sizes and their clusters."""
    fit, partition, clusters = labelling.fit, labelling.partition, labelling.component_labels
    recorded, mixtures, sizes = fit.recorded, fit.clustering.mixtures, labelling.component_sizes
    if recorded is None:
        return None
    if partition.nested or mixtures is None:
        return recorded.leaves, sizes, clusters
    if partition.g in recorded.components:
        return recorded.components[partition.g], sizes, clusters
    if partition.g == mixtures.selection.g:
        sizes = np.bincount(fit.clustering.tree.leaves)
        return recorded.leaves, sizes, clusters[fit.clustering.leaf_components]
    if is_intensity(fit.grid, labelling.settings):
        offset = np.float32(labelling.settings.trace_offset)
        return fit.component_traces(partition) + offset, sizes, clusters
    return None
