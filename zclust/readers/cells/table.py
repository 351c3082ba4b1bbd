"""Traces in a text table or a workbook, among them Fiji's Multi Measure and Inscopix's export."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.readers.cells.found import AmbiguousTableError, StoredTraces, numbered
from zclust.readers.cells.orientation import find_orientation
from zclust.readers.cells.table_layout import TableLayout, find_layout, is_ramp
from zclust.readers.tables.spreadsheet import read_table, without_footers
from zclust.readers.tables.stream import RowSource, open_rows, row_numbers
from zclust.readers.tables.table import Row, Table
from zclust.readers.tables.time_columns import TimeColumn, name_words, read_times
from zclust.readers.tables.values import SECONDS, is_missing, is_number, split_unit, trimmed
from zclust.settings.reading import Reading
from zclust.wording import counted, listing


def read_traces(path: Path, reading: Reading) -> StoredTraces:
    """Read a table with a column per cell, or with a row per cell."""
    source = open_rows(path, "table of traces")
    layout = find_layout(source, reading.cells_in)
    _refuse_other_content(path, layout)
    count = source.count(layout.head.lines[0] - 1)
    if not layout.cells_in:
        shape = count, len(layout.values)
        layout.cells_in, notices = find_orientation(path.name, shape, layout.sample, "columns")
        layout.head.notices += notices
    values, labels = _body(source, layout, count)
    found = StoredTraces(layout.format, values, [], positions=layout.positions, files=[path])
    (_label_rows if layout.cells_in == "rows" else _label_columns)(found, layout, labels)
    if layout.format == "Inscopix table":
        _add_centroids(found, path.with_name(f"{path.stem}-props.csv"))
    labels.note_left_out()
    found.notices = labels.notices
    found.remarks = [f"The cells are in its {layout.cells_in}.", *layout.remarks]
    return found


def _refuse_other_content(path: Path, layout: TableLayout) -> None:
    if not layout.values and layout.format != "Table":
        raise InputError(f"{path.name}: there is no accepted cell. Accept some, and export again.")
    names = listing(map(repr, layout.indices))
    if layout.content == "stimulus" or not layout.values:
        raise InputError(
            f"{path.name} looks like a stimulus table, not traces: its columns are {names}. Give "
            "it to --stimulus, beside a movie or traces. If its columns of numbers are cells, set "
            "--cells-in columns."
        )
    if layout.content == "table":
        raise AmbiguousTableError(
            f"{path.name} may hold traces, or stimuli and behaviour: its columns are {names}. If "
            "they are cells, set --cells-in columns; if not, give the table to --stimulus.",
            {"A cell in each column": {"cells_in": "columns"}},
        )


def _body(source: RowSource, layout: TableLayout, count: int) -> tuple[NDArray[np.float32], Table]:
    """Return the samples as (cells, frames), and a table of the other columns that are used."""
    head, names = layout.head, list(layout.values)
    places = [layout.indices[name] for name in names]
    width = max(layout.indices.values()) + 1
    by_row = layout.cells_in == "rows"
    out = np.empty((count, len(names)) if by_row else (len(names), count), np.float32)
    rows = out if by_row else out.T
    wanted = [layout.index, layout.axis and layout.axis.name, *(_coordinates(layout) * by_row)]
    table = replace(head, columns={name: [] for name in wanted if name}, lines=[])
    # Where nothing else places the rows in time, a blank one is a frame whose samples are missing.
    keeps_blanks = not (by_row or table.columns)
    stubs: list[Row] = []
    faults: dict[int, str] = {}
    short, blank = [], []
    header: list[str] = []
    for line, cells in source.rows():
        header = cells if line == head.header_line else header
        is_blank = not any(map(str.strip, cells))
        if line < head.lines[0] or (is_blank and not (keeps_blanks and len(cells) > 1)):
            continue
        if cells == header:
            table.left_out.append(((line, cells), "repeating the header"))
            continue
        if len(stubs) == count:
            raise InputError(f"{source.path} has changed since it was opened. Open it again.")
        stubs.append((line, [trimmed(cells[0]), *filter(None, map(trimmed, cells[1:3]))]))
        blank += [line] * is_blank
        short += [line] * (len(cells) <= places[-1] and not is_blank)
        cells = cells + [""] * (width - len(cells))
        numbers, problems = row_numbers([cells[place] for place in places], head.decimal)
        with np.errstate(over="ignore"):
            rows[len(stubs) - 1] = numbers
        for index, problem in problems.items():
            faults.setdefault(line, f"{cells[places[index]]!r} in {names[index]!r} {problem}")
        if any(map(str.strip, cells[width:])):
            faults[line] = "there are more values than columns. Name each column"
        for name, column in table.columns.items():
            column.append(trimmed(cells[layout.indices[name]]))
    body, footers = without_footers([stub for stub in stubs if stub[0] not in blank])
    table.left_out += [(row, "taken for a footer") for row in footers]
    last = body[-1][0]
    if line := min((line for line in faults if line <= last), default=0):
        raise InputError(f"{source.path}, line {line}: {faults[line]}.")
    table.lines = [line for line, _ in stubs if line <= last]
    table.columns = {name: cells[: len(table.lines)] for name, cells in table.columns.items()}
    if lines := [line for line in sorted(short + blank) if line <= last]:
        message = (
            f"Took the samples that {counted(len(lines), 'blank or short row')} lack as missing "
            f"(line {listing(lines)}). If the rows are no part of the traces, delete them."
        )
        table.note("table_values_missing", message)
    return (out[: len(table.lines)] if by_row else out[:, : len(table.lines)]), table


def _coordinates(layout: TableLayout) -> list[str]:
    """Return the columns that give each row's [z,] y and x, if there are such."""
    pattern = re.compile(r"(?:cent(?:roid|er|re) ?|pos(?:ition)? ?)?([xyz])(?: (?:px|um|µm))?")
    matches = ((pattern.fullmatch(name_words(name)), name) for name in layout.indices)
    found = {match[1]: name for match, name in matches if match and name != layout.index}
    return [found[axis] for axis in "zyx" if axis in found] if {"x", "y"} <= set(found) else []


