"""Tables with a row per frame, per sample or per change, brought onto the frames of a movie."""

import re

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.readers.tables.table import Table
from zclust.readers.tables.time_columns import (
    TimeColumn,
    ends_at_next_row,
    holds_times,
    name_words,
    read_times,
    time_columns,
)
from zclust.readers.tables.values import folded, is_missing, is_value
from zclust.responses.events import Event, events_from_column
from zclust.responses.tables.analogue import without_noise
from zclust.responses.tables.time_axis import TimeAxis
from zclust.wording import counted, listing

MAX_CATEGORIES = 20
_COUNTER = re.compile(r"column \d+|unnamed 0|index|row")


def read_series(
    table: Table, frames: TimeAxis
) -> tuple[dict[str, NDArray[np.float64]], list[Event]]:
    """Return each column with a value per frame, and its events."""
    timing = time_columns(table)
    axes = [column for column in timing if column.role == "time"]
    # Dates have no known origin.
    usable = [column for column in axes if holds_times(table, column)]
    axis = min(usable, key=lambda column: column.unit != "frame", default=None)
    if axes and not axis:
        table.note(
            "table_times_ignored",
            f"Took each row as a frame, as {axes[0].name!r} holds dates or words. Give times since "
            "the recording's first frame if the rows are not frames.",
        )
    _leave_out_notes(table, axis, frames)
    in_seconds = bool(axis and axis.unit != "frame" and frames.unit == "s")
    if axis and axis.unit == "frame":
        starts = _frame_numbers(table, axis)
    elif axis and in_seconds:
        starts = _seconds(table, axis, frames.end - frames.step)
    elif axis and not (len(table.lines) == frames.total and _is_even(_axis(table, axis))):
        raise InputError(
            f"{table.path} gives times, but the movie's frame rate is unknown. Give "
            "--frame-interval, or a table with a row per frame."
        )
    else:
        starts = _row_per_frame(table, frames)
    ends = [column for column in timing if axis and ends_at_next_row(table, axis, column)]
    columns = _columns(table, [column.name for column in axes + ends])
    wanted = frames.times if in_seconds else frames.numbers
    found = {name: resample(starts, values, wanted) for name, values in columns.items()}
    if all(np.isfinite(values).sum() < 3 for values in found.values()):
        raise InputError(
            f"{table.path} runs from {starts[0]:g} to {starts[-1]:g}, and has next to no values "
            f"for the movie's {wanted[0]:g} to {wanted[-1]:g}. Count from the recording's first "
            "frame."
        )
    edges = _edges(starts) if in_seconds else frames.time_of(_edges(starts))
    events = [
        event
        for name, values in columns.items()
        for event in events_from_column(
            name, without_noise(values), edges[:-1], end=edges[-1], step=frames.step
        )
        if event.offset > max(event.onset, frames.times[0])
        and event.onset < frames.times[-1] + frames.step
    ]
    outside = (edges[1:] < 0) | (edges[:-1] > frames.end + frames.step)
    table.leave_out(np.flatnonzero(outside).tolist(), "outside the recording")
    superseded = np.flatnonzero(np.diff(edges)[~outside] == 0).tolist()
    table.leave_out(superseded, "as the next row has the same time")
    return found, events


