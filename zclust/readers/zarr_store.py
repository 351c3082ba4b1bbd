"""Zarr arrays and groups, with the axes and scales of OME-Zarr."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.readers.arrays import array_recording, axis_letters, choose_dataset
from zclust.readers.files import Stamp, explained
from zclust.readers.recording import Recording
from zclust.settings.reading import Reading

_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_TYPES = {"time": "T", "channel": "C"}


def is_zarr(folder: Path) -> bool:
    """Say whether a folder is a Zarr array or group."""
    return any((folder / name).is_file() for name in _MARKERS)


@dataclass(frozen=True)
class _Checked:
    """An array that fails if its folder has gone, where Zarr would return fill values."""

    array: Any
    marker: Stamp
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        with self.marker.open(), explained(Path(self.marker.path).parent, format="Zarr"):
            return np.asarray(self.array[key])


def read(path: Path, reading: Reading) -> Recording:
    """Read the movie in a folder, at full resolution."""
    import zarr

    with explained(path, format="Zarr"), warnings.catch_warnings():
        # Zarr warns of each file that a file manager has left in a group.
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        root = zarr.open(path, mode="r")
        members = dict(root.members(max_depth=None)) if isinstance(root, zarr.Group) else {}
    nodes: dict[str, Any] = {"": root, **members}
    arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
    levels = {
        key: value for name, node in nodes.items() for key, value in _levels(name, node).items()
    }
    name = ""
    if members or "" not in arrays:
        wanted = (reading.dataset or "").strip("/")
        shapes = {
            key: array.shape
            for key, array in arrays.items()
            if key == wanted
            or (
                array.ndim >= 3 and levels.get(key, (0,))[0] == 0 and "labels" not in key.split("/")
            )
        }
        name = choose_dataset(path, shapes, reading)
    array = arrays[name]
    _, axes, scale = levels.get(name, (0, [], []))
    labels = _ome_letters(axes) or axis_letters(_dimension_names(array))
    marker = next(path / name / one for one in _MARKERS if (path / name / one).is_file())
    checked = _Checked(array, Stamp.of(marker), array.shape, array.dtype, array.chunks)
    recording = array_recording("Zarr", checked, reading, path=path, labels=labels)
    named = zip(labels, scale, axes, strict=False)
    recording.calibrate({label: (size, axis.get("unit")) for label, size, axis in named})
    if (written := array.nchunks_initialized) < array.nchunks:
        message = (
            f"Only {written:,} of the {array.nchunks:,} chunks of {path.name} are stored, and the "
            f"others read as {array.fill_value}. Unless they were blank, the copy is incomplete."
        )
        recording.notices.append(Notice("chunks_missing", message))
    recording.remarks += [f"Dataset: {name}."] * bool(name)
    return recording


def _ome_letters(axes: list[dict[str, Any]]) -> str:
    """Return the letters of OME-Zarr axes, whose types are binding and whose names are free."""
    letters = list(axis_letters([axis.get("name", "") for axis in axes]))
    types = [str(axis.get("type")) for axis in axes]
    space = [place for place, kind in enumerate(types) if kind == "space"]
    if len(space) in (2, 3):
        usual = "ZYX"[-len(space) :]
        if {letters[place] for place in space} != set(usual):
            for place, letter in zip(space, usual, strict=True):
                letters[place] = letter
    return "".join(_TYPES.get(kind, letter) for kind, letter in zip(types, letters, strict=True))


def _dimension_names(array: Any) -> list[Any]:
    names = getattr(array.metadata, "dimension_names", None)
    return list(names or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _levels(name: str, group: Any) -> dict[str, tuple[int, list[dict[str, Any]], list[float]]]:
    """Return the level, the axes and the scale of each array of an OME-Zarr pyramid."""
    try:
        attributes = dict(group.attrs)
        pyramid = attributes.get("ome", attributes)["multiscales"][0]
        axes = [
            one if isinstance(one, dict) else {"name": one} for one in pyramid.get("axes", "tczyx")
        ]
        return {
            f"{name}/{one['path']}".strip("/"): (
                level,
                axes,
                list(_scale(one) * _scale(pyramid) * np.ones(len(axes))),
            )
            for level, one in enumerate(pyramid["datasets"])
        }
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        return {}


def _scale(holder: dict[str, Any]) -> Any:
    steps = holder.get("coordinateTransformations", ())
    return next((np.array(step["scale"], float) for step in steps if "scale" in step), 1.0)
