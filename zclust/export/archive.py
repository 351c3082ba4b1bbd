"""result.zclust: a ZIP file of one JSON header and NumPy arrays. See docs/file-format.md."""

import json
import math
import os
import zipfile
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from zclust.clustering.levels import Levels
from zclust.errors import InputError, Notice, SettingsError
from zclust.export.atomic import replacing
from zclust.export.distinct_rows import pooled, unpooled
from zclust.export.rounding import restored, rounded
from zclust.export.settings_file import stored
from zclust.export.version_1 import missing_arrays
from zclust.imaging.defects.quality import Quality
from zclust.imaging.grid import Grid
from zclust.mixture import Selection, Sweep
from zclust.responses import Event
from zclust.responses.stimulus import file_digest
from zclust.result import Evidence, Fit, Recorded, Repeat, Result, Source, Stability
from zclust.result.large_arrays import allocate
from zclust.settings import Settings

FORMAT = "zclust result"
VERSION = 2
_HEADER = "result.json"
_PER_PIXEL = (
    *("coefficients", "features", "r_squared", "baseline", "scale", "fading"),
    *("probability", "cells"),
)
_PER_FRAME = ("times", "basis", "bleaching", "shifts", "background")
_ARRAYS = ("mask", *_PER_PIXEL, *_PER_FRAME, "frame_times", "leaf_traces", "cell_traces")
_OPTIONAL = ("features", "shifts", "probability", "cells", "cell_traces")
_RECORDED = ("leaves", "cells", "neuropil", "levels")
_PIECE = 2**24  # bytes


class _Facts(BaseModel):
    """The fields of a :class:`Fit` that are not arrays."""

    model_config = ConfigDict(from_attributes=True)

    source: Source
    versions: dict[str, str]
    grid: Grid
    time_unit: Literal["s", "frame"]
    threshold: float | None
    left_out: dict[str, int]
    n_basis: int
    log_jacobian: float
    selection: Selection | None
    stability: Stability | None
    notices: tuple[Notice, ...]
    evidence: Evidence | None = None
    events: tuple[Event, ...] = ()
    quality: Quality | None = None
    recorded_frames: int | None = None
    stimulus_digest: str = ""


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Save a result to one file, which replaces any earlier one only when it is complete."""
    with replacing(path, inputs=inputs_of(result)) as temporary:
        write(result, temporary)


def inputs_of(result: Result) -> list[Path]:
    """Return the files and folders that a result was made from."""
    given = (*result.fit.source.paths, *result.settings.files().values())
    return [Path(path) for path in given]


def write(result: Result, path: Path) -> None:
    """Write the archive. The same result always gives the same bytes."""
    fit = result.fit
    arrays = {name: getattr(fit, name) for name in _ARRAYS}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    arrays |= {"labels": result.labels, "mean_functions": result.mean_functions}
    arrays |= {"traces": result.traces}
    groups: dict[str, Any] = {
        "images": fit.images,
        "sweep": fit.sweep.to_arrays() if fit.sweep else {},
        "levels": _tree(fit.levels),
        "components": fit.components,
        "component_traces": fit.component_traces,
        "stimulus": dict(enumerate(fit.stimulus.values())),  # Its names need not suit a file.
    }
    if fit.sweep is None:  # A mixture's posterior probabilities need them exactly.
        groups["rounded"] = rounded(arrays.pop("coefficients"), fit.levels.leaves, fit.basis)
    for index, repeat in enumerate(fit.repeats):
        groups[f"repeats/{index}/levels"] = _tree(repeat.levels)
        groups[f"repeats/{index}/components"] = repeat.components
    if (recorded := fit.recorded) is not None:
        parts = {name: getattr(recorded, name) for name in _RECORDED}
        groups["recorded"] = {name: array for name, array in parts.items() if array is not None}
        groups["recorded/components"] = recorded.components
    for group, members in groups.items():
        arrays |= {f"{group}/{key}": array for key, array in members.items()}
    arrays = pooled(arrays)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "settings": stored(result.settings),
        "merge_level": result.merge_level,
        "fit": {name: getattr(fit, name) for name in _Facts.model_fields},
        "stimulus": list(fit.stimulus),
        "arrays": list(arrays),
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1, default=_plain))
        for name, array in arrays.items():
            # A ZipInfo stores its member as it is.
            member = f"{name}.npy" if _shrinks(array) else zipfile.ZipInfo(f"{name}.npy")
            with archive.open(member, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def _shrinks(array: NDArray[Any]) -> bool:
    """Say whether compressing is worth its time: for labels, zeros and repeats, not for noise."""
    middle, count = array.size // 2, int(np.clip(array.size // 16, 2**10, 2**14))
    sample = array.flat[middle : middle + count].tobytes()
    return len(zlib.compress(sample, 1)) < 0.8 * len(sample)


def _tree(levels: Levels) -> dict[str, NDArray[Any]]:
    return {"leaves": levels.leaves, "parents": levels.parents, "count": np.array(levels.count)}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else asdict(value)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a saved result, or the one in an output folder. The movie is not needed."""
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
    def group(name: str) -> dict[str, NDArray[Any]]:
        start = f"{name}/"
        return {k.removeprefix(start): array for k, array in arrays.items() if k.startswith(start)}

    if unknown := header["settings"].keys() - Settings.model_fields.keys():
        raise InputError(
            f"{path} was saved by a newer zclust, with the setting {min(unknown)!r}. Update zclust."
        )

    def by_g(name: str) -> dict[int, NDArray[Any]]:
        return {int(g): array for g, array in group(name).items()}

    def tree(name: str) -> Levels:
        parts = group(name)
        return Levels(parts["leaves"], parts["parents"], int(parts["count"]))

    facts = _Facts.model_validate(header["fit"])
    if header["version"] == 1:
        arrays |= missing_arrays(arrays, header["fit"]["selection"]["g"], facts.grid)
    if packed := group("rounded"):
        arrays["coefficients"] = restored(packed, arrays["levels/leaves"], arrays["basis"])
    named: dict[str, Any] = {
        name: arrays.get(name) if name in _OPTIONAL else arrays[name] for name in _ARRAYS
    }
    recorded = None
    if "recorded/leaves" in arrays:
        parts: dict[str, Any] = {name: arrays.get(f"recorded/{name}") for name in _RECORDED}
        recorded = Recorded(**parts, components=by_g("recorded/components"))
    fit = Fit(
        **dict(facts),
        **named,
        recorded=recorded,
        images=group("images"),
        sweep=None if facts.selection is None else Sweep.from_arrays(group("sweep")),
        components=by_g("components"),
        component_traces=by_g("component_traces"),
        levels=tree("levels"),
        repeats=tuple(
            Repeat(tree(f"repeats/{index}/levels"), by_g(f"repeats/{index}/components"))
            for index in range(2 * bool(group("repeats")))
        ),
        stimulus=dict(zip(header["stimulus"], group("stimulus").values(), strict=True)),
    )
    _check_shapes(fit)
    try:
        result = Result(fit, _with_table_nearby(Settings.from_saved(header["settings"]), fit, path))
        if result.merge_level != header["merge_level"]:  # "auto" meant another level then.
            fit = replace(fit, saved_levels={result.g: header["merge_level"]})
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
    if settings.stimulus is None or not fit.stimulus_digest:
        return settings
    tables = settings.stimulus, *sorted(path.absolute().parent.glob("stimulus*"))
    same = (table for table in tables if file_digest(table) == fit.stimulus_digest)
    return settings.updated(stimulus=next(same, settings.stimulus))


