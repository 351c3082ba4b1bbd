"""The mean traces of a clustering's pixels, for every count on offer."""

import numpy as np

from zclust.clustering import Clustering
from zclust.imaging.signal import Signal
from zclust.pipeline.averaging import Averager, average_traces
from zclust.pipeline.curves import MaskedPixels
from zclust.progress import Progress
from zclust.result import MeanTraces, Recorded
from zclust.result.full_rate import is_intensity
from zclust.settings import Settings

# The unbinned traces of all mixtures grow with g squared, so only this many values are kept.
OTHER_MIXTURE_VALUES = 2**22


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
    *,
    progress: Progress,
) -> tuple[MeanTraces, Recorded]:
    """Average over the mask, the tree's leaves and every mixture's components."""
    tree, components = clustering.tree, clustering.components
    whole, leaves = (np.zeros_like(tree.leaves), 1), (tree.leaves, tree.n_leaves)
    fitted = Averager.of([whole, leaves, *((labels, g) for g, labels in components.items())])
    unbinned = Averager.of([leaves, *((components[g], g) for g in kept)])
    means, raw = average_traces(pixels.traces, signal, fitted, unbinned, progress)
    traces = MeanTraces(means[1], dict(zip(components, means[2:], strict=True)), means[0][0])
    return traces, Recorded(raw[0], dict(zip(kept, raw[1:], strict=True)))
