"""Which axis of a bare matrix of traces is time."""

from itertools import permutations
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.readers.cells.found import AmbiguousTableError
from zclust.wording import counted

CellsIn = Literal["rows", "columns"]
# The rows and columns that are looked at: a million values settle a correlation to 0.001.
SAMPLE_SIDE = 1000
# By how much the lag-1 autocorrelations of the two axes must differ. Along time it is over 0.68
# in five sets of real traces, and across cells under 0.42, even with like cells listed together.
_MARGIN = 0.1


def find_orientation(
    name: str, shape: tuple[int, ...], corner: NDArray[Any], usual: CellsIn
) -> tuple[CellsIn, list[Notice]]:
    """Say whether the cells are in the rows or the columns, or ask.

    There are three clues: what is ``usual`` in the format, that time is the longer axis, and that
    values change smoothly along it. Two must agree, smoothness must not be against them, and a
    notice is given unless all three agree.
    """
    rows, columns = shape
    longer = "rows" if columns >= 2 * rows else "columns" if rows >= 2 * columns else None
    along, down = _autocorrelations(corner)
    is_clear = abs(along - down) > max(_MARGIN, 4 / np.sqrt(corner.size))  # 4 standard errors.
    smoother = ("rows" if along > down else "columns") if is_clear else None
    sizes: dict[CellsIn, tuple[int, int]] = {"rows": (rows, columns), "columns": (columns, rows)}
    readings = {
        cells_in: f"{counted(cells, 'cell')} of {counted(frames, 'frame')}"
        for cells_in, (cells, frames) in sizes.items()
    }
    for cells_in, other in permutations(sizes):
        votes = [usual, longer, smoother].count(cells_in)
        if votes >= 2 and smoother != other:
            message = (
                f"{name} does not say which axis is time, and is read as {readings[cells_in]}. "
                f"If it holds {readings[other]}, set --cells-in {other}."
            )
            notice = Notice("traces_orientation_assumed", message, {"cells_in": other})
            return cells_in, [notice] * (votes < 3)
    raise AmbiguousTableError(
        f"{name} does not say which axis is time. Set --cells-in rows if it holds "
        f"{readings['rows']}, or --cells-in columns if it holds {readings['columns']}.",
        {reading: {"cells_in": cells_in} for cells_in, reading in readings.items()},
    )


def _autocorrelations(matrix: NDArray[Any]) -> tuple[float, float]:
    """Return the lag-1 autocorrelation along the rows and down the columns, less their means."""
    known = np.isfinite(matrix)
    values = np.where(known, matrix, 0).astype(np.float64)
    for axis in 0, 1, 0:  # The third round mends what missing values did to the first.
        counts = np.maximum(known.sum(axis, keepdims=True), 1)
        values -= known * values.sum(axis, keepdims=True) / counts
    power = float(np.square(values).sum()) or np.inf
    along, down = (float((v[:, 1:] * v[:, :-1]).sum()) / power for v in (values, values.T))
    # Taking out the mean of a few cells makes them anticorrelated, which is no evidence.
    return max(along, 0), max(down, 0)
