"""Read the pixels of TIFF pages. This is the part that runs in dask's tasks."""

import logging
import threading
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.readers.files import Stamp, read_into
from zclust.readers.images import Geometry, mismatch
from zclust.readers.tiff.directory import PageLayout
from zclust.readers.tiff.index import Index, scan
from zclust.wording import counted

# How ImageJ stores signed 16-bit numbers as unsigned ones.
_SIGNED = (-32768.0, 1.0)

_decoding = threading.local()
# tifffile logs its doubts about vendors' private tags, which are not used here.
logging.getLogger("tifffile").addFilter(lambda _: not getattr(_decoding, "active", False))


def geometry_of(index: Index, layout: PageLayout) -> Geometry:
    """Return the geometry of an image once it is decoded and calibrated."""
    dtype = layout.dtype.newbyteorder("=")
    if index.rescale:
        signed = index.rescale == _SIGNED and dtype == np.uint16
        dtype = np.dtype(np.int16 if signed else np.float32)
    return Geometry(layout.height, layout.width, dtype)


class Part(NamedTuple):
    """Some images of one file."""

    stamp: Stamp
    places: NDArray[np.void]
    stored: np.dtype[Any]
    rescale: tuple[float, float] | None

    @classmethod
    def of(cls, index: Index, images: Any) -> Self:
        """Pick images from an index."""
        places = index.places[images]
        return cls(index.stamp, places, index.layouts[places["layout"][0]].dtype, index.rescale)


class UnseenPart(NamedTuple):
    """The only page of a file that is first looked into when it is read."""

    stamp: Stamp
    images: list[int]
    samples: int

    def resolve(self, expected: Geometry) -> Part:
        """Index the file, and check that it is like the others."""
        index = scan(self.stamp)
        found = geometry_of(index, index.layouts[0])
        if found != expected:
            raise mismatch(index.path.name, found, "the first frame", expected)
        if len(index) != self.samples:
            own, others = counted(len(index), "image"), counted(self.samples, "image")
            raise mismatch(index.path.name, own, "every other file", others)
        return Part.of(index, self.images)


@dataclass(frozen=True, eq=False)
class TiffBlock:
    """Reads a window of some images. Each call opens and closes the files for itself."""

    parts: list[tuple[NDArray[np.intp], Part | UnseenPart]]
    geometry: Geometry
    rows: slice
    columns: slice

    def __call__(self) -> NDArray[Any]:
        window = self.rows.stop - self.rows.start, self.columns.stop - self.columns.start
        out = np.empty((sum(len(slots) for slots, _ in self.parts), *window), self.geometry.dtype)
        for slots, part in self.parts:
            known = part.resolve(self.geometry) if isinstance(part, UnseenPart) else part
            if slots[-1] - slots[0] == len(slots) - 1:
                self._read(known, out[slots[0] : slots[-1] + 1])
            else:
                out[slots] = self._read(known, np.empty((len(slots), *window), out.dtype))
        return out

    def _read(self, part: Part, out: NDArray[Any]) -> NDArray[Any]:
        native = part.stored.newbyteorder("=")
        converts = part.rescale is not None and out.dtype.kind == "f"
        raw = np.empty(out.shape, native) if converts else out.view(native)
        with part.stamp.open() as file:
            if part.places["offset"].min() < 0:
                self._decode(file, part, raw)
            else:
                self._copy(file, part, raw)
        if part.rescale and converts:
            out[:] = part.rescale[0] + part.rescale[1] * raw
        elif part.rescale:
            raw ^= 0x8000
        return out

    def _copy(self, file: FileIO, part: Part, out: NDArray[Any]) -> None:
        line = self.geometry.width * out.itemsize
        offsets = (part.places["offset"] + self.rows.start * line).tolist()
        if out.shape[2] == self.geometry.width:
            read_into(file, offsets, out, part.stored)
            return
        band = np.empty((out.shape[1], self.geometry.width), out.dtype)
        for image, offset in zip(out, offsets, strict=True):
            read_into(file, [offset], band, part.stored)
            image[:] = band[:, self.columns]

    def _decode(self, file: FileIO, part: Part, out: NDArray[Any]) -> None:
        import tifffile

        current, page = None, part.places["page"][0]
        _decoding.active = True
        try:
            file.seek(0)
            # With no flags, tifffile does not go through the other pages or files.
            flags: dict[str, Any] = dict.fromkeys(("is_ome", "is_scanimage", "is_lsm"), False)
            with np.errstate(all="ignore"), tifffile.TiffFile(file, **flags) as tiff:
                for image, (page, directory, sample, *_) in zip(
                    out, part.places.tolist(), strict=True
                ):
                    if directory != current:
                        tiff.filehandle.seek(current := directory)
                        pixels = tifffile.TiffPage(tiff, page).asarray(squeeze=False, maxworkers=1)
                    # The axes are separate samples, depth, rows, columns, interleaved samples.
                    plane = (
                        pixels[sample, 0, ..., 0] if len(pixels) > 1 else pixels[0, 0, ..., sample]
                    )
                    image[:] = plane[self.rows, self.columns]
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Each codec has errors of its own.
            raise InputError(
                f"Page {page} (from 0) of {Path(part.stamp.path).name} cannot be decoded: {error}. "
                "Copy or export the file again, or leave that frame out with --frames."
            ) from None
        finally:
            _decoding.active = False