def resample(
    starts: NDArray[np.float64], values: NDArray[np.float64], frames: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the mean over each frame of values that hold from their start until the next.

    The last value holds for as long as the longest before it.
    """
    step = float(np.median(np.diff(frames)))
    nearest = np.searchsorted(starts, frames - step / 4)
    if nearest[-1] < len(starts) and (np.diff(nearest) == 1).all():
        # A row for each frame: rounding in the table's times must not blend neighbouring rows.
        alone = nearest[-1] + 1 == len(starts) or starts[nearest[-1] + 1] > frames[-1] + step / 2
        if alone and np.abs(starts[nearest] - frames).max() <= step / 4:
            return values[nearest]
    edges = _edges(starts)
    # A pause between trials is no part of the frame before it.
    ends = np.minimum(np.append(frames[1:], frames[-1] + step), frames + 1.5 * step)

    def integral(heights: NDArray[np.float64]) -> NDArray[np.float64]:
        areas = np.append(0, np.cumsum(heights * np.diff(edges)))
        return np.asarray(np.interp(ends, edges, areas) - np.interp(frames, edges, areas))

    known = np.isfinite(values)
    # About one of the values, a constant column stays exactly constant.
    origin = values[known][0] if known.any() else 0.0
    covered = integral(known.astype(np.float64))
    covered[covered < 1e-6 * step] = np.nan
    return np.asarray(origin + integral(np.where(known, values - origin, 0)) / covered)


def _edges(starts: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.append(starts, starts[-1] + np.diff(starts).max(initial=0))


def _leave_out_notes(table: Table, axis: TimeColumn | None, frames: TimeAxis) -> None:
    """Leave out last rows of words alone, but only where they can be no time or frame."""
    end = count = len(table.lines)
    while end > 1 and (axis or end not in (frames.total, len(frames.times))):
        first, *others = table.row(end - 1)[1]
        if not others or any(others) or is_value(first) or is_missing(first):
            break
        end -= 1
    if axis:
        fits = not any(table.columns[axis.name][end:])
    else:
        fits = end in (frames.total, len(frames.times))
    if fits:
        table.leave_out(range(end, count), "taken for a footer")


def _columns(table: Table, axes: list[str]) -> dict[str, NDArray[np.float64]]:
    columns: dict[str, NDArray[np.float64]] = {}
    remarks = []
    for name, cells in table.columns.items():
        if name in axes or all(map(is_missing, cells)):
            continue
        if table.is_text(name):
            indicators = _indicators(name, table.words(name))
            columns |= indicators
            remarks += [] if indicators else [repr(name)]
            continue
        values = table.numbers(name)
        if _COUNTER.fullmatch(name_words(name)) and (np.diff(values) == 1).all():
            continue
        # A column that is filled in with one value only says when something is on.
        levels = np.unique(values[np.isfinite(values)])
        if "" in cells and len(levels) == 1 and levels[0] != 0:
            values[np.array(cells) == ""] = 0
            message = f"Took the blank cells of {name!r} as off. Write NA where it is unknown."
            table.note("table_blank_is_off", message)
        columns[name] = values
    if not columns:
        raise InputError(
            f"{table.path} has no stimulus. Add a column of numbers, or of at most "
            f"{MAX_CATEGORIES} different words. In a list of events, call the times 'onset'."
        )
    if remarks:
        table.note(
            "table_columns_left_out",
            f"Left out {listing(remarks)}. A column needs plain numbers, or from 2 to "
            f"{MAX_CATEGORIES} different words.",
        )
    return columns


def _indicators(name: str, words: list[str]) -> dict[str, NDArray[np.float64]]:
    kinds = sorted(set(words) - {""}, key=folded)
    if len(kinds) > MAX_CATEGORIES or len(set(words)) == 1:  # Remarks, dates or a name.
        return {}
    cells = np.array(words)
    return {f"{name}: {kind}": (cells == kind).astype(np.float64) for kind in kinds}


def _axis(table: Table, column: TimeColumn) -> NDArray[np.float64]:
    name, values = column.name, read_times(table, column)
    if np.isnan(values).any():
        raise table.refusal(name, int(np.isnan(values).argmax()), "is no time or frame. Fill it in")
    if (backwards := np.diff(values) < 0).any():
        row = int(backwards.argmax()) + 1
        raise table.refusal(name, row, "comes before the row above. Sort the rows by this column")
    return values


def _is_even(times: NDArray[np.float64]) -> bool:
    steps = np.diff(times)
    return bool(np.ptp(steps) <= steps.mean() / 2)


def _frame_numbers(table: Table, column: TimeColumn) -> NDArray[np.float64]:
    numbers = _axis(table, column)
    # Several rows of one frame share it equally.
    _, first, which, counts = np.unique(numbers, True, True, True)
    shares = (np.arange(len(numbers)) - first[which]) / counts[which]
    return np.asarray(numbers - (numbers[0] == 1) + shares)


def _seconds(table: Table, column: TimeColumn, duration: float) -> NDArray[np.float64]:
    times = _axis(table, column)
    counts_rows = times[0] in (0, 1) and (np.diff(times) == 1).all()
    if not column.unit and not 1 / 20 < times[-1] / duration < (1.5 if counts_rows else 20):
        raise InputError(
            f"{table.path}: {column.name!r} runs to {times[-1]:g}, but the movie lasts "
            f"{duration:.4g} s. Name the column 'time (s)', 'time (ms)', 'time (min)' or 'frame'."
        )
    return times


def _row_per_frame(table: Table, frames: TimeAxis) -> NDArray[np.float64]:
    """Return each row's frame. Empty lines are frames only where the count needs them."""
    counts = frames.total, len(frames.times)
    lines = list(range(table.header_line + 1, table.lines[-1] + 1))
    if len(table.lines) not in counts and len(lines) in counts:
        filled = {name: dict(zip(table.lines, c, strict=True)) for name, c in table.columns.items()}
        # In a lone column an empty line is a blank cell; otherwise it is a missing row.
        gap = "" if len(filled) == 1 else "NA"
        table.columns = {name: [c.get(line, gap) for line in lines] for name, c in filled.items()}
        table.lines = lines
    count = len(table.lines)
    if count not in counts:
        raise InputError(
            f"{table.path} has {counted(count, 'row')} of values, but the recording has "
            f"{frames.total} frames. Give a row per frame, add a column named 'frame' or "
            "'time (s)', or list events under 'onset' and 'duration'."
        )
    return np.arange(count, dtype=np.float64) if count == frames.total else frames.numbers
