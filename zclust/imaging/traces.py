"""The traces of chosen pixels, held in memory if they fit and otherwise streamed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.frames import Frames
from zclust.imaging.spans import Span
from zclust.imaging.workers import in_order
from zclust.progress import Progress

T = TypeVar("T")

HELD_BYTES = 2**27
STAGE = "Reading traces"

Block = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Traces:
    """The traces of n pixels, each less its mean, in blocks of (n, frames of one span)."""

    frames: Frames
    pixels: NDArray[np.intp]
    mean: NDArray[np.float32]
    held: list[Block] | None

    @classmethod
    def of(
        cls, frames: Frames, pixels: NDArray[np.intp], mean: NDArray[np.float32], progress: Progress
    ) -> Self:
        """Return the traces at these indices into the flattened frame, which have these means."""
        streamed = cls(frames, pixels, mean, None)
        if 4 * len(pixels) * frames.grid.n_frames > HELD_BYTES:
            return streamed
        with streamed.map(partial(_rows, rows=slice(None)), STAGE, progress) as blocks:
            return cls(frames, pixels, mean, list(blocks))

    def map(
        self, function: Callable[[slice, Block], T], stage: str, progress: Progress
    ) -> AbstractContextManager[Iterator[T]]:
        """Give ``function(frames, block)`` for each span, in order."""
        if self.held is None:
            gathered = partial(_on_span, function, self.pixels, self.mean)
            return self.frames.map(gathered, stage, progress)
        tasks = [
            partial(_on_block, function, reader.start, block)
            for reader, block in zip(self.frames.readers, self.held, strict=True)
        ]
        return in_order(tasks, stage, progress)

    def take(self, rows: NDArray[np.intp], progress: Progress) -> NDArray[np.float32]:
        """Return a few whole traces: (len(rows), m)."""
        with self.map(partial(_rows, rows=rows), STAGE, progress) as blocks:
            return np.hstack(list(blocks))

    def project(self, columns: NDArray[np.float64], progress: Progress) -> NDArray[np.float32]:
        """Return the products of each trace with columns of shape (m, k): (n, k)."""
        total = np.zeros((len(self.pixels), columns.shape[1]), np.float32)
        function = partial(_products, columns=columns.astype(np.float32))
        with self.map(function, "Fitting traces", progress) as shares:
            for share in shares:
                total += share
        return total


def _on_span(
    function: Callable[[slice, Block], T], pixels: NDArray[np.intp], mean: Block, span: Span
) -> T:
    block = span.frames.reshape(len(span.frames), -1).take(pixels, axis=1)
    block -= mean
    return _on_block(function, span.start, np.ascontiguousarray(block.T))


def _on_block(function: Callable[[slice, Block], T], start: int, block: Block, *_: Any) -> T:
    return function(slice(start, start + block.shape[1]), block)


def _rows(frames: slice, block: Block, rows: Any) -> Block:
    return np.asarray(block[rows])


def _products(frames: slice, block: Block, columns: Block) -> Block:
    return block @ columns[frames]
