"""The traces of chosen pixels, held in memory if they fit and otherwise streamed."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from zclust.functional.least_squares import partial_coefficients
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.graph import Graph
from zclust.imaging.span import BAND_PIXELS, Span
from zclust.progress import Progress

T = TypeVar("T")

HELD_BYTES = 2**27  # 128 MB: more would set the peak of a run's memory
TILE_VALUES = 2**23  # coefficients that one task computes
STAGE = "Reading traces"

Block = NDArray[np.float32]
Bands = Iterable[tuple[slice, Block]]
"""The traces of some pixels in one span, a few at a time: which they are, and their block."""


@dataclass(frozen=True, eq=False)
class Traces:
    """The traces of n pixels, each less its mean, in blocks of (n, frames of one span).

    Attributes
    ----------
    pixels : (n,)
        Rising indices into the flattened frame.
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
        function: Callable[[slice, Bands], T],
        consume: Callable[[slice, slice, T], object],
        stage: str,
        progress: Progress,
        tile: int | None = None,
    ) -> None:
        """Call ``consume(rows, frames, function(frames, bands))`` for each span, in order.

        The bands cover all the pixels, or else one ``tile`` of them, from whose first they count.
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
                graph.add(partial(function, frames, _bands(block[rows])))
                for frames, block in zip(spans, self.held, strict=True)
                for rows in tiles
            ]
        places = ((rows, frames) for frames in spans for rows in tiles)
        graph.stream(keys, lambda value: consume(*next(places), value), stage, progress)

    def take(self, rows: NDArray[np.intp], progress: Progress) -> NDArray[np.float32]:
        """Return a few whole traces: (len(rows), m)."""
        if self.held is not None:
            return np.hstack([block[rows] for block in self.held])
        rows, order = np.unique(rows, return_inverse=True)
        function = partial(_block, self.pixels[rows], self.mean[rows])
        return np.hstack(self.frames.map(function, STAGE, progress))[order]

    def project(self, basis: NDArray[np.float64], progress: Progress) -> Block:
        """Return the products (n, k) of the traces with a basis (m, k), from one pass."""
        total = np.zeros((len(self.pixels), basis.shape[1]), np.float32)

        def add(tile: slice, frames: slice, shares: Bands) -> None:
            for rows, share in shares:
                total[tile][rows] += share

        tile = max(TILE_VALUES // basis.shape[1], 1)
        self.stream(partial(_products, basis), add, "Fitting traces", progress, tile)
        return total


def _block(pixels: NDArray[np.intp], mean: Block, span: Span) -> Block:
    return np.concatenate([block for _, block in span.traces(pixels, mean)])


def _bands(block: Block) -> Bands:
    starts = range(0, len(block), BAND_PIXELS)
    return [(slice(at, at + BAND_PIXELS), block[at : at + BAND_PIXELS]) for at in starts]


def _on_span(
    function: Callable[[slice, Bands], T], pixels: NDArray[np.intp], mean: Block, span: Span
) -> T:
    return function(span.rows, span.traces(pixels, mean))


def _products(basis: NDArray[np.float64], frames: slice, bands: Bands) -> list[tuple[slice, Block]]:
    # In float32 the last digit would depend on the BLAS kernel, and a last digit can send the
    # search for mixtures to another local maximum.
    return [
        (rows, partial_coefficients(block.astype(np.float64), basis, frames).astype(np.float32))
        for rows, block in bands
    ]
