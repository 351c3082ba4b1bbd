"""The cells of an Excel or OpenDocument workbook, as text."""

import datetime
from pathlib import Path

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from zclust.errors import InputError, Notice
from zclust.readers.tables.table import Row
from zclust.readers.tables.values import NumberCell, is_value, trimmed
from zclust.wording import listing


def read_sheet(path: Path, kind: str) -> tuple[list[Row], list[Notice]]:
    """Return the rows of the one visible sheet that holds a table, and a notice of any others."""
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            found = [
                sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet
            ]
            sheets = {sheet.name: _rows(book.get_sheet_by_name(sheet.name)) for sheet in found}
    except OSError as cause:
        reason = cause.strerror or cause
        raise InputError(f"Cannot read the {kind} {path}: {reason}. Check the path.") from cause
    except CalamineError as cause:
        raise InputError(
            f"The {kind} {path} is not a readable workbook ({cause}). Save it again as .xlsx "
            "without a password, or as CSV."
        ) from None
    visible = [s.name for s in found if s.visible == SheetVisibleEnum.Visible and sheets[s.name]]
    tables = [name for name in visible if _holds_values(sheets[name])] or visible
    if len(tables) > 1:
        raise InputError(
            f"{path} has tables on the sheets {listing(map(repr, tables))}. Hide all but the one "
            "for this recording, or save that one as CSV."
        )
    if not tables:
        return [], []
    others = [repr(name) for name, rows in sheets.items() if rows and name != tables[0]]
    message = f"{path.name}: Read the sheet {tables[0]!r}, and left out {listing(others)}."
    return sheets[tables[0]], [Notice("table_sheets_left_out", message)] if others else []


def _holds_values(rows: list[Row]) -> bool:
    return any(is_value(cell) for _, cells in rows for cell in cells)


def _rows(sheet: CalamineSheet) -> list[Row]:
    rows = [[_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    # A cell merged downwards applies to each row that it spans.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and any(row):
                row[left] = rows[top][left]
    margin = sheet.start[1] if sheet.start else 0
    return [(line, cells[margin:]) for line, cells in enumerate(rows, 1) if any(cells)]


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return NumberCell(f"{value.total_seconds():.15g} s")
    # Spreadsheets keep 15 digits; the rest is the rounding of their formulas.
    return NumberCell(f"{value:.15g}") if isinstance(value, float) else trimmed(str(value))
