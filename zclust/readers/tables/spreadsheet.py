"""Finds the header and the rows of a table, however a spreadsheet or a script saved it.

csv and python-calamine split the cells. pandas does not find titles, footers or decimal commas: of
84 ways of saving two tables, its sniffing gave the same numbers for 56, and this for 77.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

from zclust.errors import InputError
from zclust.readers.tables import TABLE_SUFFIXES, WORKBOOK_SUFFIXES
from zclust.readers.tables.table import Row, Table
from zclust.readers.tables.values import (
    decimal_mark,
    is_missing,
    is_number,
    is_truth,
    is_value,
    split_unit,
    trimmed,
)
from zclust.readers.tables.workbook import read_sheet
from zclust.text import as_western, read_text
from zclust.wording import counted

__all__ = ["TABLE_SUFFIXES", "read_table"]

# So many columns show where the values begin, in a table of thousands.
_WIDE = 500
_SUMS = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)


class TableHeader(NamedTuple):
    """The names above the values, their line (0 if there are none), and the rows above them."""

    line: int
    names: list[str]
    titles: list[Row]


def read_table(path: Path, kind: str, *, header_has: str | None = None) -> Table:
    """Read a text table or a workbook, finding its encoding, separator, header and decimal mark.

    ``kind`` says what the table should be, for the messages. In a table of words, numbers do not
    show where the header is: ``header_has`` is then one of its names, in lower case.
    """
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        rows, notices = read_sheet(path, kind)
        return replace(_table(path, rows, "\t", header_has), notices=notices)
    text = as_western(read_text(path, kind, InputError))
    with splitting(path):
        delimiter = _delimiter_beside(text, header_has) or find_delimiter(text)
        return _table(path, split_rows(text, delimiter), delimiter, header_has)


@contextmanager
def splitting(path: Path) -> Iterator[None]:
    """Turn a failure to split a file into cells into an error for the user."""
    try:
        yield
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table ({error}). Save it as CSV.") from None


def find_header(path: Path, rows: list[Row]) -> tuple[TableHeader, list[Row]]:
    """Split a table's rows, or its first ones, into the header and the rows of values."""
    start = _first_values([(line, cells[:_WIDE]) for line, cells in rows[:200]])
    if start is None:
        raise InputError(f"{path} holds no rows of values. Save a table with a header row.")
    return _header(rows[:start]), rows[start:]


def named_columns(header: list[str], body: list[Row]) -> dict[str, int]:
    """Return the index of each column that has a name or a value, under a name of its own."""
    found: dict[str, int] = {}
    for index, name in enumerate(header):
        if name or any(index < len(cells) and cells[index] for _, cells in body):
            name = name or f"column {index + 1}"
            found[f"{name} (column {index + 1})" if name in found else name] = index
    return found


def _row_with(rows: list[Row], name: str | None) -> int | None:
    """Return the index of the first row in which a cell is some name."""
    found = (i for i, (_, cells) in enumerate(rows) if name and name in map(str.lower, cells))
    return next(found, None)


def _delimiter_beside(text: str, name: str | None) -> str | None:
    """Return the separator that splits most the header with some name, if there is one."""
    widths = {}
    for delimiter in ",;\t|" if name else "":
        rows = split_rows(text, delimiter)
        if (index := _row_with(rows, name)) is not None:
            widths[delimiter] = _width(rows[index][1])
    return max(widths, key=widths.__getitem__, default=None)


def _table(path: Path, rows: list[Row], delimiter: str, header_has: str | None) -> Table:
    if (index := _row_with(rows, header_has)) is None:
        (header_line, header, titles), body = find_header(path, rows)
        body, footers = without_footers(body)
    else:
        (header_line, header), body = rows[index], rows[index + 1 :]
        titles = [row for row in rows[:index] if not row[1][0].startswith("sep=")]
        body, footers = without_footers(body, only_comments=True)
    repeats = [row for row in body if row[1] == header]
    body = [row for row in body if row[1] != header]
    if not body:
        raise InputError(f"{path} holds no rows of values. Add them below the header.")
    columns = {
        name: [row[index] if index < len(row) else "" for _, row in body]
        for name, index in named_columns(fitted_header(path, header, body, delimiter), body).items()
    }
    left_out = [
        *((row, "above the header") for row in titles),
        *((row, "repeating the header") for row in repeats),
        *((row, "taken for a footer") for row in footers),
    ]
    lines = [line for line, _ in body]
    decimal = decimal_mark(columns.values(), delimiter)
    return Table(path, columns, lines, header_line, decimal, left_out)


