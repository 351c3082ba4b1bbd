"""The traces of chosen pixels, held in memory if they fit and otherwise streamed."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from zclust.functional.least_squares import partial_coefficients
from zclust.imaging.frames import BinnedMovie, Span
from zclust.imaging.graph import Graph
from zclust.progress import Progress

T = TypeVar("T")

TILE = 2**13  # pixels, so that a span of them stays in cache
HELD_BYTES = 2**27  # 128 MB: more would set the peak of a run's memory
TILE_VALUES = 2**20  # coefficients that one task computes
STAGE = "Reading traces"

Block = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Traces:
    """The traces of n pixels, each less its mean, in blocks of (n, frames of one span).

    Attributes
    ----------
    pixels : (n,)
        Indices into the flattened frame.
    """

    frames: BinnedMovie
    pixels: NDArray[np.intp]
    mean: NDArray[np.float32]
    held: list[Block] | None = None

    def loaded(self, progress: Progress) -> Self:
        """Return the same traces, in memory if they are few enough."""
        if 4 * len(self.pixels) * self.frames.grid.n_frames > HELD_BYTES:
            return self
        blocks = self.frames.map(partial(_block, self.pixels, self.mean), STAGE, progress)
        return replace(self, held=blocks)

    def stream(
        self,
        function: Callable[[slice, Block], T],
        consume: Callable[[slice, slice, T], object],
        stage: str,
        progress: Progress,
        tile: int | None = None,
    ) -> None:
        """Call ``consume(rows, frames, function(frames, block))`` for each span, in order.

        A block has the rows of all the pixels, or else of one ``tile`` of them.
        """
        n, spans = len(self.pixels), self.frames.grid.spans()
        tiles = [slice(start, start + (tile or n)) for start in range(0, n, tile or n)]
        if self.held is None:
            graph = self.frames.chunks.graph()
            functions = [
                graph.constant(partial(_on_span, function, self.pixels[rows], self.mean[rows]))
                for rows in tiles
            ]
            keys = [
                graph.add(operator.call, each, span)
                for span in self.frames.spans(graph)
                for each in functions
            ]
        else:
            graph = Graph()
            keys = [
                graph.add(partial(function, frames, block[rows]))
                for frames, block in zip(spans, self.held, strict=True)
                for rows in tiles
            ]
        places = ((rows, frames) for frames in spans for rows in tiles)
        graph.stream(keys, lambda value: consume(*next(places), value), stage, progress)

    def take(self, rows: NDArray[np.intp], progress: Progress) -> NDArray[np.float32]:
        """Return a few whole traces: (len(rows), m)."""
        if self.held is not None:
            return np.hstack([block[rows] for block in self.held])
        function = partial(_block, self.pixels[rows], self.mean[rows])
        return np.hstack(self.frames.map(function, STAGE, progress))

    def project(self, bases: Sequence[NDArray[np.float64]], progress: Progress) -> list[Block]:
        """Return the products (n, k) of the traces with each basis (m, k), from one pass."""
        totals = [np.zeros((len(self.pixels), basis.shape[1]), np.float32) for basis in bases]

        def add(rows: slice, frames: slice, shares: list[Block]) -> None:
            for total, share in zip(totals, shares, strict=True):
                total[rows] += share

        function = partial(_products, list(bases))
        tile = max(TILE_VALUES // sum(basis.shape[1] for basis in bases), 1)
        self.stream(function, add, "Fitting traces", progress, tile)
        return totals


def _block(pixels: NDArray[np.intp], mean: Block, span: Span) -> Block:
    frames = span.frames.reshape(len(span.frames), -1)
    block = np.empty((len(pixels), len(frames)), np.float32)
    for start in range(0, len(pixels), TILE):
        rows = slice(start, start + TILE)
        block[rows] = (frames.take(pixels[rows], axis=1) - mean[rows]).T
    return block


def _on_span(
    function: Callable[[slice, Block], T], pixels: NDArray[np.intp], mean: Block, span: Span
) -> T:
    return function(slice(span.start, span.start + len(span.frames)), _block(pixels, mean, span))


def _products(bases: list[NDArray[np.float64]], frames: slice, block: Block) -> list[Block]:
    # In float32 the last digit would depend on the BLAS kernel, and a last digit can send the
    # search for mixtures to another local maximum.
    exact = block.astype(np.float64)
    shares = (partial_coefficients(exact, basis, frames) for basis in bases)
    return [share.astype(np.float32) for share in shares]
