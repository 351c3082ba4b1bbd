"""Tables too large to hold as text. Their first rows show the layout, and the rest is streamed."""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.readers.files import Stamp, unreadable
from zclust.readers.tables import WORKBOOK_SUFFIXES
from zclust.readers.tables.spreadsheet import find_delimiter, splitting, tidied
from zclust.readers.tables.table import Row
from zclust.readers.tables.values import only_number, plain_numbers, trimmed
from zclust.readers.tables.workbook import read_sheet
from zclust.text import as_western, read_text

# A larger text is read from its file a line at a time.
_LARGE_BYTES = 2**24
_HEAD_ROWS, _HEAD_CELLS, _FEWEST_ROWS = 200, 50_000, 8


@dataclass(frozen=True)
class RowSource:
    """The rows of a text table or a workbook, which can be gone through again and again.

    Attributes
    ----------
    rows
        Yields each row as it is written. Rows of blank cells stay in, and empty lines do not.
    count
        Returns how many rows there are at most, after some line.
    """

    path: Path
    delimiter: str
    rows: Callable[[], Iterator[Row]]
    count: Callable[[int], int]
    notices: list[Notice] = field(default_factory=list)

    def head(self) -> list[Row]:
        """Return the first rows that are not blank, as the reader of small tables sees them."""
        found: list[Row] = []
        size = 0
        for line, cells in self.rows():
            if len(found) >= (_FEWEST_ROWS if size > _HEAD_CELLS else _HEAD_ROWS):
                break
            found += tidied([(line, cells)], self.delimiter)
            size += len(cells)
        return found


def open_rows(path: Path, kind: str) -> RowSource:
    """Open a table. ``kind`` says what it should be, for the messages."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        filled, notices = read_sheet(path, kind)
        by_line = dict(filled)
        lines = range(1, max(by_line, default=0) + 1)
        rows = [(line, by_line.get(line, ["", ""])) for line in lines]
        return RowSource(path, "\t", rows.__iter__, lambda line: len(rows) - line, notices)
    opener: Callable[[], TextIO]
    if _is_large_utf8(path):
        opener = partial(path.open, encoding="utf-8-sig", errors="surrogateescape")
    else:
        opener = partial(io.StringIO, read_text(path, kind, InputError))
    with opener() as file, splitting(path):
        # A line's start shows its separator as well as all of it does.
        starts = (line.rstrip("\n")[:300] for line in islice(file, _HEAD_ROWS))
        delimiter = find_delimiter(as_western("\n".join(starts)))

    def split() -> Iterator[Row]:
        with opener() as file, splitting(path):
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
            yield from ((reader.line_num, cells) for cells in reader if cells)

    def count(after: int) -> int:
        with opener() as file:
            return sum(line != "\n" for line in islice(file, after, None))

    return RowSource(path, delimiter, split, count)


def _is_large_utf8(path: Path) -> bool:
    if Stamp.of(path).size <= _LARGE_BYTES:
        return False
    try:
        with path.open("rb") as file:
            return 0 not in file.read(100)  # The other encodings of Unicode have zeros.
    except OSError as error:
        raise unreadable(path, error) from None


def row_numbers(cells: list[str], mark: str | None) -> tuple[NDArray[np.float64], dict[int, str]]:
    """Return the numbers in some cells, NaN where there is none, and each problem by its index."""
    if (plain := plain_numbers(cells, mark)) is not None:
        return plain, {}
    values, problems = np.full(len(cells), np.nan), {}
    for index, cell in enumerate(cells):
        try:
            values[index] = only_number(trimmed(cell), mark)
        except ValueError as problem:
            problems[index] = str(problem)
    return values, problems
