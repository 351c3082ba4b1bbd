"""HDF5 files, and the formats made of them: NWB and MATLAB 7.3."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.readers import units
from zclust.readers.arrays import array_recording, axis_letters, choose_dataset
from zclust.readers.files import Stamp
from zclust.readers.recording import Recording, number, pair, positive
from zclust.settings.reading import Reading

SUFFIXES = (".h5", ".hdf5", ".hdf", ".nwb")


@contextmanager
def open_hdf5(stamp: Stamp) -> Iterator[Any]:
    """Open a file for reading, and turn HDF5's failures into an error for the user."""
    import h5py

    # The stamp is checked by opening; h5py then opens by name, to follow links to other files.
    with stamp.open():
        pass
    try:
        with h5py.File(stamp.path, "r") as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{Path(stamp.path).name} cannot be read as HDF5: it is empty, cut off, damaged, open "
            f"for writing elsewhere, or of another format ({error}). Copy or save it again."
        ) from None


@dataclass(frozen=True)
class _Dataset:
    """A dataset whose file is open only while it is being sliced."""

    stamp: Stamp
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        with open_hdf5(self.stamp) as file:
            return np.asarray(file[self.name][key])


def read(path: Path, reading: Reading) -> Recording:
    """Read the movie in a file, or the one that the user names."""
    stamp = Stamp.of(path)
    with open_hdf5(stamp) as file:
        found = find_movies(file)
        if reading.dataset and hasattr(file.get(reading.dataset), "shape"):
            found[reading.dataset.strip("/")] = file[reading.dataset]
        if not found:
            _refuse_external(file, path)
        shapes = {name: dataset.shape for name, dataset in found.items()}
        name = choose_dataset(path, shapes, reading)
        dataset = found[name]
        format, labels = _convention(file, dataset)
        array = _Dataset(stamp, name, dataset.shape, dataset.dtype, dataset.chunks)
        recording = array_recording(format, array, reading, path=path, labels=labels)
        if unwritten := _unwritten(dataset, path):
            entries = recording.entries
            spoils_all = (reading.axes or labels)[:1] in ("Y", "X")
            entries["image"][
                np.isin(entries[recording.order[:1] or "T"], unwritten) | spoils_all
            ] = -1
            recording.damage.append(f"Part of {name} in {path.name} was never written.")
        if format == "NWB":
            _calibrate_nwb(recording, dataset, reading.axes or labels)
        else:
            _calibrate(recording, dataset)
    recording.remarks.append(f"Dataset: {name}.")
    return recording


def find_movies(file: Any) -> dict[str, Any]:
    """Return the datasets of an open file that may be movies, by their paths."""
    found = {}

    def visit(name: str, item: Any) -> None:
        shape = getattr(item, "shape", None) or ()
        if (
            len(shape) >= 3
            and all(shape)
            and item.dtype.kind in "buif"
            and not name.startswith("#refs#")
        ):
            found[name] = item

    file.visititems(visit)
    if "nwb_version" in file.attrs:
        # Masks of regions and pictures also have three axes.
        found = {name: item for name, item in found.items() if name.endswith("/data")}
        kinds = {
            name: as_text(item.parent.attrs.get("neurodata_type")) for name, item in found.items()
        }
        found = {name: found[name] for name in found if "Photon" in kinds[name]} or found
    return found


def _refuse_external(file: Any, path: Path) -> None:
    name = file.visit(lambda name: name if name.endswith("/external_file") else None)
    if name and len(file[name]):
        other = as_text(file[name][0]) or "a file that it does not name"
        raise InputError(f"{path.name} only refers to its movie, which is in {other}. Open that.")


