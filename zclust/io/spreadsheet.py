"""Tables of numbers as spreadsheets save them, in any language's conventions."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.io.text import as_western, read_text

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—", "."}
_SPREADSHEET_ERROR = re.compile(r"#[\w/]+[!?]|[+-]?inf")
_TRUE = ("true", "yes", "on", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "off", "falsch", "faux", "falso", "onwaar")
_TRUTH = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0)
_NUMERIC = re.compile(r"[(+\-−–]?[.,]?\d[\d.,:'’\s]*([eE][+\-−]?\d+)?\s?[%)]?")  # noqa: RUF001
_GROUPING = str.maketrans("−–", "--", " \u00a0\u202f\u2009'\u2019")
_SUMS = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)


@dataclass(frozen=True)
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
    """

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    header_line: int
    decimal: str | None

    def is_text(self, name: str) -> bool:
        """Say whether a column holds words or dates rather than numbers."""
        cells = [cell for cell in self.columns[name] if not is_missing(cell)]
        if all(cell.lower() in _TRUTH for cell in cells):
            return False
        return 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) < len(cells)

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return a column's numbers, NaN where a cell is empty. Durations come in seconds."""
        known: dict[str, float] = {}
        for row, cell in enumerate(self.columns[name]):
            if cell in known:
                continue
            readings = {_number(cell, mark) for mark in self.decimal or ".,"} - {None}
            if len(readings) > 1:
                problem = "may have a decimal mark or a thousands separator"
                raise self.refusal(name, row, f"{problem}. Save it with another number of decimals")
            value = readings.pop() if readings else None
            if value is None:
                raise self.refusal(
                    name, row, "is not a number like the others. Correct or clear it"
                )
            known[cell] = value
        return np.array([known[cell] for cell in self.columns[name]])

    def refusal(self, name: str, row: int, problem: str) -> InputError:
        """Return an error that points at one cell."""
        cell = self.columns[name][row]
        return InputError(f"{self.path}, line {self.lines[row]}: {cell!r} in {name!r} {problem}.")


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return cell.lower() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell.lower()))


