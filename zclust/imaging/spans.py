"""Runs of binned frames: the unit of work in every pass over a movie."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.core import get
from dask.optimization import cull
from numpy.typing import NDArray

from zclust.errors import InputError, ZclustError
from zclust.imaging.binning import bin_blocks
from zclust.imaging.borders import padded_margins
from zclust.imaging.grid import Grid
from zclust.progress import Cancelled

SPAN_VALUES = 2**23
SPAN_STEP = 8

Source = tuple[int, ...]
"""The unbinned frames that one binned frame averages."""


@dataclass(frozen=True)
class Span:
    """Consecutive binned frames, and the margins in which some of them have no data.

    Attributes
    ----------
    margins : (planes, 4)
        Unbinned pixels at the top, bottom, left and right that are padding, or that motion
        correction has uncovered.
    """

    start: int
    frames: NDArray[np.float32]
    margins: NDArray[np.intp]


@dataclass(frozen=True)
class SpanReader:
    """A picklable recipe for binned frames, which holds one chunk in memory at a time.

    Attributes
    ----------
    sources
        In the order of time.
    chunks
        Each loader, with the frames that it gives.
    """

    grid: Grid
    start: int
    sources: list[Source]
    chunks: list[tuple[Callable[[], Any], range]]

    @property
    def count(self) -> int:
        """The number of binned frames."""
        return len(self.sources)

    def blocks(self, stopped: Callable[[], bool]) -> Iterator[NDArray[Any]]:
        """Yield the unbinned frames, in blocks without gaps."""
        wanted = np.concatenate(self.sources)
        for load, held in self.chunks:
            low, high = np.searchsorted(wanted, [held.start, held.stop])
            if low == high:
                continue
            if stopped():
                raise Cancelled
            block, rows = _loaded(load), wanted[low:high] - held.start
            for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
                yield block[run[0] : run[-1] + 1]

    def binned(
        self, blocks: Iterable[NDArray[Any]]
    ) -> tuple[NDArray[np.float32], NDArray[np.intp]]:
        """Return the binned frames of these blocks, and the padding in each."""
        margins = []

        def noted() -> Iterator[NDArray[Any]]:
            for block in blocks:
                margins.append(padded_margins(block))
                yield block

        sizes = [len(source) for source in self.sources]
        frames = bin_blocks(noted(), self.count, self.grid, sizes)
        return frames, np.maximum.reduceat(np.concatenate(margins), np.cumsum([0, *sizes[:-1]]))

    def __call__(
        self, stopped: Callable[[], bool] = bool
    ) -> tuple[NDArray[np.float32], NDArray[np.intp]]:
        return self.binned(self.blocks(stopped))


def span_length(grid: Grid) -> int:
    """Return the frames in a span. It depends on the grid alone, and so then does all rounding."""
    return SPAN_STEP * min(max(SPAN_VALUES // (SPAN_STEP * math.prod(grid.shape)), 1), 4)


class Chunks:
    """Plans the reading of any frames of a movie."""

    def __init__(self, data: da.Array) -> None:
        if any(len(sizes) > 1 for sizes in data.chunks[1:]):
            data = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
        self._data = data
        self._edges = np.cumsum((0, *data.chunks[0]))
        self._graph = None if is_persisted(data) else dict(data.__dask_graph__())
        self._loaders: dict[int, Callable[[], Any]] = {}

    def reader(self, grid: Grid, sources: list[Source], start: int = 0) -> SpanReader:
        """Return the reader of the binned frames that have these sources."""
        indices = np.unique(np.searchsorted(self._edges, np.concatenate(sources), "right") - 1)
        chunks = [(self._loader(i), range(*self._edges[i : i + 2])) for i in indices.tolist()]
        return SpanReader(grid, start, sources, chunks)

    def span_readers(self, grid: Grid) -> list[SpanReader]:
        """Return the readers of all the binned frames, span by span."""
        sources, length = grid.sources(), span_length(grid)
        return [
            self.reader(grid, sources[start : start + length], start)
            for start in range(0, len(sources), length)
        ]

    def _loader(self, index: int) -> Callable[[], Any]:
        if self._graph is None:
            return partial(self._data.blocks[index].compute)
        if index not in self._loaders:
            key = (self._data.name, index, *[0] * (self._data.ndim - 1))
            self._loaders[index] = partial(_computed, cull(self._graph, [key])[0], key)
        return self._loaders[index]


def is_persisted(data: da.Array) -> bool:
    """Say whether an array's chunks live on a cluster, where only its client can reach them."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and bool(distributed.futures_of(data))


def _computed(graph: Any, key: Any) -> Any:
    return get(graph, [key])[0]


def _loaded(load: Callable[[], Any]) -> NDArray[Any]:
    try:
        block = load()
    except ZclustError:
        raise
    except OSError as error:
        raise InputError(
            f"The movie cannot be read: {error}. Check that its files are still in place."
        ) from error
    if np.ma.isMaskedArray(block):
        block = np.where(block.mask, np.nan, block.data)
    return np.asarray(block)
