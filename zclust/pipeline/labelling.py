"""The two ways from curves to labels, each as the fields of a Fit that it fills."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, count_of
from zclust.clustering.levels import Levels
from zclust.errors import Notice
from zclust.mixture import Mixture, select
from zclust.pipeline.averaging import Averager, Groups, average_traces
from zclust.pipeline.cache import StageCache
from zclust.pipeline.clustering import (
    REPEATED_COMPONENTS,
    Clustering,
    cluster,
    cluster_halves,
    features_of,
    nest_components,
    nest_halves,
)
from zclust.pipeline.curves import FittedCurves
from zclust.pipeline.evidence import acts_together, find_supported, nest_clusters, search_stability
from zclust.pipeline.neuropil import neuropil_weights
from zclust.progress import Progress
from zclust.result import Evidence, Recorded, Repeat
from zclust.result.partitions import is_intensity
from zclust.settings import Settings

# The unbinned traces of all mixtures grow with g squared, so only this many values are kept.
OTHER_MIXTURE_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Labelled:
    """``together`` is whether any pixels act together beyond chance."""

    fields: dict[str, Any]
    together: bool
    notices: tuple[Notice, ...] = ()


def by_evidence(
    cached: StageCache, curves: FittedCurves, settings: Settings, progress: Progress
) -> Labelled:
    """Keep the clusters that beat chance and are found again."""
    found = cached(find_supported, curves, settings, progress=progress)
    clusters, cells = found.clusters, found.cells
    levels, *repeats = cached(nest_clusters, found, settings, progress=progress)
    stability = None
    if settings.stability and levels.count:
        stability = cached(search_stability, curves, found, settings, progress=progress)
        if settings.merge != "auto":
            stability = replace(stability, merge_level=None)
    if cells is None:
        traces = cached(cluster_traces, curves, levels, None, [], progress=progress)
        diameter, n_silent = None, 0
    else:
        traces = cached(cell_traces, curves, levels, cells.labels, progress=progress)
        diameter, n_silent = cells.diameter * curves.pixels.summary.grid.bin, cells.n_silent
    fields = traces | {
        "repeats": tuple(Repeat(repeat, {}) for repeat in repeats),
        "evidence": Evidence(
            clusters.background, clusters.level, clusters.gradual, diameter, n_silent
        ),
        "probability": clusters.probability,
        "stability": stability,
    }
    return Labelled(fields, together=levels.count > 0)


def by_sweep(
    cached: StageCache,
    curves: FittedCurves,
    settings: Settings,
    progress: Progress,
    on_fit: Callable[[Mixture], None] | None,
) -> Labelled:
    """Fit a mixture of each size and let the criterion choose, as the paper does."""
    together = cached(acts_together, curves, settings, progress=progress)
    if not together and settings.sweep_range[0] == 1:
        settings = settings.updated(clusters=1, criterion="bic", pick=None)
    features = cached(features_of, curves, settings, progress=progress)
    found = cached(cluster, features, settings, progress=progress, on_fit=on_fit)
    sweep = found.mixtures.sweep
    selection = select(sweep, settings.criterion)
    g, finest = selection.g, settings.n_clusters or 0
    levels = cached(nest_components, found, g, finest)
    kept = _kept_mixtures(curves, list(found.components), g, settings)
    traces = cached(cluster_traces, curves, levels, found, kept, progress=progress)
    most = max(g, settings.pick or 0, REPEATED_COMPONENTS)
    halves = cached(cluster_halves, curves, found, most, settings, progress=progress)
    fields = traces | {
        "features": None if features.projection else features.points,
        "log_jacobian": found.mixtures.log_jacobian,
        "sweep": sweep,
        "selection": selection,
        "components": found.components,
        "repeats": cached(nest_halves, halves, g, finest),
    }
    return Labelled(fields, together, (*sweep.notices, *selection.notices))


def _kept_mixtures(
    curves: FittedCurves, fitted: list[int], chosen: int, settings: Settings
) -> list[int]:
    """Return the mixtures whose unbinned traces are kept: any pick, and those near the choice."""
    grid = curves.pixels.summary.grid
    if is_intensity(grid, settings):
        return []
    others = sorted(set(fitted) - {chosen}, key=lambda g: (abs(g - chosen), g))
    fits = np.cumsum(others) * grid.movie_shape[0] <= OTHER_MIXTURE_VALUES
    return [g for g, room in zip(others, fits, strict=True) if room or g == settings.pick]


def cluster_traces(
    curves: FittedCurves,
    levels: Levels,
    found: Clustering | None,
    kept: list[int],
    *,
    progress: Progress,
) -> dict[str, Any]:
    """Average the traces of the finest clusters, and of the components of any mixtures."""
    components = found.components if found else {}
    whole, leaves = _whole_and_leaves(levels)
    fitted = Averager.of([whole, leaves, *((labels, g) for g, labels in components.items())])
    recorded = Averager.of([leaves, *((components[g], g) for g in kept)])
    means, raw = average_traces(curves, fitted, recorded, progress)
    return _fields(levels, means) | {
        "component_traces": dict(zip(components, means[2:], strict=True)),
        "recorded": Recorded(raw[0], dict(zip(kept, raw[1:], strict=True))),
    }


def cell_traces(
    curves: FittedCurves, levels: Levels, cells: Labels, *, progress: Progress
) -> dict[str, Any]:
    """Average the traces of the finest clusters, of each cell, and of its surroundings."""
    (whole, leaves), each = _whole_and_leaves(levels), (cells, count_of(cells))
    around = neuropil_weights(cells, curves.pixels.mask)
    fitted, recorded = Averager.of([whole, leaves, each]), Averager.of([leaves, each])
    means, raw = average_traces(curves, fitted, recorded.extended(around), progress)
    raw[2][around.sum(axis=1) == 0] = np.nan
    return _fields(levels, means) | {
        "cells": cells.astype(np.int32),
        "cell_traces": means[2],
        "recorded": Recorded(raw[0], {}, raw[1], raw[2]),
    }


def _whole_and_leaves(levels: Levels) -> tuple[Groups, Groups]:
    return (np.zeros_like(levels.leaves), 1), (levels.leaves, len(levels.parents))


def _fields(levels: Levels, means: list[NDArray[np.float32]]) -> dict[str, Any]:
    return {"levels": levels, "background": means[0][0], "leaf_traces": means[1]}
