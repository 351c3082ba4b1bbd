"""Leica LIF, through liffile: a project of several images, each a block of bare numbers."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from zclust.errors import Notice
from zclust.readers.arrays import choose_dataset
from zclust.readers.files import Stamp, read_into
from zclust.readers.images import Geometry
from zclust.readers.markup import decimal
from zclust.readers.native import library
from zclust.readers.recording import NoMovieError, Recording, ranks
from zclust.settings.reading import Reading
from zclust.wording import listing

_DESCRIPTION = "./Data/Image/ImageDescription"
_LABELS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_MEANINGS = {
    "5": ("C", "emission wavelengths"),
    "6": ("P", "rotations"),
    "9": ("C", "excitation wavelengths"),
    "10": ("P", "tiles or stage positions"),
    "11": ("K", "loops"),
}


class _Axis(NamedTuple):
    size: int
    stride: int
    step: float
    unit: str


def read(path: Path, reading: Reading) -> Recording:
    """Read the image that the user names, or else the first that is a movie."""
    liffile = library.require("liffile", path)
    with library.opening(path) as stamp, stamp.open() as file, liffile.LifFile(file) as lif:
        # liffile's own list drops images that share a name, in its versions for Python 3.11.
        elements: dict[str, Element] = {}
        for name, element in _images(lif.xml_element.find("Element"), ""):
            free = (f"{name} ({n})" if n > 1 else name for n in range(1, len(elements) + 2))
            elements[next(one for one in free if one not in elements)] = element
        axes = {name: _axes(element) for name, element in elements.items()}
        movies = [name for name in axes if "T" in list(axes[name])[:-2]]
        if not movies and not (axes and (reading.dataset or reading.axes)):
            raise NoMovieError(
                f"{path.name} has no image with a time axis and whole frames, so it holds no movie"
                f" (only {listing(axes) or 'metadata'}). Open a time series."
            )
        shapes = {name: tuple(axis.size for axis in axes[name].values()) for name in axes}
        is_default = movies and not reading.dataset
        name = movies[0] if is_default else choose_dataset(path, shapes, reading)
        image = liffile.LifImage(lif, elements[name], name)
        recording = _recording(stamp, image, axes[name], reading)
    recording.remarks.append(f"Image: {name}.")
    if len(movies) > 1:
        recording.datasets, recording.name = movies, f"{path.stem}_{name.replace('/', '_')}"
        if not reading.dataset:
            message = (
                f"{path.name} holds {len(movies)} movies ({listing(movies, 10)}), and only the "
                "first is read. Choose one with --dataset."
            )
            recording.notices.append(Notice("several_images", message))
    return recording


def _images(parent: Element, folder: str) -> Iterator[tuple[str, Element]]:
    if not folder and parent.find(_DESCRIPTION) is not None:
        yield parent.get("Name", ""), parent
    for element in parent.iterfind("./Children/Element"):
        name = folder + element.get("Name", "")
        if element.find(_DESCRIPTION) is not None:
            yield name, element
        yield from _images(element, f"{name}/")


def _axes(element: Element) -> dict[str, _Axis]:
    """Return the axes that are longer than 1, slowest first."""
    axes = {}
    for one in element.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription"):
        label, size = one.attrib["DimID"], int(one.attrib["NumberOfElements"])
        if size > 1:
            # The length runs from the centre of the first element to that of the last.
            step = abs(decimal(one.get("Length"))) / (size - 1)
            stride = int(one.attrib["BytesInc"])
            axes[_LABELS.get(label, label)] = _Axis(size, stride, step, one.get("Unit", ""))
    return dict(sorted(axes.items(), key=lambda item: -item[1].stride))


def _recording(stamp: Stamp, image: Any, axes: dict[str, _Axis], reading: Reading) -> Recording:
    path = Path(stamp.path)
    if len(axes) < 2 or not set(list(axes)[-2:]) <= set("XYZ"):
        raise library.line_scan(path)
    *outer, down, across = axes
    rows, columns, block = axes[down], axes[across], image.memory_block
    channels = image.xml_element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    places = library.grid({label: axes[label].size for label in outer} | {"C": len(channels)})
    offsets = np.array([int(one.attrib["BytesInc"]) for one in channels])[places["C"]]
    offsets += sum(places[label] * axes[label].stride for label in outer)
    layout = _Layout((rows.size, columns.size), (rows.stride, columns.stride), image.dtype)
    is_whole = offsets + layout.span <= min(block.size, stamp.size - block.offset)
    geometry = Geometry(*layout.shape, layout.dtype.newbyteorder("="))
    images = library.DecodedImages(stamp, layout, (block.offset + offsets).tolist(), [geometry])
    # In an XZY scan the frames are XZ planes, and are stacked along Y.
    depth = next((label for label in outer if label in "XYZ"), "")
    places = {"Z" if label == depth else label: place for label, place in places.items()}
    numbers = np.where(is_whole, np.arange(len(offsets)), -1)
    recording = library.labelled_recording(
        "Leica LIF", path, images, places, _MEANINGS, reading, image=numbers
    )
    meant = {"Y": down, "X": across, "Z": depth, "T": "T"}
    found = {axis: axes[own] for axis, own in meant.items() if own in axes}
    recording.calibrate({axis: (one.step, one.unit) for axis, one in found.items()})
    recording.channel_names = [one.get("LUTName", "") for one in channels]
    recording.remarks += [f"Rows are {down}: this is an {across}{down} scan."] * (down != "Y")
    total = recording.size("T")
    _drop_untaken(recording)
    # Stamps are listed by image or by frame. Where time is slowest, their order is certain.
    stamps = image.timestamps if outer[:1] == ["T"] else None
    if stamps is not None and len(stamps):
        seconds, kept = (stamps - stamps[0]) / np.timedelta64(1, "s"), recording.size("T")
        counts = len(offsets) // total, len(offsets) // total // len(channels)
        count = next((n for n in counts if len(stamps) // n in (total, kept)), None)
        recording.set_times(seconds[::count][:kept] if count else seconds)
    return recording


def _drop_untaken(recording: Recording) -> None:
    """Leave out the time points that a stopped scan has left blank, wholly or in part.

    The file keeps the room for all that were planned, filled with zeros.
    """
    entries, images = recording.entries, recording.images
    height, width, _ = images.geometry(entries["file"][:1], entries["image"][:1])

    def is_lit(row: int) -> bool:
        file, image = entries["file"][row : row + 1], entries["image"][row : row + 1]
        return bool(images.block(file, image, slice(0, height), slice(0, width))().any())

    if (entries["image"] < 0).any():  # The file is cut off, which is reported as such.
        return
    keep = np.ones(len(entries), bool)
    series = ranks(entries["P"].astype(np.int64) * recording.size("K") + entries["K"])
    for one in range(series.max() + 1):
        for channel in range(recording.size("C")):
            rows = np.flatnonzero((series == one) & (entries["C"] == channel))
            # The last plane of each time point; one that is always dark shows nothing.
            ends = rows[entries["Z"][rows] == entries["Z"][rows].max()].tolist()
            if not is_lit(ends[-1]) and is_lit(ends[0]):
                taken = bisect_left(ends, True, key=lambda row: not is_lit(row))
                keep &= (series != one) | (entries["T"] < taken)
    if not keep.all():
        planned = recording.size("T")
        first = int(entries["T"][~keep].min())
        recording.keep(keep)
        message = (
            f"The scan was stopped after {first:,} of {planned:,} time points. The rest are blank "
            "or unfinished, and are left out."
        )
        recording.notices.append(Notice("last_volume_dropped", message))


@dataclass(frozen=True)
class _Layout:
    """Reads images by their offsets, where opening the file with liffile would parse it all."""

    shape: tuple[int, int]
    strides: tuple[int, int]
    dtype: np.dtype[Any]

    @property
    def span(self) -> int:
        last = sum((n - 1) * stride for n, stride in zip(self.shape, self.strides, strict=True))
        return last + self.dtype.itemsize

    def __call__(self, stamp: Stamp, offsets: list[int]) -> library.Decoded:
        with stamp.open() as file:
            for offset in offsets:
                data = np.empty(self.span, np.uint8)
                read_into(file, [offset], data, data.dtype)
                yield np.ndarray(self.shape, self.dtype, data, strides=self.strides)
