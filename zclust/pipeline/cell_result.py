"""From the traces of cells to a result: the one path for found, given and edited cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from zclust.clustering import Clustering
from zclust.clustering.labels import Labels, Rows, weighted_means
from zclust.errors import Notice
from zclust.mixture import Mixture
from zclust.pipeline.cell_methods import CellProblem, cluster_cells
from zclust.pipeline.cells import CellCurves, CellSet, fit_cells
from zclust.pipeline.finish import finish
from zclust.pipeline.provenance import versions
from zclust.progress import Progress
from zclust.result import (
    Acquisition,
    BinnedStimulus,
    Fit,
    MeanTraces,
    Pixels,
    Recorded,
    Result,
    Rois,
    Source,
)
from zclust.result.footprints import Footprints
from zclust.settings import Settings
from zclust.wording import counted, listing


@dataclass(frozen=True, eq=False)
class Context:
    """The parts of a :class:`Fit` that are known before anything is clustered."""

    source: Source
    notices: tuple[Notice, ...]
    recording: Acquisition
    pixels: Pixels
    protocol: BinnedStimulus


def cell_result(
    known: Context,
    cells: CellSet,
    unedited: Footprints,
    settings: Settings,
    progress: Progress,
    on_fit: Callable[[Mixture], None] | None = None,
) -> Result:
    """Fit and cluster the cells."""
    recording = known.recording
    fitted = fit_cells(cells, recording.grid, recording.times, settings, progress=progress)
    problem = CellProblem(cells, fitted, recording, known.protocol.events, on_fit)
    clustering, reruns = cluster_cells(problem, settings, progress)
    notices = (*_notices(cells, fitted, clustering, settings), *clustering.notices)
    clustering = replace(clustering, notices=notices)

    def means(labels: Labels, count: int) -> Rows:
        weights = np.ones(len(labels))
        return weighted_means(labels, weights, fitted.bridged, count).astype(np.float32)

    tree, everything = clustering.tree, np.zeros(len(cells.ids), np.intp)
    traces = MeanTraces(
        means(tree.leaves.astype(np.intp), tree.n_leaves),
        {g: means(labels.astype(np.intp), g) for g, labels in clustering.components.items()},
        means(everything, 1)[0] if cells.background is None else cells.background,
    )
    recorded = Recorded(
        cells.raw[:0], {}, cells.raw, cells.neuropil, cells.levels, cells.separated, cells.relative
    )
    rois = Rois(
        cells.labels,
        fitted.signals,
        cells.ids,
        cells.found_by,
        unedited.diameter,
        cells.positions,
        are_units=True,
        neighbours=cells.neighbours,
        unedited=unedited,
    )
    fit = Fit(
        known.source,
        versions(),
        (*known.notices, *notices),
        recording,
        known.pixels,
        fitted.curves,
        clustering,
        traces,
        recorded,
        rois,
        known.protocol,
    )
    return finish(fit, settings, reruns, together=tree.count > 0)


def _notices(
    cells: CellSet, fitted: CellCurves, clustering: Clustering, settings: Settings
) -> Iterator[Notice]:
    if flat := [cells.ids[row] for row in np.flatnonzero(~fitted.usable)]:
        causes = "constant, outside the mask" if len(cells.labels) else "constant"
        causes += " or missing throughout"
        causes += ", or too near the offset for dF/F" * (settings.signal == "dff")
        message = f"No signal in {counted(len(flat), 'cell')}, being {causes}: {listing(flat)}."
        yield Notice("cells_without_signal", message)
    if (
        any(origin != "mean image" for origin in cells.found_by)
        and not clustering.tree.count
        and settings.by_evidence
        and not settings.types
    ):
        yield Notice(
            "no_structure",
            "No cells act together beyond chance, so no cluster is shown. For kinds of response "
            "to a stimulus, use --preset types.",
        )
