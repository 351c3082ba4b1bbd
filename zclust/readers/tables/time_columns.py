"""The columns of a table that say when its rows apply: their names, units and values."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zclust.readers.tables.table import Table
from zclust.readers.tables.values import SECONDS, is_missing, is_number, split_unit

_UNITS = "|".join(SECONDS)
_FRAMES = r"frames? ?(?:number|num|no|nr|index|idx|id)?"
_TIME = re.compile(
    r"(?:(?:elapsed|frame) ?)?(?:t|times?|time ?stamps?|zeit|temps|tiempo|(?=(?:milli)?seconds))"
    rf"(?: in)? ?(?P<unit>{_UNITS}|)"
)
_FRAME = re.compile(rf"(?:time )?(?P<unit>{_FRAMES})")
_PARTS = {
    "onset": "onsets?|starts?|started|begin|beginn|from|on|first(?= frame)|anfang|d[ée]but|inicio",
    "offset": "offsets?|ends?|stop|stopped|finish|to|until|off|last(?= frame)|ende|fin",
    "duration": "durations?|dur|length|dauer|dur[ée]e|duraci[óo]n",
}
_EVENT_TIME = {
    role: re.compile(
        rf"(?:(?P<subject>\w+) |(?:t|stim|stimulus|event))??(?:{words})(?: ?time(?: ?stamp)?s?)?"
        rf"(?: in)? ?(?P<unit>{_UNITS}|{_FRAMES}|)"
    )
    for role, words in _PARTS.items()
}
_CLOCK_FORMAT = re.compile(r"(hh?:)?(mm?|min):(sec|ss?)(\.[0fms]+)?", re.IGNORECASE)
_ANY_EVENT = ("t", "time", "frame", "frames", "stim", "stimulus", "event")


@dataclass(frozen=True)
class TimeColumn:
    """A column whose name says that it holds times or frames.

    Attributes
    ----------
    role
        ``time``, ``onset``, ``offset`` or ``duration``.
    unit
        A key of ``SECONDS``, ``frame``, or empty where neither the name nor a cell gives one.
    subject
        What it is the time of, such as ``loom`` in ``loom onset``; usually empty.
    """

    name: str
    role: str
    unit: str
    subject: str = ""


def name_words(name: str) -> str:
    """Return a column's name in lower case, with a space for each run of punctuation."""
    return re.sub(r"[\W_]+", " ", name.lower()).strip()


def time_columns(table: Table) -> list[TimeColumn]:
    """Return the columns that are named as times, in the table's order."""
    found = []
    for name, cells in table.columns.items():
        bare = _CLOCK_FORMAT.sub("", name)
        spellings = name_words(bare), name_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare))
        for role, pattern in ("time", _FRAME), ("time", _TIME), *_EVENT_TIME.items():
            if match := pattern.fullmatch(spellings[0]) or pattern.fullmatch(spellings[1]):
                subject = match.groupdict().get("subject") or ""
                in_frames = match["unit"].startswith("frame") or subject.startswith("frame")
                unit = "frame" if in_frames else match["unit"] or _unit_of_cells(cells)
                found.append(TimeColumn(name, role, unit, "" if subject in _ANY_EVENT else subject))
                break
    return found


def holds_times(table: Table, column: TimeColumn) -> bool:
    """Say whether a column mostly holds numbers or times, rather than words or dates."""
    if table.plain(column.name) is not None:
        return True
    cells = [split_unit(cell)[0] for cell in table.columns[column.name] if not is_missing(cell)]
    return 2 * sum(map(is_number, cells)) >= len(cells)


def read_times(table: Table, column: TimeColumn) -> NDArray[np.float64]:
    """Return a column in frames if that is its unit, and otherwise in seconds.

    A unit in a cell, or the form ``m:ss``, counts for more than the unit in the name.
    """
    if column.unit == "frame":
        return table.numbers(column.name)
    if (plain := table.plain(column.name)) is not None:
        return plain * SECONDS[column.unit or "s"]
    bare, units = zip(*map(split_unit, table.columns[column.name]), strict=True)
    values = replace(table, columns={column.name: list(bare)}).numbers(column.name)
    has_clock = any(":" in cell for cell in bare)
    usual = "s" if has_clock else column.unit or "s"
    unitless = np.array([not unit for unit in units]) & (np.abs(values) > 0)
    if len({SECONDS[unit] for unit in units if unit}) > 1 and unitless.any():
        raise table.refusal(column.name, int(unitless.argmax()), "has no unit. Add one")
    return values * [SECONDS[unit or usual] for unit in units]


def ends_at_next_row(table: Table, axis: TimeColumn, column: TimeColumn) -> bool:
    """Say whether a column is an offset or a duration that ends each row at the next."""
    if column.role not in ("offset", "duration") or not holds_times(table, column):
        return False
    starts = read_times(table, axis)
    values = read_times(table, replace(column, unit=column.unit or axis.unit))
    lengths = values - starts if column.role == "offset" else values
    return len(starts) > 2 and np.allclose(lengths[:-1], np.diff(starts), rtol=0.01)


def _unit_of_cells(cells: list[str]) -> str:
    units = ("s" if ":" in cell else split_unit(cell)[1] for cell in dict.fromkeys(cells))
    return next(filter(None, units), "")
