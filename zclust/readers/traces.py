"""Traces of cells, with no movie."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zclust.errors import InputError, Notice
from zclust.paths import with_home
from zclust.readers import hdf5
from zclust.readers.binary import read_npy_header
from zclust.readers.cells import caiman, drawn, numpy_files, nwb, suite2p
from zclust.readers.cells.found import (
    AmbiguousTableError,
    StoredArray,
    StoredTraces,
    distinct_ids,
    numbered,
)
from zclust.readers.files import Stamp
from zclust.readers.formats import is_readable
from zclust.readers.names import stem
from zclust.readers.tables import TABLE_SUFFIXES
from zclust.readers.timing import frame_timing
from zclust.settings.reading import Reading
from zclust.wording import counted

__all__ = [
    "TRACE_SUFFIXES",
    "AmbiguousTableError",
    "CellTraces",
    "content_of",
    "read_traces",
    "traces_from_array",
]

TRACE_SUFFIXES = (*TABLE_SUFFIXES, *numpy_files.SUFFIXES, *hdf5.SUFFIXES)
Content = Literal["movie", "traces", "stimulus", "table", "outlines"]


@dataclass(frozen=True, eq=False)
class CellTraces:
    """The traces of a tool's accepted cells, in its order.

    Attributes
    ----------
    values : (cells, frames)
        NaN where a sample is missing.
    ids
        The tool's own number or name for each cell. No two are the same.
    positions : (cells, 2) or (cells, 3)
        As (y, x) or (z, y, x), if the file gives them.
    frame_interval, timestamps, first_frame, recorded_frames
        As in a :class:`~zclust.imaging.movie.Movie`.
    name, paths, files, description, notices
        Likewise.
    """

    values: NDArray[np.float32]
    ids: tuple[str, ...]
    frame_interval: float | None = None
    timestamps: NDArray[np.float64] | None = None
    first_frame: int = 0
    recorded_frames: int | None = None
    positions: NDArray[np.float64] | None = None
    name: str = "traces"
    paths: tuple[Path, ...] = ()
    files: tuple[Path, ...] = ()
    description: str = ""
    notices: tuple[Notice, ...] = ()


def read_traces(path: str | os.PathLike[str], reading: Reading | None = None) -> CellTraces:
    """Read a table, a .npy or .npz file, suite2p's folder, CaImAn's HDF5 file or an NWB file.

    Parameters
    ----------
    reading
        Its ``frames``, ``frame_interval``, ``dataset``, ``plane`` and ``cells_in`` apply.

    Raises
    ------
    AmbiguousTableError
        If the file can be read in several ways. The error lists them.
    InputError
        If it is damaged, or holds something else, such as a stimulus.
    """
    path, reading = Path(with_home(path)).absolute(), reading or Reading()
    found = _read(path, reading)
    name = path.name if path.is_dir() else stem(path)
    return _finished(found, reading, path.name, name, (path,))


def traces_from_array(
    traces: Any, times: ArrayLike | None = None, reading: Reading | None = None
) -> CellTraces:
    """Check a matrix with a row per cell. A DataFrame's index gives the ids.

    ``times`` are each frame's seconds. An array of float32 is used as it is, without a copy.
    """
    reading = reading or Reading()
    remedy = "Give a matrix of numbers with a row per cell and a column per frame."
    try:
        if hasattr(traces, "columns"):
            matrix = traces.to_numpy(np.float32, na_value=np.nan)
        elif np.ma.isMaskedArray(traces):
            matrix = np.ma.filled(traces.astype(np.float32), np.nan)
        else:
            matrix = np.asarray(traces)
            matrix = matrix.astype(np.float32) if matrix.dtype.hasobject else matrix
        seconds = None if times is None else np.asarray(times, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The traces or their times are not numbers ({error}). {remedy}") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "buif":
        raise InputError(f"The traces are {matrix.dtype} of shape {matrix.shape}. {remedy}")
    by_row = reading.cells_in != "columns"
    stored = StoredArray(matrix.shape, matrix.__getitem__)
    is_ready = by_row and matrix.dtype == np.float32
    if not is_ready or any(np.isinf(block).any() for _, block in stored.blocks()):
        matrix = stored.copy_traces(cells_in_rows=by_row)
    if seconds is not None and seconds.shape != matrix.shape[1:]:
        raise InputError(
            f"There are {counted(seconds.size, 'time')} for {counted(len(matrix), 'trace')} of "
            f"{counted(matrix.shape[1], 'frame')}. {remedy}"
        )
    ids = numbered(len(matrix))
    if hasattr(traces, "columns"):
        ids = [str(label) for label in (traces.index if by_row else traces.columns)]
    found = StoredTraces("Array", matrix, ids, seconds)
    return _finished(found, reading, "The array", "traces", ())


def content_of(path: str | os.PathLike[str], reading: Reading | None = None) -> Content | None:
    """Say what a file or a folder holds, from its names and its first rows.

    "table" is one that could be either traces or a stimulus, or that cannot be read. What holds
    both a movie and traces is a "movie", unless ``reading.dataset`` names the traces.
    """
    path, reading = Path(with_home(path)), reading or Reading()
    suffix = path.suffix.lower()
    try:
        if folders := suite2p.find_folders(path):
            return _content_of_suite2p(path, folders, reading)
        if path.is_file() and suffix in TABLE_SUFFIXES:
            from zclust.readers.cells.table_layout import table_content

            return table_content(path, reading.cells_in)
        if suffix == ".npy":
            shape, _, dtype, _ = read_npy_header(Stamp.of(path))
            if dtype.kind == "O":
                return "outlines" if path.name.endswith("_seg.npy") else None
            return "traces" if len(shape) == 2 else "movie"
        if suffix in hdf5.SUFFIXES:
            return _content_of_hdf5(path, reading)
    except (InputError, OSError):
        return "movie"  # Reading it will say what is wrong.
    if suffix == ".npz":
        return "traces"
    if suffix in drawn.SUFFIXES:
        return "outlines"
    return "movie" if is_readable(path) else None


def _content_of_suite2p(path: Path, folders: list[Path], reading: Reading) -> Content:
    if path.is_file():
        return "outlines" if path.name == "stat.npy" else "traces"
    if reading.dataset:
        return "traces"
    has_movie = any((folders[0] / name).exists() for name in ("data.bin", "reg_tif"))
    is_session = path not in (folders[0], folders[0].parent)  # It holds the folder "suite2p".
    return (
        "movie"
        if (is_readable(path) if is_session else has_movie and len(folders) == 1)
        else "traces"
    )


def _content_of_hdf5(path: Path, reading: Reading) -> Content:
    with hdf5.open_hdf5(Stamp.of(path)) as file:
        if caiman.is_result(file):
            return "traces"
        if "nwb_version" not in file.attrs:
            return "movie"
        series = nwb.find(file, "RoiResponseSeries")
        wanted = (reading.dataset or "").strip("/").removesuffix("/data")
        if wanted and any(f"/{wanted}/" in f"/{name}/" for name in series):
            return "traces"
        if hdf5.find_movies(file):
            return "movie"
        return (
            "traces" if series else "outlines" if nwb.find(file, "PlaneSegmentation") else "movie"
        )


def _read(path: Path, reading: Reading) -> StoredTraces:
    stamp, suffix = Stamp.of(path), path.suffix.lower()
    if suite2p.find_folders(path):
        return suite2p.read_traces(path, reading)
    if suffix in TABLE_SUFFIXES:
        from zclust.readers.cells import table

        return table.read_traces(path, reading)
    if suffix in numpy_files.SUFFIXES:
        return numpy_files.read_traces(path, reading)
    if suffix in hdf5.SUFFIXES:
        with hdf5.open_hdf5(stamp) as file:
            if caiman.is_result(file):
                return caiman.read_traces(file, path, reading)
            if "nwb_version" in file.attrs:
                return nwb.read_traces(file, path, reading)
    raise InputError(
        f"{path.name} holds no traces that can be read. Give a CSV table or a workbook, a .npy or "
        ".npz file, suite2p's folder, CaImAn's HDF5 file or an NWB file."
    )


def _finished(
    found: StoredTraces, reading: Reading, source: str, name: str, paths: tuple[Path, ...]
) -> CellTraces:
    """Apply the user's options to what was read, and describe it."""
    count, total = found.values.shape
    if not count:
        raise InputError(" ".join([f"{source}: there is no accepted cell.", *found.remarks]))
    if total < 2:
        raise InputError(f"{source} has {counted(total, 'frame')}. Give a trace for each cell.")
    start, stop = reading.frames or (0, None)
    if start >= total or (stop or 0) > total:
        raise InputError(
            f"--frames {reading.text('frames')} goes beyond {source}, which has "
            f"{counted(total, 'frame')}. Choose a range within 0:{total}."
        )
    keep = np.zeros(total, bool)
    keep[start:stop] = True
    frames, seconds = _clock(found, reading, source)
    timing = frame_timing(seconds, frames, np.zeros_like(frames), found.interval, reading, keep)
    notices = [*found.notices, *timing.notices]
    if reading.frame_interval:
        notices = [notice for notice in notices if notice.code != "table_unit_assumed"]
    if not timing.interval and (skipped := int(frames[-1]) + 1 - total):
        message = (
            f"The numbers of the frames in {source} skip {skipped:,}, and the gaps are ignored. "
            "Set --frame-interval to keep the frames in their places."
        )
        notices.append(Notice("frames_missing", message))
    # Many tools time the first frame by its end, or round its time.
    if timing.interval and abs(seconds[0]) > 1.5 * timing.interval:
        message = (
            f"The times of {source} begin at {seconds[0]:.10g} s, which is 0 in the results. "
            "Count the times of a stimulus table from the first frame too."
        )
        notices.append(Notice("times_from_first_frame", message))
    values = found.values[:, start:stop]
    interval = f"{timing.interval:.6g} s per frame" if timing.interval else "frame interval unknown"
    facts = f"{counted(count, 'cell')} of {counted(values.shape[1], 'frame')}; {interval}"
    remarks = [f"Reading frames {reading.text('frames')} of {total:,}."] * bool(reading.frames)
    return CellTraces(
        values,
        distinct_ids(found.ids),
        frame_interval=timing.interval,
        timestamps=timing.stamps,
        first_frame=start,
        recorded_frames=total if values.shape[1] < total else None,
        positions=found.positions,
        name=name,
        paths=paths,
        files=tuple(found.files or paths),
        description=f"{found.format}: {facts}.\n{' '.join(remarks + found.remarks)}".rstrip(),
        notices=tuple(notices),
    )


def _clock(
    found: StoredTraces, reading: Reading, source: str
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return each frame's number from 0, and its seconds or NaN."""
    total = found.values.shape[1]
    frames = np.arange(total) if found.frames is None else found.frames - found.frames[0]
    seconds = np.full(total, np.nan) if found.seconds is None else found.seconds
    if seconds.shape != (total,):
        raise InputError(
            f"{source} has {len(seconds):,} times for {total:,} frames. Save it again."
        )
    steps = np.diff(frames if found.seconds is None else seconds)
    # A stray time is mended later, but times that mostly stand still are those of a long table.
    allowed = 0 if found.seconds is None else len(steps) // 2
    if (steps <= 0).sum() > allowed or (frames != frames.round()).any():
        raise InputError(
            f"The times or frame numbers of {source} do not count up, first after frame "
            f"{int((steps <= 0).argmax())} (from 0). Give each frame once, in order, with a column "
            "for each cell."
        )
    return frames.astype(np.int64), seconds
