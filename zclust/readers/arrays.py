"""Movies that are one array of several dimensions, in memory or in a file."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.readers.arrange import name_axes, stored_sizes
from zclust.readers.images import CHUNK_BYTES, Block, Geometry, Images, Numbers, frame_bytes
from zclust.readers.recording import NoMovieError, Recording, stack_entries
from zclust.settings.reading import Reading
from zclust.wording import listing

# A chunk grows up to this size to match the way that a file is cut up along time.
_LARGEST_CHUNK = 2**27
_LARGEST_TRANSPOSED_TIFF = 2**31
_NAMES = {
    "T": "t time frame frames",
    "Z": "z plane planes depth",
    "C": "c channel channels",
    "P": "p position",
    "Y": "y height row rows",
    "X": "x width column columns",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def array_recording(
    format: str,
    array: Any,
    reading: Reading,
    *,
    path: Path | None = None,
    labels: str = "",
    claimed: int | None = None,
) -> Recording:
    """Return the recording in anything with a shape, a dtype and slicing.

    `labels` names the axes if the format does. `claimed` is the announced length of the first
    axis of a file that may be cut off.
    """
    source = path.name if path else "The array"
    shape = (claimed or array.shape[0], *array.shape[1:]) if len(array.shape) else ()
    _check(source, shape, np.dtype(array.dtype))
    interleaves = bool(reading.n_channels or reading.n_planes)
    if reading.axes and len(reading.axes) == len(shape):
        labels = reading.axes
    elif reading.axes and not (reading.axes.endswith("YX") and (interleaves or 1 in shape)):
        raise InputError(
            f"--axes {reading.axes} names {len(reading.axes)} axes, but {source} has the shape "
            f"{shape}. Name each of them."
        )
    is_arranged = labels == reading.axes
    labels, assumed = _with_rows_and_columns(source, shape, labels)
    leading = [axis for axis, label in enumerate(labels) if label not in "YX"]
    if shape != tuple(array.shape) and leading[:1] != [0]:
        raise InputError(f"{source} is cut off, and every frame is affected. Copy it again.")
    sizes, notices = name_axes(
        source, [shape[axis] for axis in leading], "".join(labels[a] for a in leading), reading
    )
    axes = (*leading, labels.index("Y"), labels.index("X"))
    images = (DaskImages if isinstance(array, da.Array) else ArrayImages)(array, axes, path)
    count = int(np.prod([array.shape[axis] for axis in leading], dtype=object))
    return Recording(
        format,
        images,
        stack_entries(0, count, sizes),
        "".join(sizes),
        labels_are_loose=True,
        is_arranged=is_arranged,
        damage=[f"{source} is cut off."] * (shape != tuple(array.shape)),
        # (T, Z, Y, X) is the documented order of an array in memory.
        notices=assumed + (notices if path else []),
    )


def _with_rows_and_columns(
    source: str, shape: tuple[int, ...], labels: str
) -> tuple[str, list[Notice]]:
    """Return labels that include Y and X, which come last unless colours seem to follow them."""
    if len(labels) != len(shape):
        labels = "Q" * len(shape)
    if labels.count("Y") == labels.count("X") == 1:
        return labels, []
    has_colours = len(shape) > 3 and shape[-1] <= 4 and min(shape[-3:-1]) > 8
    last = "YXC" if has_colours else "YX"
    leading = "".join("Q" if label in last else label for label in labels[: -len(last)])
    if not has_colours or shape[-1] == 1:
        return leading + last, []
    message = (
        f"{source} has the shape {shape}, and its last axis is read as {shape[-1]} colours, of "
        "which one is used: choose it with --channel. If they are planes, set --axes, such as TYXZ."
    )
    return leading + last, [Notice("colour", message)]


def axis_letters(names: Sequence[object]) -> str:
    """Return the letters for axes named in words, with Q where the word is unknown."""
    return "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)


def choose_dataset(path: Path, shapes: dict[str, tuple[int, ...]], reading: Reading) -> str:
    """Return the array of a container that the user names, or else its only movie."""
    found = listing((f"{name} {shape}" for name, shape in shapes.items()), 10)
    if not shapes:
        raise NoMovieError(f"{path.name} holds no array of three or more axes, so it has no movie.")
    if reading.dataset:
        wanted = reading.dataset.strip("/")
        if wanted in shapes:
            return wanted
        # The last part of a name will do, and so will an NWB series without its /data.
        names = [n for n in shapes if f"/{n}".endswith((f"/{wanted}", f"/{wanted}/data"))]
        if len(names) != 1:
            raise InputError(
                f"{path.name} has no single dataset {reading.dataset!r}. Set --dataset to one of: "
                f"{found}."
            )
        return names[0]
    if len(shapes) > 1:
        raise InputError(f"{path.name} holds several movies: {found}. Choose one with --dataset.")
    return next(iter(shapes))


def transposed(recording: Recording, reading: Reading) -> Recording:
    """Reread a stack of pages whose rows and columns are not Y and X."""
    assert reading.axes
    sizes = stored_sizes(recording, reading.axes)
    entries, images = recording.entries, recording.images
    entries = entries[np.lexsort([entries[axis] for axis in reversed(recording.order or "T")])]
    file, image = entries["file"], entries["image"]
    if len(entries) != np.prod(sizes) or recording.damage or not images.present(file, image).all():
        raise InputError(f"--axes {reading.axes} needs one complete stack. End it with YX.")
    height, width, _ = images.geometry(file, image)
    pages = images.array(file, image, slice(0, height), slice(0, width))
    if reading.axes[0] != "T" and pages.nbytes > _LARGEST_TRANSPOSED_TIFF:
        raise InputError(
            f"With --axes {reading.axes} the whole TIFF must be held in memory, and it is over "
            f"{_LARGEST_TRANSPOSED_TIFF >> 30} GiB. Save it with time first, or as HDF5 or .npy."
        )
    result = array_recording(recording.format, pages.reshape(*sizes, height, width), reading)
    result.images.paths = [images.paths[file[0]]]
    swapped = reading.axes.endswith("XY") and recording.pixel_size
    return replace(
        result, interval=recording.interval, pixel_size=swapped[::-1] if swapped else None
    )


def _check(source: str, shape: tuple[Any, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "buif":
        raise InputError(f"{source} holds {dtype} values. A movie must hold real numbers.")
    if any(size != size for size in shape):
        raise InputError(f"{source} has an unknown shape. Call compute_chunk_sizes() on it.")
    if len(shape) < 2 or 0 in shape:
        raise InputError(
            f"{source} has the shape {shape}, so it is not a movie. A movie has the axes "
            "(time, rows, columns) or (time, planes, rows, columns), none of them empty."
        )


class ArrayImages(Images):
    """The images of an array. `axes` lists its axes with rows and columns last."""

    def __init__(self, array: Any, axes: Sequence[int], path: Path | None) -> None:
        self.paths = [path] if path else []
        self._array, self._axes = array, tuple(axes)
        self._shape = tuple(int(array.shape[axis]) for axis in axes)
        dtype = np.dtype(array.dtype).newbyteorder("=")
        self._dtype = np.dtype(np.uint8) if dtype.kind == "b" else dtype

    def geometry(self, file: Numbers, image: Numbers) -> Geometry:
        return Geometry(self._shape[-2], self._shape[-1], self._dtype)

    def block(self, file: Numbers, image: Numbers, rows: slice, columns: slice) -> Block:
        key, picks = self._cover(image, rows, columns)
        if isinstance(self._array, np.ndarray):
            # A view, so that a task sent to a worker carries only its own frames.
            return partial(_read_slices, self._array[key], ..., self._axes, picks, self._dtype)
        return partial(_read_slices, self._array, key, self._axes, picks, self._dtype)

    def chunk_length(self, file: Numbers, frame_bytes: int) -> int:
        length = super().chunk_length(file, frame_bytes)
        chunks = getattr(self._array, "chunksize", None) or getattr(self._array, "chunks", None)
        if not chunks or len(self._shape) < 3:
            return length
        # A stored chunk is decoded whole, so cutting through it would repeat the work.
        stored = chunks[self._axes[int(np.argmax(self._shape[:-2]))]]
        if not isinstance(stored, int):
            return length
        largest = max(1, _LARGEST_CHUNK // frame_bytes)
        return min(largest, max(1, length // stored) * stored)

    def _cover(
        self, image: Numbers, rows: slice, columns: slice
    ) -> tuple[tuple[slice, ...], Numbers | None]:
        """Return the slices that enclose some images, and which of those to pick if not all."""
        spans, places = [], np.zeros(len(image), np.int64)
        count = 1
        for index in np.unravel_index(image, self._shape[:-2]) if len(self._shape) > 2 else ():
            low, high = int(index.min()), int(index.max())
            step = int(np.gcd.reduce(index - low)) or 1
            spans.append(slice(low, high + 1, step))
            length = (high - low) // step + 1
            places, count = places * length + (index - low) // step, count * length
        spans += [rows, columns]
        key = tuple(spans[self._axes.index(axis)] for axis in range(len(spans)))
        is_all = count == len(image) and bool((np.diff(places) == 1).all())
        return key, None if is_all else places


def _read_slices(
    array: Any, key: Any, axes: tuple[int, ...], picks: Numbers | None, dtype: np.dtype[Any]
) -> NDArray[Any]:
    values = np.asarray(array[key]).transpose(axes)
    # The user's own array is copied, so that nothing downstream can change it.
    copy = True if isinstance(array, np.ndarray) else None
    values = np.array(values, dtype, order="C", copy=copy).reshape(-1, *values.shape[-2:])
    return values if picks is None else values[picks]


class DaskImages(ArrayImages):
    """The images of a dask array, whose graph is extended rather than run inside a task."""

    def array(self, file: Numbers, image: Numbers, rows: slice, columns: slice) -> da.Array:
        key, picks = self._cover(image.ravel(), rows, columns)
        data = self._array[key].transpose(self._axes).astype(self._dtype)
        shape = (*image.shape, *data.shape[-2:])
        length = max(1, CHUNK_BYTES // frame_bytes(shape[1:], self._dtype))
        if picks is not None:
            data = data.reshape(-1, *shape[-2:])[picks]
        elif single := tuple(axis for axis, size in enumerate(data.shape[:-2]) if size == 1):
            data = data.squeeze(single)
        data = data.reshape(shape)
        if data.chunksize[1:] == shape[1:] and length / 2 <= data.chunksize[0] <= 2 * length:
            return data  # type: ignore[no-any-return]
        return data.rechunk((length, *shape[1:]))  # type: ignore[no-any-return]
