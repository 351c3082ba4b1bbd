"""Zeiss CZI, through czifile, whose classes differ before and after its 2026 versions."""

from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.readers.files import Stamp
from zclust.readers.images import Geometry
from zclust.readers.markup import decimal, parse_xml
from zclust.readers.native import library
from zclust.readers.recording import Recording, drop_unfinished, pair, positive
from zclust.settings.reading import Reading

_MEANINGS = {
    "S": ("P", "scenes"),
    "M": ("P", "tiles"),
    "V": ("P", "views"),
    "R": ("P", "rotations"),
    "B": ("K", "blocks"),
    "I": ("C", "illumination sides"),
    "H": ("C", "phases"),
    "colour": ("C", "colours"),
}
_LOSSY = {1: "JPEG", 4: "JPEG XR"}
_LZW, _ZSTD, _ZSTD_WITH_HEADER = 2, 5, 6


class _Subblock(NamedTuple):
    offset: int
    place: dict[str, int]
    size: dict[str, int]
    samples: int
    dtype: np.dtype[Any]


def read(path: Path, reading: Reading) -> Recording:
    """Read a file at full resolution. The tiles of a mosaic are positions, and are not stitched."""
    czifile = library.require("czifile", path)
    with library.opening(path) as stamp, stamp.open() as file, czifile.CziFile(file) as czi:
        directory = _segment(czifile, czi, czi.header.directory_position).data().entries
        if czi.header.file_part or any(entry.file_part for entry in directory):
            raise InputError(
                f"{path.name} is one of several files of a CZI set. Save it from ZEN as one file."
            )
        offsets = [czi.header.metadata_position, *(entry.file_position for entry in directory)]
        last = _segment(czifile, czi, max(offsets))
        if last.data_offset + last.used_size > stamp.size:
            raise EOFError("it ends too early")
        root = parse_xml(czi.metadata() or "")
        # Attachments are optional, but czifile complains when it is asked for none.
        attachments = czi.attachments() if czi.header.attachment_directory_position else ()
        stamps = [one.data() for one in attachments if one.attachment_entry.name == "TimeStamps"]
        # The others are the reduced copies of a pyramid.
        full = [entry for entry in directory if entry.shape == entry.stored_shape]
        recording = _recording(stamp, [_subblock(entry) for entry in full], reading)
    _calibrate(recording, Element("") if root is None else root, stamps[0] if stamps else ())
    codecs = {int(entry.compression) for entry in full} & _LOSSY.keys()
    recording.notices += [library.lossy(path, _LOSSY[codec]) for codec in codecs]
    drop_unfinished(recording)
    return recording


def _is_current(czifile: Any) -> bool:
    return hasattr(czifile, "CziSegment")


def _segment(czifile: Any, czi: Any, offset: int) -> Any:
    if offset <= 0:
        raise EOFError("it was never finished")
    if _is_current(czifile):
        return czifile.CziSegment(czi, offset)
    return czifile.Segment(czi._fh, offset)


def _subblock(entry: Any) -> _Subblock:
    labels = (entry.dims if hasattr(entry, "dims") else entry.axes)[:-1]
    place = dict(zip(labels, entry.start, strict=False))
    place.setdefault("S", max(0, getattr(entry, "scene_index", 0)))
    place["M"] = max(0, entry.mosaic_index or 0)
    size = dict(zip(labels, entry.shape, strict=False))
    dtype = np.dtype(entry.dtype).base.newbyteorder("=")
    return _Subblock(entry.file_position, place, size, entry.shape[-1], dtype)


def _recording(stamp: Stamp, blocks: list[_Subblock], reading: Reading) -> Recording:
    path = Path(stamp.path)
    if not blocks or any(block.dtype.kind == "c" for block in blocks):
        raise InputError(
            f"{path.name} has no ordinary images at full resolution. Export it from ZEN as "
            "OME-TIFF."
        )
    if any(n > 1 for block in blocks for axis, n in block.size.items() if axis not in "YX"):
        raise InputError(
            f"{path.name} holds a line scan, or stores several images in a block, which cannot be "
            "read. If it is a movie of whole frames, export it from ZEN as OME-TIFF."
        )
    if all(block.size.get("Y", 1) == 1 for block in blocks):
        raise library.line_scan(path)
    images = [(block, sample) for block in blocks for sample in range(block.samples)]
    found = {axis for block in blocks for axis in block.place} - {"Y", "X"}
    places = {}
    for axis in dict.fromkeys([*"SMVRBTZCIH", *found]):
        starts = np.array([block.place.get(axis, 0) for block, _ in images])
        places[axis] = starts - starts.min()
    places["colour"] = np.array([sample for _, sample in images])
    store = library.DecodedImages(
        stamp,
        _decode,
        [(block.offset, sample) for block, sample in images],
        [Geometry(block.size["Y"], block.size["X"], block.dtype) for block, _ in images],
    )
    return library.labelled_recording("Zeiss CZI", path, store, places, _MEANINGS, reading)


def _calibrate(recording: Recording, root: Element, stamps: Any) -> None:
    y, x, z = (
        positive(decimal(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value")), 1e6)
        for axis in "YXZ"
    )
    recording.pixel_size, recording.plane_spacing = pair(y, x), z
    image = "./Metadata/Information/Image"
    names = [one.get("Name", "") for one in root.iterfind(f"{image}/Dimensions/Channels/Channel")]
    recording.channel_names = names if len(names) == recording.size("C") else ()
    length, times = recording.size("T"), f"{image}/Dimensions/T/Positions"
    offsets = [decimal(word) for word in root.findtext(f"{times}/List/Offsets", "").split()]
    recording.set_times(stamps if len(stamps) == length else offsets or stamps)
    if not recording.has_stamps():
        recording.interval = positive(decimal(root.findtext(f"{times}/Interval/Increment")))
    if (announced := decimal(root.findtext(f"{image}/SizeT"))) > length:
        message = (
            f"The file announces {announced:,.0f} time points and has {length:,}. Unless the "
            "acquisition was stopped there, later frames are missing."
        )
        recording.notices.append(Notice("header_disagrees", message))


def _decode(stamp: Stamp, keys: list[tuple[int, int]]) -> library.Decoded:
    czifile = library.require("czifile", Path(stamp.path))
    with stamp.open() as file, czifile.CziFile(file) as czi:
        for offset, sample in keys:
            block = _segment(czifile, czi, offset).data()
            entry = block.directory_entry
            if _is_current(czifile) or entry.compression not in (_LZW, _ZSTD, _ZSTD_WITH_HEADER):
                pixels = block.data()
            else:
                pixels = _decompress(block.data(raw=True), entry)
            size = _subblock(entry).size
            yield pixels[..., sample].reshape(size["Y"], size["X"])


def _decompress(data: bytes, entry: Any) -> NDArray[Any]:
    """Decode the lossless codecs that the last czifile for Python 3.11 lacks."""
    import imagecodecs

    # The header is its own length, then optionally 1 and whether low bytes precede all high ones.
    header = data[: data[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    decode = imagecodecs.lzw_decode if entry.compression == _LZW else imagecodecs.zstd_decode
    raw = np.frombuffer(decode(data[len(header) :]), np.uint8)
    dtype = np.dtype(entry.dtype).base
    if header[1:3] == b"\1\1" and dtype.itemsize == 2:
        raw = raw.reshape(2, -1).T.ravel()
    pixels: NDArray[Any] = raw.view(dtype).reshape(entry.shape)
    return pixels[..., [2, 1, 0, 3][: entry.shape[-1]]] if entry.shape[-1] > 1 else pixels