def fitted_header(path: Path, header: list[str], body: list[Row], delimiter: str) -> list[str]:
    """Return a name for each column, or refuse names that do not line up with the values."""
    widest = max(_width(cells) for _, cells in body)
    if not header and widest > 1:
        raise InputError(f"{path} has no header. Add a first row that names each column.")
    # R leaves the name of its column of row numbers out.
    if header and all(_width(cells) == len(header) + 1 for _, cells in body):
        numbered = [cells[0] for _, cells in body] == [str(i + 1) for i in range(len(body))]
        header = [""] * numbered + header
    header = header or ["stimulus"]
    # Spaces cannot mark an empty cell, so a name too many is a comment sign or half a name.
    if delimiter == " " and _width(header) > widest:
        header = header if header[0] else header[1:]
        if _width(header) > widest:
            raise InputError(
                f"{path}: spaces split the header into {_width(header)} names, above "
                f"{counted(widest, 'value')}. Quote the names that hold spaces, or separate the "
                "columns by commas."
            )
    for line, cells in body:
        if _width(cells) > len(header):
            raise InputError(
                f"{path}, line {line}: there are {_width(cells)} values under "
                f"{counted(len(header), 'name')}. Name each column, and quote any value that holds "
                "the separator."
            )
    return header


def split_rows(text: str, delimiter: str) -> list[Row]:
    """Return the rows of a text that are not empty."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return tidied(((reader.line_num, cells) for cells in reader), delimiter)


def tidied(rows: Iterable[Row], delimiter: str) -> list[Row]:
    """Return the rows that are not blank, with their cells trimmed."""
    rows = ((line, [trimmed(cell) for cell in cells]) for line, cells in rows)
    return [
        (line, _with_units_joined(cells) if delimiter == " " else cells)
        for line, cells in rows
        if any(cells)
    ]


def _with_units_joined(cells: list[str]) -> list[str]:
    """Put ``time (s)`` and ``2 s`` together again, where spaces separate the columns."""
    joined = cells[:1]
    for cell in cells[1:]:
        last = joined[-1]
        is_open = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        is_unit = cell.startswith(("(", "[")) and not is_number(cell) and last[-1:].isalnum()
        if is_open or is_unit or (is_number(last) and split_unit(f"{last} {cell}")[0] == last):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def find_delimiter(text: str) -> str:
    """Return the separator that splits the header as it splits the rows."""
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    sample = "\n".join(text.split("\n", 200)[:200])
    single = False
    for delimiter in "\t;|, ":
        rows = split_rows(sample, delimiter)
        start = _first_values(rows)
        if start is None:
            continue
        width = Counter(len(cells) for _, cells in rows[start:]).most_common(1)[0][0]
        header = _header(rows[:start]).names
        if width > 1 and len(header) != 1:
            return delimiter
        # Commas below a single name are decimal commas, or follow R's row numbers.
        if width > 1 and delimiter == ",":
            single = all(re.fullmatch(r"[-−]?\d+(,\d+)?", ",".join(c)) for _, c in rows[start:])
            return ";" if single else ","
    return ";" if "," in sample else ","


def _width(cells: list[str]) -> int:
    if cells and cells[-1]:
        return len(cells)
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _first_values(rows: list[Row]) -> int | None:
    """Return the index of the first row below the titles and the header."""
    if not rows:
        return None
    # The body has values in columns where the header and the notes above it have words.
    sample = [cells for _, cells in rows[:200]]
    counts = Counter(i for cells in sample for i, cell in enumerate(cells) if is_value(cell))
    for index in list(counts):
        column = [cells[index] for cells in sample if index < len(cells)]
        below = list(dropwhile(lambda cell: not is_value(cell), column))
        # Among words, "5 min" is one more word.
        if not all(is_value(cell) or is_missing(cell) for cell in below):
            counts[index] = sum(is_number(cell) or is_truth(cell) for cell in below)
    if not counts.total():
        return 1 if len(rows) > 1 else None
    numeric = [index for index, count in counts.items() if 2 * count >= max(counts.values())]
    full = Counter(len(cells) for cells in sample if any(map(is_value, cells))).most_common(1)[0][0]

    def has_values(cells: list[str]) -> bool:
        kept = [cells[index] for index in numeric if index < len(cells)]
        words = [cell for cell in kept if not is_value(cell) and not is_missing(cell)]
        return any(kept) and not words

    start = next((i for i, cells in enumerate(sample) if has_values(cells)), None)
    if start is None:
        return None

    def truths(cells: list[str]) -> list[bool]:
        return [is_truth(cells[index]) for index in numeric if index < len(cells)]

    # Columns called "on" and "off".
    if start == 0 and full > 1 and all(map(is_truth, sample[0])):
        return 1
    if start + 1 < len(sample) and all(truths(sample[start])):
        below = [cell for cells in sample[start + 1 :] for cell in cells]
        if not any(map(is_truth, below)) and full > 1 and sum(truths(sample[start])) > 1:
            return start + 1

    # The first rows may have words alone, and be blank under the names of the numbers.
    def numeric_cells(cells: list[str]) -> list[str]:
        return [cells[i] for i in numeric if i < len(cells) and not is_missing(cells[i])]

    first = start
    while first and not numeric_cells(sample[first - 1]):
        first -= 1
    names = sample[first - 1] if first else []
    if names and _width(names) >= full and not any(map(is_value, names)):
        start = first

    def is_mistyped(cells: list[str]) -> bool:
        kept = [cell for index, cell in enumerate(cells) if index in numeric]
        near = sum(bool(re.match(r"\W*\d", cell)) for cell in kept)
        return 2 * near + any(map(is_value, kept)) > len(kept)

    # A mistyped first row must be refused as such, not taken for the header.
    while start > 1 and is_mistyped(sample[start - 1]):
        if len(sample[start - 2]) < len(sample[start - 1]):  # A title, above names such as 470.
            break
        start -= 1
    return start


def _header(rows: list[Row]) -> TableHeader:
    """Split the rows above the values into the header's line, its names, and the titles."""
    rows = [(line, cells) for line, cells in rows if not cells[0].startswith("sep=")]
    if not rows:
        return TableHeader(0, [], [])
    line, names = rows.pop()
    if rows and _are_units(names) and _width(rows[-1][1]) >= _width(names):
        units = [unit.strip("()[]") for unit in names]
        above = rows.pop()[1]
        units += [""] * (len(above) - len(units))
        names = [
            f"{name} ({unit})" if unit.strip("-") and not name.endswith((")", "]")) else name
            for name, unit in zip(above, units, strict=False)
        ]
    return TableHeader(line, [names[0].lstrip("# "), *names[1:]], rows)


