"""The mean traces of clusters and cells: as the signal that was fitted, and as recorded."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from zclust.clustering.labels import Labels, count_of, indicator, renumbered
from zclust.clustering.measures import membership
from zclust.imaging.binning import bin_blocks
from zclust.imaging.chunks import Blocks
from zclust.imaging.defects.correction import Correction
from zclust.imaging.defects.steps import Step
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.imaging.signal import Signal
from zclust.imaging.span import Span
from zclust.imaging.traces import Bands, Block, Traces
from zclust.jit import kernel
from zclust.jit.loops import add_scaled
from zclust.progress import Progress
from zclust.result.large_arrays import allocate

TASK_VALUES = 2**23  # of unbinned frames
LABELLINGS_AT_ONCE = 21  # more would put almost every pixel in a class of its own

Groups = tuple[NDArray[Any], int]
"""Each masked pixel's group, from 0, or -1; and the number of groups."""


@dataclass(frozen=True, eq=False)
class Averager:
    """A linear map from the n masked pixels to weighted means, as a product of sparse matrices.

    Attributes
    ----------
    counts
        The number of means in each of the parts that they are returned in.
    """

    to_classes: Any
    to_means: Any
    counts: tuple[int, ...]

    @classmethod
    def of(cls, labellings: Sequence[Groups]) -> "Averager":
        """Average every group of every labelling."""
        starts = range(0, len(labellings), LABELLINGS_AT_ONCE)
        parts = [
            cls._through_classes(labellings[start : start + LABELLINGS_AT_ONCE]) for start in starts
        ]
        return cls(
            sparse.vstack([part.to_classes for part in parts]).tocsc(),
            sparse.block_diag([part.to_means for part in parts]).tocsr(),
            tuple(count for _, count in labellings),
        )

    @classmethod
    def _through_classes(cls, labellings: Sequence[Groups]) -> "Averager":
        """Pixels that all the labellings keep together are a class, which is summed once."""
        classes = np.zeros(len(labellings[0][0]), np.intp)
        for labels, count in labellings:
            classes = renumbered(classes * (count + 1) + labels + 1)
        firsts = np.zeros(count_of(classes), np.intp)
        firsts[classes] = np.arange(len(classes))
        parts = [indicator(labels[firsts].astype(np.intp), count).T for labels, count in labellings]
        to_groups = sparse.vstack(parts).tocsr()
        shares = 1 / (to_groups @ np.bincount(classes)).clip(1)
        return cls(
            membership(classes, len(firsts), np.ones(len(classes), np.float32)),
            (sparse.diags_array(shares.astype(np.float32)) @ to_groups).tocsr(),
            tuple(count for _, count in labellings),
        )

    @classmethod
    def of_weights(cls, parts: Sequence[Any]) -> "Averager":
        """Apply sparse (rows, n) weights, which may overlap and need not sum to 1."""
        weights = sparse.vstack(parts).astype(np.float32).tocsc()
        identity = sparse.eye_array(weights.shape[0], dtype=np.float32).tocsr()
        return cls(weights, identity, tuple(part.shape[0] for part in parts))

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self.to_means @ (self.to_classes @ values))

    @cached_property
    def columns(self) -> tuple[Labels, Labels, Block]:
        """``to_classes`` by column: where each pixel's entries start, their classes and weights."""
        matrix = self.to_classes.tocsc()
        starts, classes = (each.astype(np.int64) for each in (matrix.indptr, matrix.indices))
        return starts, classes, matrix.data.astype(np.float32, copy=False)

    def parts(self, means: Block) -> list[Block]:
        """Split the rows of the means into their parts."""
        return np.split(means, np.cumsum(self.counts)[:-1])


def average_traces(
    traces: Traces, signal: Signal, fitted: Averager, recorded: Averager, progress: Progress
) -> tuple[list[Block], list[Block]]:
    """Return the means of the unsmoothed signal (rows, m), and those of the intensity (rows, t).

    Without binning in time, both come from one pass over the traces. With it, the movie is read
    again for the intensity.
    """
    frames = traces.frames
    scaled = replace(fitted, to_classes=fitted.to_classes @ sparse.diags_array(1 / signal.scale))
    if frames.grid.time_bin == 1:
        means, raw = _binned_means(traces, [scaled, recorded], progress)
    else:
        (means,) = _binned_means(traces, [scaled], progress)
        raw = _unbinned_means(traces, recorded, progress)
    means += fitted(signal.level.astype(np.float64))[:, None]
    means -= np.outer(scaled(signal.fading.astype(np.float64)), signal.bleaching)
    return fitted.parts(means), _as_recorded(raw, traces, recorded)


def recorded_means(traces: Traces, averager: Averager, progress: Progress) -> list[Block]:
    """Return the means of the intensity alone (rows, t), from one pass."""
    if traces.frames.grid.time_bin == 1:
        (raw,) = _binned_means(traces, [averager], progress)
    else:
        raw = _unbinned_means(traces, averager, progress)
    return _as_recorded(raw, traces, averager)