def _unwritten(dataset: Any, path: Path) -> list[int]:
    """Return the places along the first axis that HDF5 would silently read as fill values."""
    if dataset.is_virtual:
        sources = {source.file_name for source in dataset.virtual_sources()} - {"."}
        if lost := sorted(name for name in sources if not (path.parent / name).exists()):
            raise InputError(f"{path.name} takes frames from {lost[0]}, which is missing.")
        return []
    if not dataset.external and not dataset.id.get_storage_size():
        raise InputError(
            f"{dataset.name} in {path.name} claims the shape {dataset.shape}, but its values were "
            "never written. Save it again."
        )
    if not dataset.chunks:
        return []
    counts = [-(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() >= math.prod(counts):
        return []
    written: Counter[int] = Counter()
    dataset.id.chunk_iter(lambda chunk: written.update([chunk.chunk_offset[0]]))
    step, needed = dataset.chunks[0], math.prod(counts[1:])
    return [place for place in range(len(dataset)) if written[place - place % step] < needed]


def _convention(file: Any, dataset: Any) -> tuple[str, str]:
    """Return the format's name and the labels of the axes, if it gives them."""
    if "nwb_version" in file.attrs:
        return "NWB", {3: "TYX", 4: "TYXZ"}.get(dataset.ndim, "")
    if "MATLAB_class" in dataset.attrs:
        # MATLAB's rows × columns × time is stored back to front.
        return "MATLAB", "XY".rjust(dataset.ndim, "Q")
    labels = [as_text(label).upper() for label in dataset.attrs.get("DIMENSION_LABELS", ())]
    if not any(labels) and dataset.ndim == 4 and {"fr", "start_time"} <= dataset.attrs.keys():
        return "CaImAn HDF5", "TYXZ"
    return "HDF5", axis_letters(labels)


def _calibrate(recording: Recording, dataset: Any) -> None:
    # CaImAn's rate, and the voxel size of ImageJ's and ilastik's HDF5 plugins.
    if rate := positive(dataset.attrs.get("fr")):
        recording.interval = 1 / rate
    sizes = np.ravel(dataset.attrs.get("element_size_um", ()))
    if len(sizes) >= 2:
        recording.pixel_size = pair(positive(sizes[-2]), positive(sizes[-1]))
        recording.plane_spacing = positive(sizes[0]) if len(sizes) == 3 else None


def _calibrate_nwb(recording: Recording, dataset: Any, labels: str) -> None:
    series = dataset.parent
    if labels == "TYX":
        recording.remarks.append("Rows are NWB's x; --axes TXY makes them its y.")
    stamps = series.get("timestamps")
    recording.nwb_axes = "".join(axis for axis in labels if axis in "ZYX")
    start = number(series["starting_time"][()]) if "starting_time" in series else math.nan
    if stamps is not None and stamps.size:
        start = number(stamps[0])
        recording.set_times(stamps[()])
    elif "starting_time" in series and (
        rate := positive(series["starting_time"].attrs.get("rate"))
    ):
        recording.interval = 1 / rate
    recording.start_time = start if math.isfinite(start) else 0.0
    _measure_nwb(recording, series, dict(zip(labels, dataset.shape, strict=False)))
    # A factor alone changes only the unit; an offset changes dF/F.
    offset, factor = number(dataset.attrs.get("offset")), number(dataset.attrs.get("conversion", 1))
    if abs(offset) > 0 and abs(factor) > 0:
        recording.rescale = offset, factor
        recording.remarks.append("The series' conversion and offset are applied.")


def _measure_nwb(recording: Recording, series: Any, sizes: dict[str, int]) -> None:
    """Set the voxel size from the imaging plane's grid, or else the series' field of view."""

    def lengths(name: str) -> dict[str, float]:
        if (values := series.get(name)) is None:
            return {}
        unit = units.micrometres(as_text(values.attrs.get("unit", "meters")))
        named = zip(recording.nwb_axes, np.ravel(values), strict=False)
        return {axis: length for axis, value in named if (length := positive(value, unit))}

    grid = lengths("imaging_plane/grid_spacing")
    view = {axis: side / sizes.get(axis, 1) for axis, side in lengths("field_of_view").items()}
    sides = view | grid
    recording.pixel_size = pair(sides.get("Y"), sides.get("X"))
    recording.plane_spacing = sides.get("Z")
    if any(not math.isclose(view[a], sides[a], rel_tol=0.05) for a in "YX" if a in view):
        message = (
            "The series' field_of_view and its plane's grid_spacing give different pixel sizes. "
            "The second is used; if the series was binned or resized, set --pixel-size."
        )
        recording.notices.append(Notice("header_disagrees", message))


def as_text(value: Any) -> str:
    """Return an attribute or a value as text, which HDF5 may hand over as bytes."""
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def is_old_matlab(path: Path) -> bool:
    """Say whether a file is in MATLAB's format from before version 7.3."""
    with Stamp.of(path).open() as file:
        return file.read(10) == b"MATLAB 5.0"


def read_matlab(path: Path, reading: Reading) -> Recording:
    """Read a MATLAB file of version 7.3. Older ones cannot be read a frame at a time."""
    if is_old_matlab(path):
        raise InputError(
            f"{path.name} is in MATLAB's older format, which cannot be read a frame at a time. "
            "Save it again with save(..., '-v7.3')."
        )
    return read(path, reading)