def read_table(path: Path, kind: str) -> Table:
    """Read a CSV file, finding its encoding, separator, header and decimal mark."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"The {kind} {path} is a workbook. Save its sheet as CSV.")
    text = as_western(read_text(path, kind, InputError))
    try:
        delimiter = _delimiter(text)
        rows = _rows(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table ({error}). Save it as CSV.") from None
    start = _first_values(rows)
    if start is None:
        raise InputError(f"{path} holds no rows of values. Save a CSV table with a header row.")
    header_line, header = _header(rows[:start])
    body = rows[start:]
    if not header and max(_width(cells) for _, cells in body) > 1:
        raise InputError(f"{path} has no header. Add a first row that names each column.")
    # R leaves the name of its column of row numbers out.
    if header and all(_width(cells) == len(header) + 1 for _, cells in body):
        counted = [cells[0] for _, cells in body] == [str(i + 1) for i in range(len(body))]
        header = [""] * counted + header
    while len(body) > 1 and _is_footer(body[-1][1], body[-2][1]):
        body.pop()
    body = [(line, cells) for line, cells in body if cells != header]
    header = header or ["stimulus"]
    for line, cells in body:
        if _width(cells) > len(header):
            raise InputError(
                f"{path}, line {line}: there are {_width(cells)} values under {len(header)} names. "
                "Name each column, and quote any value that holds the separator."
            )
    columns: dict[str, list[str]] = {}
    for index, name in enumerate(header):
        cells = [row[index] if index < len(row) else "" for _, row in body]
        if any(cells) or name:
            name = name or f"column {index + 1}"
            columns[f"{name} (column {index + 1})" if name in columns else name] = cells
    lines = [line for line, _ in body]
    return Table(path, columns, lines, header_line, _decimal_mark(columns, delimiter))


_Rows = list[tuple[int, list[str]]]


def _rows(text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [_trimmed(cell) for cell in row]) for row in reader)
    return [(line, cells) for line, cells in rows if any(cells)]


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        plain = unicodedata.normalize("NFKC", cell).strip()
        cell = plain if _is_value(plain) else unicodedata.normalize("NFC", cell)
    cell = " ".join(cell.replace("\u200b", "").split())
    # The two ways in which spreadsheets mark a number as text.
    bare = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
    return bare if bare == cell or _NUMERIC.fullmatch(bare) else cell


def _delimiter(text: str) -> str:
    """Return the separator that splits the header as it splits the rows."""
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    sample = "\n".join(text.split("\n", 200)[:200])
    single = False
    for delimiter in "\t;|, ":
        rows = _rows(sample, delimiter)
        start = _first_values(rows)
        if start is None:
            continue
        width = Counter(len(cells) for _, cells in rows[start:]).most_common(1)[0][0]
        header = _header(rows[:start])[1]
        if width > 1 and len(header) != 1:
            return delimiter
        # Commas below a single name are decimal commas, or follow R's row numbers.
        if width > 1 and delimiter == ",":
            single = all(re.fullmatch(r"[-−]?\d+(,\d+)?", ",".join(c)) for _, c in rows[start:])
            return ";" if single else ","
    return ";" if "," in sample else ","


def _width(cells: list[str]) -> int:
    return max(index + 1 for index, cell in enumerate(cells) if cell)


def _is_value(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell)) or cell.lower() in _TRUTH


def _first_values(rows: _Rows) -> int | None:
    """Return the index of the first row below the titles and the header."""
    if not rows:
        return None
    # The body has values in columns where the header and the notes above it have words.
    sample = [cells for _, cells in rows[:200]]
    counts = Counter(i for cells in sample for i, cell in enumerate(cells) if _is_value(cell))
    if not counts:
        return 1 if len(rows) > 1 else None
    numeric = [index for index, count in counts.items() if 2 * count >= max(counts.values())]
    full = Counter(len(cells) for cells in sample if any(map(_is_value, cells))).most_common(1)[0][
        0
    ]

    def has_values(cells: list[str]) -> bool:
        kept = [cells[index] for index in numeric if index < len(cells)]
        words = [cell for cell in kept if not _is_value(cell) and not is_missing(cell)]
        return any(kept) and not words

    start = next((i for i, cells in enumerate(sample) if has_values(cells)), None)
    if start == 0 and full > 1 and all(cell.lower() in _TRUTH for cell in sample[0]):
        return 1  # Columns called "on" and "off".

    def is_mistyped(cells: list[str]) -> bool:
        kept = [cell for index, cell in enumerate(cells) if index in numeric]
        near = sum(bool(re.match(r"\W*\d", cell)) for cell in kept)
        return 2 * near + any(map(_is_value, kept)) > len(kept)

    # A mistyped first row must be refused as such, not taken for the header.
    while start and start > 1 and is_mistyped(sample[start - 1]):
        if len(sample[start - 2]) < len(sample[start - 1]):  # A title, above names such as 470.
            break
        start -= 1
    return start


def _header(rows: _Rows) -> tuple[int, list[str]]:
    """Return the line and the names of the header, from the rows above the values."""
    rows = [(line, cells) for line, cells in rows if not cells[0].startswith("sep=")]
    if not rows:
        return 0, []
    line, names = rows[-1]
    if len(rows) > 1 and _are_units(names) and _width(rows[-2][1]) >= _width(names):
        units = [unit.strip("()[]") for unit in names]
        above = rows[-2][1]
        units += [""] * (len(above) - len(units))
        names = [
            f"{name} ({unit})" if unit.strip("-") and not name.endswith((")", "]")) else name
            for name, unit in zip(above, units, strict=False)
        ]
    return line, [names[0].lstrip("# "), *names[1:]]


def _are_units(cells: list[str]) -> bool:
    bracketed = all(re.fullmatch(r"[(\[].*[)\]]|-?", cell) for cell in cells)
    return bracketed or any(cell in ("s", "ms", "sec", "min") for cell in cells)


def _is_footer(cells: list[str], above: list[str]) -> bool:
    if cells[0].startswith("#") and not is_missing(cells[0]):
        return True
    note = not any(map(_is_value, cells)) and " " in cells[0] and _width(cells) == 1
    return bool(_SUMS.fullmatch(cells[0].rstrip(":"))) or (note and any(map(_is_value, above)))


def _decimal_mark(columns: dict[str, list[str]], delimiter: str) -> str | None:
    cells = {cell for column in columns.values() for cell in column if "." in cell or "," in cell}
    cells = {cell for cell in cells if _NUMERIC.fullmatch(cell)}
    marks = [mark for mark in ".," if all(_number(cell, mark) is not None for cell in cells)]
    if len(marks) == 1:
        return marks[0]
    return "." if delimiter != ";" and not any("," in cell for cell in cells) else None


_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{mark}\d*)?([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def _number(cell: str, mark: str) -> float | None:
    """Return a cell's value under a decimal mark, or None if it has none."""
    if not _NUMERIC.fullmatch(cell):
        return np.nan if is_missing(cell) else _TRUTH.get(cell.lower())
    text = re.sub(r"^\((.*)\)$", r"-\1", cell.translate(_GROUPING))
    if clock := re.fullmatch(rf"(?:(\d+):)?(\d+):(\d\d(?:\{mark}\d*)?)", text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    digits = text.removesuffix("%")
    if not _SPELLINGS[mark].fullmatch(digits):
        return None
    value = float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
    return value / 100 if text.endswith("%") else value
