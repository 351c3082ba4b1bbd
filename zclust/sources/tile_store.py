"""Where the tiles' traces wait on this machine: in memory, or in temporary files."""

import tempfile
import threading
import weakref
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zclust.errors import OutputError

Frames = NDArray[np.int16]

IN_MEMORY_BYTES = 2**26
FILES = 7  # a file takes one writer at a time, so neighbouring tiles lie in different ones


class TileStore:
    """An array (frames, pixels) of 16-bit integers for each tile. Any thread may use it."""

    def __init__(self, n_frames: int, sizes: Sequence[int]) -> None:
        self._shapes = [(n_frames, size) for size in sizes]
        self._bytes = 2 * n_frames * np.array(sizes, np.int64)
        self._files = [tempfile.SpooledTemporaryFile(buffering=0) for _ in range(FILES)]  # noqa: SIM115
        self._locks = [threading.Lock() for _ in range(FILES)]
        for file in self._files:
            weakref.finalize(self, file.close)
            if self._bytes.sum() > IN_MEMORY_BYTES:
                file.rollover()

    def write(self, tile: int, first_frame: int, frames: Frames) -> None:
        """Keep some consecutive frames of a tile."""
        file = self._files[tile % FILES]
        with self._locks[tile % FILES]:
            file.seek(self._start(tile) + first_frame * frames[0].nbytes)
            try:
                whole = file.write(frames.data) == frames.nbytes
            except OSError:
                whole = False
        if not whole:
            raise OutputError(
                f"The search needs {self._bytes.sum() / 1e9:.1f} GB in the temporary folder "
                f"{tempfile.gettempdir()}. Free some space there, name another folder in "
                "the environment variable TMPDIR, or raise --bin."
            )

    def read(self, tile: int) -> Frames:
        """Return all the frames of a tile."""
        file, frames = self._files[tile % FILES], np.empty(self._shapes[tile], np.int16)
        with self._locks[tile % FILES]:
            file.seek(self._start(tile))
            if file.readinto(frames.data) != frames.nbytes:
                raise OSError("its temporary copy is cut short")
        return frames

    def _start(self, tile: int) -> int:
        return int(self._bytes[tile % FILES : tile : FILES].sum())
