"""Keep binned frames, so that later passes need not read the movie again."""

import math
import shutil
import tempfile
import threading
from contextlib import suppress
from typing import IO

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.grid import Grid
from zclust.imaging.spans import Span

IN_MEMORY_BYTES = 2**26
WORTHWHILE_SHRINKAGE = 4


class SpanStore:
    """Small movies stay in memory, and those that binning shrinks go to a temporary file.

    The file has no name and vanishes with the process. If the disk fills, spans are read again.
    """

    def __init__(self, grid: Grid) -> None:
        self._frame_bytes = 4 * math.prod(grid.shape)
        size = self._frame_bytes * grid.n_frames
        self._spans: dict[int, Span] | None = {} if size <= IN_MEMORY_BYTES else None
        self._written: dict[int, tuple[tuple[int, ...], NDArray[np.intp]]] = {}
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        if self._spans is None and grid.time_bin * grid.bin**2 >= WORTHWHILE_SHRINKAGE:
            with suppress(OSError):
                if shutil.disk_usage(tempfile.gettempdir()).free > 4 * size:
                    self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

    @property
    def keeps(self) -> bool:
        """Whether spans are kept at all."""
        return self._spans is not None or self._file is not None

    def get(self, start: int) -> Span | None:
        """Return the span that begins at a binned frame, if it is kept."""
        if self._spans is not None:
            return self._spans.get(start)
        with self._lock:
            if self._file is None or start not in self._written:
                return None
            shape, margins = self._written[start]
            frames = np.empty(shape, np.float32)
            self._file.seek(start * self._frame_bytes)
            whole = self._file.readinto(frames.data) == frames.nbytes  # type: ignore[attr-defined]
        return Span(start, frames, margins) if whole else None

    def put(self, span: Span) -> None:
        """Keep a span, if there is room."""
        if self._spans is not None:
            self._spans[span.start] = span
        with self._lock, suppress(OSError):
            if self._file is not None:
                self._file.seek(span.start * self._frame_bytes)
                if self._file.write(span.frames.data) == span.frames.nbytes:
                    self._written[span.start] = span.frames.shape, span.margins

    def close(self) -> None:
        """Give the space back."""
        with self._lock:
            if self._file is not None:
                self._file.close()
            self._file = self._spans = None

    __del__ = close
