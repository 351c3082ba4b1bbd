"""Stores of numbered 2-D images, and the dask arrays that read them."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError

CHUNK_BYTES = 2**23
MAX_FRAME_BYTES = 2**32

Numbers = NDArray[np.integer[Any]]
Block = Callable[[], NDArray[Any]]


class Geometry(NamedTuple):
    """The size and the native type of an image."""

    height: int
    width: int
    dtype: np.dtype[Any]

    def __str__(self) -> str:
        return f"{self.height} × {self.width} {self.dtype}"


class Images(ABC):
    """2-D images, each known by a file number and its number in that file."""

    paths: list[Path]

    @abstractmethod
    def geometry(self, file: Numbers, image: Numbers) -> Geometry:
        """Return the geometry that these images share, or raise an error naming the odd one."""

    @abstractmethod
    def block(self, file: Numbers, image: Numbers, rows: slice, columns: slice) -> Block:
        """Return a small picklable function that reads a window of these images as (n, y, x)."""

    def present(self, file: Numbers, image: Numbers) -> NDArray[np.bool_]:
        """Say which of these images exist in full."""
        return np.asarray(image >= 0)

    def damage(self, file: Numbers) -> list[str]:
        """Say in sentences what is wrong with these files."""
        return []

    def chunk_length(self, file: Numbers, frame_bytes: int) -> int:
        """Return how many time points to read at once."""
        return max(1, CHUNK_BYTES // frame_bytes)

    def array(self, file: Numbers, image: Numbers, rows: slice, columns: slice) -> da.Array:
        """Return the images of a (T,) or (T, Z) table as a lazy array in chunks of time points."""
        dtype = self.geometry(file.ravel()[:1], image.ravel()[:1]).dtype
        frame = (*file.shape[1:], rows.stop - rows.start, columns.stop - columns.start)
        step = self.chunk_length(file, frame_bytes(frame, dtype))
        name = f"read-{uuid.uuid4().hex}"
        tasks, lengths = {}, []
        for index, start in enumerate(range(0, len(file), step)):
            part = slice(start, start + step)
            block = self.block(file[part].ravel(), image[part].ravel(), rows, columns)
            tasks[(name, index, *(0 for _ in frame))] = (partial(_read_chunk, block, frame),)
            lengths.append(len(file[part]))
        chunks = (tuple(lengths), *((size,) for size in frame))
        return da.Array(tasks, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def frame_bytes(shape: Sequence[int], dtype: np.dtype[Any]) -> int:
    """Return the size of one time point, refusing one too large to be real."""
    size = int(np.prod(shape, dtype=object)) * dtype.itemsize
    if size > MAX_FRAME_BYTES:
        raise InputError(
            f"One time point would be {' × '.join(map(str, shape))} pixels, or "
            f"{size / 2**30:,.0f} GiB, and the limit is {MAX_FRAME_BYTES >> 30} GiB. Check that "
            "the file is not damaged, or choose a --plane or --crop."
        )
    return size


def runs(starts_anew: NDArray[np.bool_]) -> list[slice]:
    """Split n items into runs, given which of the last n - 1 do not continue the one before."""
    edges = [0, *(np.flatnonzero(starts_anew) + 1).tolist(), len(starts_anew) + 1]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _read_chunk(block: Block, frame: tuple[int, ...]) -> NDArray[Any]:
    return block().reshape(-1, *frame)


class JoinedImages(Images):
    """Several stores, with the files of each numbered on from those of the one before."""

    def __init__(self, stores: Sequence[Images]) -> None:
        self._stores = stores
        self.paths = [path for store in stores for path in store.paths]
        self.firsts = np.cumsum([0, *(len(store.paths) for store in stores[:-1])])

    def geometry(self, file: Numbers, image: Numbers) -> Geometry:
        found = {
            store.paths[own[0]].name: store.geometry(own, image[slots])
            for store, slots, own in self._split(file)
        }
        first_name, first = next(iter(found.items()))
        for name, other in found.items():
            if other != first:
                raise mismatch(name, other, first_name, first)
        return first

    def block(self, file: Numbers, image: Numbers, rows: slice, columns: slice) -> Block:
        blocks = [
            store.block(own, image[run], rows, columns)
            for run in runs(np.diff(self._owners(file)) != 0)
            for store, _, own in self._split(file[run])
        ]
        return partial(_read_joined, blocks)

    def present(self, file: Numbers, image: Numbers) -> NDArray[np.bool_]:
        present = np.zeros(len(file), bool)
        for store, slots, own in self._split(file):
            present[slots] = store.present(own, image[slots])
        return present

    def damage(self, file: Numbers) -> list[str]:
        return [sentence for store, _, own in self._split(file) for sentence in store.damage(own)]

    def _owners(self, file: Numbers) -> Numbers:
        return np.searchsorted(self.firsts, file, side="right") - 1

    def _split(self, file: Numbers) -> Iterator[tuple[Images, NDArray[np.bool_], Numbers]]:
        """Yield each store, which of these files are its own, and its numbers for them."""
        owners = self._owners(file)
        for owner in np.unique(owners):
            slots = owners == owner
            yield self._stores[owner], slots, file[slots] - self.firsts[owner]


def _read_joined(blocks: list[Block]) -> NDArray[Any]:
    parts = [block() for block in blocks]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def mismatch(odd_name: str, odd: object, first_name: str, first: object) -> InputError:
    """Return the error for an image that does not fit the others."""
    return InputError(
        f"{odd_name} is {odd}, but {first_name} is {first}. All frames of a movie must be alike: "
        "remove the odd one, or leave it out with --frames."
    )
