"""Parse the directories (IFDs) of a TIFF file.

tifffile decodes the pixels that need decoding. The directories are walked here because every one
must be checked against the bytes on disk, and tifffile mends or guesses past the very damage that
must be reported.
"""

import struct
from collections.abc import Iterator
from io import FileIO
from itertools import accumulate
from operator import add
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from zclust.errors import InputError

SUBFILE, WIDTH, HEIGHT, BITS, COMPRESSION = 254, 256, 257, 258, 259
PHOTOMETRIC, FILL_ORDER = 262, 266
DESCRIPTION, STRIPS, SAMPLES, STRIP_BYTES, X_RESOLUTION, Y_RESOLUTION = 270, 273, 277, 279, 282, 283
PLANAR, RESOLUTION_UNIT, SOFTWARE, DATE, PREDICTOR = 284, 296, 305, 306, 317
TILES, TILE_BYTES, SAMPLE_FORMAT, DEPTH = 324, 325, 339, 32997

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
MAX_PIXELS = 2**28
_LAYOUT_TAGS = (
    WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, FILL_ORDER, SAMPLES, PLANAR, PREDICTOR,
    SAMPLE_FORMAT, DEPTH,
)  # fmt: skip
# By TIFF type number: the struct code of a part, and the bytes of a whole value.
_TYPES = {
    1: ("B", 1), 2: ("B", 1), 3: ("H", 2), 4: ("I", 4), 5: ("I", 8), 6: ("b", 1), 7: ("B", 1),
    8: ("h", 2), 9: ("i", 4), 10: ("i", 8), 11: ("f", 4), 12: ("d", 8), 13: ("I", 4),
    16: ("Q", 8), 17: ("q", 8), 18: ("Q", 8),
}  # fmt: skip
_YCBCR = 6
# By compression (none, LZW, deflate twice, PackBits, zstd): a bound on how far bytes expand.
_GREATEST_RATIO = {1: 1, 5: 4096, 8: 1100, 32946: 1100, 32773: 128, 50000: 2**16}


class CutOffError(Exception):
    """Something points past the end of the file, or at bytes that make no sense."""


class Directory(NamedTuple):
    """One page's tags by code, where they lie, and where the next page's do."""

    offset: int
    tags: dict[int, tuple[int, int, bytes]]
    following: int


class PageLayout(NamedTuple):
    """How a page stores its pixels. Plain pixels need no decoding."""

    height: int
    width: int
    dtype: np.dtype[Any]
    samples: int
    interleaved: bool
    compression: int
    bits: int
    plain: bool

    @property
    def image_bytes(self) -> int:
        """The size of one sample of the page, decoded."""
        return self.height * self.width * self.dtype.itemsize


