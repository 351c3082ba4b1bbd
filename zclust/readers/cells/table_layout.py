"""What the first rows of a table show: whether it holds traces, and where its cells are."""

import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.readers.cells.column_names import (
    CELL,
    COUNTER,
    FRAME,
    ID,
    NO_CELL,
    UNNAMED,
    matches,
    pattern_of,
    repeated_cell,
    share,
    usual_pattern,
)
from zclust.readers.cells.found import accepted_remark
from zclust.readers.cells.orientation import SAMPLE_SIDE, CellsIn
from zclust.readers.tables.spreadsheet import find_header, fitted_header, named_columns
from zclust.readers.tables.stream import RowSource, open_rows, row_numbers
from zclust.readers.tables.table import Row, Table
from zclust.readers.tables.time_columns import TimeColumn, holds_times, name_words, time_columns
from zclust.readers.tables.values import SECONDS, decimal_mark, is_number, is_value, split_unit
from zclust.wording import listing

TableContent = Literal["traces", "stimulus", "table"]
Numbers = dict[str, NDArray[np.float64]]
_FIJI_MEAN = re.compile(r"Mean(\d+|\(.+\))")
# Fewer columns, without the names of cells, may as well be measures of behaviour, and fewer
# numbers may rise evenly by chance.
_MANY = 10


@dataclass(eq=False)
class TableLayout:
    """Where things are in a table.

    Attributes
    ----------
    head
        Its first rows of values. It collects the notices.
    indices
        Each column's place in a row.
    content
        "table" if it could be either traces or a stimulus.
    cells_in
        None if no name shows it.
    values
        The columns of samples, each with its label: a cell's id, or a frame's name.
    axis, index
        The column of times or frames, and that of the rows' ids or numbers, if there are such.
    sample
        The numbers in the first rows and columns of samples.
    """

    head: Table
    indices: dict[str, int]
    content: TableContent = "traces"
    cells_in: CellsIn | None = None
    values: dict[str, str] = field(default_factory=dict)
    axis: TimeColumn | None = None
    index: str | None = None
    sample: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 0)))
    format: str = "Table"
    positions: NDArray[np.float64] | None = None
    remarks: list[str] = field(default_factory=list)


def find_layout(source: RowSource, cells_in: CellsIn | None) -> TableLayout:
    """Make out a table's layout. ``cells_in`` is the user's word, which also says it is traces."""
    head, indices, statuses = _head(source)
    layout = TableLayout(head, indices)
    timing = time_columns(head)
    axes = [column for column in timing if column.role == "time" and holds_times(head, column)]
    layout.axis = min(axes, key=lambda column: column.unit == "frame", default=None)
    names = [name for name in indices if name not in [column.name for column in axes]]
    if statuses is not None:
        _take_accepted(layout, dict(zip(names, statuses, strict=False)))
        return layout
    if any(map(_FIJI_MEAN.fullmatch, names)) and _take_fiji_means(layout, names):
        return layout
    if {"Mean", "Area"} <= set(names) or {"Mean", "Min", "Max"} <= set(names):
        raise InputError(
            f"{source.path.name} is a table of Fiji's with a row for each ROI in each frame. Run "
            "Multi Measure again with 'One row per slice' ticked."
        )
    ids = [name for name in names if matches(ID, name) and pattern_of(name) not in ("id", "name")]
    if layout.axis and ids and len(names) < _MANY:
        raise InputError(
            f"{source.path.name} has a row for each time and each {ids[0]!r}. Make it a table with "
            "a row for each time and a column for each cell, as a pivot table does."
        )
    numbers = _sample(source, layout)
    names = _without_row_labels(layout, names, numbers)
    numeric = [name for name in names if not head.is_text(name)]
    layout.cells_in = cells_in or _shown_by_names(layout, numeric)
    if layout.cells_in == "columns":
        numeric = _without_clocks(layout, numeric, numbers)
        names = [name for name in names if not layout.axis or name != layout.axis.name]
    elif layout.cells_in == "rows" and layout.axis and layout.axis not in timing:
        layout.index, layout.axis = layout.axis.name, None
    kept = _frames(numeric) if layout.cells_in == "rows" else _cells(numeric, numbers)
    layout.values = {name: name for name in kept or numeric}
    layout.sample = np.array([numbers[name] for name in layout.values if name in numbers]).T
    if not cells_in:
        has_events = any(column.role == "onset" for column in timing)
        layout.content = _content(layout, names, kept, has_events)
    if layout.cells_in == "columns" and (pair := repeated_cell(kept)):
        message = (
            f"Took {pair[0]!r} and {pair[1]!r}, and the other such columns, for separate cells. If "
            "they are measures of one cell, keep one column for each cell."
        )
        head.note("table_cells_repeated", message)
    if layout.cells_in != "rows" and (unused := [n for n in names if n not in layout.values]):
        message = (
            f"Left out {listing(map(repr, unused))}, as no cells' traces. To use such a column, "
            "give it numbers, and a name like the other cells'."
        )
        head.note("table_columns_left_out", message)
    return layout


