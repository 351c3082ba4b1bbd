"""Turn a movie that is stored frame by frame into the whole traces of one tile at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import call, itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from dask.typing import Key
from numpy.typing import NDArray

from zclust.clustering.labels import Rows, runs_of
from zclust.imaging.graph import Graph
from zclust.imaging.span import Span
from zclust.imaging.traces import STAGE, Traces
from zclust.jit import kernel
from zclust.progress import Progress
from zclust.sources.tile_store import Frames, TileStore
from zclust.sources.tiling import Tile

T = TypeVar("T")


class TileTraces:
    """The z-scores of each tile's pixels, as 16-bit integers of shape (frames, pixels).

    On this machine the movie is read once, into a store that holds it tile by tile. On a
    cluster the workers exchange the pieces once and keep the tiles. Only results come here.

    If the movie is binned in time, each bin gives two frames: the mean of its even and of its odd
    unbinned frames. A transient can be shorter than a bin, and only those then repeat it.

    Attributes
    ----------
    unit : (n,)
        The intensity that 1 stands for, in each masked pixel.
    weights
        The share of a binned frame that each of its one or two frames has.
    """

    def __init__(self, traces: Traces, sd: Rows, tiles: Sequence[Tile]) -> None:
        self._traces, self.tiles = traces, tiles
        grid = traces.frames.grid
        even = -(-grid.time_bin // 2) / grid.time_bin
        self.weights = (1.0,) if grid.time_bin == 1 else (even, 1 - even)
        self.n_frames = len(self.weights) * grid.n_frames
        # No z-score exceeds the root of the number of frames. Those of half a bin get twice that.
        self.unit = (sd * (2 * math.sqrt(grid.n_frames) / 2**15)).clip(1e-30).astype(np.float32)
        self._store: TileStore | None = None
        self._on_cluster: dict[Key, Any] = {}

    def map(
        self,
        function: Callable[..., T],
        tiles: Sequence[Tile],
        stage: str,
        progress: Progress,
        *more: Sequence[Any],
    ) -> list[T]:
        """Return ``function(tile, frames, ...)`` for some of the tiles, each as a task of its own.

        Each sequence in ``more`` gives every tile one further argument.
        """
        chunks, numbers = self._traces.frames.chunks, [self.tiles.index(tile) for tile in tiles]
        if chunks.client is None:
            self._store = store = self._store or self._stored(progress)
            graph = Graph()
            traces: Iterable[Key] = (graph.add(partial(store.read, k)) for k in numbers)
        else:
            self._on_cluster = self._on_cluster or self._shuffled(progress)
            graph, every = Graph(self._on_cluster, chunks.client), list(self._on_cluster)
            traces = (every[k] for k in numbers)
        shared = graph.constant(function)
        keys = [
            graph.add(call, shared, graph.constant(tile), own, *map(graph.constant, others))
            for tile, own, *others in zip(tiles, traces, *more, strict=True)
        ]
        return graph.gather(keys, stage, progress)

    def _spans(self, graph: Graph) -> Iterator[list[Key]]:
        """Add the tasks of each span only as it is asked for, so that few are in memory at once."""
        frames = self._traces.frames
        versions = [frames, frames.alternate()][: len(self.weights)]
        return map(list, zip(*(each.spans(graph) for each in versions), strict=True))

    def _cutter(self) -> "_Cutter":
        traces, shape = self._traces, self._traces.frames.grid.planes_shape
        size, parts = shape[1] * shape[2], dict[int, list[_PlanePart]]()
        for number, tile in enumerate(self.tiles):
            planes, places = np.divmod(traces.pixels[tile.rows], size)
            for run in runs_of(planes):
                part = _PlanePart(number, run.start, places[run].astype(np.uint32))
                parts.setdefault(int(planes[run.start]), []).append(part)
        mean, gain = np.zeros((2, shape[0], size), np.float32)
        mean.flat[traces.pixels], gain.flat[traces.pixels] = traces.mean, np.reciprocal(self.unit)
        return _Cutter(parts, [len(tile.rows) for tile in self.tiles], mean, gain, self.weights[0])

    def _shuffled(self, progress: Progress) -> dict[Key, Any]:
        """Have the workers put each tile together, and return the futures in the tiles' order."""
        graph, numbers = self._traces.frames.chunks.graph(), range(len(self.tiles))
        cutter, pieces, steps = graph.constant(self._cutter()), [], []
        for spans in self._spans(graph):
            cut = graph.add(_Cutter.pieces, cutter, spans)
            pieces.append([graph.add(itemgetter(k), cut) for k in numbers])
            steps.append(cut)
        tiles = [graph.add(np.concatenate, [*own]) for own in zip(*pieces, strict=True)]
        return graph.persist(tiles, steps, STAGE, progress)

    def _stored(self, progress: Progress) -> TileStore:
        cutter = self._cutter()
        store = TileStore(self.n_frames, cutter.sizes)

        def write(spans: list[Span]) -> None:
            for number, piece in cutter(spans):
                store.write(number, spans[0].start * len(spans), piece)

        graph = self._traces.frames.chunks.graph()
        graph.gather([graph.add(write, span) for span in self._spans(graph)], STAGE, progress)
        return store


