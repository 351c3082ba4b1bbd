"""result.zclust: a ZIP file of one JSON header and NumPy arrays. See docs/file-format.md."""

import json
import math
import os
import zipfile
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice, SettingsError
from zclust.export.atomic import replacing
from zclust.export.distinct_rows import pooled, unpooled
from zclust.export.layout import arrays_of, facts_of, fit_from
from zclust.export.settings_file import stored
from zclust.export.version_1 import missing_arrays
from zclust.export.version_2 import upgraded
from zclust.responses.stimulus import file_digest
from zclust.result import Fit, Result
from zclust.result.large_arrays import allocate
from zclust.settings import Settings

FORMAT = "zclust result"
VERSION = 3
_HEADER = "result.json"
_PIECE = 2**24  # bytes


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Save a result to one file, which replaces any earlier one only when it is complete.

    Parameters
    ----------
    result
        It is saved whole: every count on offer, and the user's edits.
    path
        By convention it ends in ``.zclust``.

    Raises
    ------
    OutputError
        If the file cannot be written, or is one of the result's inputs.

    Examples
    --------
    >>> import tempfile, zclust
    >>> result = zclust.analyze(zclust.simulate(frames=60, size=32).movie, clusters=2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     zclust.save_result(result, f"{folder}/fish.zclust")
    """
    with replacing(path, inputs=inputs_of(result)) as temporary:
        write(result, temporary)


def inputs_of(result: Result) -> list[Path]:
    """Return the files and folders that a result was made from."""
    given: tuple[str | Path, ...] = (*result.fit.source.paths, *result.settings.files().values())
    return [Path(path) for path in given]


def write(result: Result, path: Path) -> None:
    """Write the archive. The same result always gives the same bytes."""
    fit = result.fit
    shown = {name: getattr(result, name) for name in ("labels", "mean_functions", "traces")}
    arrays = pooled(shown | arrays_of(fit))
    header = {
        "format": FORMAT,
        "version": VERSION,
        "settings": stored(result.settings),
        "merge_level": result.merge_level,
        "fit": facts_of(fit),
        "stimulus": list(fit.protocol.columns),
        "arrays": list(arrays),
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1, default=_plain))
        for name, array in arrays.items():
            if name.startswith("recorded/") and array.flags.f_contiguous:
                array = np.ascontiguousarray(array)  # they are read back row by row
            # A ZipInfo stores its member as it is.
            member = f"{name}.npy" if _shrinks(array) else zipfile.ZipInfo(f"{name}.npy")
            with archive.open(member, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def _shrinks(array: NDArray[Any]) -> bool:
    """Say whether compressing is worth its time: for labels, zeros and repeats, not for noise."""
    middle, count = array.size // 2, int(np.clip(array.size // 16, 2**10, 2**14))
    sample = array.flat[middle : middle + count].tobytes()
    return len(zlib.compress(sample, 1)) < 0.6 * len(sample)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else asdict(value)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a saved result, of this release or any earlier one. The movie is not needed.

    Parameters
    ----------
    path
        A ``.zclust`` file, or an output folder.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the file is missing or damaged, or was saved by a later release.

    Examples
    --------
    >>> import tempfile, zclust
    >>> result = zclust.analyze(zclust.simulate(frames=60, size=32).movie, clusters=2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     zclust.save_result(result.with_name(1, "tectum"), f"{folder}/fish.zclust")
    ...     zclust.load_result(f"{folder}/fish.zclust").names
    ('tectum', '')
    """
    path = Path(path)
    if path.is_dir():
        path /= "result.zclust"
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = json.loads(archive.read(_HEADER))
            _check_version(header, path)
            arrays = {name: _array(archive, name) for name in header["arrays"]}
        return _result(header, unpooled(arrays), path)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, *_MALFORMED) as error:
        raise InputError(
            f"{path} is damaged, or is not a zclust result ({_first_line(error)}). Copy it again, "
            "or repeat the run from its settings.toml."
        ) from error


_MALFORMED = (AttributeError, EOFError, LookupError, OSError, RuntimeError, TypeError, ValueError)


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].strip("\"'") or type(error).__name__


def _check_version(header: dict[str, Any], path: Path) -> None:
    if header["format"] != FORMAT:
        raise ValueError("it has another format")
    if header["version"] > VERSION:
        raise InputError(
            f"{path} was saved by a newer zclust, in format version {header['version']}, and this "
            f"one reads up to version {VERSION}. Update zclust."
        )


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    member = f"{name}.npy"
    with archive.open(member) as file:
        # To the end first, so that the checksum vouches for the header before it is parsed.
        while file.read(_PIECE):
            pass
    with archive.open(member) as file:
        if name.startswith("recorded/"):
            return _long_traces(file, archive.getinfo(member).file_size)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))


def _long_traces(file: IO[bytes], size: int) -> NDArray[np.float32]:
    """Read an array that may not fit in memory."""
    np.lib.format.read_magic(file)
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
    if by_column or dtype != "<f4" or 4 * math.prod(shape) != size - file.tell():
        raise ValueError("its traces have the wrong type or size")
    array = allocate(shape)
    for start in range(0, array.size, _PIECE // 4):
        array.reshape(-1)[start : start + _PIECE // 4] = np.frombuffer(file.read(_PIECE), dtype)
    return array


def _result(header: dict[str, Any], arrays: dict[str, NDArray[Any]], path: Path) -> Result:
    if unknown := header["settings"].keys() - Settings.model_fields.keys():
        raise InputError(
            f"{path} was saved by a newer zclust, with the setting {min(unknown)!r}. Update zclust."
        )
    facts = header["fit"]
    if header["version"] == 1:
        arrays |= missing_arrays(arrays, facts)
    if header["version"] <= 2:
        facts = upgraded(facts, arrays)
    fit = fit_from(facts, arrays, header["stimulus"])
    try:
        result = Result(fit, _with_table_nearby(Settings.from_saved(header["settings"]), fit, path))
        if result.merge_level != header["merge_level"]:  # "auto" meant another level then.
            fit = replace(fit, saved_merges={result.g: header["merge_level"]})
            result = Result(fit, result.settings)
        unchanged = np.array_equal(result.labels, arrays["labels"])
    except SettingsError as error:
        raise ValueError(error) from error
    if unchanged:
        return result
    message = (
        "The components are merged or numbered differently from when this file was saved, by "
        f"zclust {fit.versions['zclust']}. Export again rather than mix old files with new, or "
        "open it with that version."
    )
    notices = (Notice("labels_changed", message), *fit.notices)
    return Result(replace(fit, notices=notices), result.settings)


def _with_table_nearby(settings: Settings, fit: Fit, path: Path) -> Settings:
    """Name the output folder's copy of the stimulus table, if the table itself is not as it was."""
    if settings.stimulus is None or not fit.protocol.digest:
        return settings
    tables = settings.stimulus, *sorted(path.absolute().parent.glob("stimulus*"))
    same = (table for table in tables if file_digest(table) == fit.protocol.digest)
    return settings.updated(stimulus=next(same, settings.stimulus))
