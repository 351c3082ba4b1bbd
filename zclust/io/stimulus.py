"""A table of stimuli or behaviour, brought onto the frames of a movie."""

import os
import re
import unicodedata
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.io.spreadsheet import Table, is_missing, read_table

MAX_CATEGORIES = 20
_SECONDS = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
_TIME = re.compile(
    r"(?:(?:elapsed|frame) ?)?(?:t|times?|time ?stamps?|zeit|temps|tiempo|(?=(?:milli)?seconds))"
    rf"(?: in)? ?({'|'.join(_SECONDS)})"
)
_FRAME = re.compile(r"(?:time )?frames? ?(?:number|num|no|nr|index|idx|id)?")
_COUNTER = re.compile(r"column \d+|unnamed 0|index|row")


def read_stimulus(
    path: str | os.PathLike[str],
    frame_times: NDArray[np.float64],
    time_unit: Literal["s", "frame"],
    first_frame: int = 0,
    total_frames: int | None = None,
) -> dict[str, NDArray[np.float64]]:
    """Return each column of a CSV table with a value per frame, NaN where it has none.

    The table has a row per frame, a frame column, or a time column. A column of words gives a
    column of 0 and 1 for each word.

    Parameters
    ----------
    frame_times : (T,)
        When each unbinned frame begins, in ``time_unit`` since the recording's first frame.
    first_frame, total_frames
        Where these frames begin in the recording, and its length, if they are only part of it.
    """
    table = read_table(Path(path), "stimulus table")
    frames = first_frame + np.arange(len(frame_times), dtype=np.float64)
    total = total_frames or first_frame + len(frames)
    by_frame = [name for name in table.columns if _FRAME.fullmatch(_words(name))]
    by_time = [name for name in table.columns if _TIME.fullmatch(_words(name))]
    columns = _columns(table, by_frame + by_time)
    by_time = [name for name in by_time if not table.is_text(name)]  # Dates have no known origin.
    if by_frame:
        starts, wanted = _frame_numbers(table, by_frame[0]), frames
    elif by_time and time_unit == "s":
        starts, wanted = (
            _seconds(table, by_time[0], frame_times[-1] * total / frames[-1]),
            frame_times,
        )
    elif by_time and not (len(table.lines) == total and _is_even(_axis(table, by_time[0]))):
        raise InputError(
            f"{path} gives times, but the movie's frame rate is unknown. Give --frame-interval, "
            "or a table with a row per frame."
        )
    else:
        rows = _row_frames(table, first_frame, len(frames), total)
        starts, wanted = np.arange(total, dtype=np.float64), frames
        for name, values in columns.items():
            columns[name] = np.full(total, np.nan)
            columns[name][rows] = values
    found = {name: resample(starts, values, wanted) for name, values in columns.items()}
    if all(np.isfinite(values).sum() < 3 for values in found.values()):
        raise InputError(
            f"{path} runs from {starts[0]:g} to {starts[-1]:g}, and has next to no values for the "
            f"movie's {wanted[0]:g} to {wanted[-1]:g}. Count from the recording's first frame."
        )
    return found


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
    edges = np.append(starts, starts[-1] + np.diff(starts).max(initial=0))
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


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower().replace("\u03bc", "µ")).strip()


def _columns(table: Table, axes: list[str]) -> dict[str, NDArray[np.float64]]:
    columns: dict[str, NDArray[np.float64]] = {}
    for name, cells in table.columns.items():
        if name in axes or all(map(is_missing, cells)):
            continue
        if table.is_text(name):
            columns |= _indicators(name, cells)
            continue
        values = table.numbers(name)
        if not (_COUNTER.fullmatch(_words(name)) and (np.diff(values) == 1).all()):
            columns[name] = values
    if not columns:
        raise InputError(
            f"{table.path} has no stimulus. Add a column of numbers, or of at most "
            f"{MAX_CATEGORIES} different words."
        )
    return columns


def _indicators(name: str, cells: list[str]) -> dict[str, NDArray[np.float64]]:
    words = np.array([unicodedata.normalize("NFKC", c).casefold().rstrip(".") for c in cells])
    pairs = zip(words[::-1].tolist(), cells[::-1], strict=True)
    spellings = {word: cell for word, cell in pairs if not is_missing(cell)}
    if len(spellings) > MAX_CATEGORIES or (words == words[0]).all():  # Remarks, dates or a name.
        return {}
    return {f"{name}: {spellings[w]}": (words == w).astype(np.float64) for w in sorted(spellings)}


def _axis(table: Table, name: str) -> NDArray[np.float64]:
    values = table.numbers(name)
    if np.isnan(values).any():
        raise table.refusal(name, int(np.isnan(values).argmax()), "is no time or frame. Fill it in")
    if (backwards := np.diff(values) < 0).any():
        row = int(backwards.argmax()) + 1
        raise table.refusal(name, row, "comes before the row above. Sort the rows by this column")
    return values


def _is_even(times: NDArray[np.float64]) -> bool:
    steps = np.diff(times)
    return bool(np.ptp(steps) <= steps.mean() / 2)


def _frame_numbers(table: Table, name: str) -> NDArray[np.float64]:
    numbers = _axis(table, name)
    # Several rows of one frame share it equally.
    _, first, which, counts = np.unique(numbers, True, True, True)
    shares = (np.arange(len(numbers)) - first[which]) / counts[which]
    return np.asarray(numbers - (numbers[0] == 1) + shares)


def _seconds(table: Table, name: str, duration: float) -> NDArray[np.float64]:
    match = _TIME.fullmatch(_words(name))
    unit = match[1] if match else ""
    if any(":" in cell for cell in table.columns[name]):
        unit = "s"
    times = _axis(table, name) * _SECONDS[unit]
    counts_rows = times[0] in (0, 1) and (np.diff(times) == 1).all()
    if not unit and not 1 / 20 < times[-1] / duration < (1.5 if counts_rows else 20):
        raise InputError(
            f"{table.path}: {name!r} runs to {times[-1]:g}, but the movie lasts {duration:.4g} s. "
            "Name the column 'time (s)', 'time (ms)', 'time (min)' or 'frame'."
        )
    return times


def _row_frames(table: Table, first: int, count: int, total: int) -> NDArray[np.intp]:
    """Return the frame of each row. Empty lines are frames only where the count needs them."""
    lines = np.array(table.lines) - table.header_line - 1
    for rows in np.arange(len(lines)), lines:
        if rows[-1] + 1 in (total, count):
            return rows if rows[-1] + 1 == total else rows + first
    raise InputError(
        f"{table.path} has {len(lines)} rows of values, but the recording has {total} frames. "
        "Give a row per frame, or add a column named 'frame' or 'time (s)'."
    )
