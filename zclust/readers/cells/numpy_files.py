"""Traces in NumPy's files: a matrix in a .npy, or a matrix and its annotations in a .npz."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.readers.cells.found import AmbiguousTableError, StoredArray, StoredTraces, numbered
from zclust.readers.cells.orientation import SAMPLE_SIDE, CellsIn, find_orientation
from zclust.readers.files import Stamp, explained
from zclust.readers.recording import positive
from zclust.settings.reading import Reading
from zclust.wording import listing

SUFFIXES = (".npy", ".npz")
_TIMES = ("times", "time", "t", "timestamps")
_RATES = ("fps", "fs", "frame_rate", "rate")


@contextmanager
def stored_array(path: Path, name: str = "") -> Iterator[StoredArray]:
    """Open the numbers in a .npy file, or those of one name in a .npz file."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(Stamp.of(path).open())
        stack.enter_context(explained(path, "Save it again with numpy.save or numpy.savez"))
        if name:
            archive = stack.enter_context(zipfile.ZipFile(file))
            file = stack.enter_context(archive.open(f"{name}.npy"))
        shape, is_fortran, dtype = _header(file)
        if dtype.kind not in "buif":
            raise InputError(f"{path.name} holds {dtype} values. Save the traces as numbers.")
        offset, width = file.tell(), math.prod(shape[:-1] if is_fortran else shape[1:])

        def rows(span: slice) -> NDArray[Any]:
            file.seek(offset + span.start * width * dtype.itemsize)
            count = span.stop - span.start
            data = file.read(count * width * dtype.itemsize)
            return np.frombuffer(data, dtype).reshape(count, width)

        yield StoredArray(shape, rows, is_fortran)


def read_traces(path: Path, reading: Reading) -> StoredTraces:
    """Read a matrix. An archive may add ``times`` or ``fps``, ``ids``, and positions ``xy``."""
    name, extras = _contents(path, reading) if path.suffix.lower() == ".npz" else ("", {})
    seconds = next((extras[key].ravel() for key in _TIMES if key in extras), None)
    ids, xy = extras.get("ids"), extras.get("xy")
    with stored_array(path, name) as array:
        if len(array.shape) != 2 or min(array.shape) < 1:
            raise InputError(
                f"{path.name} holds an array of shape {array.shape}, which is not a table of "
                "traces. Save a matrix with a row per cell and a column per frame."
            )
        cells_in = reading.cells_in or _shown_by(array.shape, seconds, xy if ids is None else ids)
        notices: list[Notice] = []
        if not cells_in:
            corner = array.corner(SAMPLE_SIDE)
            cells_in, notices = find_orientation(path.name, array.shape, corner, "rows")
        values = array.copy_traces(cells_in_rows=cells_in == "rows")
    count, length = values.shape
    for key, extra, shape in (
        ("times", seconds, (length,)),
        ("ids", ids, (count,)),
        ("xy", xy, (count, 2)),
    ):
        if extra is not None and (
            extra.shape != shape or (key != "ids" and extra.dtype.kind not in "iuf")
        ):
            raise InputError(
                f"{path.name} has {count:,} cells of {length:,} frames, so its {key} should be "
                f"numbers of shape {shape}, not {extra.dtype} of {extra.shape}. Correct them."
            )
    rates = (positive(extras[key].flat[0]) for key in _RATES if np.size(extras.get(key, ())) == 1)
    rate = next(rates, None)
    return StoredTraces(
        "NumPy file",
        values,
        numbered(count) if ids is None else ids.astype(str).tolist(),
        seconds=None if seconds is None else seconds.astype(np.float64),
        interval=1 / rate if rate else None,
        positions=None if xy is None else xy[:, ::-1].astype(np.float64),
        remarks=[f"Dataset: {name}."] * bool(name) + [f"The cells are in its {cells_in}."],
        notices=notices,
    )


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _contents(path: Path, reading: Reading) -> tuple[str, dict[str, NDArray[Any]]]:
    """Return the name of an archive's traces, and the arrays that say something about them."""
    matrices, extras = [], {}
    with Stamp.of(path).open() as file, explained(path), zipfile.ZipFile(file) as archive:
        for name in (member[:-4] for member in archive.namelist() if member.endswith(".npy")):
            with archive.open(f"{name}.npy") as member:
                shape, _, dtype = _header(member)
                if name in (*_TIMES, *_RATES, "ids", "xy") and not dtype.hasobject:
                    member.seek(0)
                    extras[name] = np.lib.format.read_array(member, allow_pickle=False)
                elif len(shape) == 2 and dtype.kind in "buif":
                    matrices.append(name)
    if not matrices:
        raise InputError(f"{path.name} holds no matrix. Save the traces in it as 'traces'.")
    wanted = reading.dataset or ("traces" if len(matrices) > 1 else matrices[0])
    if wanted not in matrices:
        raise AmbiguousTableError(
            f"{path.name} has no traces called {wanted!r}. Set --dataset to one of: "
            f"{listing(matrices, 10)}.",
            {name: {"dataset": name} for name in matrices},
        )
    return wanted, extras


def _shown_by(
    shape: tuple[int, ...], per_frame: NDArray[Any] | None, per_cell: NDArray[Any] | None
) -> CellsIn | None:
    """Return where the cells are, if the length of an annotation shows it."""
    if shape[0] == shape[1]:
        return None
    if per_frame is not None and len(per_frame) in shape:
        return "rows" if len(per_frame) == shape[1] else "columns"
    if per_cell is not None and per_cell.ndim and len(per_cell) in shape:
        return "rows" if len(per_cell) == shape[0] else "columns"
    return None
