"""suite2p's results: a folder for each plane, and `combined`, in which the planes are tiled."""

import re
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.imaging.movie import Movie
from zclust.readers.cells.found import (
    Footprint,
    Segmentation,
    StoredTraces,
    accepted_remark,
    mark_padding,
)
from zclust.readers.cells.numpy_files import stored_array
from zclust.readers.files import explained
from zclust.readers.pickles import load_pickled
from zclust.readers.recording import number, positive
from zclust.readers.suite2p import load_settings
from zclust.settings.reading import Reading
from zclust.wording import listing

TRACES = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")
_FILES = {f"{name}.npy" for name in (*TRACES, "stat", "iscell", "ops", "db", "settings")}
_NEUROPIL_FACTOR = 0.7  # suite2p's default.


@dataclass(frozen=True, eq=False)
class _PlaneResults:
    """The results in one folder. ``cells`` are the indices of the chosen of its ``total`` ROIs."""

    folder: Path
    settings: dict[str, Any]
    total: int
    cells: NDArray[np.intp]
    ids: list[str]
    footprints: list[Footprint] | None
    shape: tuple[int, ...] | None
    rejected: int


def find_folders(path: Path) -> list[Path]:
    """Return the folders of results that a folder, or one of suite2p's files, stands for."""

    def has_results(folder: Path) -> bool:
        return (folder / "stat.npy").is_file() or (folder / "iscell.npy").is_file()

    if not path.is_dir():
        return [path.parent] if path.name in _FILES and has_results(path.parent) else []
    if has_results(path):
        return [path]
    planes = [*path.glob("plane*")] or [*path.glob("suite2p/plane*")]
    planes = [plane for plane in planes if _plane_of(plane) is not None and has_results(plane)]
    return sorted(planes, key=lambda plane: _plane_of(plane) or 0)


def read_outlines(path: Path, movie: Movie) -> Segmentation:
    """Read the ROIs that count as cells. Their pixels refer to the whole frame."""
    folders = find_folders(path)
    # suite2p's own registered movie shows one plane, which its folder names.
    shown = [_plane_of(folder) for file in movie.files[:1] for folder in file.parents[:2]]
    parts = _parts(path, folders, next((plane for plane in shown if plane is not None), None))
    if any(part.footprints is None for part in parts):
        raise InputError(f"{path} has no stat.npy, which holds the outlines. Restore that file.")
    if len({part.shape for part in parts}) > 1:
        raise InputError(
            f"The planes of {path} differ in size. Give one plane's folder, with its movie."
        )
    _check_interleaving(path, parts[0].settings, movie)
    footprints = [footprint for part in parts for footprint in part.footprints or ()]
    found = Segmentation("suite2p", footprints, parts[0].shape)
    found.files, found.remarks, found.notices = _account(parts)
    return found


def read_traces(path: Path, reading: Reading) -> StoredTraces:
    """Read the cells' fluorescence less their neuropil, or the traces that the user names."""
    name = (reading.dataset or "").removesuffix(".npy")
    name = name or (path.stem if path.stem in TRACES[1:] else "")
    if name and name not in TRACES:
        raise InputError(f"suite2p has no traces {name!r}. Set --dataset to {listing(TRACES, 5)}.")
    parts = _parts(path, find_folders(path), reading.plane)
    shapes = [_shape_of_traces(part, name or "F") for part in parts]
    counts = [len(part.cells) for part in parts]
    # The last planes lack a frame where the recording stopped within a volume.
    values = np.full((sum(counts), max(shape[1] for shape in shapes)), np.nan, np.float32)
    remarks = []
    for part, shape, out in zip(parts, shapes, np.split(values, np.cumsum(counts)), strict=False):
        remarks.append(_copy(part, name, shape, out[:, : shape[1]]))
    found = StoredTraces("suite2p", values, [id for part in parts for id in part.ids])
    found.files, found.remarks, found.notices = _account(parts)
    found.remarks += dict.fromkeys(remarks)
    if all(part.footprints is not None for part in parts):
        found.positions = np.array([f.centre for part in parts for f in part.footprints or ()])
        if found.positions.shape[1:] == (3,):
            mark_padding(values, found.positions[:, 0].round())
    if rate := positive(parts[0].settings.get("fs")):
        found.interval = 1 / rate
        found.remarks.append(f"The interval is from suite2p's setting fs = {rate:g}.")
    return found


def _plane_of(folder: Path) -> int | None:
    found = re.fullmatch(r"plane(\d+)", folder.name)
    return int(found[1]) if found else None


def _parts(path: Path, folders: list[Path], plane: int | None) -> list[_PlaneResults]:
    """Read the folders, keeping only the cells of one plane if that is given."""
    chosen = [f for f in folders if plane is None or _plane_of(f) in (None, plane)]
    if not chosen:
        raise InputError(
            f"{path} has results for {listing(folders)}, and none for plane {plane}. Give the "
            "folder of that plane."
        )
    return [_part(folder, plane, f"{folder.name}_" * (len(folders) > 1)) for folder in chosen]


