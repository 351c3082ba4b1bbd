"""Micro-Manager: image stack files, NDTiff, and folders with a file per image."""

import json
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.names import Places, place_files
from zclust.readers.recording import (
    Entries,
    Recording,
    drop_unfinished,
    make_entries,
    number,
    pair,
    positive,
    ranks,
)
from zclust.readers.tiff import ome, plain
from zclust.readers.tiff.directory import CutOffError
from zclust.readers.tiff.frames import add_stamps, read_frames
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading

_FORMAT = "Micro-Manager"
_PAGE_METADATA, _IMAGEJ_METADATA = 51123, 50839
_INDEX_MAP, _INDEX_MAP_START, _SUMMARY, _NDTIFF = 54773648, 3453623, 2355492, 483729
_VERSION_1 = re.compile(r"img_([0-9]{9})_(.*)_([0-9]{3})\.tif")
_VERSION_2 = re.compile(r"img_channel[0-9]+_position[0-9]+_time[0-9]+_z[0-9]+\.tif")


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read the acquisition that a file belongs to."""
    with index.parser() as parser:
        start = parser.read(0, min(40, parser.size)).ljust(40, b"\0")
    words = struct.unpack(f"{parser.order}8I", start[8:])
    if words[0] == _INDEX_MAP:
        recording = _read_stacks(index, store, words[7] if words[6] == _SUMMARY else 0)
    elif words[0] == _NDTIFF:
        recording = _read_ndtiff(index, store)
    else:
        recording = _read_separate_files(index, store, reading)
    if recording is None:
        return None
    entries = recording.entries
    if np.isnan(entries["time"]).all():
        add_stamps(recording, store, lambda one, image: _field(one, image, "ElapsedTime-ms") / 1e3)
    side = positive(_field(index, 0, "PixelSizeUm"))
    recording.pixel_size = pair(side, side) or recording.pixel_size
    recording.position = int(entries["P"][entries["file"] == store.number(index.path)].min())
    recording.is_acquisition, recording.labels_are_loose = True, False
    if words[0] in (_INDEX_MAP, _NDTIFF) and store.present(entries["file"], entries["image"]).all():
        drop_unfinished(recording)
    return recording


def _field(index: Index, image: int, key: str) -> float:
    """Return a number from an image's own metadata, which ImageJ's tag holds as UTF-16."""
    code = _PAGE_METADATA if _PAGE_METADATA in index.head.tags else _IMAGEJ_METADATA
    text = index.text(code, image).replace("\0", "")
    found = re.search(rf'"{key}"\s*:\s*"?([-+.0-9eE]+)', text)
    return number(found and found[1])


def _read_stacks(index: Index, store: TiffStore, summary_length: int) -> Recording | None:
    """Place images by each file's index map. The OME metadata may list planes never taken."""
    prefix, mark, _ = index.path.name.rpartition("_MMStack")
    paths = [
        path
        for path in (store.beside(index.path) if mark else [index.path])
        if path.name.startswith(prefix + mark) and path.parent == index.path.parent
    ]
    parts = {path: _index_map(store.find(path), store) for path in paths}
    if not len(parts[index.path]):
        return None
    recording = Recording(_FORMAT, store, np.concatenate(list(parts.values())), name=prefix or None)
    recording.damage = [
        f"{path.name} is empty or damaged." for path, part in parts.items() if not len(part)
    ]
    described = None
    with suppress(InputError):
        described = ome.read_set(index, store)
    if described:
        _take_from_ome(recording, described[0], parts, store)
    summary: dict[str, Any] = {}
    with index.parser() as parser, suppress(CutOffError, ValueError, TypeError):
        summary = dict(json.loads(parser.read(40, summary_length).decode("utf-8", "replace")))
    waits = summary.get("Interval_ms", summary.get("WaitInterval"))
    recording.interval = positive(waits, 1e-3) or recording.interval
    step = positive(abs(number(summary.get("z-step_um"))))
    recording.plane_spacing = step or recording.plane_spacing
    side = positive(summary.get("PixelSize_um"))
    recording.pixel_size = recording.pixel_size or pair(side, side)
    if isinstance(summary.get("ChNames"), list):
        recording.channel_names = [str(name) for name in summary["ChNames"]]
    if (planned := number(summary.get("Frames"))) > recording.size("T") and not store.listed:
        message = (
            f"{recording.size('T'):,} of the {planned:,.0f} planned time points exist. Unless the "
            "acquisition was stopped early, a later file is missing."
        )
        recording.notices.append(Notice("end_unmarked", message))
    return recording


