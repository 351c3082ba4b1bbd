"""Arrays stored as bare bytes: NumPy's .npy, CaImAn's .mmap, and the streams of other formats."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.readers.arrays import array_recording
from zclust.readers.files import Stamp, explained, read_into
from zclust.readers.recording import NoMovieError, Recording
from zclust.settings.reading import Reading
from zclust.wording import counted

_SLAB_BYTES = 2**24
_CAIMAN = re.compile(r"d1_(\d+)_d2_(\d+)_d3_(\d+)_order_([CF])_frames_(\d+)_?\.mmap$")


@dataclass(frozen=True)
class FileArray:
    """A C-ordered array in a file, which is open only while it is being sliced."""

    stamp: Stamp
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # Where time is not the first axis, every read crosses the whole file, so reads are long.
    chunks: tuple[int, ...] | None = None

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        spans = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        out = np.empty([len(span) for span in spans], self.dtype.newbyteorder("="))
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        rows = spans[0]
        with self.stamp.open() as file:
            if out.shape[1:] == self.shape[1:] and rows.step == 1:
                read_into(file, [self.offset + rows.start * row_bytes], out, self.dtype)
                return out
            # A mapped slab touches only the bytes wanted, and keeps few of them resident.
            count = max(1, _SLAB_BYTES // (row_bytes * rows.step))
            for start in range(0, len(rows), count):
                some = rows[start : start + count]
                shape = (some[-1] - some[0] + 1, *self.shape[1:])
                slab = np.memmap(file, self.dtype, "r", self.offset + some[0] * row_bytes, shape)
                out[start : start + count] = slab[:: rows.step, *key[1:]]
                del slab
        return out


def binary_recording(
    format: str,
    path: Path,
    shape: tuple[int | None, *tuple[int, ...]],
    dtype: np.dtype[Any],
    labels: str,
    reading: Reading,
    offset: int = 0,
) -> Recording:
    """Return the recording in a file of bare numbers. A first length of None fills the file."""
    stamp = Stamp.of(path)
    row_bytes = math.prod(shape[1:]) * dtype.itemsize
    rows, rest = divmod(stamp.size - offset, row_bytes or 1)
    claimed = rows + bool(rest) if shape[0] is None else shape[0]
    if row_bytes and rows < 1 and (claimed or shape[0] is None):
        raise InputError(
            f"{path.name} is empty or cut off, or claims an impossible size: it has {stamp.size:,} "
            f"bytes, and one slice needs {row_bytes:,}. Copy or save it again."
        )
    stored = (min(rows, claimed), *shape[1:])
    named = reading.axes if reading.axes and len(reading.axes) == len(shape) else labels
    array = FileArray(stamp, offset, stored, dtype, stored if named[:1] in ("X", "Y") else None)
    recording = array_recording(format, array, reading, path=path, labels=labels, claimed=claimed)
    if shape[0] is not None and rows > claimed and not offset:
        raise InputError(
            f"{path.name} is larger than {counted(claimed, 'frame')} would be, so its size or "
            "pixel type is not what its metadata say. Save it again."
        )
    return recording


def read_npy_header(stamp: Stamp) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return a .npy file's shape, whether it is in Fortran order, its dtype and its offset."""
    with stamp.open() as file, explained(stamp.path, "Save it again with numpy.save"):
        if np.lib.format.read_magic(file) == (1, 0):
            return *np.lib.format.read_array_header_1_0(file), file.tell()
        return *np.lib.format.read_array_header_2_0(file), file.tell()


def read_npy(path: Path, reading: Reading) -> Recording:
    """Read a NumPy file."""
    shape, is_fortran, dtype, offset = read_npy_header(Stamp.of(path))
    if dtype.kind not in "buif" or len(shape) < 2 or min(shape) < 1:
        raise NoMovieError(
            f"{path.name} holds {dtype} values of shape {shape}, so it is not a movie. A movie is "
            "an array of numbers with the axes (time, rows, columns)."
        )
    if not is_fortran:
        return binary_recording(
            "NumPy file", path, (shape[0], *shape[1:]), dtype, "", reading, offset
        )
    # Fortran order is C order with the axes reversed.
    axes = reading.axes or {2: "YX", 3: "TYX", 4: "TZYX"}.get(len(shape), "")
    if len(axes) != len(shape):
        raise InputError(f"{path.name} has the shape {shape}. Name each of its axes with --axes.")
    reverse = reading.model_copy(update={"axes": axes[::-1]})
    return binary_recording(
        "NumPy file", path, (shape[-1], *shape[-2::-1]), dtype, "", reverse, offset
    )


def read_caiman(path: Path, reading: Reading) -> Recording:
    """Read a CaImAn memory map: pixels by time, in the order of its name, with rows fastest."""
    name = _CAIMAN.search(path.name)
    if not name:
        raise InputError(
            f"{path.name} has lost the part of its name in which CaImAn keeps the size, such as "
            "_d1_512_d2_512_d3_1_order_F_frames_1000.mmap. Restore the name."
        )
    height, width, planes, frames = (int(name[group]) for group in (1, 2, 3, 5))
    sizes = {"T": frames, "Z": planes, "X": width, "Y": height}
    labels = ("TZXY" if name[4] == "F" else "ZXYT").replace("Z", "Z" * (planes > 1))
    first, *rest = (sizes[axis] for axis in labels)
    return binary_recording("CaImAn", path, (first, *rest), np.dtype("<f4"), labels, reading)