class _PlanePart(NamedTuple):
    """Those of a tile's pixels, from the ``start``-th on, that lie in one plane."""

    tile: int
    start: int
    places: NDArray[np.uint32]


@dataclass(frozen=True, eq=False)
class _Cutter:
    """Cuts a span into the tiles' pieces.

    Attributes
    ----------
    parts, sizes
        The parts of tiles in each plane, and each tile's number of pixels.
    mean, gain : (planes, pixels)
        What turns a frame into integers.
    even
        The weight of the even unbinned frames.
    """

    parts: dict[int, list[_PlanePart]]
    sizes: list[int]
    mean: Rows
    gain: Rows
    even: float

    def pieces(self, spans: list[Span]) -> dict[int, Frames]:
        """Return every tile's piece of a span."""
        return dict(self(spans))

    def __call__(self, spans: list[Span]) -> Iterator[tuple[int, Frames]]:
        """Yield each tile's number and its piece of a span, as soon as that is complete.

        A second span holds the means of the even unbinned frames.
        """
        pieces: dict[int, list[tuple[int, Frames]]] = {}
        for plane, parts in self.parts.items():
            places = np.concatenate([part.places for part in parts])
            frames = self._integers(spans, plane, places)
            edges = np.cumsum([len(part.places) for part in parts])[:-1]
            for (tile, start, _), own in zip(parts, np.hsplit(frames, edges), strict=True):
                pieces.setdefault(tile, []).append((start, own.copy()))
                if sum(each.shape[1] for _, each in pieces[tile]) == self.sizes[tile]:
                    in_order = [each for _, each in sorted(pieces.pop(tile), key=itemgetter(0))]
                    yield tile, np.hstack(in_order) if in_order[1:] else in_order[0]

    def _integers(self, spans: list[Span], plane: int, places: NDArray[np.uint32]) -> Frames:
        values = [span.plane(plane).reshape(len(span), -1) for span in spans]
        out = np.empty((len(values[0]), len(spans), len(places)), np.int16)
        mean, gain, image = (
            self.mean[plane],
            self.gain[plane],
            np.empty_like(values[0][0], np.int16),
        )
        _quantise(values[0], values[-1], self.even, mean, gain, places, image, out)
        return out.reshape(-1, len(places))


@kernel(
    "float32[:, :], float32[:, :], float, float32[:], float32[:], uint32[:], int16[:], "
    "int16[:, :, :]"
)
def _quantise(
    whole: Rows,
    first: Rows,
    even: float,
    mean: Rows,
    gain: Rows,
    places: NDArray[np.uint32],
    image: Frames,
    out: Frames,
) -> None:
    """Round each frame whole, into ``image``, so that its pixels are gathered from the cache."""
    top = np.float32(2**15 - 1)
    for frame in range(len(whole)):
        for part in range(out.shape[1]):
            # The mean of the odd frames is what is left of the whole without the even ones.
            of_whole = np.float32(1 / (1 - even) if part else 0)
            a, b, row = first[frame], whole[frame], out[frame, part]
            for k in range(len(image)):
                value = (a[k] - mean[k] + of_whole * (b[k] - a[k])) * gain[k]
                image[k] = np.int32(np.rint(min(max(value, -top), top)))
            for k in range(len(places)):
                row[k] = image[places[k]]
