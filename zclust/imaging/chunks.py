"""The tasks that take frames from the chunks of a movie's dask array, and bin them."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.typing import Key
from numpy.typing import NDArray

from zclust.imaging.binning import bin_blocks
from zclust.imaging.defects.borders import padded_margins
from zclust.imaging.graph import Graph
from zclust.imaging.grid import Grid, Source

TASK_VALUES = 2**24  # the unbinned values that one task takes, unless a binned span has more

Blocks = list[NDArray[Any]]
"""Frames in the order of time, in C-contiguous blocks without gaps."""

Binned = tuple[NDArray[np.float32], NDArray[np.intp]]
"""Binned frames, and the padded margins of each: (frames, planes, 4)."""

Run = tuple[Blocks, NDArray[np.intp]]
"""The same in blocks, which keep the movie's own type if there is no binning."""


class Chunks:
    """A movie's dask array, and the client of the cluster that is to compute it, if any."""

    def __init__(self, data: da.Array, client: Any = None) -> None:
        if any(len(sizes) > 1 for sizes in data.chunks[1:]):
            data = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
        self.client = client or _holder(data)
        self._tasks = dict(data.__dask_graph__())
        self._keys = [(data.name, i, *[0] * (data.ndim - 1)) for i in range(data.numblocks[0])]
        self._edges = np.cumsum((0, *data.chunks[0]))

    def graph(self) -> Graph:
        """Begin a pass. It computes each chunk at most once, however many tasks take it."""
        return Graph(self._tasks, self.client)

    def blocks(self, graph: Graph, frames: Sequence[int]) -> Key:
        """Add a task that gives these unbinned frames, which are in order, as ``Blocks``."""
        owners = np.searchsorted(self._edges, frames, "right") - 1
        indices, starts = np.unique(owners, return_index=True)
        rows = np.split(frames - self._edges[owners], starts[1:])
        return graph.add(partial(_blocks, rows), [self._keys[index] for index in indices])

    def binned(
        self,
        graph: Graph,
        grid: Grid,
        sources: Sequence[Source],
        visit: Callable[[int, Key], object] | None = None,
    ) -> list[Key]:
        """Add tasks that each give a run of these binned frames, as a ``Run``.

        ``visit`` is called with the first frame and the key of all the ``Blocks`` on the way.
        """

        def read(run: Sequence[Source]) -> Key:
            blocks = self.blocks(graph, [frame for source in run for frame in source])
            if visit is not None:
                visit(run[0][0], blocks)
            return graph.add(partial(_bin, grid, [len(source) for source in run]), blocks)

        values = max(TASK_VALUES, grid.span_length * math.prod(grid.shape))
        most = max(values // math.prod(grid.movie_shape[1:]), 1)
        if count := most // max(map(len, sources), default=1):
            return [read(sources[start : start + count]) for start in range(0, len(sources), count)]
        keys = []
        for source in sources:  # one bin is too much for a task
            parts = [source[start : start + most] for start in range(0, len(source), most)]
            means = [read([part]) for part in parts]
            keys.append(graph.add(partial(_average, [len(part) for part in parts]), means))
        return keys


def _holder(data: da.Array) -> Any:
    """Return the client of an array that is persisted on a cluster, since only it can reach it."""
    distributed = sys.modules.get("distributed")
    futures = distributed.futures_of(data) if distributed else []
    return futures[0].client if futures else None


def _blocks(rows: list[NDArray[np.intp]], chunks: list[Any]) -> Blocks:
    blocks = []
    for wanted, chunk in zip(rows, chunks, strict=True):
        for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1):
            block = chunk[run[0] : run[-1] + 1]
            if np.ma.isMaskedArray(block):
                block = np.where(block.mask, np.nan, block.data)
            blocks.append(np.ascontiguousarray(block))
    return blocks


def _bin(grid: Grid, sizes: list[int], blocks: Blocks) -> Run:
    margins = np.concatenate([padded_margins(block) for block in blocks])
    if max(sizes) == grid.bin == 1:
        return blocks, margins
    starts = np.cumsum([0, *sizes[:-1]])
    return [bin_blocks(blocks, sizes, grid)], np.maximum.reduceat(margins, starts)


def _average(sizes: list[int], parts: list[Run]) -> Run:
    total = sum(size * mean.astype(float) for size, ((mean,), _) in zip(sizes, parts, strict=True))
    return [np.asarray(total / sum(sizes), np.float32)], np.max([run[1] for run in parts], axis=0)


def as_array(run: Run) -> Binned:
    """Return a run's frames in one new array."""
    return np.concatenate(run[0], dtype=np.float32, casting="unsafe"), run[1]
