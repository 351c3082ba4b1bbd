"""What the text of one cell means, in any language's conventions."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from zclust.text import as_western

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—", "."}
_SPREADSHEET_ERROR = re.compile(r"#[\w/]+[!?]|[+-]?inf")
_TRUE = ("true", "yes", "on", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "off", "falsch", "faux", "falso", "onwaar")
_TRUTH = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0)
_NUMERIC = re.compile(r"[(+\-−–]?[.,]?\d[\d.,:'’\s]*([eE][+\-−]?\d+)?\s?[%)]?")  # noqa: RUF001
_PLAIN = re.compile(r"[-.0-9]*")
_GROUPING = str.maketrans("−–", "--", " \u00a0\u202f\u2009'\u2019")
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "\u03bcs", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
_WITH_UNIT = re.compile(rf"(.*\d) ?({'|'.join(SECONDS)})\.?", re.IGNORECASE)


class NumberCell(str):
    """A workbook's cell that holds a number or a duration, so that its point is a decimal point."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return cell.lower() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell.lower()))


def is_number(cell: str) -> bool:
    """Say whether a cell is written like a number."""
    return bool(_NUMERIC.fullmatch(cell))


def is_truth(cell: str) -> bool:
    """Say whether a cell is a word for true or false."""
    return cell.lower() in _TRUTH


def is_value(cell: str) -> bool:
    """Say whether a cell holds a number, a time such as ``2 s``, or a truth value."""
    return is_number(cell) or is_truth(cell) or bool(split_unit(cell)[1])


def split_unit(cell: str) -> tuple[str, str]:
    """Return a cell without its unit of time, and that unit; empty where it has none."""
    found = _WITH_UNIT.fullmatch(cell)
    return (type(cell)(found[1]), found[2].lower()) if found and is_number(found[1]) else (cell, "")


def folded(cell: str) -> str:
    """Return a word in the form that its spellings share."""
    return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


def trimmed(cell: str) -> str:
    """Return a cell without stray spaces, or the marks that keep a number as text."""
    if _PLAIN.fullmatch(cell) or isinstance(cell, NumberCell):
        return cell
    if not cell.isascii():
        cell = as_western(cell)
        plain = unicodedata.normalize("NFKC", cell).strip()
        cell = plain if is_value(plain) else unicodedata.normalize("NFC", cell)
    cell = " ".join(cell.replace("\u200b", "").split())
    # The two ways in which spreadsheets mark a number as text.
    bare = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
    return bare if bare == cell or _NUMERIC.fullmatch(bare) else cell


def decimal_mark(groups: Iterable[list[str]], delimiter: str) -> str | None:
    """Return the decimal mark of rows or columns, where their text or the separator shows it."""
    typed = (cell for group in groups for cell in group if not isinstance(cell, NumberCell))
    cells = {cell for cell in typed if "." in cell or "," in cell}
    if delimiter != ";" and not any("," in cell or cell.count(".") > 1 for cell in cells):
        return "."
    cells = {bare for cell in cells if is_number(bare := split_unit(cell)[0])}
    marks = [mark for mark in ".," if all(number(cell, mark) is not None for cell in cells)]
    if len(marks) == 1:
        return marks[0]
    return "." if delimiter != ";" and not any("," in cell for cell in cells) else None


_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{mark}\d*)?([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def plain_numbers(cells: list[str], mark: str | None) -> NDArray[np.float64] | None:
    """Return the values of cells that are all blank or bare numbers, as nearly all are; or None.

    This is some thirty times faster than :func:`number`.
    """
    text = "\0".join(cells)
    if "_" in text or (mark != "." and "." in text):
        return None
    plain = text.replace(",", ".").split("\0") if mark == "," and cells else cells
    try:
        values = np.array([cell or "nan" for cell in plain] if "" in plain else plain, float)
    except ValueError:
        return None
    return np.where(np.isinf(values), np.nan, values)


def only_number(cell: str, mark: str | None) -> float:
    """Return a cell's value under a decimal mark, or under either if that is unknown.

    Raises
    ------
    ValueError
        With the problem and its remedy, if the cell has no value or two.
    """
    if isinstance(cell, NumberCell) and is_number(cell):
        return float(cell)
    readings = {number(cell, one) for one in mark or ".,"}
    values = [value for value in readings if value is not None]
    if len(values) > 1:
        problem = "may have a decimal mark or a thousands separator"
        raise ValueError(f"{problem}. Save it with another number of decimals")
    if not values:
        raise ValueError("is not a number like the others. Correct or clear it")
    return values[0]


def number(cell: str, mark: str) -> float | None:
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
