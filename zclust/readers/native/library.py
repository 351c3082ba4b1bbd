"""What the readers share that leave the decoding to another library."""

import importlib
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zclust.errors import InputError, Notice
from zclust.readers.files import Stamp, explained
from zclust.readers.images import CHUNK_BYTES, Block, Geometry, Images, Numbers, mismatch
from zclust.readers.recording import (
    WORDS,
    NoMovieError,
    Recording,
    check_count,
    make_entries,
    ranks,
)
from zclust.settings.reading import Reading
from zclust.wording import counted

Decoded = Generator[NDArray[Any], None, None]
# Yields a file's images, given what locates each. It is pickled, and runs in any thread.
Decoder = Callable[[Stamp, list[Any]], Decoded]

_LARGEST_CHUNK = 2**26
_EXPORT = "Copy it again, or export it as OME-TIFF"


def require(package: str, path: Path) -> Any:
    """Import a format's library, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise InputError(
            f"Reading {path.name} needs the {package} package ({error}). Install it with: "
            f"pip install --upgrade {package}"
        ) from None


@contextmanager
def opening(path: Path) -> Iterator[Stamp]:
    """Take a file's stamp, and keep a library's own complaints out while its metadata are read."""
    stamp = Stamp.of(path)
    with stamp.open(), explained(path, _EXPORT), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield stamp


def line_scan(path: Path) -> InputError:
    """Return the error for a file whose pictures have time along a side."""
    return NoMovieError(
        f"{path.name} holds a line or point scan, not a movie of whole frames. Open a time series "
        "of frames."
    )


def lossy(path: Path, codec: str) -> Notice:
    """Return the notice for compression that changes pixel values."""
    message = (
        f"{path.name} is compressed with {codec}, which usually discards detail. That can erase "
        "weak signals, and make blocks of pixels vary together. Use the uncompressed original if "
        "there is one."
    )
    return Notice("lossy_compression", message)


class DecodedImages(Images):
    """The images of one file.

    `keys` locates each image, and `geometries` gives the size of each, or one for all. A reader
    asks for more `chunk_bytes` where starting to read is slow.
    """

    def __init__(
        self,
        stamp: Stamp,
        decode: Decoder,
        keys: Sequence[Any],
        geometries: Sequence[Geometry],
        chunk_bytes: int = 0,
    ) -> None:
        self.paths = [Path(stamp.path)]
        self._stamp, self._decode, self._keys = stamp, decode, keys
        self._geometries = geometries
        self._chunk_bytes = min(max(CHUNK_BYTES, chunk_bytes), _LARGEST_CHUNK)

    def geometry(self, file: Numbers, image: Numbers) -> Geometry:
        if len(self._geometries) == 1:
            return self._geometries[0]
        usual = self._geometries[int(image[0])]
        for number in image.tolist():
            if (odd := self._geometries[number]) != usual:
                raise mismatch(f"Image {number} of {self.paths[0].name}", odd, "the first", usual)
        return usual

    def block(self, file: Numbers, image: Numbers, rows: slice, columns: slice) -> Block:
        keys = [self._keys[number] for number in image.tolist()]
        geometry = self.geometry(file[:1], image[:1])
        return partial(_read_decoded, self._stamp, self._decode, keys, geometry, rows, columns)

    def damage(self, file: Numbers) -> list[str]:
        return [f"{self.paths[0].name} is cut off or lacks images."] * bool(len(file))

    def chunk_length(self, file: Numbers, frame_bytes: int) -> int:
        return max(1, self._chunk_bytes // frame_bytes)


def _read_decoded(
    stamp: Stamp, decode: Decoder, keys: list[Any], geometry: Geometry, rows: slice, columns: slice
) -> NDArray[Any]:
    height, width, dtype = geometry
    out = np.empty((len(keys), len(range(height)[rows]), len(range(width)[columns])), dtype)
    with explained(stamp.path, _EXPORT), closing(decode(stamp, keys)) as images:
        for slot, image in zip(out, images, strict=True):
            if image.shape != (height, width):
                raise ValueError(f"an image is {image.shape}, not {height} × {width}")
            np.copyto(slot, image[rows, columns], casting="equiv")
    return out


def grid(sizes: Mapping[str, int]) -> dict[str, Numbers]:
    """Return each image's place along some axes, of which the last is fastest."""
    count = int(np.prod(list(sizes.values()), dtype=object))
    check_count(count)
    return dict(zip(sizes, np.indices(tuple(sizes.values())).reshape(-1, count), strict=True))


def labelled_recording(
    format: str,
    path: Path,
    images: Images,
    places: Mapping[str, Numbers],
    meanings: Mapping[str, tuple[str, str]],
    reading: Reading,
    **columns: ArrayLike,
) -> Recording:
    """Return the recording of a file that labels its axes reliably, and must have one of time.

    `places` gives each image's place along the file's own axes. T, Z, C and P are taken as they
    are, and `meanings` gives for the others the axis that they join and what they count.
    """
    count = len(next(iter(places.values())))
    merged: dict[str, Numbers] = {"T": np.zeros(count, np.int64)}
    remarks = []
    for label, place in places.items():
        if not place.any():
            continue
        axis, word = meanings.get(label, (label, ""))
        if axis not in WORDS or (not word and axis == "K"):
            raise InputError(
                f"{path.name} has an axis, {label}, whose meaning is unknown. Export the time "
                "series alone as OME-TIFF."
            )
        merged[axis] = (
            ranks(merged[axis] * (int(place.max()) + 1) + place)
            if axis in merged and axis != "T"
            else place
        )
        remarks += [f"Its {word} are read as {WORDS[axis]}s."] * bool(word)
    entries = make_entries(**{"image": np.arange(count), **merged, **columns})
    order = "".join(axis for axis in "PTZC" if axis in merged)
    recording = Recording(format, images, entries, order, is_acquisition=True, remarks=remarks)
    if recording.size("T") == 1 and not reading.axes and reading.cycle != "all":
        sizes = [counted(recording.size(axis), WORDS[axis]) for axis in "PKZC" if axis in merged]
        hint = " If its planes are really time points, set --axes, such as TYX." * ("Z" in merged)
        hint += " If its cycles are the time points, set --cycle all." * ("K" in merged)
        raise NoMovieError(
            f"{path.name} has no time axis, so it is a still image "
            f"({', '.join(sizes) or 'one picture'}) and not a movie. Open a time series.{hint}"
        )
    return recording
