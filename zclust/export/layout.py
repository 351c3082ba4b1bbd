"""A fit as the header and the named arrays of docs/file-format.md, and back."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy import sparse

from zclust.clustering import Clustering, Repeat, Stability, Tree
from zclust.clustering.mixtures import Mixtures
from zclust.errors import Notice
from zclust.export.distinct_rows import Arrays
from zclust.export.rounding import restored, rounded
from zclust.imaging.defects.quality import Quality
from zclust.imaging.grid import Grid
from zclust.mixture import Selection, Sweep
from zclust.responses import Event
from zclust.result import (
    Acquisition,
    BinnedStimulus,
    Curves,
    Fit,
    MeanTraces,
    Pixels,
    Recorded,
    Rois,
    Source,
)
from zclust.result.footprints import Footprints, FoundBy

_SCALING = "baseline", "scale", "fading", "bleaching"
_SPARSE = "data", "indices", "indptr"
_RECORDED = "leaves", "cells", "neuropil", "levels", "separated"


class _ClusteringFacts(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    criterion: str
    scores: dict[int, float] = {}
    halves: Literal["frames", "repeats"] = "frames"
    description: str = ""
    background: Literal["none", "global", "local"] = "none"
    merge_level: float | None = None
    gradual: bool = False
    leaf_types: tuple[int, ...] = ()
    notices: tuple[Notice, ...] = ()


class _CellFacts(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    ids: tuple[str, ...]
    found_by: tuple[FoundBy, ...]
    diameter: float | None
    are_units: bool = False


class _OutlineFacts(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    ids: tuple[str, ...]
    found_by: tuple[FoundBy, ...]
    diameter: float | None
    description: str


class _Facts(BaseModel):
    """What a :class:`Fit` holds besides its arrays. Defaults stand for what old files lack."""

    source: Source
    versions: dict[str, str]
    grid: Grid
    time_unit: Literal["s", "frame"]
    threshold: float | None
    left_out: dict[str, int]
    n_basis: int
    log_jacobian: float
    selection: Selection | None
    stability: Stability | None
    notices: tuple[Notice, ...]
    clustering: _ClusteringFacts
    cells: _CellFacts | None = None
    outlines: _OutlineFacts | None = None
    relative: bool = False
    events: tuple[Event, ...] = ()
    quality: Quality | None = None
    recorded_frames: int | None = None
    stimulus_digest: str = ""


def facts_of(fit: Fit) -> dict[str, Any]:
    """Return the header's ``fit``."""
    recording, clustering, mixtures = fit.recording, fit.clustering, fit.clustering.mixtures
    unedited = fit.rois and fit.rois.unedited
    return {
        "source": fit.source,
        "versions": fit.versions,
        "grid": recording.grid,
        "time_unit": recording.time_unit,
        "recorded_frames": recording.recorded_frames,
        "quality": recording.quality,
        "threshold": fit.pixels.threshold,
        "left_out": fit.pixels.left_out,
        "n_basis": fit.curves.n_basis,
        "clustering": dict(_ClusteringFacts.model_validate(clustering)),
        "log_jacobian": mixtures.log_jacobian if mixtures else 0.0,
        "selection": mixtures and mixtures.selection,
        "stability": clustering.stability,
        "cells": fit.rois and dict(_CellFacts.model_validate(fit.rois)),
        "outlines": unedited and dict(_OutlineFacts.model_validate(unedited)),
        "relative": bool(fit.recorded and fit.recorded.relative),
        "events": fit.protocol.events,
        "stimulus_digest": fit.protocol.digest,
        "notices": fit.notices,
    }


