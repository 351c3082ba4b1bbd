"""Runs of binned frames: the unit of work in every pass over a movie."""

import math
import sys
from collections.abc import Callable, Iterator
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


@dataclass(frozen=True)
class Span:
    """Consecutive binned frames, with the padding found in the frames that they average."""

    start: int
    frames: NDArray[np.float32]
    margins: NDArray[np.intp]


@dataclass(frozen=True)
class SpanReader:
    """A picklable recipe for one :class:`Span`, which holds one chunk in memory at a time."""

    grid: Grid
    start: int
    count: int
    chunks: list[tuple[Callable[[], Any], slice]]

    def __call__(self, stopped: Callable[[], bool] = bool) -> Span:
        margins = np.zeros((math.prod(self.grid.shape[:-2]), 4), np.intp)

        def blocks() -> Iterator[NDArray[Any]]:
            for load, rows in self.chunks:
                if stopped():
                    raise Cancelled
                block = _loaded(load)[rows]
                np.maximum(margins, padded_margins(block), out=margins)
                yield block

        return Span(self.start, bin_blocks(blocks(), self.count, self.grid), margins)


def span_length(grid: Grid) -> int:
    """Return the frames in a span. It depends on the grid alone, and so then does all rounding."""
    return SPAN_STEP * min(max(SPAN_VALUES // (SPAN_STEP * math.prod(grid.shape)), 1), 4)


def span_readers(data: da.Array, grid: Grid, length: int, count: int) -> list[SpanReader]:
    """Return the readers of the first ``count`` binned frames, in spans of ``length``."""
    if any(len(sizes) > 1 for sizes in data.chunks[1:]):
        data = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
    edges = np.cumsum((0, *data.chunks[0]))
    graph = None if is_persisted(data) else dict(data.__dask_graph__())

    def loader(index: int) -> Callable[[], Any]:
        if graph is None:
            return partial(data.blocks[index].compute)
        key = (data.name, index, *[0] * (data.ndim - 1))
        return partial(_computed, cull(graph, [key])[0], key)

    readers = []
    for start in range(0, count, length):
        stop = min(start + length, count)
        low, high = start * grid.time_bin, stop * grid.time_bin
        indices = range(np.searchsorted(edges, low, "right") - 1, np.searchsorted(edges, high))
        chunks = [
            (loader(index), slice(max(low - edges[index], 0), high - edges[index]))
            for index in indices
            if edges[index] < edges[index + 1]
        ]
        readers.append(SpanReader(grid, start, stop - start, chunks))
    return readers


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
