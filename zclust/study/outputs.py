"""A study's files, written all or nothing, beside the folders of its recordings."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from zclust.errors import InputError, OutputError
from zclust.export.atomic import FileSet, Transaction, explained, recover
from zclust.export.tables import write_csv
from zclust.export.tiffs import write_label_map
from zclust.figures import painting
from zclust.figures.png import png_of
from zclust.imaging.grid import Grid
from zclust.progress import Progress
from zclust.responses.saved_types import TYPES_FILE, SavedTypes
from zclust.study import archive
from zclust.study.figures import FIGURES
from zclust.study.model import REPORT, Choices, Study
from zclust.study.report import report
from zclust.study.table import Row, columns_of

TABLE_COPY, TYPE_MAP = "study_table.csv", "types.tif"
OWN_NAMES = (
    *(f"{name}.csv" for name in archive.TABLES),
    *(REPORT, TABLE_COPY, TYPES_FILE, archive.STUDY_FILE),
)
FIGURE_FOLDER = "figures"
_DPI = 300


def check_output(
    folder: Path, rows: Sequence[Row], choices: Choices, inputs: Iterable[Path], overwrite: bool
) -> None:
    """Refuse to replace an input or, without ``overwrite``, anything but this study's beginning."""
    given = FileSet(inputs)
    with explained(folder):
        if folder in given or folder.is_file() or (folder / "result.zclust").exists():
            raise OutputError(
                f"{folder} is a file, a recording or a result. Choose another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        recover(folder)
        present = [name for name in OWN_NAMES if (folder / name).exists()]
        # These two stay as they are where the study is repeated from them.
        for name in set(present) - {TABLE_COPY, TYPES_FILE}:
            if folder / name in given:
                raise OutputError(
                    f"{folder / name} is an input, and the study would replace it. Rename it, or "
                    "choose another output folder."
                )
        present = [name for name in present if folder / name not in given]
        if present and not overwrite and not _continues(folder, rows, choices):
            raise OutputError(
                f"{folder} already holds {present[0]}, which is not from these rows and options. "
                "Choose another output folder, or replace it with --overwrite."
            )
        for name in present:
            with explained(folder / name):  # Windows refuses this for a file that is open in Excel.
                (folder / name).rename(folder / name)


def _continues(folder: Path, rows: Sequence[Row], choices: Choices) -> bool:
    """Say whether the folder's study differs only by rows that failed, or have since been added."""
    try:
        earlier = archive.load_study(folder)
    except InputError:
        return False
    done = (
        row for row, each in zip(earlier.rows, earlier.recordings, strict=True) if not each.error
    )
    wanted = [_filled_cells(row) for row in rows]
    return earlier.choices == choices and all(_filled_cells(row) in wanted for row in done)


def _filled_cells(row: Row) -> dict[str, str]:
    return {name: cells[0] for name, cells in columns_of([row]).items() if cells[0]}


def write_study(
    study: Study,
    saved: SavedTypes | None,
    grids: dict[str, Grid],
    *,
    inputs: Iterable[Path],
    figure_format: str,
    progress: Progress,
) -> None:
    """Write a study's files in place of any earlier study's. ``grids`` are the movies', by name."""
    folder, given = study.folder, FileSet(inputs)
    with explained(folder), Transaction(folder) as transaction:
        names: list[str] = []

        def staged(name: str) -> Path:
            progress("Writing the study", len(names), len(OWN_NAMES) + len(FIGURES) + len(grids))
            names.append(name)
            (transaction.staging / name).parent.mkdir(exist_ok=True)
            return transaction.staging / name

        for name in archive.TABLES:
            table = getattr(study, name)
            write_csv(staged(f"{name}.csv"), {column: table[column].to_numpy() for column in table})
        if folder / TABLE_COPY not in given:
            write_csv(staged(TABLE_COPY), columns_of(study.rows))
        if saved is not None and folder / TYPES_FILE not in given:
            saved.write(staged(TYPES_FILE))
        for each in study.recordings:
            if each.type_map is not None:
                path = staged(f"{each.name}/{TYPE_MAP}")
                write_label_map(path, each.type_map, grids[each.name], study.colors)
        pictures = {}
        for name, (draw, _, _) in FIGURES.items():
            if (page := draw(study)) is None:
                continue
            png = png_of(painting.pixels(page, _DPI), painting.resolution(page, _DPI))
            staged(f"{FIGURE_FOLDER}/{name}.png").write_bytes(png)
            pictures[name] = png, page.width
            if figure_format != "png":
                from zclust.figures.matplotlib_figure import save_vector

                save_vector(page, transaction.staging / FIGURE_FOLDER / f"{name}.{figure_format}")
                names.append(f"{FIGURE_FOLDER}/{name}.{figure_format}")
        staged(REPORT).write_bytes(report(study, pictures))
        archive.write(study, staged(archive.STUDY_FILE), names)
        stale = [n for n in _earlier_files(folder) if n not in names and folder / n not in given]
        transaction.commit(names, remove=stale)


def _earlier_files(folder: Path) -> list[str]:
    """Return the files that the folder's study says were written with it."""
    try:
        with archive.opened(folder / archive.STUDY_FILE) as (header, _):
            paths = [Path(name) for name in header["files"]]
    except InputError:
        return []

    def is_own(path: Path) -> bool:
        nested = len(path.parts) == 2 and not path.anchor and ".." not in path.parts
        figure = path.parent.name == FIGURE_FOLDER and path.stem in FIGURES
        return str(path) in OWN_NAMES or (nested and (figure or path.name == TYPE_MAP))

    return [path.as_posix() for path in paths if is_own(path)]