def _take_from_ome(
    recording: Recording, described: Recording, parts: dict[Path, Entries], store: TiffStore
) -> None:
    recording.pixel_size, recording.plane_spacing = described.pixel_size, described.plane_spacing
    recording.interval = described.interval
    others = [number for number in described.file_numbers() if store.paths[number] not in parts]
    absent = described.entries[np.isin(described.entries["file"], others)]
    absent["time"] = np.nan
    # Files that were renamed together are all there, under other names.
    taken = set(recording.entries[list("PTZC")].tolist())
    is_new = [place not in taken for place in absent[list("PTZC")].tolist()]
    recording.entries = np.concatenate([recording.entries, absent[np.array(is_new, bool)]])
    if _PAGE_METADATA not in store.index(next(p for p in parts if len(parts[p]))).head.tags:
        rows = described.entries[["time", *"PTZC"]].tolist()
        times = {tuple(place): time for time, *place in rows}
        places = recording.entries[list("PTZC")].tolist()
        recording.entries["time"] = [times.get(place, np.nan) for place in places]


def _index_map(index: Index | None, store: TiffStore) -> Entries:
    rows = np.zeros((0, 5), np.int64)
    if index is None:
        return make_entries(T=[])
    with index.parser() as parser, suppress(CutOffError):
        two_words = struct.Struct(f"{parser.order}2I")
        mark, count = two_words.unpack(
            parser.read(start := two_words.unpack(parser.read(8, 8))[1], 8)
        )
        if mark == _INDEX_MAP_START:
            table = np.frombuffer(parser.read(start + 8, 20 * count), f"{parser.order}u4")
            rows = table.reshape(-1, 5).astype(np.int64)
    channel, plane, time, position, offset = rows[rows[:, 4] > 0].T
    image_at = {at: i for i, at in reversed(list(enumerate(index.places["directory"].tolist())))}
    image = np.array([image_at.get(at, len(index)) for at in offset.tolist()], int)
    sample = np.arange(index.samples)[:, None]
    return make_entries(
        file=store.number(index.path),
        image=image + sample,
        C=channel * index.samples + sample,
        Z=plane,
        T=time,
        P=position,
    )


def _read_ndtiff(index: Index, store: TiffStore) -> Recording:
    import tifffile

    sidecar = index.path.with_name("NDTiff.index")
    try:
        rows = [row[:3] for row in tifffile.read_ndtiff_index(sidecar)]
        axes = {name for row in rows for name in row[0]}
        columns = {name: [row[0].get(name, 0) for row in rows] for name in axes}
    except (OSError, ValueError, TypeError, struct.error):
        rows = []
    if not any(row[1] == index.path.name for row in rows):
        raise InputError(
            f"{index.path.name} is part of an NDTiff set, but no readable NDTiff.index beside it "
            "lists it. Restore that file and the original names."
        )
    letters = {"time": "T", "z": "Z", "channel": "C", "position": "P"}
    if odd := [name for name in axes - set(letters) if len(set(columns[name])) > 1]:
        raise InputError(f"This NDTiff set has an axis {odd[0]!r}. Export a TIFF without it.")
    names = list(dict.fromkeys(columns.get("channel", [])))
    if any(isinstance(name, str) for name in names):
        columns["channel"] = [names.index(name) for name in columns["channel"]]
    image_at: dict[tuple[object, ...], int] = {}
    for name in {row[1] for row in rows}:
        if part := store.find(sidecar.with_name(name)):
            image_at |= {(name, at): i for i, at in enumerate(part.places["offset"].tolist())}
    entries = make_entries(
        file=[store.number(sidecar.with_name(row[1])) for row in rows],
        image=[image_at.get(row[1:], 2**30) for row in rows],
        **{
            letters[n]: columns[n] if n == "time" else ranks(columns[n])
            for n in axes & set(letters)
        },
    )
    labels = [name for name in names if isinstance(name, str)]
    return Recording(f"{_FORMAT} NDTiff", store, entries, channel_names=labels)


def _read_separate_files(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    pattern = next(
        (one for one in (_VERSION_1, _VERSION_2) if one.fullmatch(index.path.name)), None
    )
    if pattern is None or len(index) > index.samples:
        return None
    paths = [path for path in store.beside(index.path) if pattern.fullmatch(path.name)]
    if pattern is _VERSION_2:
        places = place_files(paths, reading, listed=False)
    else:
        paths = [path for path in paths if path.parent == index.path.parent]
        times, channels, planes = np.array([pattern.findall(path.name)[0] for path in paths]).T
        counts = times.astype(int)
        places = Places(paths, {"C": ranks(channels), "Z": ranks(planes)}, ranks(counts), 0, counts)
        places.channel_names = sorted(set(channels.tolist()))
    return read_frames(
        plain.stack(_FORMAT, index, store, {"T": 1, "C": index.samples}), places, store, first=0
    )
