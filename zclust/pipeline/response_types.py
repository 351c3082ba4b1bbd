"""Kinds of response, for cells and pixels alike: found anew, or assigned from a study's file."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zclust.clustering import Clustering, Repeat, Tree
from zclust.clustering.labels import Rows, spread, weighted_means
from zclust.imaging.traces import Bands
from zclust.pipeline.cache import StageCache
from zclust.pipeline.cells import corrected
from zclust.pipeline.curves import MaskedPixels, curves_of
from zclust.pipeline.found import Found, Reruns, finest_count, other_seeds
from zclust.progress import Progress
from zclust.responses import Event
from zclust.result import Acquisition, Fit, MeanTraces, Result
from zclust.result.large_arrays import allocate
from zclust.settings import Settings

_PREPARATION = {
    "repeats": "Slow drift was removed from each trace, and the repeats of each kind of event were "
    "averaged. Units whose repeats agreed no better than with randomly jittered onsets were left "
    "out (false discovery rate 5%). The mean responses were standardised, and projected on the "
    "principal axes that two halves of the repeats shared.",
    "frames": "A linear trend was removed from each trace, and traces no different from white "
    "noise were left out (false discovery rate 5%). The rest were standardised, and projected on "
    "the principal axes that odd and even frames shared.",
}
_MIXTURE = (
    "They were clustered by a mixture of Student's t distributions with a shared scale matrix. BIC "
    "chose the number of components, and components with no gap between them whose shapes "
    "correlated above 0.9 were merged."
)


def cluster_by_type(
    traces: Rows,
    times: NDArray[np.float64],
    events: tuple[Event, ...],
    settings: Settings,
    *,
    progress: Progress,
) -> tuple[Clustering, Reruns | None]:
    """Find the types among the traces (n, frames), which are raw or dF/F."""
    from zclust.functional.response_types import find_types

    onsets = np.array([event.onset for event in events]) if events else None
    kinds = np.array([event.name for event in events]) if events else None
    low, high = settings.sweep_range
    found, *others = (
        find_types(
            traces, times, onsets, kinds, counts=range(low, high + 1), seed=seed, progress=progress
        )
        for seed in [settings.seed, *other_seeds(settings) * settings.stability]
    )
    points = found.features
    clustering = Clustering.of(
        found.labels.astype(np.intp) - 1,
        points,
        "bic",
        repeats=[(half.astype(np.intp) - 1, points) for half in found.half_labels],
        finest=finest_count(settings),
        probability=found.probabilities.astype(np.float32),
        halves=found.halves,
        notices=tuple(found.notices),
        description=f"{_PREPARATION[found.halves]} {_MIXTURE}",
    )
    seeds = tuple(Repeat(Tree.of(o.labels.astype(np.intp) - 1, o.features)) for o in others)
    return clustering, Reruns(seeds, clustering.repeats) if others else None


def by_types(
    cached: StageCache,
    pixels: MaskedPixels,
    settings: Settings,
    progress: Progress,
    events: tuple[Event, ...] = (),
) -> Found:
    """Group the masked pixels by the shape of their response."""
    curves = curves_of(cached, pixels, settings, progress)
    traces = cached(_whole_traces, pixels, progress=progress)
    clustering, reruns = cached(
        cluster_by_type, traces, pixels.times, events, settings, progress=progress
    )
    return Found(clustering, curves.stored, curves.signal, True, clustering.notices, reruns)


def _whole_traces(pixels: MaskedPixels, *, progress: Progress) -> Rows:
    traces = pixels.traces
    whole = allocate((len(traces.pixels), len(pixels.times)))

    def fill(_: slice, frames: slice, bands: Bands) -> None:
        for rows, block in bands:
            whole[rows, frames] = block + traces.mean[rows, None]

    traces.stream(_unchanged, fill, "Reading traces", progress)
    return whole


def _unchanged(frames: slice, bands: Bands) -> Bands:
    return list(bands)


def check_saved_types(settings: Settings, events: tuple[Event, ...], time_unit: str) -> None:
    """Refuse saved types that cannot be read or do not suit the events, before any long work."""
    if settings.types is not None:
        from zclust.responses.saved_types import load_types

        load_types(settings.types).check(events, time_unit)


def assign_saved_types(
    traces: Rows, recording: Acquisition, events: tuple[Event, ...], settings: Settings
) -> Clustering:
    """Give each trace (n, t) the type that it fits in ``settings.types``, or none."""
    from zclust.responses.saved_types import load_types

    assert settings.types is not None
    found = load_types(settings.types).apply(
        traces, recording.analysed_times, events, recording.time_unit
    )
    tree = Tree.of(found.labels.astype(np.intp) - 1, found.features, spare=0)
    types = np.zeros(tree.n_leaves + 1, np.intp)
    types[tree.leaves] = found.labels
    return Clustering(
        tree,
        "saved types",
        probability=found.probabilities.astype(np.float32),
        leaf_types=tuple(types[:-1].tolist()),
        notices=tuple(found.notices),
        description="Each response was given the most probable of the types in "
        f"{settings.types.name}, or none where it was unlike them all.",
    )


def with_saved_types(fit: Fit, settings: Settings) -> Fit:
    """Return a fit of pixels in which the clusters of each saved type are one."""
    plain = Result(fit, settings.updated(n_clusters=None, pick=None, edits=()))
    if not plain.n_clusters or plain.full_rate is None or fit.recorded is None:
        return fit
    traces = corrected(plain.full_rate.raw, fit.recorded.levels)
    typed = assign_saved_types(traces, fit.recording, fit.protocol.events, settings)
    assert typed.probability is not None
    of_clusters, clusters = typed.tree.leaves.astype(np.intp), plain.unit_labels.astype(np.intp) - 1

    def means(rows: NDArray[np.floating]) -> Rows:
        return weighted_means(of_clusters, plain.sizes, rows).astype(np.float32)

    clustering = replace(
        typed,
        tree=replace(typed.tree, leaves=(spread(clusters, of_clusters + 1) - 1).astype(np.int32)),
        probability=spread(clusters, typed.probability),
        background=fit.clustering.background,
        description=f"{fit.clustering.description} {typed.description}".strip(),
    )
    return replace(
        fit,
        notices=(*fit.notices, *typed.notices),
        clustering=clustering,
        traces=MeanTraces(means(plain.traces), {}, fit.traces.background),
        recorded=replace(fit.recorded, leaves=means(plain.full_rate.raw), components={}),
    )
