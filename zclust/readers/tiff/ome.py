"""OME-TIFF, in one file or many."""

import math
import re
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers import units
from zclust.readers.images import Numbers
from zclust.readers.markup import decimal, parse_xml, read_sidecar, whole
from zclust.readers.recording import (
    Entries,
    Recording,
    check_count,
    impossible_size,
    make_entries,
)
from zclust.readers.tiff import plain
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import SUFFIXES, TiffStore
from zclust.settings.reading import Reading
from zclust.wording import counted

_ROOT = re.compile(r"<(\w+:)?OME[\s>]")


class _UnusableError(InputError):
    """The metadata are lost or do not fit the file."""


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read the OME-TIFF set that a file belongs to, with each of its images as a position."""
    try:
        found = read_set(index, store, reading.position)
    except _UnusableError:
        if len(index) == index.samples or reading.n_channels or reading.n_planes:
            return None
        raise
    if found is None:
        return None
    recording, root = found
    entries = recording.entries
    if recording.size("P") > 1 and root.get("Creator", "").startswith("tifffile"):
        # tifffile makes an image of each write, so these may be batches of one movie.
        if reading.cycle is not None and reading.position is None:
            entries["K"], entries["P"], recording.position = entries["P"], 0, 0
        elif len(index) > recording.size("P") * index.samples and reading.position is None:
            message = (
                f"{index.path.name} holds {recording.size('P')} images, and only one is read. "
                "Choose with --position, or if they are batches of one movie, set --cycle all."
            )
            recording.notices.append(Notice("several_images", message))
    own = entries["image"][entries["file"] == store.number(index.path)]
    if (extra := (len(index) - own.max() - 1) // index.samples) > 0:
        pages = f"{counted(extra, 'page')} at the end of {index.path.name}"
        message = f"Left out {pages}, which its OME metadata do not list."
        recording.notices.append(Notice("header_disagrees", message))
    plain.merge_grey(recording, index, store)
    return recording


def read_set(
    index: Index, store: TiffStore, position: int | None = None
) -> tuple[Recording, Element] | None:
    """Return an OME-TIFF set and its metadata; raise InputError if those are lost or do not fit."""
    if not _ROOT.search(index.description[:4096]):
        return None
    root = _parse(index.description, index)
    own, holder = root.get("UUID"), index.path
    if (stub := root.find("{*}BinaryOnly")) is not None:
        holder = index.path.with_name(PureWindowsPath(stub.get("MetadataFile") or "?").name or "?")
        if not holder.is_file():
            raise _unusable(index, f"keeps its metadata in {holder.name}, which is missing")
        is_tiff = holder.suffix.lower() in SUFFIXES
        root = _parse(store.index(holder).description if is_tiff else read_sidecar(holder), index)
    all_pixels = root.findall("{*}Image/{*}Pixels")
    if not all_pixels:
        return None
    files = _Files(root, own, index, holder, store)
    parts = [_entries(pixels, files, index.samples) for pixels in all_pixels]
    for number, part in enumerate(parts):
        part["P"] = number
    entries = np.concatenate(parts)
    here = entries["P"][(entries["file"] == store.number(index.path)) & (entries["image"] >= 0)]
    if not len(here):
        raise _unusable(
            index, "is not among the files that its metadata name, so it may have been renamed"
        )
    chosen = int(here[0]) if position is None else min(position, len(parts) - 1)
    pixels = all_pixels[chosen]
    recording = Recording("OME-TIFF", store, entries, _order(pixels), position=int(here[0]))
    recording.labels_are_loose = True
    calibrate(recording, pixels)
    return recording, root


def calibrate(recording: Recording, pixels: Element) -> None:
    """Set a recording's measures from a Pixels element."""
    names = {axis: f"PhysicalSize{axis}" for axis in "YXZ"}
    steps = {
        axis: (abs(decimal(pixels.get(name))), pixels.get(f"{name}Unit", "um"))
        for axis, name in names.items()
    }
    steps["T"] = decimal(pixels.get("TimeIncrement")), pixels.get("TimeIncrementUnit", "s")
    recording.calibrate(steps)
    recording.channel_names = [one.get("Name", "") for one in pixels.findall("{*}Channel")]


def date_seconds(text: str | None) -> float:
    """Return an ISO date in seconds, or NaN."""
    try:
        date = datetime.fromisoformat((text or "").strip())
    except ValueError:
        return math.nan
    return (
        date.replace(tzinfo=date.tzinfo or UTC) - datetime(2020, 1, 1, tzinfo=UTC)
    ).total_seconds()


