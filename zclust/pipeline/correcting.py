"""Correct the cells of a result. Traces and clusters follow, and nothing is searched for again."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import SettingsError
from zclust.mixture.threads import serial_blas
from zclust.pipeline.cell_edits import apply_edits
from zclust.pipeline.cell_result import Context, cell_result
from zclust.pipeline.cells import CellSet
from zclust.pipeline.stages import Pipeline
from zclust.pipeline.tables import TracePipeline
from zclust.progress import Progress, silent
from zclust.result import Fit, Result
from zclust.result.footprints import Footprints
from zclust.settings import CellEdit

_OF_THE_LABELLING = "edits_not_applied", "fewer_clusters", "labels_changed"


@serial_blas()
def edit_cells(
    result: Result,
    edits: Iterable[CellEdit],
    pipeline: Pipeline | TracePipeline | None = None,
    *,
    progress: Progress = silent,
) -> Result:
    """Return the result with its cells corrected. Clusters that still match keep their names.

    Parameters
    ----------
    edits
        They are added to ``settings.cell_edits``, from which a run repeats them.
    pipeline
        That of the result's movie. Only rejecting cells can do without it.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np, zclust
    >>> traces = np.random.default_rng(0).normal(100, 5, size=(4, 60))
    >>> result = zclust.analyze_traces(traces, preset="activity")
    >>> len(edit_cells(result, [CellEdit.reject(result.cell_ids[:1])]).cell_ids)
    3
    """
    fit, edits = result.fit, tuple(edits)
    if fit.rois is None:
        raise SettingsError("This result has no cells to correct. Use --preset cells or --rois.")
    if not result.has_pixels and any(edit.action != "reject" for edit in edits):
        raise SettingsError("The cells of a table have no outlines. They can only be rejected.")
    rois, before = fit.rois, result.settings.cell_edits
    unedited = rois.unedited or Footprints.of_labels(
        rois.labels, fit.mask, rois.found_by, diameter=rois.diameter
    )
    edited = apply_edits(unedited, (*before, *edits), fit.grid)
    if edited.refused:
        edit = edited.refused[0]
        raise SettingsError(
            f"Cannot {edit.action} {' and '.join(edit.cells) or 'a cell'}: there is no such cell, "
            "or the drawing is empty or does not divide it. Choose from the result's cell_ids."
        )
    settings = result.settings.updated(cell_edits=edited.applied, edits=())
    if rois.are_units and all(edit.action == "reject" for edit in edits):
        rejected = np.array(edited.footprints.ids, object)[edited.rejected].tolist()
        cells = _cells_of(fit).without(np.isin(rois.ids, rejected))
        old = fit.clustering.notices
        kept = (n for n in fit.notices if n not in old and n.code not in _OF_THE_LABELLING)
        known = Context(fit.source, tuple(kept), fit.recording, fit.pixels, fit.protocol)
        return cell_result(known, cells, unedited, settings, progress).with_edits_from(result)
    if not isinstance(pipeline, Pipeline):
        raise SettingsError("The traces of these cells must be read from the movie. Open it first.")
    if pipeline.source.fingerprint != fit.source.fingerprint:
        raise SettingsError(f"These cells are those of {fit.source.name}. Open that movie first.")
    mask = fit.mask if fit.pixels.threshold is None else None
    again = pipeline.run(settings, mask=mask, rois=unedited, progress=progress)
    return again.with_edits_from(result)


def _cells_of(fit: Fit) -> CellSet:
    rois, recorded = fit.rois, fit.recorded
    assert rois is not None
    assert recorded is not None
    assert recorded.cells is not None
    return CellSet(
        rois.ids,
        rois.found_by,
        recorded.cells,
        rois.labels,
        rois.positions,
        recorded.neuropil,
        recorded.separated,
        rois.neighbours,
        recorded.levels,
        recorded.relative,
        fit.traces.background if fit.mask.size else None,
    )


def edits_between(result: Result, painted: NDArray[Any]) -> list[CellEdit]:
    """Return the edits that turn ``result.cells`` into a label image that was painted from it.

    A cell that is erased is rejected, and one that is filled with another's label is merged into
    it. A new label splits a cell if it lies within that one, and is otherwise a new cell.
    """
    old, new, ids = result.cells, np.asarray(painted), result.cell_ids
    if old is None or new.shape != old.shape:
        raise SettingsError("The painted image must be a copy of the result's map of cells.")
    changed, expected = old != new, old.astype(np.int64)
    labels = np.setdiff1d(np.union1d(old[changed], new[changed]), [0]).tolist()
    edits = []
    for label in (label for label in labels if label <= len(ids) and not (new == label).any()):
        heirs = np.unique(new[old == label]).tolist()
        merged = len(heirs) == 1 and 0 < heirs[0] <= len(ids)
        name = ids[label - 1]
        edits.append(
            CellEdit.merge([ids[heirs[0] - 1], name]) if merged else CellEdit.reject([name])
        )
        expected[old == label] = heirs[0] if merged else 0
    for label in reversed(labels):  # the new labels first
        inside = new == label
        if np.array_equal(inside, expected == label):
            continue
        under = np.unique(expected[inside]).tolist()
        divides = len(under) == 1 and 0 < under[0] <= len(ids)
        if label > len(ids) and divides and (expected[~inside] == under[0]).any():
            edits.append(CellEdit.split(ids[under[0] - 1], inside))
        else:
            edits.append(CellEdit.draw(ids[label - 1] if label <= len(ids) else None, inside))
        expected[expected == label] = 0
        expected[inside] = label
    return edits
