"""The two ways from curves to labels, each as the fields of a Fit that it fills."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.evidence.clusters import Field
from zclust.evidence.lattice import Labels, count_of
from zclust.evidence.levels import Levels
from zclust.imaging.summary import PixelSummary
from zclust.mixture import Mixture
from zclust.pipeline.averaging import Averager, Groups, average_traces
from zclust.pipeline.clustering import cluster, nested, repeat_on_halves
from zclust.pipeline.curves import Curves
from zclust.pipeline.evidence import supported_clusters
from zclust.pipeline.neuropil import neuropil_weights
from zclust.progress import Progress
from zclust.result import Recorded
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
    curves: Curves, field: Field, summary: PixelSummary, settings: Settings, progress: Progress
) -> Labelled:
    """Keep the clusters that beat chance and are found again."""
    found = supported_clusters(field, summary, settings)
    if found.cells is None:
        fields = _cluster_traces(curves, found.levels, {}, [], progress)
    else:
        fields = _cell_traces(curves, found.levels, found.cells, progress)
    fields |= {
        "coefficients": curves.signal.with_level(curves.centred, curves.projection.orthonormal),
        "repeats": found.repeats,
        "evidence": found.evidence,
        "probability": found.probability,
        "stability": found.stability,
    }
    return Labelled(fields, together=found.levels.count > 0)


def by_sweep(
    curves: Curves,
    together: bool,
    settings: Settings,
    progress: Progress,
    client: Any,
    on_fit: Callable[[Mixture], None] | None,
) -> Labelled:
    """Fit a mixture of each size and let the criterion choose, as the paper does."""
    if not together and settings.clusters[0] == 1:
        settings = settings.updated(clusters=1, criterion="bic", pick=None)
    coefficients = curves.signal.with_level(curves.centred, curves.projection.orthonormal)
    found = cluster(curves, coefficients, settings, progress, client, on_fit)
    components = found.sweep.allocate_all(found.points, progress)
    finest = settings.n_clusters or 0
    levels = nested(found, components[found.selection.g], finest)
    kept = _kept_mixtures(curves, list(components), found.selection.g, settings)
    fields = _cluster_traces(curves, levels, components, kept, progress)
    plain = found.points is coefficients
    fields |= {
        "coefficients": coefficients,
        "features": None if plain else found.points,
        "log_jacobian": curves.projection.log_jacobian if plain else 0.0,
        "sweep": found.sweep,
        "selection": found.selection,
        "components": components,
        "repeats": repeat_on_halves(curves, found, finest, settings, progress),
    }
    return Labelled(fields, together, (*found.sweep.notices, *found.selection.notices))


def _kept_mixtures(curves: Curves, fitted: list[int], chosen: int, settings: Settings) -> list[int]:
    """Return the mixtures whose unbinned traces are kept: any pick, and those near the choice."""
    grid = curves.traces.frames.grid
    if is_intensity(grid, settings):
        return []
    others = sorted(set(fitted) - {chosen}, key=lambda g: (abs(g - chosen), g))
    fits = np.cumsum(others) * grid.movie_shape[0] <= OTHER_MIXTURE_VALUES
    return [g for g, room in zip(others, fits, strict=True) if room or g == settings.pick]


def _cluster_traces(
    curves: Curves,
    levels: Levels,
    components: dict[int, NDArray[Any]],
    kept: list[int],
    progress: Progress,
) -> dict[str, Any]:
    whole, leaves = _whole_and_leaves(levels)
    fitted = Averager.of([whole, leaves, *((labels, g) for g, labels in components.items())])
    recorded = Averager.of([leaves, *((components[g], g) for g in kept)])
    means, raw = average_traces(curves, fitted, recorded, progress)
    return _fields(levels, means) | {
        "component_traces": dict(zip(components, means[2:], strict=True)),
        "recorded": Recorded(raw[0], dict(zip(kept, raw[1:], strict=True))),
    }


def _cell_traces(
    curves: Curves, levels: Levels, cells: Labels, progress: Progress
) -> dict[str, Any]:
    (whole, leaves), each = _whole_and_leaves(levels), (cells, count_of(cells))
    around = neuropil_weights(cells, curves.mask)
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