def table_content(path: Path, cells_in: CellsIn | None = None) -> TableContent:
    """Say what a table holds. One that cannot be read may hold either."""
    try:
        return find_layout(open_rows(path, "table"), cells_in).content
    except InputError:
        return "table"


def is_ramp(values: NDArray[np.float64]) -> bool:
    """Say whether numbers rise like times or counts: always, and mostly by about the same step."""
    steps = np.diff(values)
    if len(steps) < 2 or not (steps > 0).all():
        return False
    return bool(np.median(np.abs(steps / np.median(steps) - 1)) < 0.1)


def _head(source: RowSource) -> tuple[Table, dict[str, int], list[str] | None]:
    """Return the first rows, their columns' places and, from Inscopix, the cells' statuses."""
    (line, names, titles), body = find_header(source.path, source.head())
    decimal = decimal_mark((cells for _, cells in body), source.delimiter)
    statuses = None
    # Above a header of numbers, a title is taken for the names.
    is_nameless = 2 * sum(map(bool, names)) < sum(map(bool, body[0][1]))
    if is_nameless and len(body) > 1 and _is_header_of_numbers(body[0][1], decimal):
        titles += [(line, names)] * bool(names)
        (line, names), body = body[0], body[1:]
    elif len(body) > 1 and set(body[0][1]) <= {"-", ""}:  # A row of units, of which there are none.
        body = body[1:]
    elif names and titles and name_words(names[0]).endswith("cell status"):
        statuses = [status.lower() for status in names[1:]]
        names = ["time (s)", *titles.pop()[1][1:]]
    names = names or [""] * max(len(cells) for _, cells in body)
    indices = named_columns(fitted_header(source.path, names, body, source.delimiter), body)
    columns = {
        name: [cells[index] if index < len(cells) else "" for _, cells in body]
        for name, index in indices.items()
    }
    left_out: list[tuple[Row, str]] = [(row, "above the header") for row in titles]
    lines = [line for line, _ in body]
    table = Table(source.path, columns, lines, line, decimal, left_out, [*source.notices])
    return table, indices, statuses


def _is_header_of_numbers(cells: list[str], decimal: str | None) -> bool:
    """Say whether a first row of numbers counts or times the columns, as no measurements would."""
    if matches(ID, cells[0]):
        return True
    numbers = [split_unit(cell)[0] for cell in cells[not is_value(cells[0]) :] if cell]
    values = row_numbers(numbers, decimal)[0]
    if len(values) < 2 or not (np.diff(values) > 0).all():
        return False
    counts = values[0] in (0, 1) and (np.diff(values) == 1).all()
    return bool(counts) or not cells[0] or (len(values) >= _MANY and is_ramp(values))


def _take_accepted(layout: TableLayout, statuses: dict[str, str]) -> None:
    """Use Inscopix's accepted cells or, until somebody has accepted one, the undecided."""
    wanted = "accepted" if "accepted" in statuses.values() else "undecided"
    layout.format, layout.cells_in = "Inscopix table", "columns"
    layout.values = {name: name for name, status in statuses.items() if status == wanted}
    rejected = list(statuses.values()).count("rejected")
    layout.remarks = accepted_remark(len(statuses) - rejected, len(statuses))
    if others := [name for name, status in statuses.items() if status not in (wanted, "rejected")]:
        message = f"Left out the undecided cells {listing(others)}. To use them, accept them."
        layout.head.note("table_columns_left_out", message)


def _take_fiji_means(layout: TableLayout, names: list[str]) -> bool:
    """Use the means of Fiji's Multi Measure, which names a column by its measure and its ROI."""
    head = layout.head
    rois = [found[1] for name in names if (found := _FIJI_MEAN.fullmatch(name))]
    measures = (re.fullmatch(r"[A-Za-z%._]+(\d+|\(.+\))", name) for name in names)
    if {found[1] for found in measures if found} != set(rois):
        return False
    layout.format, layout.cells_in = "Fiji table", "columns"
    layout.values = {f"Mean{roi}": roi[1:-1] if roi[0] == "(" else f"Mean{roi}" for roi in rois}
    layout.index = names[0] if matches(COUNTER, names[0]) else None
    for axes in ("Y", "X"), ("YM", "XM"):
        if layout.positions is None and all(a + roi in head.columns for a in axes for roi in rois):
            layout.positions = np.array([[head.numbers(a + r)[0] for a in axes] for r in rois])
    if others := [name for name in names if re.fullmatch(r"\D+", name) and name != "Label"]:
        layout.remarks.append(f"Not read: {listing(others)}.")
    return True


def _sample(source: RowSource, layout: TableLayout) -> Numbers:
    """Return the numbers in the first rows of the first columns, by name."""
    indices = dict(islice(layout.indices.items(), SAMPLE_SIDE))
    body = (cells for line, cells in source.rows() if line >= layout.head.lines[0] and any(cells))
    numeric = [name for name in indices if not layout.head.is_text(name)]
    places = [indices[name] for name in numeric]
    rows = [
        row_numbers([cells[i] if i < len(cells) else "" for i in places], layout.head.decimal)[0]
        for cells in islice(body, SAMPLE_SIDE)
    ]
    return dict(zip(numeric, np.array(rows).T, strict=False))


