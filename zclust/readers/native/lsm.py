"""Zeiss LSM, through tifffile: a TIFF in which a thumbnail follows each image."""

from pathlib import Path
from typing import Any

import numpy as np

from zclust.readers.files import Stamp
from zclust.readers.images import Geometry
from zclust.readers.native import library
from zclust.readers.recording import Recording, pair, positive
from zclust.settings.reading import Reading

# The (number, offset, length) of the strips that hold an image, and its sample within them.
_Key = tuple[list[tuple[int, int, int]], int]


def read(path: Path, reading: Reading) -> Recording:
    """Read a file, each of whose pages holds all the channels of one plane."""
    tifffile = library.require("tifffile", path)
    with library.opening(path) as stamp, stamp.open() as file, tifffile.TiffFile(file) as tiff:
        info, first = tiff.lsm_metadata, tiff.pages.first
        if not info:
            raise ValueError("it has no Zeiss metadata")
        axes = tifffile.TIFF.CZ_LSMINFO_SCANTYPE[info["ScanType"]]
        if axes[-2] == "T":
            raise library.line_scan(path)
        names = tifffile.TIFF.CZ_LSMINFO_DIMENSIONS
        sizes = {axis: max(1, info.get(names[axis], 1)) for axis in "MP" + axes[: axes.index("C")]}
        places = library.grid(sizes | {"C": first.samplesperpixel})
        # Only pages that tifffile has loaded have their offsets mended beyond 4 GB.
        keys = [key for page in tiff.pages[::2] for key in _keys(page, first)]
        if len(keys) > len(places["C"]):
            raise ValueError("it has more images than its metadata say")
        is_whole = [
            all(0 < offset <= stamp.size - length for _, offset, length in strips)
            for strips, _ in keys
        ]
        image = np.full(len(places["C"]), -1)
        image[: len(keys)] = np.where(is_whole, np.arange(len(keys)), -1)
        geometry = Geometry(first.imagelength, first.imagewidth, first.dtype)
        images = library.DecodedImages(stamp, _decode, keys, [geometry])
    recording = library.labelled_recording(
        "Zeiss LSM", path, images, places, {"M": ("P", "tiles")}, reading, image=image
    )
    y, x, z = (positive(info[f"VoxelSize{axis}"], 1e6) for axis in (axes[-2], "X", "Z"))
    recording.pixel_size, recording.plane_spacing = pair(y, x), z
    recording.channel_names = info.get("ChannelColors", {}).get("ColorNames", ())
    recording.remarks += ["Rows are depth: this is an XZ scan."] * (axes[-2] == "Z")
    recording.set_times(info.get("TimeStamps", ()))
    if not recording.has_stamps():
        recording.interval = positive(info.get("TimeIntervall"))
    return recording


def _keys(page: Any, first: Any) -> list[_Key]:
    strips = list(
        zip(range(len(page.dataoffsets)), page.dataoffsets, page.databytecounts, strict=True)
    )
    channels = first.samplesperpixel
    if first.planarconfig == 1:
        return [(strips, channel) for channel in range(channels)]
    each = len(strips) // channels
    return [(strips[each * channel :][:each], 0) for channel in range(channels)]


def _decode(stamp: Stamp, keys: list[_Key]) -> library.Decoded:
    import tifffile

    # As an LSM file, it would have all its pages loaded again.
    with stamp.open() as file, tifffile.TiffFile(file, is_lsm=False) as tiff:
        decode: Any = tiff.pages.first.decode
        for strips, sample in keys:
            parts = []
            for number, offset, length in strips:
                file.seek(offset)
                parts.append(decode(file.read(length), number)[0][0, :, :, sample])
            yield np.concatenate(parts)
