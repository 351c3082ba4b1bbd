"""The CSV files: commas, decimal points, units in the headers, and text that stays text."""

import csv
import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import orjson
from numpy.typing import NDArray

from zclust.figures.style import time_unit
from zclust.figures.table import cell_table, cluster_table
from zclust.responses import EventResponses
from zclust.result import Result

# Where the list separator is a semicolon, a spreadsheet starts a new cell at one, quoted or not.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+\-@])')
_BLOCK_ROWS = 2**14
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that are exact


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write columns by name. None and NaN are empty, and no text can become a formula."""
    parts = [each if _is_numbers(each) else _texts(each) for each in columns.values()]
    header = _texts(columns)
    words = chain(header, *(each for each in parts if isinstance(each, list)))
    encoding = "ascii" if all(map(str.isascii, words)) else "utf-8-sig"
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for start in range(0, max(map(len, parts), default=0), _BLOCK_ROWS):
            block = (each[start : start + _BLOCK_ROWS] for each in parts)
            cells = (each if isinstance(each, list) else _numbers(each) for each in block)
            writer.writerows(zip(*cells, strict=True))


def number_text(values: NDArray[Any]) -> bytes:
    """Return an array as JSON, less its outer brackets, with nothing for what is not finite.

    orjson prints numbers nine times as fast as Python does.
    """
    if values.dtype.kind == "f":
        values = np.add(values, 0.0, order="C")  # Adding 0 turns -0 to 0.
    if values.dtype == np.float64:  # Keep about ten digits, as cell_text does.
        powers = np.floor(np.frexp(values)[1] * np.log10(2)).astype(np.intp)
        scales = _POWERS_OF_TEN[(10 - powers).clip(0, len(_POWERS_OF_TEN) - 1)]
        values = np.where(powers < -12, values, np.rint(values * scales) / scales)
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    text = text[values.ndim : -values.ndim]
    return text if np.isfinite(values).all() else text.replace(b"null", b"")


def _is_numbers(column: Iterable[Any]) -> TypeGuard[NDArray[Any]]:
    return isinstance(column, np.ndarray) and column.dtype in (np.float32, np.float64, np.intp)


def _numbers(column: NDArray[Any]) -> list[str]:
    return (number_text(column).decode() + ",").replace(".0,", ",").split(",")[:-1]


def _texts(column: Iterable[Any]) -> list[str]:
    repeated = cache(cell_text)
    return [repeated(each) if isinstance(each, str) else cell_text(each) for each in column]


def encoding_for(text: str) -> str:
    """Return UTF-8 with the byte-order mark that Excel needs, unless the text can do without."""
    return "ascii" if text.isascii() else "utf-8-sig"


def cell_text(value: Any) -> str:
    """Return a value as the text of a cell."""
    if isinstance(value, float | np.floating):
        return f"{value:z.10g}" if math.isfinite(value) else ""
    if isinstance(value, int | np.integer):
        return str(value)
    return "" if value is None else _FORMULA.sub(r"\1'", str(value))


def write_clusters(result: Result, path: Path) -> None:
    """Write a row per cluster."""
    write_csv(path, {column.header: column.values for column in cluster_table(result)})


def write_cells(result: Result, path: Path) -> None:
    """Write a row per cell, with its centre in the pixels of the original movie."""
    write_csv(path, {column.header: column.values for column in cell_table(result)})


def write_trials(result: Result, path: Path) -> None:
    """Write a row per cluster and trial."""
    _write_trials(result, "cluster", result.event_responses, path)


def write_cell_trials(result: Result, path: Path) -> None:
    """Write a row per cell and trial."""
    _write_trials(result, "cell", result.cell_event_responses, path)


def _write_trials(result: Result, unit: str, kinds: dict[str, EventResponses], path: Path) -> None:
    def joined(measure: str) -> NDArray[np.float64]:
        return np.hstack([getattr(each, f"trial_{measure}") for each in kinds.values()]).ravel()

    time, count = time_unit(result), len(next(iter(kinds.values())).peak)
    onsets = [each.onsets for each in kinds.values()]
    names = [name for name, each in kinds.items() for _ in each.onsets]
    columns: dict[str, Iterable[Any]] = {
        unit: np.arange(1, count + 1).repeat(len(names)),
        "event": names * count,
        "trial": np.tile(np.concatenate([1 + np.arange(len(each)) for each in onsets]), count),
        f"onset ({time})": np.tile(np.concatenate(onsets), count),
        "peak (dF/F)": joined("peak"),
        f"area (dF/F x {time})": joined("area"),
        f"latency ({time})": joined("latency"),
        "reliability": joined("reliability"),
    }
    write_csv(path, columns)


def write_criterion(result: Result, path: Path) -> None:
    """Write a row per number of components or clusters."""
    write_csv(path, result.count_curve.columns)
