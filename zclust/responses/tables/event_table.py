"""Tables with a row per event: an onset, an offset or a duration, and a name."""

import re
from dataclasses import dataclass, replace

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
from zclust.readers.tables.values import is_missing, is_truth
from zclust.responses.events import Event
from zclust.responses.sampling import GAP
from zclust.responses.tables.time_axis import TimeAxis
from zclust.wording import listing

MAX_KINDS = 50
# The columns that may name the kind of event, best first.
_NAMES = (
    "trial ?type",
    "(event|stim|stimulus|trial|condition) ?(name|type|label)s?|names?",
    "events?|stim|stimulus|stimuli|conditions?|labels?|type|kind|behaviou?r|odou?r",
    "(event|stim|stimulus) ?(code|id)|code|value",
)


@dataclass(frozen=True)
class EventColumns:
    """The columns that time the events of a table."""

    onset: TimeColumn
    offset: TimeColumn | None
    duration: TimeColumn | None


def event_columns(table: Table, frames: TimeAxis) -> EventColumns | None:
    """Return the columns that time the events, or None if the rows are samples in time."""
    found = time_columns(table)
    axes = [column for column in found if column.role == "time" and holds_times(table, column)]
    per_frame = len(table.lines) in (frames.total, len(frames.times))
    if axes and len(table.lines) >= len(frames.times):
        return None
    # Two events may well begin at 0 and 1; in a log, such a column flags its rows.
    if axes or len(table.lines) > 2:
        found = [c for c in found if c.role in ("time", "duration") or not _is_flag(table, c)]
    onsets = [c for c in found if c.role == "onset" and any(table.words(c.name))]
    if axes or per_frame:
        # A log may repeat the onset of the current trial on each of its rows.
        onsets = [c for c in onsets if 2 * len(set(table.columns[c.name])) > len(table.lines)]
    options = []
    for onset in onsets or axes:
        offset = _partner(found, onset, "offset")
        duration = _partner(found, onset, "duration")
        # Beside a plain time, 'offset' and 'length' may as well be measurements.
        if not onsets and offset and not _follows(table, offset, onset):
            offset = None
        if not onsets and duration and "length" in name_words(duration.name):
            duration = None
        ends = [column for column in (offset, duration) if column]
        if not onsets and all(ends_at_next_row(table, onset, column) for column in ends):
            timing = [column.name for column in (onset, *ends)]
            if not all(table.is_text(name) for name in table.columns if name not in timing):
                continue
        if ends or (onsets and not axes and not per_frame):
            options.append(EventColumns(onset, offset, duration))
    options = [option for option in options if not option.onset.subject] or options
    # The same events may be given both in frames and in seconds.
    in_frames = frames.unit == "frame"
    options = [o for o in options if (o.onset.unit == "frame") == in_frames] or options
    if len(options) > 1:
        raise InputError(
            f"{table.path} has onsets in {listing(repr(o.onset.name) for o in options)}. Keep one "
            "such column, with a row for each event and a column 'name' for its kind."
        )
    return options[0] if options else None


