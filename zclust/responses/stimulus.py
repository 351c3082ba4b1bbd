"""A table of stimuli or behaviour, brought onto the frames of a movie."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.responses.events import Event
from zclust.wording import listing

if TYPE_CHECKING:
    from zclust.readers.tables.table import Table


@dataclass(frozen=True)
class Stimulus:
    """What a table says happened during a movie.

    Attributes
    ----------
    columns
        A value per unbinned frame, NaN where there is none. Each kind of event, and each word in
        a column of words, is a column of 0 and 1.
    events
        Those that overlap the frames, by onset, in the unit of the time axis: the rows of an event
        table, or the stretches in which an on/off or stepwise column is on.
    notices
        What was left out or assumed.
    digest
        That of the file, by which it is known again.
    """

    columns: dict[str, NDArray[np.float64]]
    events: tuple[Event, ...]
    notices: tuple[Notice, ...]
    digest: str = ""


def file_digest(path: Path) -> str:
    """Return a file's SHA-256, or nothing if it cannot be read."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def load_stimulus(
    path: str | os.PathLike[str],
    frame_times: NDArray[np.float64],
    time_unit: Literal["s", "frame"],
    first_frame: int = 0,
    total_frames: int | None = None,
) -> Stimulus:
    """Read a table with a row per event, per frame, per sample or per change.

    Parameters
    ----------
    frame_times : (T,)
        When each unbinned frame begins, in ``time_unit`` since the recording's first frame.
    first_frame, total_frames
        Where these frames begin in the recording, and its length, if they are only part of it.
    """
    # Most runs have no table, and need none of these.
    from zclust.readers.cells.table_layout import table_content
    from zclust.readers.tables.spreadsheet import read_table
    from zclust.responses.tables.event_table import event_columns, read_events
    from zclust.responses.tables.psychopy import as_event_table
    from zclust.responses.tables.series_table import read_series
    from zclust.responses.tables.time_axis import TimeAxis

    if len(frame_times) < 2:
        raise InputError(f"{path} cannot be applied to a single frame. Give a movie.")
    table = as_event_table(read_table(Path(path), "stimulus table"))
    total = total_frames or first_frame + len(frame_times)
    frames = TimeAxis(np.asarray(frame_times, np.float64), time_unit, first_frame, total)
    if timing := event_columns(table, frames):
        columns, events = read_events(table, timing, frames)
    else:
        columns, events = read_series(table, frames)
        if table_content(Path(path)) == "traces":
            table.note(
                "table_looks_like_traces",
                f"Took {listing(map(repr, columns))} for stimuli, but they look like the traces of "
                "cells. To cluster such traces, give the table as the input instead.",
            )
    events.sort(key=lambda event: (event.onset, event.name))
    _note_coverage(table, columns)
    table.note_left_out()
    return Stimulus(columns, tuple(events), tuple(table.notices), file_digest(Path(path)))


def _note_coverage(table: "Table", columns: dict[str, NDArray[np.float64]]) -> None:
    """Mention the columns whose correlation will be empty, or rest on part of the movie."""
    partial = [
        f"{name!r} ({np.isnan(values).sum()} of {len(values)} frames)"
        for name, values in columns.items()
        if np.isnan(values).any()
    ]
    if partial:
        table.note(
            "table_values_missing",
            f"Correlations leave out the frames without a value in {listing(partial)}. Write 0 "
            "where a stimulus is off, and let the rows reach from the first frame to the last.",
        )
    constant = [repr(name) for name, v in columns.items() if len(np.unique(v[~np.isnan(v)])) < 2]
    if constant:
        table.note(
            "table_column_constant",
            f"There is no correlation with {listing(constant)}, which never changes during these "
            "frames. Check the table's times, and write 0 where a stimulus is off.",
        )
