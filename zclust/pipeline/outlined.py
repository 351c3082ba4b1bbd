"""From the outlines of cells, whatever gave them, to their traces in the movie."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from zclust.clustering.labels import Rows
from zclust.errors import InputError
from zclust.imaging.grid import Grid
from zclust.pipeline.averaging import Averager, recorded_means
from zclust.pipeline.cell_edits import Edited
from zclust.pipeline.cells import CellSet, binned, corrected, signals_of
from zclust.pipeline.curves import MaskedPixels
from zclust.pipeline.found import FoundCells
from zclust.pipeline.neuropil import neuropil_weights
from zclust.pipeline.separation import separation, subtract_shared_light
from zclust.progress import Progress
from zclust.readers.outlines import Outlines
from zclust.result.cells import grid_to_movie
from zclust.result.footprints import Footprints, FoundBy
from zclust.result.large_arrays import allocate
from zclust.settings import Settings


def found_footprints(found: FoundCells, mask: NDArray[np.bool_]) -> Footprints:
    """Return the cells of a search."""
    origins: tuple[FoundBy, ...] = tuple("mean image" if s else "activity" for s in found.silent)
    facts = {"diameter": found.diameter, "description": found.description}
    return Footprints.of_labels(found.labels, mask, origins, **facts)


def given_footprints(outlines: Outlines, grid: Grid) -> Footprints:
    """Bin another tool's outlines. A block is drawn as the cell that has most of its pixels."""
    *planes, y, x = np.indices(outlines.shape, sparse=True)
    y, x, size = y // grid.bin, x // grid.bin, math.prod(grid.shape)
    inside = np.broadcast_to((y < grid.shape[-2]) & (x < grid.shape[-1]), outlines.shape).ravel()
    blocks = np.ravel_multi_index((*planes, y, x), grid.shape, mode="clip").ravel()
    shares = np.full(inside.sum(), 1 / grid.bin**2, np.float32)
    binning = sparse.csr_array(
        (shares, (np.flatnonzero(inside), blocks[inside])), (inside.size, size)
    )
    drawn = np.flatnonzero(inside & (outlines.labels.ravel() > 0))
    owners = blocks[drawn], outlines.labels.ravel()[drawn]
    votes = sparse.csr_array((np.ones(len(drawn)), owners), (size, len(outlines.ids) + 1))
    return Footprints(
        (outlines.footprints @ binning).sorted_indices(),
        (np.ravel(votes.argmax(axis=1)) - 1).astype(np.int32),
        outlines.ids,
        tuple("given" for _ in outlines.ids),
        description=f"The outlines of the cells were given ({outlines.description.rstrip('.')}).",
    )


def cells_in_movie(
    pixels: MaskedPixels,
    edited: Edited,
    levels: NDArray[np.float32] | None,
    settings: Settings,
    *,
    progress: Progress,
) -> CellSet:
    """Read the cells' traces in one pass. ``levels`` are each frame's gain and offset."""
    footprints, mask, grid = edited.footprints, pixels.mask.ravel(), pixels.summary.grid
    weights, labels = footprints.weights[:, mask], footprints.labels[mask]
    totals = weights.sum(axis=1)
    present = totals > 0
    if len(present) and not present.any():
        raise InputError(
            "No cell has a pixel that can be analysed: all lie outside the mask, in a padded "
            "border or where nothing changes. Check the outlines, the mask and the channel."
        )
    means = sparse.diags_array(1 / totals[present]) @ weights[present]
    around = neuropil_weights(means, labels >= 0, pixels.mask)
    own, neighbours = separation(means, around, pixels.mask, settings)
    whole = sparse.csr_array(np.full((1, len(labels)), 1 / len(labels), np.float32))
    averager = Averager.of_weights([means, around, own, whole])
    raw, neuropil, separated, shared = recorded_means(pixels.traces, averager, progress)
    subtract_shared_light(
        separated, neuropil, neighbours, means @ np.argwhere(pixels.mask), settings
    )
    neuropil[around.sum(axis=1) == 0] = np.nan
    if levels is not None:
        separated -= np.outer(own.sum(axis=1), levels[:, 1])
        separated /= levels[:, 0]
    background = signals_of(binned(corrected(shared, levels), grid), pixels.times, settings)
    rows, pairs = np.flatnonzero(present), sparse.triu(neighbours + neighbours.T, 1).nonzero()
    cells = CellSet(
        footprints.ids,
        footprints.found_by,
        _with_gaps(raw, present),
        labels=np.where(np.append(present, False)[labels], labels, -1).astype(np.int32),
        positions=_centres(footprints.weights, grid),
        neuropil=_with_gaps(neuropil, present),
        separated=_with_gaps(separated, present),
        neighbours=rows[np.transpose(pairs)].astype(np.int32),
        levels=levels,
        background=background[0],
    )
    return cells.without(edited.rejected)


def _with_gaps(traces: Rows, present: NDArray[np.bool_]) -> Rows:
    """Add a row of NaN for each cell that has no pixel in the mask, so that it keeps its place."""
    if present.all():
        return traces
    whole = allocate((len(present), traces.shape[1]))
    whole[present], whole[~present] = traces, np.nan
    return whole


def _centres(weights: Any, grid: Grid) -> NDArray[np.float64]:
    places = np.indices(grid.shape, np.float64).reshape(len(grid.shape), -1).T
    totals = weights.astype(np.float64).sum(axis=1)[:, None]
    return grid_to_movie(weights @ places / np.where(totals > 0, totals, np.nan), grid)
