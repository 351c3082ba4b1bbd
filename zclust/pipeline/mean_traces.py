"""The mean traces of a clustering's pixels, for every count on offer."""

from dataclasses import dataclass

import numpy as np

from zclust.clustering import Clustering
from zclust.clustering.labels import count_of
from zclust.imaging.signal import Signal
from zclust.pipeline.averaging import Averager, average_traces
from zclust.pipeline.curves import MaskedPixels
from zclust.pipeline.found import FoundCells
from zclust.pipeline.neuropil import neuropil_weights
from zclust.progress import Progress
from zclust.result import MeanTraces, Recorded, Rois
from zclust.result.full_rate import is_intensity
from zclust.settings import Settings

# The unbinned traces of all mixtures grow with g squared, so only this many values are kept.
OTHER_MIXTURE_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Averages:
    """The parts of a :class:`Fit` that hold traces."""

    traces: MeanTraces
    recorded: Recorded
    rois: Rois | None


def kept_mixtures(pixels: MaskedPixels, clustering: Clustering, settings: Settings) -> list[int]:
    """Return the mixtures whose unbinned traces are kept: any pick, and those near the choice."""
    grid = pixels.summary.grid
    if clustering.mixtures is None or is_intensity(grid, settings):
        return []
    chosen = clustering.mixtures.selection.g
    others = sorted(set(clustering.components) - {chosen}, key=lambda g: (abs(g - chosen), g))
    fits = np.cumsum(others) * grid.movie_shape[0] <= OTHER_MIXTURE_VALUES
    return [g for g, room in zip(others, fits, strict=True) if room or g == settings.pick]


def average_clusters(
    pixels: MaskedPixels,
    signal: Signal,
    clustering: Clustering,
    kept: list[int],
    cells: FoundCells | None,
    *,
    progress: Progress,
) -> Averages:
    """Average over the mask, the tree's leaves, every mixture's components, and any cells."""
    tree, components = clustering.tree, clustering.components
    whole, leaves = (np.zeros_like(tree.leaves), 1), (tree.leaves, tree.n_leaves)
    each = [] if cells is None else [(cells.labels, count_of(cells.labels))]
    fitted = Averager.of([whole, leaves, *((part, g) for g, part in components.items()), *each])
    unbinned = Averager.of([leaves, *((components[g], g) for g in kept), *each])
    if cells is not None:
        around = neuropil_weights(cells.labels, pixels.mask)
        unbinned = unbinned.extended(around)
    means, raw = average_traces(pixels.traces, signal, fitted, unbinned, progress)
    traces = MeanTraces(means[1], dict(zip(components, means[2:], strict=False)), means[0][0])
    others = dict(zip(kept, raw[1:], strict=False))
    if cells is None:
        return Averages(traces, Recorded(raw[0], others), None)
    raw[-1][around.sum(axis=1) == 0] = np.nan
    rois = Rois.numbered(cells.labels, means[-1], cells.silent, cells.diameter)
    return Averages(traces, Recorded(raw[0], others, raw[-2], raw[-1]), rois)
