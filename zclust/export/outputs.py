"""The output folder: every export, written all or nothing, beside files that are left alone."""

import itertools
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from zclust.errors import OutputError, SettingsError
from zclust.export import nwb as nwb_export
from zclust.export import summary as summary_export
from zclust.export import tiffs
from zclust.export.archive import inputs_of
from zclust.export.atomic import WORK_FOLDER, FileSet, Transaction, explained, flush, recover
from zclust.export.exports import EXPORTS
from zclust.export.settings_file import settings_text
from zclust.export.summary import summary
from zclust.figures.gallery import FIGURE_FORMATS
from zclust.mixture.threads import serial_blas, thread_count
from zclust.progress import Progress, silent
from zclust.responses.stimulus import file_digest
from zclust.result import Result

__all__ = ["FIGURE_FORMATS", "check_output", "summary", "telling_outcome", "write_outputs"]

_SETTINGS, _SUMMARY, _NWB = "settings.toml", "summary.json", "result.nwb"
_REPORT = "report.html"
_SLOWEST = "result.zclust", "figures/mean_functions.png"
_MOST_THREADS = 4  # More would wait for Python's lock, each with a page in memory.
_OWN_NAMES = (*EXPORTS, _SETTINGS, _NWB)
_COPY_NAME = re.compile(r"(mask|rois)(_\d+)?\.tif|stimulus(_\d+)?\.\w+")
_TABLE_LOST = """
# The stimulus table was changed or removed after the analysis, so this folder has no copy of it.
"""