def arrays_of(fit: Fit) -> Arrays:
    """Return the arrays, by name."""
    curves, clustering, rois, recorded = fit.curves, fit.clustering, fit.rois, fit.recorded
    named: dict[str, Any] = {
        "mask": fit.mask,
        "images": fit.pixels.images,
        **{name: getattr(fit.pixels, name) for name in _SCALING},
        "times": fit.recording.times,
        "frame_times": fit.recording.frame_times,
        "shifts": fit.recording.shifts,
        "basis": curves.basis,
        "r_squared": curves.r_squared,
        "fitted_rows": curves.rows,
        "levels": _tree(clustering.tree),
        "probability": clustering.probability,
        "components": clustering.components,
        "repeats": {
            index: {"levels": _tree(repeat.tree), "components": repeat.components}
            for index, repeat in enumerate(clustering.repeats)
        },
        "leaf_traces": fit.traces.leaves,
        "component_traces": fit.traces.components,
        "background": fit.traces.background,
        "stimulus": dict(enumerate(fit.protocol.columns.values())),  # names need not suit a file
    }
    if mixtures := clustering.mixtures:  # whose posterior probabilities need exact coefficients
        features = None if mixtures.points is curves.coefficients else mixtures.points
        named |= {"coefficients": curves.coefficients, "features": features}
        named["sweep"] = mixtures.sweep.to_arrays()
    else:
        leaves = curves.sampled(clustering.tree.leaves)
        named["rounded"] = rounded(curves.coefficients, leaves, curves.basis)
    if rois:
        named |= {"cells": rois.labels, "cell_traces": rois.traces}
        named |= {"cell_positions": rois.positions, "cell_neighbours": rois.neighbours}
    if rois and (outlines := rois.unedited):
        named["outlines"] = {name: getattr(outlines.weights, name) for name in _SPARSE}
        named["outlines"] |= {"labels": outlines.labels, "given_image": outlines.given_image}
    if recorded:
        named["recorded"] = {name: getattr(recorded, name) for name in (*_RECORDED, "components")}
    return _flattened(named)


def _flattened(named: dict[Any, Any], folder: str = "") -> Arrays:
    arrays: Arrays = {}
    for name, value in named.items():
        if isinstance(value, dict):
            arrays |= _flattened(value, f"{folder}{name}/")
        elif value is not None:
            arrays[f"{folder}{name}"] = value
    return arrays


def _tree(tree: Tree) -> Arrays:
    return {"leaves": tree.leaves, "parents": tree.parents, "count": np.array(tree.count)}


def fit_from(header: dict[str, Any], arrays: Arrays, columns: list[str]) -> Fit:
    """Undo :func:`facts_of` and :func:`arrays_of`. ``columns`` names those of the stimulus."""

    def group(name: str) -> Arrays:
        start = f"{name}/"
        return {k.removeprefix(start): array for k, array in arrays.items() if k.startswith(start)}

    def by_g(name: str) -> dict[int, Any]:
        return {int(g): array for g, array in group(name).items()}

    def tree(name: str) -> Tree:
        parts = group(name)
        return Tree(parts["leaves"], parts["parents"], int(parts["count"]))

    facts, rows, basis = _Facts.model_validate(header), arrays.get("fitted_rows"), arrays["basis"]
    mixtures = recorded = rois = unedited = None
    if facts.selection is None:
        leaves = arrays["levels/leaves"]
        coefficients = restored(group("rounded"), leaves if rows is None else leaves[rows], basis)
    else:
        coefficients, sweep = arrays["coefficients"], Sweep.from_arrays(group("sweep"))
        points = arrays.get("features", coefficients)
        mixtures = Mixtures(sweep, facts.selection, points, by_g("components"), facts.log_jacobian)
    if "recorded/leaves" in arrays:
        parts: dict[str, Any] = {name: arrays.get(f"recorded/{name}") for name in _RECORDED}
        recorded = Recorded(
            **parts, components=by_g("recorded/components"), relative=facts.relative
        )
    if facts.outlines is not None:
        parts, shape = group("outlines"), (len(facts.outlines.ids), arrays["mask"].size)
        weights = sparse.csr_array(tuple(parts[name] for name in _SPARSE), shape)
        weights.check_format()
        image = parts.get("given_image")
        unedited = Footprints(weights, parts["labels"], given_image=image, **dict(facts.outlines))
    if facts.cells is not None:
        rois = Rois(
            arrays["cells"],
            arrays["cell_traces"],
            positions=arrays.get("cell_positions"),
            neighbours=arrays.get("cell_neighbours"),
            unedited=unedited,
            **dict(facts.cells),
        )
    repeats = tuple(
        Repeat(tree(f"repeats/{index}/levels"), by_g(f"repeats/{index}/components"))
        for index in range(2 * bool(group("repeats")))
    )
    scaling = (arrays[name] for name in _SCALING)
    stimulus = dict(zip(columns, group("stimulus").values(), strict=True))
    fit = Fit(
        facts.source,
        facts.versions,
        facts.notices,
        Acquisition(
            facts.grid,
            arrays["times"],
            facts.time_unit,
            arrays["frame_times"],
            facts.recorded_frames,
            arrays.get("shifts"),
            facts.quality,
        ),
        Pixels(arrays["mask"], group("images"), facts.threshold, facts.left_out, *scaling),
        Curves(facts.n_basis, basis, coefficients, arrays["r_squared"], rows),
        Clustering(
            tree("levels"),
            probability=arrays.get("probability"),
            repeats=repeats,
            stability=facts.stability,
            mixtures=mixtures,
            **dict(facts.clustering),
        ),
        MeanTraces(arrays["leaf_traces"], by_g("component_traces"), arrays["background"]),
        recorded,
        rois,
        BinnedStimulus(stimulus, facts.events, facts.stimulus_digest),
    )
    _check_shapes(fit)
    return fit


