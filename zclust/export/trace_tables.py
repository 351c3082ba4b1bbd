"""The tables with a row per time: traces of clusters and cells, and averages over trials."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from zclust.export.tables import cell_text, encoding_for, write_csv
from zclust.figures.style import time_unit
from zclust.figures.table import SIGNAL_UNITS
from zclust.responses import EventAverage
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
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that are exact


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


def write_shifts(result: Result, path: Path) -> None:
    """Write the shift that motion correction applied to each binned frame."""
    assert result.fit.shifts is not None
    shifts, size = result.fit.shifts, result.fit.grid.pixel_size
    names = ["shift_y (pixels)", "shift_x (pixels)"]
    if size is not None:
        names, shifts = [*names, "shift_y (um)", "shift_x (um)"], np.hstack([shifts, shifts * size])
    _write_rows(path, {_time_name(result): result.times}, names, shifts.T)


def full_rate_suffix(result: Result, kind: str) -> str | None:
    """Return the kind of file that one of ``FULL_RATE_UNITS`` goes in, if the result has it."""
    full_rate = result.full_rate
    if full_rate is None or not kind.startswith("cell"):
        return None if full_rate is None else "csv"
    if full_rate.cell_raw is None:
        return None
    return "csv" if full_rate.cell_raw.size <= MOST_VALUES else "npy"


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
    traces = getattr(result.full_rate, kind)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(traces))
        file.writelines(traces)  # NumPy's own writes can miss that a disk is full.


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
    return [f"cell_{k + 1}" for k in range(len(result.cell_clusters))]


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
            lines = zip(keys, _number_lines(traces[:, rows].T), strict=True)
            file.write(b"".join(b"%b%b\r\n" % (starts % key, line) for key, line in lines))


def _number_lines(rows: NDArray[Any]) -> list[bytes]:
    """Return each row with commas between its numbers, and nothing for one that is not finite.

    Rows of a JSON array are just that, and orjson prints them nine times as fast as Python does.
    """
    rows = np.add(rows, 0.0, order="C")  # Adding 0 turns -0 to 0.
    if rows.dtype != np.float32:  # Keep about ten digits, as in the other tables.
        powers = np.frexp(rows)[1] * np.log10(2)
        scales = _POWERS_OF_TEN[(10 - np.floor(powers)).astype(np.intp).clip(0, 22)]
        rows = np.rint(rows * scales) / scales
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
    return (text if np.isfinite(rows).all() else text.replace(b"null", b"")).split(b"],[")
