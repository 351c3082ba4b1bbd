"""The CSV files: commas, decimal points, units in the headers, and text that stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from zclust.clustering.labels import sizes_of, totals
from zclust.figures.criterion import count_in_use, criterion_values, log_likelihoods
from zclust.figures.table import cluster_table
from zclust.result import Result

# Where the list separator is a semicolon, a spreadsheet starts a new cell at one, quoted or not.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+\-@])')


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write columns by name. None and NaN are empty, and no text can become a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(cell_text, columns))
    writer.writerows(zip(*(map(cell_text, column) for column in columns.values()), strict=True))
    content = text.getvalue()
    path.write_bytes(content.encode(encoding_for(content), "replace"))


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
        "used": [int(g == count_in_use(result)) for g in values],
    }
    write_csv(path, columns)
