"""Keep binned frames, so that later passes need not read the movie again."""

import io
import math
import shutil
import tempfile
import threading
import weakref
from contextlib import suppress
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.chunks import Run
from zclust.imaging.grid import Grid, Source
from zclust.imaging.movie import Movie

IN_MEMORY_BYTES = 2**26  # 64 MB: little beside the rest of a run
WORTHWHILE_SHRINKAGE = 4  # binned floats are then half the size of 16-bit frames


def is_costly(movie: Movie) -> bool:
    """Say whether reading a movie is more than copying it: decompressing it, or computing it."""
    if movie.opened_from is not None and isinstance(movie.opened_from[0], np.ndarray):
        return False
    return bool(
        sum(path.stat().st_size for path in movie.files if path.exists()) < movie.data.nbytes
    )


class FrameStore:
    """Binned frames by their sources, so leaving frames out renews only the bins that held them.

    Its file is closed, and so deleted, when the last pass that could use it has let go.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        self._entries: dict[Source, tuple[int, NDArray[np.intp]]] = {}  # offset and margins
        self._lock = threading.Lock()
        weakref.finalize(self, file.close)

    @classmethod
    def of(cls, grid: Grid, *, costly: bool) -> Self | None:
        """Keep small movies in memory, and on disk those that are ``costly`` or much binned."""
        size = 4 * math.prod(grid.shape) * grid.n_frames
        if size <= IN_MEMORY_BYTES:
            return cls(io.BytesIO())
        if costly or grid.time_bin * grid.bin**2 >= WORTHWHILE_SHRINKAGE:
            with suppress(OSError):
                if shutil.disk_usage(tempfile.gettempdir()).free > 4 * size:
                    return cls(tempfile.TemporaryFile(buffering=0))
        return None

    def __contains__(self, source: Source) -> bool:
        return source in self._entries

    def get(self, source: Source, frame: NDArray[np.float32]) -> NDArray[np.intp]:
        """Copy a binned frame into ``frame``, and return its margins."""
        offset, margins = self._entries[source]
        with self._lock:
            self._file.seek(offset)
            if self._file.readinto(frame.data) != frame.nbytes:
                raise OSError("its temporary copy is cut short")
        return margins

    def put(self, sources: list[Source], run: Run) -> Run:
        """Keep binned frames, and pass them on. Those that a full disk refuses are read again."""
        with self._lock, suppress(OSError):
            for source, frame, margins in zip(sources, chain(*run[0]), run[1], strict=True):
                if source not in self._entries:
                    frame = frame.astype(np.float32, copy=False)
                    offset = self._file.seek(len(self._entries) * frame.nbytes)
                    if self._file.write(frame.data) == frame.nbytes:
                        self._entries[source] = offset, margins
        return run
