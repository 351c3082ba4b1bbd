"""The two ways from curves to labels, each as the fields of a Fit that it fills."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from zclust.errors import Notice
from zclust.evidence.clusters import Field
from zclust.evidence.lattice import count_of
from zclust.evidence.levels import Levels
from zclust.imaging.summary import PixelSummary
from zclust.mixture import Mixture
from zclust.pipeline.clustering import cluster, nested, repeat_on_halves
from zclust.pipeline.curves import Curves, mean_traces
from zclust.pipeline.evidence import supported_clusters
from zclust.progress import Progress
from zclust.settings import Settings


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
    cells = [] if found.cells is None else [(found.cells, count_of(found.cells))]
    fields, traces = _with_traces(curves, found.levels, cells, progress)
    fields |= {
        "coefficients": curves.signal.with_level(curves.centred, curves.projection.orthonormal),
        "repeats": found.repeats,
        "evidence": found.evidence,
        "probability": found.probability,
        "stability": found.stability,
    }
    if found.cells is not None:
        fields |= {"cells": found.cells.astype(np.int32), "cell_traces": traces[0]}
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
    models = [(labels, g) for g, labels in components.items()]
    fields, traces = _with_traces(curves, levels, models, progress)
    plain = found.points is coefficients
    fields |= {
        "coefficients": coefficients,
        "features": None if plain else found.points,
        "log_jacobian": curves.projection.log_jacobian if plain else 0.0,
        "sweep": found.sweep,
        "selection": found.selection,
        "components": components,
        "component_traces": dict(zip(components, traces, strict=True)),
        "repeats": repeat_on_halves(curves, found, finest, settings, progress),
    }
    return Labelled(fields, together, (*found.sweep.notices, *found.selection.notices))


def _with_traces(
    curves: Curves, levels: Levels, others: list[tuple[Any, int]], progress: Progress
) -> tuple[dict[str, Any], list[Any]]:
    whole, leaves = (np.zeros_like(levels.leaves), 1), (levels.leaves, len(levels.parents))
    background, leaf_traces, *traces = mean_traces(curves, [whole, leaves, *others], progress)
    return {"levels": levels, "leaf_traces": leaf_traces, "background": background[0]}, traces
