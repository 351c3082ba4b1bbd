"""Turn a movie that is stored frame by frame into the whole traces of one tile at a time."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import call, itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from dask.typing import Key
from numpy.typing import NDArray

from zclust.clustering.labels import Rows
from zclust.errors import OutputError
from zclust.imaging.graph import Graph
from zclust.imaging.span import Span
from zclust.imaging.traces import Traces
from zclust.jit import kernel
from zclust.progress import Progress
from zclust.sources.tiling import Tile

T = TypeVar("T")
Frames = NDArray[np.int16]

IN_MEMORY_BYTES = 2**26


class TileTraces:
    """The z-scores of each tile's pixels, as 16-bit integers of shape (frames, pixels).

    On this machine the movie is read once, into a temporary file that holds it tile by tile. On a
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
        self._starts = np.cumsum([0, *(2 * self.n_frames * len(tile.rows) for tile in tiles)])
        self._file: Any = None
        self._on_cluster: dict[Key, Any] = {}
        self._lock = threading.Lock()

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
            if self._file is None:
                self._store(progress)
            graph = Graph()
            traces: Iterable[Key] = (graph.add(partial(self._read, k)) for k in numbers)
        else:
            self._on_cluster = self._on_cluster or self._shuffled()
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
        traces, tiles = self._traces, self.tiles
        size = math.prod(traces.frames.grid.shape[-2:])
        parts: dict[int, list[_PlanePart]] = {}
        for number, tile in enumerate(tiles):
            planes, places = np.divmod(traces.pixels[tile.rows], size)
            for start, stop in pairwise(np.flatnonzero(np.diff(planes, prepend=-1, append=-1))):
                rows = tile.rows[start:stop]
                scaling = traces.mean[rows], np.reciprocal(self.unit[rows])
                part = _PlanePart(
                    number, int(start), places[start:stop].astype(np.uint32), *scaling
                )
                parts.setdefault(int(planes[start]), []).append(part)
        return _Cutter(parts, [len(tile.rows) for tile in tiles], self.weights[0])

    def _shuffled(self) -> dict[Key, Any]:
        """Have the workers put each tile together, and return the futures in the tiles' order."""
        graph, numbers = self._traces.frames.chunks.graph(), range(len(self.tiles))
        cutter, pieces = graph.constant(self._cutter()), []
        for spans in self._spans(graph):
            cut = graph.add(_Cutter.pieces, cutter, spans)
            pieces.append([graph.add(itemgetter(k), cut) for k in numbers])
        return graph.persist(
            [graph.add(np.concatenate, [*own]) for own in zip(*pieces, strict=True)]
        )

    def _store(self, progress: Progress) -> None:
        file = tempfile.SpooledTemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        cutter = self._cutter()

        def write(spans: list[Span]) -> None:
            for number, piece in cutter(spans):
                start = self._starts[number]
                with self._lock:
                    file.seek(start + spans[0].start * len(spans) * piece[0].nbytes)
                    try:
                        whole = file.write(piece.data) == piece.nbytes
                    except OSError:
                        whole = False
                if not whole:
                    raise OutputError(
                        f"The search needs {self._starts[-1] / 1e9:.1f} GB in the temporary folder "
                        f"{tempfile.gettempdir()}. Free some space there, name another folder in "
                        "the environment variable TMPDIR, or raise --bin."
                    )

        if self._starts[-1] > IN_MEMORY_BYTES:
            file.rollover()
        graph = self._traces.frames.chunks.graph()
        keys = [graph.add(write, span) for span in self._spans(graph)]
        graph.gather(keys, "Reading traces", progress)
        self._file = file

    def _read(self, k: int) -> Frames:
        frames = np.empty((self.n_frames, len(self.tiles[k].rows)), np.int16)
        with self._lock:
            self._file.seek(self._starts[k])
            if self._file.readinto(frames.data) != frames.nbytes:
                raise OSError("its temporary copy is cut short")
        return frames


class _PlanePart(NamedTuple):
    """Those of a tile's pixels, from the ``start``-th on, that lie in one plane."""

    tile: int
    start: int
    places: NDArray[np.uint32]
    mean: Rows
    gain: Rows


@dataclass(frozen=True, eq=False)
class _Cutter:
    """The parts in each plane, each tile's number of pixels, and the weight of the even frames."""

    parts: dict[int, list[_PlanePart]]
    sizes: list[int]
    even: float

    def pieces(self, spans: list[Span]) -> dict[int, Frames]:
        """Return every tile's piece of a span."""
        return dict(self(spans))

    def __call__(self, spans: list[Span]) -> Iterator[tuple[int, Frames]]:
        """Yield each tile's number and its piece of a span, as soon as that is complete.

        A second span holds the means of the even unbinned frames.
        """
        pieces: dict[int, Frames] = {}
        missing, count = list(self.sizes), len(spans[0])
        for plane, parts in self.parts.items():
            values = [span.plane(plane).reshape(count, -1) for span in spans]
            for number, start, places, mean, gain in parts:
                if number not in pieces:
                    pieces[number] = np.empty((count, len(spans), self.sizes[number]), np.int16)
                scratch = np.empty((2, len(places)), np.float32)
                _quantise(
                    values[0],
                    values[-1],
                    places,
                    mean,
                    gain,
                    self.even,
                    start,
                    scratch,
                    pieces[number],
                )
                missing[number] -= len(places)
                if not missing[number]:
                    yield number, pieces.pop(number).reshape(-1, self.sizes[number])


@kernel(
    "float32[:, :], float32[:, :], uint32[:], float32[:], float32[:], float, int, "
    "float32[:, :], int16[:, :, :]"
)
def _quantise(
    whole: Rows,
    first: Rows,
    places: NDArray[np.uint32],
    mean: Rows,
    gain: Rows,
    even: float,
    start: int,
    scratch: Rows,
    out: Frames,
) -> None:
    """Gathering is a loop of its own, so that the compiler can vectorise the arithmetic."""
    top, a, b = np.float32(2**15 - 1), scratch[0], scratch[1]
    for frame in range(len(whole)):
        for k in range(len(places)):
            a[k] = first[frame, places[k]]
        for part in range(out.shape[1]):
            if part:  # The mean of the odd frames is what is left of the whole without the even.
                of_whole = np.float32(1 / (1 - even))
                for k in range(len(places)):
                    b[k] = whole[frame, places[k]]
                for k in range(len(places)):
                    a[k] += of_whole * (b[k] - a[k])
            row = out[frame, part, start:]
            for k in range(len(places)):
                row[k] = np.int32(np.rint(min(max((a[k] - mean[k]) * gain[k], -top), top)))