def _part(folder: Path, plane: int | None, prefix: str) -> _PlaneResults:
    settings = load_settings(folder)
    stat = load_pickled(folder / "stat.npy") if (folder / "stat.npy").is_file() else None
    with explained(folder, "Run suite2p again", "suite2p's results"):
        is_cell = _is_cell(folder)
        is_cell = np.ones(len(stat or ()), bool) if is_cell is None else is_cell
        if stat is not None and len(stat) != len(is_cell):
            raise _mixed_runs(folder, "stat.npy", len(stat), len(is_cell))
        rejected, own = int((~is_cell).sum()), _plane_of(folder)
        planes = np.array([roi.get("iplane", 0) for roi in stat or ()] if own is None else [], int)
        is_tiled = bool(planes.any())
        if is_tiled and plane is not None:
            is_cell &= planes == plane
        shape = _frame(settings)
        if is_tiled:
            shape = _frame(load_settings(folder.with_name(f"plane{planes[0]}"))) or shape
        cells = np.flatnonzero(is_cell)
        ids = [f"{prefix}{index}" for index in cells]
        footprints = []
        for index, id, roi in zip(cells, ids, compress(stat or (), is_cell), strict=False):
            pixels = np.column_stack([roi["ypix"], roi["xpix"]]).astype(np.intp)
            if is_tiled and shape:
                pixels = np.insert(pixels % shape, 0, planes[index], axis=1)
            elif own is not None:
                pixels = np.insert(pixels, 0, own, axis=1)
            weights = np.broadcast_to(np.asarray(roi.get("lam", 1), float), len(pixels))
            footprints.append(Footprint(id, pixels, weights))
    known = None if stat is None else footprints
    return _PlaneResults(folder, settings, len(is_cell), cells, ids, known, shape, rejected)


def _frame(settings: dict[str, Any]) -> tuple[int, ...] | None:
    height, width = positive(settings.get("Ly")), positive(settings.get("Lx"))
    return (int(height), int(width)) if height and width else None


def _is_cell(folder: Path) -> NDArray[np.bool_] | None:
    if not (folder / "iscell.npy").is_file():
        return None
    with explained(folder / "iscell.npy"):
        table = np.load(folder / "iscell.npy", allow_pickle=False)
        return np.asarray((table[:, 0] if table.ndim > 1 else table) > 0)


def _mixed_runs(folder: Path, name: str, count: int, expected: int) -> InputError:
    return InputError(
        f"{folder / name} has {count:,} ROIs, and the files beside it have {expected:,}, so they "
        "come from different runs. Run suite2p again, or restore the files."
    )


def _account(parts: list[_PlaneResults]) -> tuple[list[Path], list[str], list[Notice]]:
    """Return the files that were read, and the remarks and notices on which cells count."""
    files = [p.folder / name for p in parts for name in sorted(_FILES)]
    total = sum(part.total for part in parts)
    remarks = accepted_remark(total - sum(part.rejected for part in parts), total)
    notices = []
    verdicts = [verdict for part in parts if (verdict := _is_cell(part.folder)) is not None]
    # suite2p's window saves the user's choices only in the folder that it has open.
    combined = parts[0].folder.with_name("combined")
    other = _is_cell(combined) if len(parts) > 1 else None
    if len(verdicts) < len(parts):
        message = "There is no iscell.npy, so all of suite2p's ROIs are taken for cells."
        notices.append(Notice("outlines_not_curated", message))
    elif other is not None and not np.array_equal(other, np.concatenate(verdicts)):
        message = (
            "The planes' folders and 'combined' accept different cells, and the planes' are "
            f"used. If the cells were curated in the combined view, give {combined}."
        )
        notices.append(Notice("outlines_not_curated", message))
    return [file for file in files if file.is_file()], remarks, notices


def _check_interleaving(path: Path, settings: dict[str, Any], movie: Movie) -> None:
    """Refuse a movie whose frames suite2p was told are several planes or channels in turn."""
    planes, channels = (int(positive(settings.get(key)) or 1) for key in ("nplanes", "nchannels"))
    frames = positive(settings.get("nframes"))
    ratio = round((movie.recorded_frames or len(movie.data)) / frames) if frames else 1
    if ratio > 1 and ratio in (planes, channels, planes * channels):
        raise InputError(
            f"{path} is for {frames:,.0f} frames, and the movie has {ratio} times as many. Read it "
            f"as suite2p did, with --n-planes {planes} --n-channels {channels}."
        )


def _shape_of_traces(part: _PlaneResults, name: str) -> tuple[int, ...]:
    with stored_array(part.folder / f"{name}.npy") as array:
        if len(array.shape) != 2 or array.shape[0] != part.total:
            raise _mixed_runs(part.folder, f"{name}.npy", (*array.shape, 0)[0], part.total)
        return array.shape


def _copy(part: _PlaneResults, name: str, shape: tuple[int, ...], out: NDArray[np.float32]) -> str:
    """Fill in a folder's traces, and return a sentence that says which they are."""
    with stored_array(part.folder / f"{name or 'F'}.npy") as array:
        array.copy_traces(cells_in_rows=True, cells=part.cells, out=out)
    if name or not (part.folder / "Fneu.npy").is_file():
        return f"The traces are {name or 'F'}."
    if _shape_of_traces(part, "Fneu") != shape:
        raise InputError(
            f"F.npy and Fneu.npy in {part.folder} differ in length. Run suite2p again."
        )
    extraction = part.settings.get("extraction")
    stated = extraction.get("neuropil_coefficient") if isinstance(extraction, dict) else None
    factor = number(part.settings.get("neucoeff", stated))
    factor = factor if np.isfinite(factor) else _NEUROPIL_FACTOR
    with stored_array(part.folder / "Fneu.npy") as array:
        array.copy_traces(cells_in_rows=True, cells=part.cells, out=out, factor=-factor)
    return f"The traces are F − {factor:g} Fneu; --dataset F gives them uncorrected."