def _parse(text: str, index: Index) -> Element:
    root = parse_xml(text)
    if root is None:
        raise _unusable(index, "has damaged OME metadata")
    return root


def _unusable(index: Index, problem: str) -> InputError:
    return _UnusableError(
        f"{index.path.name} {problem}. Restore the files as they were written, or read this one "
        "as a plain stack by giving --n-channels and --n-planes."
    )


class _Files:
    """Finds the file that a TiffData element means."""

    def __init__(
        self, root: Element, own: str | None, index: Index, holder: Path, store: TiffStore
    ) -> None:
        self.store, self._own, self._path, self._holder = store, own, index.path, holder
        links = root.findall("{*}Image/{*}Pixels/{*}TiffData/{*}UUID")
        # A renamed file still gives its old name.
        self._alone = holder == index.path and len({link.get("FileName") for link in links}) <= 1
        self._names = {link.text: link.get("FileName") for link in links if link.get("FileName")}
        # Some writers give every file the same UUID, and then only names tell them apart.
        if len({link.get("FileName") for link in links if link.text == own}) > 1:
            self._own = None

    def path(self, data: Element) -> Path:
        link = next((child for child in data if child.tag.endswith("UUID")), None)
        if link is None:
            return self._holder
        if self._alone or (self._own and link.text == self._own):
            return self._path
        name = link.get("FileName") or self._names.get(link.text) or "an unnamed file"
        beside = self._holder.parent / name.replace("\\", "/").rpartition("/")[2]
        nested = self._holder.parent / name
        return nested if "/" in name and not beside.exists() and nested.exists() else beside


def _order(pixels: Element) -> str:
    order = pixels.get("DimensionOrder", "")[:1:-1]
    return order if sorted(order) == sorted("TZC") else "TZC"


def _entries(pixels: Element, files: _Files, samples: int) -> Entries:
    order = _order(pixels)
    sizes = {axis: max(1, whole(pixels, f"Size{axis}", 1)) for axis in order}
    sizes["C"] = max(1, sizes["C"] // samples)
    shape, total = tuple(sizes.values()), math.prod(sizes.values())
    if total >= 2**31:
        raise impossible_size(f"{total:,} images")
    strides = {order[0]: shape[1] * shape[2], order[1]: shape[2], order[2]: 1}
    blocks = pixels.findall("{*}TiffData") or [Element("TiffData")]
    rows = []
    for data in blocks:
        path = files.path(data)
        start = sum(whole(data, f"First{axis}", 0) * strides[axis] for axis in order)
        page = whole(data, "IFD", 0)
        # With no count, a block runs on through its file, unless it names one page.
        count = whole(
            data, "PlaneCount", whole(data, "NumPlanes", 1 if "IFD" in data.attrib else total)
        )
        if count > 1:
            index = files.store.find(path)
            exist = len(index) // samples - page if index else 0
            stated = "PlaneCount" in data.attrib or len(blocks) == 1
            count = min(count, max(1, exist + stated))
        rows.append((files.store.number(path), page, start, max(0, min(count, total - start))))
    file, pages, starts, counts = np.array(rows, np.int64).T
    check_count(int(counts.sum()))
    step = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    place = np.append(np.repeat(starts, counts) + step, total - 1)
    entries = make_entries(
        file=np.append(np.repeat(file, counts), file[0]),
        image=np.append((np.repeat(pages, counts) + step) * samples, -1),
        time=_stamps(pixels, strides, place),
        **dict(zip(order, np.unravel_index(place, shape), strict=True)),
    )
    entries = np.repeat(entries, samples)
    sample = np.resize(np.arange(samples), len(entries))
    entries["image"] += sample * (entries["image"] >= 0)
    entries["C"] = entries["C"] * samples + sample
    return entries


def _stamps(pixels: Element, strides: dict[str, int], place: Numbers) -> list[float]:
    stamps = {}
    for plane in pixels.iterfind("{*}Plane"):
        unit = units.seconds(plane.get("DeltaTUnit", "s")) or math.nan
        where = sum(whole(plane, f"The{axis}", 0) * stride for axis, stride in strides.items())
        stamps[where] = decimal(plane.get("DeltaT")) * unit
    return [stamps.get(where, math.nan) for where in place.tolist()]
