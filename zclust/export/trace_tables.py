"""The tables with a row per time: traces of clusters and cells, and averages over trials."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.export.tables import cell_text, encoding_for, number_text, write_csv
from zclust.figures.style import time_unit
from zclust.figures.table import SIGNAL_UNITS, has_own_ids
from zclust.responses import EventAverage
from zclust.responses.sampling import row_blocks
from zclust.result import Result

# More values make over 150 MB of text, which spreadsheets hardly open.
MOST_VALUES = 2**24
FULL_RATE_UNITS = {
    "raw": "a.u.",
    "dff": "dF/F",
    "cell_raw": "a.u.",
    "cell_dff": "dF/F",
    "cell_neuropil": "a.u.",
}
"""The traces of a :class:`FullRate`, and their units."""

_BLOCK_VALUES = 2**18


def write_mean_functions(result: Result, path: Path) -> None:
    """Write a time column, then each cluster's mean function."""
    _write_signal(result, _cluster_names(result), result.mean_functions, path)


def write_traces(result: Result, path: Path) -> None:
    """Write a time column, then each cluster's unsmoothed mean trace."""
    _write_signal(result, _cluster_names(result), result.traces, path)


def write_background(result: Result, path: Path) -> None:
    """Write a time column, then the signal that the mask's pixels share."""
    _write_signal(result, ["background"], result.background[None], path)


def write_cell_traces(result: Result, path: Path) -> None:
    """Write a time column, then each cell's unsmoothed mean trace."""
    assert result.cell_traces is not None
    _write_signal(result, _cell_names(result), result.cell_traces, path)


def write_cell_trace_array(result: Result, path: Path) -> None:
    """Write the same as a NumPy array with a row per cell."""
    assert result.cell_traces is not None
    _write_array(result.cell_traces, path)


def write_nuisances(result: Result, path: Path) -> None:
    """Write a time column, then the time course of each artefact."""
    names, traces = zip(*((each.name, each.trace) for each in result.nuisances), strict=True)
    _write_rows(path, {_time_name(result): result.times}, names, np.array(traces))


def write_shifts(result: Result, path: Path) -> None:
    """Write the shift that motion correction applied to each binned frame."""
    assert result.fit.recording.shifts is not None
    shifts, size = result.fit.recording.shifts, result.fit.grid.pixel_size
    names = ["shift_y (pixels)", "shift_x (pixels)"]
    if size is not None:
        names, shifts = [*names, "shift_y (um)", "shift_x (um)"], np.hstack([shifts, shifts * size])
    _write_rows(path, {_time_name(result): result.times}, names, shifts.T)


def full_rate_suffix(result: Result, kind: str) -> str | None:
    """Return the kind of file that one of ``FULL_RATE_UNITS`` goes in, if the result has it."""
    full_rate = result.full_rate
    if full_rate is None or not kind.startswith("cell"):
        return None if full_rate is None else "csv"
    if kind == "cell_neuropil":
        return suffix_for(full_rate.cell_neuropil)
    suffix = suffix_for(full_rate.cell_raw)
    copy = not result.has_pixels and (kind == "cell_raw" or full_rate.relative)
    return None if suffix == "npy" and copy else suffix  # The user has these gigabytes already.


def suffix_for(traces: NDArray[Any] | None) -> str | None:
    """Return the kind of file that the traces of cells go in, if there are any."""
    return None if traces is None else "csv" if traces.size <= MOST_VALUES else "npy"


def write_full_rate(result: Result, path: Path, kind: str) -> None:
    """Write the time and the number of each unbinned frame, then one of ``FULL_RATE_UNITS``."""
    full_rate = result.full_rate
    assert full_rate is not None
    names = _cell_names(result) if kind.startswith("cell") else _cluster_names(result)
    names = [f"{name} ({FULL_RATE_UNITS[kind]})" for name in names]
    leading = {_time_name(result): full_rate.times, "frame": full_rate.frames}
    _write_rows(path, leading, names, getattr(full_rate, kind))


