"""Turn a movie that is stored frame by frame into the whole traces of one tile at a time."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import call
from typing import Any, TypeVar

import numpy as np
from dask.typing import Key
from numpy.typing import NDArray

from zclust.clustering.labels import Rows
from zclust.errors import OutputError
from zclust.imaging.frames import Span
from zclust.imaging.graph import Graph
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
    cluster the workers exchange the pieces, and nothing comes here but the results.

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
            graph = chunks.graph()
            cutters = [graph.constant(self._cutter(k)) for k in numbers]
            pieces = [
                [graph.add(call, cut, span) for cut in cutters] for span in self._spans(graph)
            ]
            traces = (graph.add(np.concatenate, list(own)) for own in zip(*pieces, strict=True))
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

    def _cutter(self, k: int) -> Callable[[list[Span]], Frames]:
        traces, rows = self._traces, self.tiles[k].rows
        pixels = traces.pixels[rows].astype(np.int64)
        return partial(
            _cut, pixels, traces.mean[rows], np.reciprocal(self.unit[rows]), self.weights[0]
        )

    def _store(self, progress: Progress) -> None:
        file = tempfile.SpooledTemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        cutters = [self._cutter(k) for k in range(len(self.tiles))]

        def write(spans: list[Span]) -> None:
            for start, cutter in zip(self._starts, cutters, strict=False):
                piece = cutter(spans)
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


def _cut(
    pixels: NDArray[np.int64], mean: Rows, gain: Rows, even: float, spans: list[Span]
) -> Frames:
    """Return a tile's part of a span. A second span holds the means of the even unbinned frames."""
    whole, first = (
        np.ascontiguousarray(each.frames).reshape(len(each.frames), -1)
        for each in (spans[0], spans[-1])
    )
    piece = np.empty((len(whole), len(spans), len(pixels)), np.int16)
    _quantise(whole, first, pixels, mean, gain, even, piece)
    return piece.reshape(-1, len(pixels))


@kernel("float32[:, :], float32[:, :], int64[:], float32[:], float32[:], float, int16[:, :, :]")
def _quantise(
    whole: Rows,
    first: Rows,
    pixels: NDArray[np.int64],
    mean: Rows,
    gain: Rows,
    even: float,
    out: Frames,
) -> None:
    top = np.float32(2**15 - 1)
    for frame in range(len(whole)):
        for part in range(out.shape[1]):
            # The mean of the odd frames is what is left of the whole without the even ones.
            of_whole = np.float32(1 / (1 - even) if part else 0)
            of_first, a, b, row = (
                np.float32(1) - of_whole,
                whole[frame],
                first[frame],
                out[frame, part],
            )
            for k in range(len(pixels)):
                value = of_whole * (a[pixels[k]] - mean[k]) + of_first * (b[pixels[k]] - mean[k])
                row[k] = np.rint(min(max(value * gain[k], -top), top))