def _are_units(cells: list[str]) -> bool:
    bracketed = all(re.fullmatch(r"[(\[].*[)\]]|-?", cell) for cell in cells)
    return bracketed or any(cell in ("s", "ms", "sec", "min") for cell in cells)


def without_footers(rows: list[Row], *, only_comments: bool = False) -> tuple[list[Row], list[Row]]:
    """Split off the sums, comments and notes at the end, which do not fit the first column."""
    if not rows or is_value(rows[-1][1][0]):
        return rows, []
    firsts = Counter(cells[0] for _, cells in rows)
    wide = [row for row in rows if _width(row[1]) > 1] or rows
    above = [cells[0] for _, cells in wide if not is_missing(cells[0])]
    under_numbers = 2 * sum(map(is_value, above)) > len(above)
    end = len(rows)
    while end > 1:
        cells = rows[end - 1][1]
        first = cells[0]
        if is_missing(first) or is_value(first) or (firsts[first] > 1 and not under_numbers):
            break
        is_comment = first.startswith("#") and (under_numbers or not first[1:2].isdigit())
        is_note = under_numbers and " " in first and _width(cells) == 1
        is_sum = bool(_SUMS.fullmatch(first.rstrip(":")))
        if not (is_comment or ((is_note or is_sum) and not only_comments)):
            break
        end -= 1
    return rows[:end], rows[end:]