def check_output(
    folder: str | os.PathLike[str],
    *,
    overwrite: bool,
    inputs: Iterable[str | os.PathLike[str] | None] = (),
) -> None:
    """Raise :class:`OutputError` if a result may not or cannot be written to a folder.

    ``inputs`` are the files and folders being analysed, which are never written to.
    """
    folder, given = Path(folder), FileSet(Path(path) for path in inputs if path is not None)
    with explained(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        for path in nearest, folder / "figures":
            if path.exists() and not path.is_dir():
                raise OutputError(f"{path} is a file, not a folder. Choose another output folder.")
        if folder in given:
            raise OutputError(
                f"{folder} is the recording itself, and results there would be taken for part of "
                "it. Choose another output folder."
            )
        recover(folder)
        present = [name for name in _OWN_NAMES if (folder / name).exists()]
        for name in present:
            if (folder / name).is_dir() or (name != _SETTINGS and folder / name in given):
                raise OutputError(
                    f"{folder / name} is an input or a folder, and a result would replace it. "
                    "Choose another output folder."
                )
        if present and not overwrite:
            raise OutputError(
                f"{folder} already holds {present[0]}. Choose another output folder, or replace "
                "the result there with --overwrite."
            )
        for name in present:
            with explained(folder / name):  # Windows refuses this for a file that is open in Excel.
                (folder / name).rename(folder / name)
        _try_longest_path(folder)


def _try_longest_path(folder: Path) -> None:
    """Make and remove a path like the longest to be written, before an analysis is spent on it."""
    folder = folder.resolve()
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    probe = nearest / f".zclust-{secrets.token_hex(4)}".ljust(len(f"{WORK_FOLDER}/previous"), "0")
    probe.mkdir()
    try:
        (probe / folder.relative_to(nearest) / max(_OWN_NAMES, key=len)).mkdir(parents=True)
    finally:
        shutil.rmtree(probe, ignore_errors=True)


@contextmanager
def telling_outcome(folder: Path) -> Iterator[None]:
    """Note on a Ctrl-C whether a new result had reached a folder, as the folder itself shows."""

    def stamp() -> tuple[int, int] | None:
        with suppress(OSError):
            status = (folder / _SUMMARY).stat()
            return status.st_ino, status.st_mtime_ns
        return None

    before = stamp()
    try:
        yield
    except KeyboardInterrupt as stop:
        if stamp() != before:
            stop.add_note(f"The new results were already complete, and are in {folder}.")
        elif before is not None:
            stop.add_note("Earlier results are as they were.")
        raise


def write_outputs(
    result: Result,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    figure_format: str = "png",
    nwb: nwb_export.NwbMetadata | None = None,
    progress: Progress = silent,
) -> list[Path]:
    """Write a result's files to a folder, and return their paths.

    If this is stopped or fails, the folder keeps its previous result. Only a Ctrl-C that comes
    once all the new files are complete lets them take its place first.

    Parameters
    ----------
    result : Result
        What to write.
    folder : str or path
        Where to write it. The folder is made if need be.
    overwrite : bool
        Replace an earlier result. Other files in the folder stay as they are.
    figure_format : {"png", "svg", "pdf"}
        "svg" or "pdf" writes each figure in that format, as well as PNG.
    nwb : NwbMetadata, optional
        The metadata for an NWB file, if one is wanted.
    progress : callable, optional
        Called with the stage's name, the files done and their total. It may raise to cancel.

    Returns
    -------
    list of pathlib.Path
        The files. Start with ``report.html``.

    Raises
    ------
    OutputError
        If the folder holds a result and ``overwrite`` is false, or cannot be written to.

    Examples
    --------
    >>> import tempfile, zclust
    >>> movie = zclust.simulate(frames=60, size=32, assemblies=3).movie
    >>> result = zclust.analyze(movie, zclust.Settings(clusters=3, n_basis=8))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     names = [path.name for path in zclust.write_outputs(result, folder)]
    >>> "report.html" in names, "clusters.csv" in names
    (True, True)
    """
    folder, inputs = Path(folder), inputs_of(result)
    if figure_format not in FIGURE_FORMATS:
        raise SettingsError(f"Figures cannot be {figure_format!r}. Choose 'png', 'svg' or 'pdf'.")
    if nwb is not None:
        nwb_export.check_nwb(nwb, result.fit.time_unit, has_pixels=result.has_pixels)
    check_output(folder, overwrite=overwrite, inputs=inputs)
    unwanted = tuple(f".{other}" for other in FIGURE_FORMATS if other not in ("png", figure_format))
    names = [
        name
        for name, export in EXPORTS.items()
        if export.applies(result) and not name.endswith(unwanted) and name != _SUMMARY
    ]
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with Transaction(folder) as transaction:
            staging = transaction.staging
            (staging / "figures").mkdir()
            _write_side_by_side(result, names, staging, progress)
            if nwb is not None:
                nwb_export.write(result, staging / _NWB, nwb)
                names.append(_NWB)
            earlier = _earlier_files(folder) if overwrite else []
            given = FileSet(inputs)
            spare = [name for name in earlier if folder / name not in given]
            copies = {
                setting: _place(staged, folder, spare)
                for setting, staged in _stage_inputs(result, staging).items()
            }
            (staging / _SETTINGS).write_bytes(_settings_file(result, folder, copies).encode())
            fresh = [name for name in copies.values() if (staging / name).exists()]
            kept = [name for name in copies.values() if name in earlier and name not in fresh]
            # The summary goes in last, so that it vouches for the rest.
            names += [*fresh, _SETTINGS, _SUMMARY]
            listed = [*kept, *names]
            summary_export.write(result, staging / _SUMMARY, listed)
            progress("Writing results", len(names), len(names))
            transaction.commit(names, remove=[name for name in spare if name not in listed])
    return [folder / name for name in listed]


def _write_side_by_side(
    result: Result, names: list[str], staging: Path, progress: Progress
) -> None:
    """Write exports on threads, which overlap where they compress, paint or wait for a disk."""

    def write(name: str) -> None:
        EXPORTS[name].write(result, staging / name)
        flush(staging / name)  # Now, so that the commit need not wait for each file in turn.

    progress("Writing results", 0, len(names))
    # The slowest go first, and the report last, as it waits for the figures.
    others = sorted((name for name in names if name not in _SLOWEST), key=lambda n: n == _REPORT)
    with serial_blas(), ThreadPoolExecutor(min(thread_count(), _MOST_THREADS)) as pool:
        try:
            jobs = [pool.submit(write, name) for name in _SLOWEST]
            if result.full_rate is not None:  # Large, and wanted by several files: computed once.
                _ = result.full_rate.dff
            jobs += [pool.submit(write, name) for name in others]
            for done, job in enumerate(jobs, 1):
                job.result()
                progress("Writing results", done, len(names))
        finally:
            pool.shutdown(cancel_futures=True)


def _earlier_files(folder: Path) -> list[str]:
    """Return the files that the folder's summary says zclust wrote."""
    try:
        names = json.loads((folder / _SUMMARY).read_bytes())["files"]
        return [name for name in names if name in _OWN_NAMES or _COPY_NAME.fullmatch(name)]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _stage_inputs(result: Result, staging: Path) -> dict[str, Path]:
    """Stage what a repeat needs besides the movie, and return each file by its setting."""
    staged, table = {}, result.settings.stimulus
    if result.has_pixels and result.fit.pixels.threshold is None:
        staged["mask"] = staging / "mask.tif"
        tiffs.write_mask(result, staged["mask"])
    if result.given_outlines is not None:
        staged["rois"] = staging / "rois.tif"
        tiffs.write_given_outlines(result, staged["rois"])
    if table is not None and file_digest(table) == result.fit.protocol.digest != "":
        suffix = table.suffix.lower()
        staged["stimulus"] = staging / f"stimulus{suffix if suffix[1:].isalnum() else '.txt'}"
        shutil.copyfile(table, staged["stimulus"])
    return staged


def _place(staged: Path, folder: Path, spare: list[str]) -> str:
    """Return a name for a staged file that takes none from the user. Unstage it if it is there."""
    for number in itertools.count(1):
        name = staged.name if number == 1 else f"{staged.stem}_{number}{staged.suffix}"
        if name in spare or not os.path.lexists(folder / name):
            staged.replace(staged.with_name(name))
            break
        if file_digest(folder / name) == file_digest(staged):
            staged.unlink()
            break
    return name


def _settings_file(result: Result, folder: Path, copies: dict[str, str]) -> str:
    settings = result.settings.updated(**{key: folder / name for key, name in copies.items()})
    lost = result.fit.protocol.digest and "stimulus" not in copies
    return settings_text(settings, folder) + _TABLE_LOST * bool(lost)
