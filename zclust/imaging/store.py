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
from zclust.imaging.spans import Source

IN_MEMORY_BYTES = 2**26
WORTHWHILE_SHRINKAGE = 4


class SpanStore:
    """Small movies stay in memory. Those that binning shrinks, or ``costly`` ones, go to a file.

    Frames are kept by their sources, so leaving frames out renews only the bins that held them.
    The file has no name and vanishes with the process. If the disk fills, frames are read again.
    """

    def __init__(self, grid: Grid, *, costly: bool = False) -> None:
        self._frame_bytes = 4 * math.prod(grid.shape)
        size = self._frame_bytes * grid.n_frames
        self._held: dict[Source, NDArray[np.float32]] | None = None
        self._entries: dict[Source, tuple[int, NDArray[np.intp]]] = {}  # offset and margins
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        if size <= IN_MEMORY_BYTES:
            self._held = {}
        elif costly or grid.time_bin * grid.bin**2 >= WORTHWHILE_SHRINKAGE:
            with suppress(OSError):
                if shutil.disk_usage(tempfile.gettempdir()).free > 4 * size:
                    self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

    @property
    def keeps(self) -> bool:
        """Whether frames are kept at all."""
        return self._held is not None or self._file is not None

    def get(self, source: Source, frame: NDArray[np.float32]) -> NDArray[np.intp] | None:
        """Copy a binned frame into ``frame`` and return its margins, if it is kept."""
        with self._lock:
            if source not in self._entries:
                return None
            offset, margins = self._entries[source]
            if self._held is not None:
                frame[...] = self._held[source]
                return margins
            assert self._file is not None
            self._file.seek(offset)
            whole = self._file.readinto(frame.data) == frame.nbytes  # type: ignore[attr-defined]
        return margins if whole else None

    def put(
        self, sources: list[Source], frames: NDArray[np.float32], margins: NDArray[np.intp]
    ) -> None:
        """Keep binned frames and their margins, if there is room."""
        with self._lock, suppress(OSError):
            for source, frame, margin in zip(sources, frames, margins, strict=True):
                if source in self._entries or not self.keeps:
                    continue
                offset = len(self._entries) * self._frame_bytes
                if self._held is not None:
                    self._held[source] = frame
                elif self._file is not None:
                    self._file.seek(offset)
                    if self._file.write(frame.data) != frame.nbytes:
                        return
                self._entries[source] = offset, margin

    def close(self) -> None:
        """Give the space back."""
        with self._lock:
            if self._file is not None:
                self._file.close()
            self._file = self._held = None
            self._entries = {}

    __del__ = close
