"""The cells of a table that was read, and the rows that were left out of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.readers.tables.values import (
    folded,
    is_missing,
    is_number,
    is_truth,
    only_number,
    plain_numbers,
)
from zclust.wording import listing

# A line of the file, from 1, and its cells.
Row = tuple[int, list[str]]


@dataclass
class Table:
    """The cells below a header, by column, without the rows that are empty.

    Attributes
    ----------
    lines
        The line of the file, from 1, that each row is on.
    header_line
        That of the header; 0 if there is none.
    decimal
        The decimal mark, where the file shows which it is.
    left_out
        The rows of the file that are not in ``columns``, each with the reason.
    notices
        Whatever else the user should know of how the table was read.
    """

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    header_line: int
    decimal: str | None
    left_out: list[tuple[Row, str]]
    notices: list[Notice] = field(default_factory=list)

    def plain(self, name: str) -> NDArray[np.float64] | None:
        """Return a column's numbers quickly, if its cells are all blank or bare numbers."""
        return plain_numbers(self.columns[name], self.decimal)

    def is_text(self, name: str) -> bool:
        """Say whether a column holds words or dates rather than numbers."""
        if self.plain(name) is not None:
            return False
        cells = [cell for cell in self.columns[name] if not is_missing(cell)]
        if all(map(is_truth, cells)):
            return False
        return 2 * sum(map(is_number, cells)) < len(cells)

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return a column's numbers, NaN where a cell is empty. Durations come in seconds."""
        if (plain := self.plain(name)) is not None:
            return plain
        known: dict[tuple[type, str], float] = {}
        keys = [(type(cell), cell) for cell in self.columns[name]]
        for row, key in enumerate(keys):
            if key not in known:
                try:
                    known[key] = only_number(key[1], self.decimal)
                except ValueError as problem:
                    raise self.refusal(name, row, str(problem)) from None
        return np.array([known[key] for key in keys])

    def words(self, name: str) -> list[str]:
        """Return a column's cells, each word as it was first spelled, and empty where missing."""
        first: dict[str, str] = {}
        cells = self.columns[name]
        return ["" if is_missing(cell) else first.setdefault(folded(cell), cell) for cell in cells]

    def row(self, index: int) -> Row:
        """Return one row's line and cells."""
        return self.lines[index], [cells[index] for cells in self.columns.values()]

    def leave_out(self, rows: Iterable[int], reason: str) -> None:
        """Drop some rows, and remember why."""
        if not (dropped := set(rows)):
            return
        self.left_out += [(self.row(index), reason) for index in sorted(dropped)]
        kept = [index for index in range(len(self.lines)) if index not in dropped]
        self.columns = {name: [cells[i] for i in kept] for name, cells in self.columns.items()}
        self.lines = [self.lines[index] for index in kept]

    def note(self, code: str, message: str) -> None:
        """Add a notice."""
        self.notices.append(Notice(code, f"{self.path.name}: {message}"))

    def note_left_out(self) -> None:
        """Add a notice for each reason that rows were left out for."""
        for reason in dict.fromkeys(why for _, why in self.left_out):
            rows = [row for row, why in self.left_out if why == reason]
            shown = [f"{line} ({', '.join(filter(None, cells))[:40]!r})" for line, cells in rows]
            which = f"line {shown[0]}" if len(rows) == 1 else f"lines {listing(shown)}"
            message = f"Left out {which}, {reason}. If that is wrong, correct the table."
            self.note("table_rows_left_out", message)

    def refusal(self, name: str, row: int, problem: str) -> InputError:
        """Return an error that points at one cell."""
        cell = self.columns[name][row]
        return InputError(f"{self.path}, line {self.lines[row]}: {cell!r} in {name!r} {problem}.")
