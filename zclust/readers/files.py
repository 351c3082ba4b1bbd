"""Input files: opened read-only and briefly, and checked against what they were at first."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError

# A scattered read takes up to 1024 buffers, and pays only where the bytes to skip are few.
_SCATTER = 500
_LARGEST_GAP = 2**15
_MAX_PATH = 260


class Stamp(NamedTuple):
    """A file as it was when the recording was opened."""

    path: str
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> Self:
        """Take a file's stamp."""
        try:
            status = path.stat()
        except OSError as error:
            raise unreadable(path, error) from None
        return cls(str(path), status.st_size, status.st_mtime_ns)

    @contextmanager
    def open(self) -> Iterator[FileIO]:
        """Open the file for reading, unless it has changed."""
        try:
            with FileIO(self.path, "r") as file:
                self._compare(os.fstat(file.fileno()))
                yield file
        except FileNotFoundError:
            raise unseen(self.path) from None
        except OSError as error:
            raise unreadable(self.path, error) from None

    def _compare(self, status: os.stat_result) -> None:
        # Another machine may see the same file's time rounded.
        whole_seconds = status.st_mtime_ns % 10**9 == 0 or self.modified % 10**9 == 0
        tolerance = 10**9 if whole_seconds else 1000
        if status.st_size != self.size or abs(status.st_mtime_ns - self.modified) >= tolerance:
            raise _changed(self.path)


def read_into(file: FileIO, offsets: list[int], out: NDArray[Any], stored: np.dtype[Any]) -> None:
    """Fill a contiguous array in native byte order, with an equal share from each offset."""
    flat = out.reshape(-1)
    view, size = flat.view(np.uint8).data, flat.nbytes // len(offsets)
    if offsets == list(range(offsets[0], offsets[0] + flat.nbytes, size)):
        offsets, size = offsets[:1], flat.nbytes
    shares = [view[start : start + size] for start in range(0, len(view), size)]
    for start in range(0, len(offsets), _SCATTER):
        some = offsets[start : start + _SCATTER], shares[start : start + _SCATTER]
        if not _scatter(file, *some):
            for offset, share in zip(*some, strict=True):
                _fill(file, offset, share)
    if not stored.isnative:
        # A cast onto itself swaps several times faster than byteswap, and releases the GIL.
        flat[:] = flat.view(stored)


def _scatter(file: FileIO, offsets: list[int], shares: list[memoryview]) -> bool:
    """Read pages that lie close together in one system call, if the system has such a call."""
    size = len(shares[0])
    gaps = [later - earlier - size for earlier, later in pairwise(offsets)]
    preadv = getattr(os, "preadv", None)
    if not (preadv and gaps and 0 <= min(gaps) <= max(gaps) <= _LARGEST_GAP):
        return False
    waste = memoryview(bytearray(max(gaps)))
    buffers = [shares[0]]
    for gap, share in zip(gaps, shares[1:], strict=True):
        buffers += [waste[:gap], share]
    try:
        return bool(preadv(file.fileno(), buffers, offsets[0]) == offsets[-1] + size - offsets[0])
    except OSError:  # macOS refuses over 2 GiB at once. A real fault recurs in the plain read.
        return False


def _fill(file: FileIO, offset: int, view: memoryview) -> None:
    file.seek(offset)
    while (count := file.readinto(view)) != len(view):
        if not count:
            raise _changed(str(file.name))
        view = view[count:]


@contextmanager
def explained(
    path: str | Path, remedy: str = "Copy or save it again", format: str = ""
) -> Iterator[None]:
    """Turn a library's failure on a file into an error for the user."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library fails in ways of its own.
        path, cause = Path(path), str(error)[:120] or type(error).__name__
        raise InputError(
            f"{path.name} cannot be read as {format or path.suffix[1:].upper()}: it is empty, cut "
            f"off, damaged or of another format ({cause}). {remedy}."
        ) from None


def _changed(path: str) -> InputError:
    return InputError(
        f"{path} has changed since it was opened. Wait until it is fully written, then open it "
        "again."
    )


def unseen(path: str) -> InputError:
    """Return the error for a file that was there at first, or on another machine."""
    return InputError(
        f"{path} can no longer be found. Check that it was not moved and that its drive is "
        "connected; on a cluster, every worker must see it under this same path."
    )


def unreadable(path: str | Path, error: OSError) -> InputError:
    """Return the error for a file that the system will not open."""
    if isinstance(error, FileNotFoundError):
        if sys.platform == "win32" and len(str(path)) >= _MAX_PATH:
            return InputError(
                f"{path} does not exist, or Windows hides it because its path has {_MAX_PATH} "
                "characters or more. Move the recording to a shorter path, or enable long paths."
            )
        return InputError(f"{path} does not exist. Check the path.")
    return InputError(
        f"{path} cannot be read ({error.strerror or error}). Check its permissions and its drive."
    )