def _as_recorded(centred: Block, traces: Traces, averager: Averager) -> list[Block]:
    """Put back the pixels' means, and the gain and offset that binned frames have lost."""
    centred += averager(traces.mean.astype(np.float64))[:, None]
    if traces.frames.grid.time_bin == 1 and (levels := traces.frames.correction.levels) is not None:
        centred *= levels[:, 0]
        centred += np.outer(averager(np.ones_like(traces.mean)), levels[:, 1])
    return averager.parts(centred)


def unbinned_levels(frames: BinnedMovie, steps: Sequence[Step]) -> NDArray[np.float32] | None:
    """Return the gain and offset of each unbinned frame, (t, 2), if they are corrected."""
    if frames.correction.levels is None:
        return None
    bins, numbers = _bins(frames), frames.grid.first_frame + np.concatenate(frames.sources)
    # A bin that holds a step has a blend of two levels, and its neighbours have each of them.
    chosen = bins.copy()
    for after in np.searchsorted(numbers, [step.frame for step in steps]):
        if 0 < after < len(bins) and bins[after - 1] == bins[after]:
            inside = np.flatnonzero(bins == bins[after])
            chosen[inside] = bins[after] + np.where(inside < after, -1, 1)
    return np.asarray(frames.correction.levels[chosen.clip(0, bins[-1])])


def _bins(frames: BinnedMovie) -> NDArray[np.intp]:
    """Return the binned frame of each unbinned one."""
    sizes = [len(source) for source in frames.sources]
    return np.repeat(np.arange(len(sizes)), sizes)


def _binned_means(traces: Traces, averagers: list[Averager], progress: Progress) -> list[Block]:
    means = [allocate((sum(each.counts), traces.frames.grid.n_frames)) for each in averagers]

    def fill(rows: slice, frames: slice, blocks: list[Block]) -> None:
        for whole, block in zip(means, blocks, strict=True):
            whole[:, frames] = block

    traces.stream(partial(_of_bands, averagers=averagers), fill, "Averaging traces", progress)
    return means


def _of_bands(frames: slice, bands: Bands, averagers: list[Averager]) -> list[Block]:
    """Return each averager's means (rows, frames)."""
    length = frames.stop - frames.start
    sums = [np.zeros((each.to_classes.shape[0], length), np.float32) for each in averagers]
    for rows, block in bands:
        for averager, own in zip(averagers, sums, strict=True):
            starts, classes, weights = averager.columns
            _add_columns(starts[rows.start :], classes, weights, block, own)
    return [np.asarray(each.to_means @ own) for each, own in zip(averagers, sums, strict=True)]


@kernel("int64[:], int64[:], float32[:], float32[:, :], float32[:, :]")
def _add_columns(
    starts: Labels, classes: Labels, weights: Block, block: Block, sums: Block
) -> None:
    """Add the product of a block with the next columns of a compressed sparse matrix."""
    for pixel in range(len(block)):
        for entry in range(starts[pixel], starts[pixel + 1]):
            add_scaled(sums[classes[entry]], weights[entry], block[pixel])


def _unbinned_means(traces: Traces, averager: Averager, progress: Progress) -> Block:
    frames, bins = traces.frames, _bins(traces.frames)
    means = allocate((sum(averager.counts), len(bins)))
    if not len(means):
        return means
    graph, keys = frames.chunks.graph(), []
    shared = graph.constant(partial(_of_frames, frames.grid, traces.pixels, traces.mean, averager))
    unbinned = np.concatenate(frames.sources).tolist()
    length = max(1, TASK_VALUES // math.prod(frames.grid.movie_shape[1:]))
    for start in range(0, len(bins), length):
        rows = slice(start, start + length)
        place = graph.constant((rows, frames.correction.for_unbinned(bins[rows])))
        blocks = frames.chunks.blocks(graph, unbinned[rows])
        keys.append(graph.add(operator.call, shared, place, blocks))

    def fill(part: tuple[slice, Block]) -> None:
        means[:, part[0]] = part[1]

    graph.stream(keys, fill, "Reading every frame", progress)
    return means


def _of_frames(
    grid: Grid,
    pixels: NDArray[np.intp],
    mean: Block,
    averager: Averager,
    place: tuple[slice, Correction],
    blocks: Blocks,
) -> tuple[slice, Block]:
    """Average unbinned frames, each corrected as its bin is, at their own brightness."""
    (rows, correction), count = place, sum(map(len, blocks))
    if grid.bin > 1:
        blocks = [bin_blocks(blocks, [1] * count, grid)]
    if correction.moves:
        blocks = [correction.move(np.concatenate(blocks, dtype=np.float32, casting="unsafe"))]
    span = Span(0, blocks, correction.after_moving(), np.zeros((grid.planes_shape[0], 4), np.intp))
    return rows, _of_bands(span.rows, span.traces(pixels, mean), [averager])[0]