def read_events(
    table: Table, columns: EventColumns, frames: TimeAxis
) -> tuple[dict[str, NDArray[np.float64]], list[Event]]:
    """Return an on/off column per kind, and the events."""
    no_onset = [i for i, cell in enumerate(table.columns[columns.onset.name]) if is_missing(cell)]
    table.leave_out(no_onset, "for want of an onset")
    columns = _with_units(table, columns, frames)
    onsets, offsets = _spans(table, columns, frames)
    names = _names(table, columns)
    recorded = _overlaps(onsets, offsets, 0, frames.end)
    chosen = _overlaps(onsets, offsets, frames.times[0], frames.times[-1] + frames.step)
    if not chosen.any():
        raise InputError(
            f"{table.path} has events from {onsets.min():g} to {offsets.max():g}, and none in the "
            f"movie's {frames.times[0]:g} to {frames.times[-1]:g} ({frames.unit}). Count from the "
            "recording's first frame, and name the unit, as in 'onset (ms)'."
        )
    on_off: dict[str, NDArray[np.float64]] = {}
    events: dict[Event, None] = {}
    in_pause, repeated = np.zeros((2, len(chosen)), bool)
    for row in np.flatnonzero(chosen).tolist():
        event = Event(names[row], float(onsets[row]), float(offsets[row]))
        if event in events:
            repeated[row] = True
        elif during := _frames_of(event, frames):
            on_off.setdefault(event.name, np.zeros(len(frames.times)))[during] = 1
            events[event] = None
        else:
            in_pause[row] = True
    if not events:
        raise InputError(
            f"{table.path} has events only in pauses of the recording. Check its times."
        )
    reasons = (
        (~recorded, "outside the recording"),
        (recorded & ~chosen, "outside the chosen frames"),
        (in_pause, "in a pause of the recording"),
        (repeated, "repeating an event (onsets count from the recording's start, not the trial's)"),
    )
    for rows, why in reasons:
        table.left_out += [(table.row(row), why) for row in np.flatnonzero(rows).tolist()]
    return dict(sorted(on_off.items())), list(events)


def _is_flag(table: Table, column: TimeColumn) -> bool:
    cells = filter(None, table.words(column.name))
    return all(is_truth(cell) or re.fullmatch(r"[01]([.,]0*)?", cell) for cell in cells)


def _partner(found: list[TimeColumn], onset: TimeColumn, role: str) -> TimeColumn | None:
    """Return the offset or duration that belongs to an onset, in the same unit if there is one."""
    partners = [c for c in found if c.role == role and c.subject in (onset.subject, "")]
    return min(partners, key=lambda c: (not c.subject, c.unit != onset.unit), default=None)


def _follows(table: Table, offset: TimeColumn, onset: TimeColumn) -> bool:
    if not holds_times(table, offset):
        return False
    return not (read_times(table, offset) <= read_times(table, onset)).any()


def _with_units(table: Table, columns: EventColumns, frames: TimeAxis) -> EventColumns:
    """Give a unit to the columns that state none, and say what was assumed."""
    given = [column for column in (columns.onset, columns.offset, columns.duration) if column]
    # An onset shares its unit with an offset, but a duration is often in a smaller one.
    stated = [column.unit for column in given if column.unit and column.role != "duration"]
    unit = stated[0] if stated else "s"
    if frames.unit == "frame" and any((c.unit or unit) != "frame" for c in given):
        raise InputError(
            f"{table.path} gives times, but the movie's frame rate is unknown. Give "
            "--frame-interval or, if the table counts frames, name its columns as in "
            "'onset (frames)'."
        )
    unstated = [column.name for column in given if not column.unit]
    if unstated and unstated != ["onset", "duration"]:  # BIDS fixes these as seconds.
        table.note(
            "table_unit_assumed",
            f"Took the unit of {listing(map(repr, unstated))} to be {unit!r}. Name the unit, as in "
            "'onset (s)', 'onset (ms)' or 'onset (frames)'.",
        )
    onset = replace(columns.onset, unit=columns.onset.unit or unit)
    offset, duration = (
        column and replace(column, unit=column.unit or unit)
        for column in (columns.offset, columns.duration)
    )
    if onset.unit == "frame":
        table.note(
            "table_frames_from_0",
            "Counted the first frame as 0"
            + (", and the frame of each offset as part of its event" if offset else "")
            + ". If the table counts otherwise, shift its numbers.",
        )
    return EventColumns(onset, offset, duration)