class Parser:
    """Reads directories and tag values from an open file."""

    def __init__(self, file: FileIO, size: int) -> None:
        self.file, self.size, self.name = file, size, Path(str(file.name)).name
        file.seek(0)
        header = file.read(16)
        if not header:
            raise InputError(f"{self.name} is empty. Copy or export it again.")
        if header[:4] not in SIGNATURES:
            raise InputError(
                f"{self.name} is not a TIFF file, whatever its name says. Export the recording "
                "as a TIFF."
            )
        self.order: Literal["<", ">"] = "<" if header[:2] == b"II" else ">"
        order = self.order
        big = b"+" in header[:4]
        self._count = struct.Struct(order + ("Q" if big else "H"))
        self._entry = struct.Struct(order + ("HHQ8s" if big else "HHI4s"))
        self._pointer = struct.Struct(order + ("Q" if big else "I"))
        self._wraps = not big and size > 2**32
        self._layouts: dict[tuple[Any, ...], PageLayout] = {}
        self.first: int = self._pointer.unpack_from(header.ljust(16, b"\xff"), 8 if big else 4)[0]

    def read(self, offset: int, length: int) -> bytes:
        """Return bytes that must lie inside the file."""
        if offset < 0 or offset + length > self.size:
            raise CutOffError
        self.file.seek(offset)
        return self.file.read(length)

    def walk(self) -> Iterator[Directory]:
        """Yield every directory in turn."""
        offset, seen = self.first, set()
        while offset:
            if offset in seen:
                raise CutOffError
            seen.add(offset)
            directory = self.directory(offset)
            yield directory
            offset = directory.following

    def directory(self, offset: int) -> Directory:
        """Return the directory at an offset."""
        (count,) = self._count.unpack(self.read(offset, self._count.size))
        if not 0 < count <= 4096:
            raise CutOffError
        end = count * self._entry.size
        data = self.read(offset + self._count.size, end + self._pointer.size)
        tags = {}
        for code, kind, length, raw in self._entry.iter_unpack(data[:end]):
            # Micro-Manager writes two descriptions, and the first is the one that counts.
            if code not in tags:
                tags[code] = kind, length, raw
        (following,) = self._pointer.unpack_from(data, end)
        return Directory(offset, tags, following and self._unwrap(following, offset))

    def extent(self, directory: Directory, code: int) -> tuple[int, int]:
        """Return the offset and the length of a tag's value; the offset is 0 if it is inline."""
        kind, count, raw = directory.tags[code]
        length = count * _TYPES.get(kind, ("B", 1))[1]
        if length <= len(raw):
            return 0, length
        return self._unwrap(self._pointer.unpack(raw)[0], directory.offset), length

    def value(self, directory: Directory, code: int) -> bytes:
        """Return the bytes of a tag's value, which are none if the tag is absent."""
        if code not in directory.tags:
            return b""
        offset, length = self.extent(directory, code)
        return self.read(offset, length) if offset else directory.tags[code][2][:length]

    def numbers(self, directory: Directory, code: int) -> tuple[Any, ...]:
        """Return a tag's numbers; a fraction gives two."""
        if code not in directory.tags:
            return ()
        part = _TYPES.get(directory.tags[code][0], ("B", 1))[0]
        data = self.value(directory, code)
        return struct.unpack(f"{self.order}{len(data) // struct.calcsize('=' + part)}{part}", data)

    def integer(self, directory: Directory, code: int, default: int) -> int:
        """Return a tag's first number."""
        values = self.numbers(directory, code)
        return values[0] if values and isinstance(values[0], int) else default

    def text(self, directory: Directory, code: int) -> str:
        """Return a tag's text."""
        data = self.value(directory, code).strip(b"\0")
        try:
            return data.decode("utf-8-sig")
        except UnicodeDecodeError:
            return data.decode("latin-1")

    def layout(self, directory: Directory) -> PageLayout:
        """Return how a page stores its pixels."""
        key = tuple(map(directory.tags.get, _LAYOUT_TAGS))
        if key not in self._layouts:
            self._layouts[key] = self._parse_layout(directory)
        return self._layouts[key]

    def locate(self, directory: Directory, layout: PageLayout) -> int:
        """Check that a page's pixels exist; return their offset if they are plain and in a row."""
        tiled = TILES in directory.tags
        starts = self.numbers(directory, TILES if tiled else STRIPS)
        lengths = self.numbers(directory, TILE_BYTES if tiled else STRIP_BYTES)
        if self._wraps:
            starts = tuple(self._unwrap(start, directory.offset) for start in starts)
        needed = layout.height * layout.width * layout.samples * layout.bits // 8
        if layout.plain and len(starts) == 1 and not any(lengths):
            lengths = (needed,)
        if not starts or len(starts) != len(lengths) or min(starts) <= 0 or min(lengths) <= 0:
            raise CutOffError
        if not isinstance(starts[0] + lengths[0], int):
            raise CutOffError
        if sum(lengths) * _GREATEST_RATIO.get(layout.compression, 2**20) < needed:
            raise self._impossible(layout.height, layout.width, f"stores {sum(lengths):,} bytes")
        in_a_row = tuple(accumulate(lengths[:-1], initial=starts[0])) == starts
        direct = layout.plain and in_a_row and not tiled
        if (starts[0] + needed if direct else max(map(add, starts, lengths))) > self.size:
            raise CutOffError
        return int(starts[0]) if direct else -1

    def _parse_layout(self, directory: Directory) -> PageLayout:
        def get(code: int, default: int = 1) -> int:
            return self.integer(directory, code, default)

        height, width, samples, bits = get(HEIGHT, 0), get(WIDTH, 0), get(SAMPLES), get(BITS)
        if min(height, width, samples) < 1:
            raise CutOffError
        if height * width * samples > MAX_PIXELS or samples >= 2**16:
            raise self._impossible(height, width, f"the limit is {MAX_PIXELS:,} pixels")
        kind = {1: "u", 2: "i", 3: "f", 4: "u"}.get(get(SAMPLE_FORMAT))
        size = next((size for size in (1, 2, 4, 8) if 0 < bits <= 8 * size), None)
        if not kind or not size or (kind, size) == ("f", 1) or get(DEPTH) > 1:
            raise InputError(
                f"{self.name} holds complex numbers, volume tiles or another kind of pixel that "
                "is not supported. Export it with 8, 16 or 32 bits per pixel."
            )
        interleaved = samples > 1 and get(PLANAR) == 1
        coded = any(get(code) != 1 for code in (COMPRESSION, FILL_ORDER, PREDICTOR))
        plain = bits == 8 * size and not (coded or interleaved or get(PHOTOMETRIC) == _YCBCR)
        dtype = np.dtype(f"{self.order}{kind}{size}")
        return PageLayout(height, width, dtype, samples, interleaved, get(COMPRESSION), bits, plain)

    def _impossible(self, height: int, width: int, but: str) -> InputError:
        return InputError(
            f"{self.name} claims an impossible size: a page of {height:,} × {width:,} pixels, but "
            f"{but}. The file is damaged; copy or export it again."
        )

    def _unwrap(self, offset: int, near: int) -> int:
        # Old software writes on past 4 GB and lets its 32-bit offsets wrap round.
        if self._wraps:
            offset += max(0, round((near - offset) / 2**32)) * 2**32
        return offset