def _check_shapes(fit: Fit) -> None:
    curves, clustering, rois, recorded = fit.curves, fit.clustering, fit.rois, fit.recorded
    n_pixels, m, t = int(fit.mask.sum()), fit.grid.n_frames, len(fit.recording.analysed_frames)
    n_cells, n_leaves = len(rois.ids) if rois else 0, clustering.tree.n_leaves
    n = n_cells if rois and rois.are_units else n_pixels
    k = n if curves.rows is None else len(curves.rows)
    shapes: list[tuple[Any, tuple[int, ...]]] = [
        *((image, fit.grid.shape) for image in (fit.mask, *fit.pixels.images.values())),
        *((getattr(fit.pixels, name), (n_pixels,)) for name in _SCALING[:3]),
        *((a, (m,)) for a in (fit.recording.times, fit.pixels.bleaching, fit.traces.background)),
        *((a, (n,)) for a in (curves.r_squared, clustering.tree.leaves, clustering.probability)),
        *((array, (n,)) for array in clustering.components.values()),
        *((fit.traces.components[g], (g, m)) for g in clustering.components),
        (fit.recording.shifts, (m, 2)),
        (fit.recording.frame_times, fit.grid.movie_shape[:1]),
        (fit.traces.leaves, (n_leaves, m)),
        (curves.basis, (m, curves.basis.shape[1])),
        (curves.coefficients, (k, curves.basis.shape[1])),
    ]
    checks = [
        *(array.max() < g for g, array in clustering.components.items()),
        *(
            tree.leaves.max(initial=-1) + 1 == tree.n_leaves >= tree.count
            and (tree.parents[1:] < np.arange(1, tree.n_leaves)).all()
            for tree in (clustering.tree, *(repeat.tree for repeat in clustering.repeats))
        ),
    ]
    if mixtures := clustering.mixtures:
        checks += [mixtures.components.keys() == mixtures.sweep.mixtures.keys()]
        checks += [len(mixtures.points) == n]
    if rois:
        shapes += [(rois.labels, (n_pixels,)), (rois.traces, (n_cells, m))]
        checks += [len(rois.found_by) == n_cells, rois.labels.max(initial=-1) < n_cells]
    if recorded:
        rows = 0 if rois and rois.are_units else n_leaves
        shapes += [(recorded.leaves, (rows, t)), (recorded.levels, (t, 2))]
        of_cells = recorded.cells, recorded.neuropil, recorded.separated
        shapes += [(array, (n_cells, t)) for array in of_cells]
        shapes += [(array, (g, t)) for g, array in recorded.components.items()]
    if not all(checks) or any(a is not None and a.shape != shape for a, shape in shapes):
        raise ValueError("its arrays do not fit together")