def _spans(
    table: Table, columns: EventColumns, frames: TimeAxis
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the onsets and the offsets in the unit of the time axis."""
    start = read_times(table, columns.onset)
    onsets = frames.time_of(start) if columns.onset.unit == "frame" else start
    offsets = np.full(len(onsets), np.nan)
    if column := columns.offset:
        end = read_times(table, column)
        if (early := (frames.time_of(end) if column.unit == "frame" else end) < onsets).any():
            problem = "comes before the onset. Correct it, or name the column 'duration'"
            raise table.refusal(column.name, int(early.argmax()), problem)
        offsets = frames.time_of(end) + frames.step if column.unit == "frame" else end
    if column := columns.duration:
        length = read_times(table, column)
        if (length < 0).any():
            raise table.refusal(column.name, int((length < 0).argmax()), "is negative. Correct it")
        ends = onsets + length * (frames.step if column.unit == "frame" else 1)
        if (clash := np.abs(ends - offsets) > 1.01 * frames.step).any():
            problem = "does not lead from the onset to the offset. Correct it, or drop one column"
            raise table.refusal(column.name, int(clash.argmax()), problem)
        offsets = np.where(np.isnan(ends), offsets, ends)
    if (endless := np.isnan(offsets)).any():
        lines = listing(np.array(table.lines)[endless])
        table.note(
            "table_events_without_end",
            f"Took the events with no offset or duration to be instants (line {lines}). "
            "Give a duration if they last.",
        )
    return onsets, np.where(endless, onsets, offsets)


def kind_columns(table: Table, names: list[str]) -> list[str]:
    """Return the one of some columns that is named as the events' kind, or else those of words."""
    named = [name for words in _NAMES for name in names if re.fullmatch(words, name_words(name))]
    return named[:1] or [name for name in names if table.is_text(name)]


def _names(table: Table, columns: EventColumns) -> list[str]:
    """Return each event's kind."""
    timing = [column.name for column in (columns.onset, columns.offset, columns.duration) if column]
    others = [name for name in table.columns if name not in timing and any(table.words(name))]
    candidates = kind_columns(table, others)
    if len(candidates) > 1:
        raise InputError(
            f"{table.path}: any of {listing(map(repr, candidates))} may give the kind of each "
            "event. Call that column 'name'."
        )
    names = [columns.onset.subject or "event"] * len(table.lines)
    if candidates:
        source = candidates[0]
        words = table.words(source)
        if len(set(words)) > MAX_KINDS:
            raise InputError(
                f"{table.path}: {source!r} gives {len(set(words))} kinds of event, and the most is "
                f"{MAX_KINDS}. Give trials of one kind the same word, in a column 'name'."
            )
        prefix = "" if table.is_text(source) else f"{source} = "
        names = [prefix + word if word else "unnamed" for word in words]
        if not all(words):
            lines = listing(np.array(table.lines)[np.array(words) == ""])
            message = f"Called the events with no {source!r} 'unnamed' (line {lines}). Fill it in."
            table.note("table_events_without_name", message)
    if unused := [repr(name) for name in others if name not in candidates]:
        table.note(
            "table_columns_left_out",
            f"Read each row as an event, and left out {listing(unused)}. To tell events apart by "
            "such a column, put its values into a column 'name'.",
        )
    return names


def _overlaps(
    onsets: NDArray[np.float64], offsets: NDArray[np.float64], start: float, end: float
) -> NDArray[np.bool_]:
    return (onsets < end) & ((onsets >= start) | (offsets > start))


def _frames_of(event: Event, frames: TimeAxis) -> slice | None:
    """Return the frames whose middle an event covers or, if it is too short, the nearest frame."""
    step = frames.step
    # The nudge keeps rounding from deciding for times that fall on a frame's middle or edge.
    middles = frames.times + step * (0.5 - 1e-6)
    first, last = np.searchsorted(middles, (event.onset, event.offset)).tolist()
    if first < last:
        return slice(first, last)
    centre = (event.onset + event.offset) / 2
    before = max(first - 1, 0)
    distances = np.abs(middles[before : first + 1] - centre)
    nearest = before + int(distances.argmin())
    reach = GAP * step + (event.offset - event.onset) / 2
    inside = 0 < first < len(middles)
    return None if inside and distances.min() > reach else slice(nearest, nearest + 1)