def write_full_rate_array(result: Result, path: Path, kind: str) -> None:
    """Write the same as a NumPy array with a row per cell."""
    full_rate = result.full_rate
    assert full_rate is not None
    if kind == "cell_dff":  # A block at a time: it may not fit in memory beside the raw traces.
        assert full_rate.cell_raw is not None
        _write_array(full_rate.cell_raw, path, full_rate.dff_of)
    else:
        _write_array(getattr(full_rate, kind), path)


def _write_array(
    traces: NDArray[Any], path: Path, convert: Callable[[Any], NDArray[Any]] = np.asarray
) -> None:
    header = {"descr": traces.dtype.str, "fortran_order": False, "shape": traces.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        # NumPy's own writes can miss that a disk is full.
        file.writelines(convert(traces[rows]).tobytes() for rows in row_blocks(*traces.shape))


def write_event_averages(result: Result, path: Path) -> None:
    """Write a row per kind of event and time since onset, with each cluster's mean and spread."""
    _write_averages(result, result.event_averages, SIGNAL_UNITS[result.settings.signal], path)


def write_full_rate_averages(result: Result, path: Path) -> None:
    """Write the same of the clusters' dF/F, at the recording's own frame rate."""
    _write_averages(result, result.full_rate_averages, FULL_RATE_UNITS["dff"], path)


def _write_averages(
    result: Result, averages: dict[str, EventAverage], unit: str, path: Path
) -> None:
    def joined(part: str) -> NDArray[Any]:
        return np.concatenate([getattr(each, part) for each in averages.values()], axis=-1)

    columns: dict[str, Any] = {
        "event": [name for name, each in averages.items() for _ in each.times],
        f"time since onset ({time_unit(result)})": joined("times"),
        "trials": joined("trials"),
    }
    parts = {part: joined(part) for part in ("mean", "sd", "sem")}
    for row, name in enumerate(_cluster_names(result)):
        columns |= {f"{name} {part} ({unit})": values[row] for part, values in parts.items()}
    write_csv(path, columns)


def _time_name(result: Result) -> str:
    return f"time ({time_unit(result)})"


def _cluster_names(result: Result) -> list[str]:
    return [f"cluster_{k}{name and ' '}{name}" for k, name in enumerate(result.names, 1)]


def _cell_names(result: Result) -> list[str]:
    own = has_own_ids(result)
    return [f"cell_{k}" + f" {name}" * own for k, name in enumerate(result.cell_ids, 1)]


def _write_signal(result: Result, names: list[str], traces: NDArray[Any], path: Path) -> None:
    unit = SIGNAL_UNITS[result.settings.signal]
    names = [f"{name} ({unit})" for name in names]
    _write_rows(path, {_time_name(result): result.times}, names, traces)


def _write_rows(
    path: Path, leading: dict[str, NDArray[Any]], names: Sequence[str], traces: NDArray[Any]
) -> None:
    """Write some columns, then traces (len(names), t), as ``write_csv`` would but in blocks."""
    header = [cell_text(name) for name in (*leading, *names)]
    text = io.StringIO()
    csv.writer(text).writerow(header)
    starts = b"%.10g," * len(leading) if names else b",".join([b"%.10g"] * len(leading))
    length = max(1, _BLOCK_VALUES // len(header))
    with path.open("wb") as file:
        file.write(text.getvalue().encode(encoding_for(text.getvalue()), "replace"))
        for first in range(0, traces.shape[1], length):
            rows = slice(first, first + length)
            keys = zip(*(column[rows].tolist() for column in leading.values()), strict=True)
            lines = zip(keys, number_text(traces[:, rows].T).split(b"],["), strict=True)
            file.write(b"".join(b"%b%b\r\n" % (starts % key, line) for key, line in lines))
