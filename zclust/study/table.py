"""The study table: a row per recording, with its animal, its condition and any settings."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from zclust.batch.jobs import name_jobs, recordings_in
from zclust.errors import InputError, ZclustError
from zclust.export.atomic import replacing
from zclust.export.tables import write_csv
from zclust.paths import with_home
from zclust.readers.tables.spreadsheet import TABLE_SUFFIXES, read_table
from zclust.settings import Settings

REQUIRED = ("recording", "animal", "condition")
PATH_COLUMNS = tuple(
    name for name, each in Settings.model_fields.items() if Path in get_args(each.annotation)
)
# It separates the files of one recording in a cell, and no name on Windows can hold it.
_FILE_SEPARATOR = "|"
# How R, pandas and spreadsheets write a blank setting. "none" is a value of some.
_BLANKS = ("na", "n/a", "#n/a", "nan")
_LARGEST_TABLE = 2**22  # bytes: room for 10,000 rows


@dataclass(frozen=True)
class Row:
    """One recording of a study.

    Attributes
    ----------
    recording
        A movie, a saved result or a table of traces; or one movie's files; () if blank.
    settings
        The other cells that are filled, by column, each as it would be typed after its flag.
    """

    recording: Path | tuple[Path, ...]
    animal: str
    condition: str
    settings: dict[str, str] = field(default_factory=dict)

    @property
    def paths(self) -> tuple[Path, ...]:
        """The recording's files or folder."""
        given = self.recording if isinstance(self.recording, tuple) else (self.recording,)
        return tuple(Path(path).absolute() for path in given)

    @property
    def changes(self) -> dict[str, str]:
        """The cells that are settings."""
        known = Settings.flag_names()
        return {name: text for name, text in self.settings.items() if name in known and text != ""}

    def applied_to(self, settings: Settings) -> Settings:
        """Return the study's settings with this row's laid over them."""
        changes = self.changes
        if changes.get("preset") == settings.preset:  # Naming it again would reset the flags.
            del changes["preset"]
        return settings.updated(**changes)


def read_rows(path: str | os.PathLike[str]) -> list[Row]:
    """Read a study table, blanks and all. Its paths start from its own folder."""
    path = Path(with_home(path))
    table = read_table(path, "study table", header_has=REQUIRED[0])
    columns = {
        name: [_with_point(cell) if table.decimal == "," else cell for cell in cells]
        if column_name(name) in Settings.model_fields
        else cells
        for name, cells in table.columns.items()
    }
    return rows_from_columns(columns, path.absolute().parent, str(path))


def rows_from_columns(
    columns: Mapping[Any, Sequence[str]], folder: Path, origin: str = "The study table"
) -> list[Row]:
    """Return the rows of a table whose cells are text, with paths that start from ``folder``."""
    named = {column_name(str(name)): cells for name, cells in columns.items()}
    if missing := [name for name in REQUIRED if name not in named]:
        raise InputError(
            f"{origin} has no column {' or '.join(map(repr, missing))}. Its first row must name "
            f"recording, animal and condition, and names {', '.join(map(str, columns))}."
        )
    if len(named) < len(columns):
        raise InputError(f"{origin} has two columns of one name. Remove or rename one.")
    rows = []
    for cells in zip(*named.values(), strict=True):
        given = {
            name: text for name, cell in zip(named, cells, strict=True) if (text := _text(cell))
        }
        recording, animal, condition = (given.pop(name, "") for name in REQUIRED)
        given = {name: text for name, text in given.items() if text.casefold() not in _BLANKS}
        paths = [_located(each, folder) for each in recording.split(_FILE_SEPARATOR) if each]
        given |= {name: str(_located(given[name], folder)) for name in given.keys() & PATH_COLUMNS}
        rows.append(Row(paths[0] if len(paths) == 1 else tuple(paths), animal, condition, given))
    return rows


def column_name(header: str) -> str:
    """Return the setting that a header such as "Frame interval (s)" or "--n-basis" stands for."""
    header = re.sub(r" \(column \d+\)$", "", header).strip().casefold()
    titles = {(each.title or "").casefold(): name for name, each in Settings.model_fields.items()}
    name = re.sub(r"[\s-]+", "_", header.lstrip("-"))
    return name if name in Settings.model_fields or not header else titles.get(header, name)


def rows_from_folder(folder: str | os.PathLike[str]) -> list[Row]:
    """Return a row for each movie or table of traces in a folder, as an animal of its own."""
    folder = Path(with_home(folder)).resolve()
    nowhere = folder / "-"
    return [
        Row(job.paths[0] if len(job.paths) == 1 else job.paths, job.folder.name, "")
        for job in name_jobs(recordings_in(folder, nowhere), nowhere)
    ]


def is_study_table(path: str | os.PathLike[str]) -> bool:
    """Say whether a file is a table with the columns of a study."""
    path = Path(path)
    try:
        small = path.suffix.lower() in TABLE_SUFFIXES and path.stat().st_size < _LARGEST_TABLE
        return small and bool(read_rows(path))
    except (OSError, ZclustError):
        return False


def write_rows(rows: Iterable[Row], path: str | os.PathLike[str]) -> None:
    """Write a study table, with paths that hold from any folder."""
    with replacing(path) as temporary:
        write_csv(temporary, columns_of(rows))


def columns_of(rows: Iterable[Row]) -> dict[str, list[str]]:
    """Return the cells of a study table, by column."""
    rows = list(rows)

    def cell(row: Row, name: str) -> str:
        text = str(row.settings.get(name, ""))
        return str(Path(text).absolute()) if text and name in PATH_COLUMNS else text

    others = dict.fromkeys(name for row in rows for name in row.settings)
    return {
        "recording": [_FILE_SEPARATOR.join(map(str, row.paths)) for row in rows],
        "animal": [row.animal for row in rows],
        "condition": [row.condition for row in rows],
        **{name: [cell(row, name) for row in rows] for name in others},
    }


def _text(cell: str) -> str:
    """Return a cell without the apostrophe that keeps a spreadsheet from calculating it."""
    return re.sub(r"^'(?=[=+\-@])", "", cell.strip())


def _with_point(cell: str) -> str:
    return cell.replace(",", ".") if re.fullmatch(r"-?\d+,\d+", cell) else cell


def _located(text: str, folder: Path) -> Path:
    return folder / with_home(text.strip().strip('"').replace("\\", "/"))