def _check_shapes(fit: Fit) -> None:
    n, m = int(fit.mask.sum()), fit.grid.n_frames
    lengths = {**dict.fromkeys(_PER_PIXEL, n), **dict.fromkeys(_PER_FRAME, m)}
    checks = [
        *(getattr(fit, k) is None or len(getattr(fit, k)) == size for k, size in lengths.items()),
        *(image.shape == fit.grid.shape for image in (fit.mask, *fit.images.values())),
        *(array.shape == (n,) and array.max() < g for g, array in fit.components.items()),
        *(fit.component_traces[g].shape == (g, m) for g in fit.components),
        fit.components.keys() == (fit.sweep.mixtures.keys() if fit.sweep else set()),
        fit.levels.leaves.shape == (n,),
        fit.leaf_traces.shape == (len(fit.levels.parents), m),
        *(
            tree.leaves.max() + 1 == len(tree.parents) >= tree.count
            and (tree.parents[1:] < np.arange(1, len(tree.parents))).all()
            for tree in (fit.levels, *(repeat.levels for repeat in fit.repeats))
        ),
        fit.coefficients.shape[1:] == fit.basis.shape[1:],
    ]
    checks.append(fit.frame_times.shape == fit.grid.movie_shape[:1])
    if (recorded := fit.recorded) is not None:
        t, cells = len(fit.grid_frames), 0 if fit.cell_traces is None else len(fit.cell_traces)
        shapes = [(len(fit.levels.parents), t), (cells, t), (cells, t), (t, 2)]
        parts = [getattr(recorded, name) for name in _RECORDED]
        checks += [a is None or a.shape == shape for a, shape in zip(parts, shapes, strict=True)]
        checks += [array.shape == (g, t) for g, array in recorded.components.items()]
    if not all(checks):
        raise ValueError("its arrays do not fit together")