def _label_columns(found: StoredTraces, layout: TableLayout, table: Table) -> None:
    """Set the ids and the times of a table with a column per cell."""
    found.ids = list(layout.values.values()) if table.header_line else numbered(len(found.values))
    axis = layout.axis
    if not axis and layout.index and not table.is_text(layout.index):
        axis = TimeColumn(layout.index, "time", "frame")
    if not axis:
        return
    times = read_times(table, axis)
    if np.isnan(times).any():
        row = int(np.isnan(times).argmax())
        raise table.refusal(axis.name, row, "is no time or frame. Fill it in")
    _set_times(found, table, times, axis.unit, repr(axis.name))


def _label_rows(found: StoredTraces, layout: TableLayout, table: Table) -> None:
    """Set the ids, the positions and the times of a table with a row per cell."""
    found.ids = table.columns[layout.index] if layout.index else numbered(len(found.values))
    if coordinates := _coordinates(layout):
        found.positions = np.column_stack([table.numbers(name) for name in coordinates])
    used = {*layout.values, *coordinates, layout.index}
    if unused := [name for name in layout.indices if name not in used]:
        layout.remarks.append(f"Not read: {listing(unused)}.")
    bare, units = zip(*map(split_unit, layout.values), strict=True)
    times = row_numbers(list(bare), table.decimal)[0]
    if all(map(is_number, bare)) and is_ramp(times) and len(set(units)) == 1:
        _set_times(found, table, times * SECONDS.get(units[0], 1), units[0], "the header")


def _set_times(
    found: StoredTraces, table: Table, times: NDArray[np.float64], unit: str, source: str
) -> None:
    """Take numbers for seconds or for frames, and say what was assumed if they name no unit."""
    counts = len(times) < 2 or ((times == times.round()).all() and np.median(np.diff(times)) == 1)
    if unit == "frame" or (not unit and counts):
        found.frames = times
    else:
        found.seconds = times
    if not unit and not (counts and source == "the header"):
        message = (
            f"Took {source} to {'count frames' if counts else 'give seconds'}. Name the unit, as "
            "in 'time (s)' or 'time (ms)', or set --frame-interval."
        )
        table.note("table_unit_assumed", message)


def _add_centroids(found: StoredTraces, path: Path) -> None:
    """Take the positions from the table of properties that Inscopix exports beside the traces."""
    with suppress(InputError, KeyError):
        table = read_table(path, "table of properties", header_has="centroidx")
        rows = {name: row for row, name in enumerate(table.columns["Name"]) if not is_missing(name)}
        centroids = np.column_stack([table.numbers(f"Centroid{axis}") for axis in "YX"])
        found.positions = centroids[[rows[id] for id in found.ids]]
        found.files.append(path)
