"""The CSV files: commas, decimal points, units in the headers, and text that stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.evidence.lattice import sizes_of, totals
from zclust.figures.criterion import criterion_values, log_likelihoods
from zclust.figures.table import SIGNAL_UNITS, cluster_table
from zclust.result import Result

# Where the list separator is a semicolon, a spreadsheet starts a new cell at one, quoted or not.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+\-@])')


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write columns by name. None and NaN are empty, and no text can become a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))
    content = text.getvalue()
    # Excel needs the byte-order mark to see UTF-8. Scripts are spared it where it is not needed.
    path.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig", "replace"))


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:z.10g}" if math.isfinite(value) else ""
    if isinstance(value, int | np.integer):
        return str(value)
    return "" if value is None else _FORMULA.sub(r"\1'", str(value))


def write_clusters(result: Result, path: Path) -> None:
    """Write a row per cluster."""
    write_csv(path, {column.header: column.values for column in cluster_table(result)})


def write_mean_functions(result: Result, path: Path) -> None:
    """Write a time column, then each cluster's mean function."""
    _write_curves(result, result.mean_functions, path)


def write_traces(result: Result, path: Path) -> None:
    """Write a time column, then each cluster's unsmoothed mean trace."""
    _write_curves(result, result.traces, path)


def write_background(result: Result, path: Path) -> None:
    """Write a time column, then the signal that the mask's pixels share."""
    unit = SIGNAL_UNITS[result.settings.signal]
    write_csv(path, {**_time(result), f"background ({unit})": result.background})


def write_cells(result: Result, path: Path) -> None:
    """Write a row per cell, with its centre in the pixels of the original movie."""
    assert result.fit.cells is not None
    cells, grid = result.fit.cells.astype(np.intp), result.fit.grid
    sizes = sizes_of(cells)
    *planes, y, x = (totals(cells, np.argwhere(result.fit.mask)) / sizes[:, None]).T
    columns: dict[str, Iterable[Any]] = {
        "cell": range(1, len(sizes) + 1),
        "cluster": result.cell_clusters,
        "found_by": ["activity" if active else "mean image" for active in result.cells_active],
        "n_pixels": sizes,
        **({"plane": planes[0].round().astype(int)} if planes else {}),
        "y (pixels)": grid.origin[0] + (y + 0.5) * grid.bin - 0.5,
        "x (pixels)": grid.origin[1] + (x + 0.5) * grid.bin - 0.5,
    }
    write_csv(path, columns)


def write_cell_traces(result: Result, path: Path) -> None:
    """Write a time column, then each cell's unsmoothed mean trace."""
    assert result.cell_traces is not None
    unit = SIGNAL_UNITS[result.settings.signal]
    traces = {f"cell_{k} ({unit})": row.tolist() for k, row in enumerate(result.cell_traces, 1)}
    write_csv(path, {**_time(result), **traces})


def write_criterion(result: Result, path: Path) -> None:
    """Write a row per fitted number of components."""
    values, fit = criterion_values(result), result.fit
    if fit.sweep is None or fit.selection is None:
        blank = [None] * len(values)
        levels = {"g": values, "n_parameters": blank, "log_likelihood (nats per pixel)": blank}
        marks = {"chosen": result.recommended_clusters, "used": result.g}
        flags = {name: [int(g == count) for g in values] for name, count in marks.items()}
        write_csv(path, {**levels, "criterion (reproducibility)": values.values(), **flags})
        return
    unit = "nats per pixel"
    name = f"{fit.selection.criterion}, {unit}" if fit.selection.slope else fit.selection.criterion
    columns: dict[str, Iterable[Any]] = {
        "g": values,
        "n_parameters": [fit.sweep.mixtures[g].n_parameters for g in values],
        f"log_likelihood ({unit})": log_likelihoods(result).values(),
        f"criterion ({name})": values.values(),
        "chosen": [int(g == fit.selection.g) for g in values],
        "used": [int(g == result.g) for g in values],
    }
    write_csv(path, columns)


def write_shifts(result: Result, path: Path) -> None:
    """Write the shift that motion correction applied to each binned frame."""
    assert result.fit.shifts is not None
    shifts, size = result.fit.shifts, result.fit.grid.pixel_size
    columns = {**_time(result), "shift_y (pixels)": shifts[:, 0], "shift_x (pixels)": shifts[:, 1]}
    if size is not None:
        columns |= {"shift_y (um)": shifts[:, 0] * size[0], "shift_x (um)": shifts[:, 1] * size[1]}
    write_csv(path, columns)


def _time(result: Result) -> dict[str, Any]:
    return {"time (s)" if result.fit.time_unit == "s" else "time (frames)": result.times}


def _write_curves(result: Result, curves: NDArray[np.float64], path: Path) -> None:
    unit = SIGNAL_UNITS[result.settings.signal]
    columns = _time(result)
    for label, (name, curve) in enumerate(zip(result.names, curves, strict=True), 1):
        columns[f"cluster_{label}{name and ' '}{name} ({unit})"] = curve.tolist()
    write_csv(path, columns)