def _without_row_labels(layout: TableLayout, names: list[str], numbers: Numbers) -> list[str]:
    """Note a first column that names, counts or times the rows, and return the other columns."""
    head = layout.head
    if not names or layout.indices[names[0]] > min(layout.indices.values()):
        return names
    first, others = names[0], names[1:]
    values = numbers.get(first, np.empty(0))
    if head.is_text(first) or matches(ID, first):
        words = head.columns[first]
        are_dates = all(re.match(r"\d+[-/.]\d+[-/.]\d+", word) for word in words)
        if layout.axis or are_dates or len(set(words)) < len(words):
            return names
        layout.index = first
        return others
    has_no_name = matches(COUNTER, first) and head.header_line
    if not has_no_name and not (matches(UNNAMED, first) and is_ramp(values)):
        return names
    counts = is_ramp(values) and np.median(np.diff(values)) == 1
    # Whole numbers beside frames, or beside nameless columns, may be the ids of chosen cells.
    are_ids = has_no_name and (values == values.round()).all() and share(CELL, others) <= 0.5
    if counts or are_ids or layout.axis:
        layout.index = first
    elif is_ramp(values) and (has_no_name or len(values) >= _MANY):
        layout.axis = TimeColumn(first, "time", "")
    else:
        return names
    return others


def _without_clocks(layout: TableLayout, numeric: list[str], numbers: Numbers) -> list[str]:
    """Take out the columns that only rise, whatever their names. One gives the times."""
    clocks = [
        name
        for name, values in numbers.items()
        if len(values) >= _MANY and name in numeric and is_ramp(values)
        if not matches(CELL, name) and not matches(UNNAMED, name)
    ]
    if clocks and not layout.axis:
        name = min(clocks, key=lambda name: np.median(np.diff(numbers[name])) == 1)
        unit = next((word for word in name_words(name).split()[::-1] if word in SECONDS), "")
        layout.axis = TimeColumn(name, "time", unit)
    return [name for name in numeric if name not in clocks]


def _shown_by_names(layout: TableLayout, numeric: list[str]) -> CellsIn | None:
    if layout.axis or share(CELL, numeric) > 0.5:
        return "columns"
    are_numbers = 2 * sum(map(is_number, numeric)) > len(numeric)
    # Fractions above the columns are times.
    if share(FRAME, numeric) > 0.5 or (are_numbers and any("." in name for name in numeric)):
        return "rows"
    if layout.index and (layout.head.is_text(layout.index) or matches(ID, layout.index)):
        is_series = are_numbers or "#" in usual_pattern(numeric)
        return "rows" if is_series else "columns"
    return None if share(UNNAMED, numeric) > 0.5 else "columns"


def _frames(numeric: list[str]) -> list[str]:
    """Return the columns that are frames, and not facts on each row's cell, such as its x."""
    usual = usual_pattern(numeric)
    places = [
        index
        for index, name in enumerate(numeric)
        if is_number(name) or matches(FRAME, name) or pattern_of(name) == usual
    ]
    return numeric[places[0] : places[-1] + 1] if places else []


def _cells(numeric: list[str], numbers: Numbers) -> list[str]:
    """Return the columns that are cells, and not a stimulus, a behaviour or a summary."""
    usual = usual_pattern(numeric)

    def is_cell(name: str) -> bool:
        if matches(NO_CELL, name) and not (pattern_of(name) == usual and matches(CELL, name)):
            return False
        if name not in numbers or matches(CELL, name) or matches(UNNAMED, name):
            return True
        # A stimulus is set to a few values, each many times over. A measurement is not.
        return not 1 <= _levels(numbers[name]) <= max(2, min(8, len(numbers[name]) / 10))

    return list(filter(is_cell, numeric))


def _levels(values: NDArray[np.float64]) -> int:
    return len(np.unique(values[np.isfinite(values)]))


def _content(
    layout: TableLayout, names: list[str], kept: list[str], has_events: bool
) -> TableContent:
    are_cells = share(CELL, kept) > 0.5
    if not kept or (has_events and not are_cells):
        return "stimulus"
    if _levels(layout.sample) <= 2:  # Conditions that are on or off, or else spikes.
        return "table"
    if are_cells or layout.cells_in == "rows" or (len(kept) > 1 and share(UNNAMED, kept) > 0.5):
        return "traces"
    if len(kept) < _MANY or 2 * len(kept) <= len(names):
        return "table"
    message = (
        f"Took each of {len(kept):,} columns for a cell: {listing(map(repr, kept))}. If they are "
        "stimuli or behaviour, give the table to --stimulus instead."
    )
    layout.head.note("table_taken_for_traces", message)
    return "traces"
