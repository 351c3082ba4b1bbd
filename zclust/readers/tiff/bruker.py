"""Bruker Prairie View: files by cycle, channel and frame, described by an XML file or by OME."""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.markup import decimal, parse_xml, read_sidecar, whole
from zclust.readers.names import place_files
from zclust.readers.recording import (
    Recording,
    drop_unfinished,
    make_entries,
    pair,
    positive,
    ranks,
)
from zclust.readers.tiff import ome, plain
from zclust.readers.tiff.bruker_stage import (
    Visit,
    number_positions,
    place_cycles,
    visit_of_image,
    visit_of_sequence,
)
from zclust.readers.tiff.frames import read_frames
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading
from zclust.wording import listing

_FORMAT = "Bruker Prairie View"
_NAME = re.compile(r"(.*)_Cycle[0-9]+_.*Ch[0-9]+_[0-9]+(\.ome)?\.tiff?", re.IGNORECASE)

# A recording as its cycles were stored, and where each was taken.
_Series = tuple[Recording, list[Visit]]


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read the series that a file belongs to."""
    name = _NAME.fullmatch(index.path.name)
    if not name and not index.software.startswith("Prairie View"):
        return None
    notices: list[Notice] = []
    series = _from_xml(index, name[1] if name else "", store, notices) or _from_ome(index, store)
    recording = place_cycles(*series, store.number(index.path), reading) if series else None
    if not name:
        return recording
    others = ((path, _NAME.fullmatch(path.name)) for path in store.beside(index.path))
    files = [path for path, other in others if other and other[1] == name[1]]
    if recording is None:
        if len(files) == 1 or not store.are_single_pages(files):
            return None
        recording = _from_names(index, files, store, reading)
    described = {store.paths[number] for number in recording.file_numbers()}
    if extra := [path for path in files if path not in described]:
        message = f"The metadata of {name[1]} do not list {listing(extra)}, which are left out."
        notices.append(Notice("header_disagrees", message))
    if recording.size("T") == 1 and recording.size("K") > 1:
        # Each volume of a T-series of Z-series is a cycle of its own.
        recording.entries["T"], recording.entries["K"] = recording.entries["K"], 0
        recording.remarks.append("Each cycle is one time point.")
        if store.present(recording.entries["file"], recording.entries["image"]).all():
            drop_unfinished(recording)
    recording.notices += notices
    recording.name, recording.is_acquisition = name[1], True
    return recording


def _from_xml(index: Index, prefix: str, store: TiffStore, notices: list[Notice]) -> _Series | None:
    folder = index.path.parent
    named = folder / f"{prefix}.xml"
    for path in [named] if named.is_file() else sorted(folder.glob("[!.]*.[xX][mM][lL]")):
        if path != named and "<PVScan" not in read_sidecar(path, 4096):
            continue
        text = read_sidecar(path)
        root = parse_xml(text)
        if root is None:
            message = f"{path.name} is damaged, so the layout is taken from the images themselves."
            notices.append(Notice("sidecar_damaged", message))
        elif index.path.name in text or path == named:
            series = _read_scan(root, folder, store)
            if series and store.number(index.path) in series[0].file_numbers():
                return series
    return None


def _read_scan(root: Element, folder: Path, store: TiffStore) -> _Series | None:
    rows, names = [], {}
    visits: list[Visit] = []
    sequences = [one for one in root.iter("Sequence") if one.find("Frame/File") is not None]
    for cycle, sequence in enumerate(sequences):
        frames = sequence.findall("Frame")
        is_stack = "ZSeries" in sequence.get("type", "")
        visits.append(visit_of_sequence(root, sequence, frames if is_stack else frames[:1]))
        for step, frame in enumerate(frames):
            time = decimal(frame.get("absoluteTime") or frame.get("relativeTime"))
            for file in frame.iterfind("File"):
                channel = whole(file, "channel", 1)
                names[channel] = file.get("channelName") or f"Ch{channel}"
                name = file.get("filename") or "an unnamed file"
                path = folder / (PureWindowsPath(name).name if "\\" in name else name)
                place = (0, step) if is_stack else (step, 0)
                page = max(0, whole(file, "page", 1) - 1)
                rows.append((store.number(path), page, cycle, *place, channel, time))
    if not rows:
        return None
    files, image, cycles, t, z, c, times = np.array(rows).T
    entries = make_entries(file=files, image=image, K=cycles, T=t, Z=z, C=ranks(c), time=times)
    recording = Recording(_FORMAT, store, entries, channel_names=[names[c] for c in sorted(names)])
    recording.pixel_size = pair(_microns(root, "YAxis"), _microns(root, "XAxis"))
    recording.plane_spacing = _microns(root, "ZAxis")
    return recording, visits


def _microns(root: Element, axis: str) -> float | None:
    """Return a pixel's side, as written from version 5.2 on or before."""
    value = root.find(f".//PVStateValue[@key='micronsPerPixel']/IndexedValue[@index='{axis}']")
    if value is None:
        value = root.find(f".//Key[@key='micronsPerPixel_{axis}']")
    return None if value is None else positive(decimal(value.get("value")))


def _from_ome(index: Index, store: TiffStore) -> _Series | None:
    found = None
    with suppress(InputError):
        found = ome.read_set(index, store)
    if found is None or len(found[0].file_numbers()) == len(index) == 1:
        return None
    recording, root = found
    entries, images = recording.entries, root.findall("{*}Image")
    entries["K"], entries["P"] = entries["P"], 0
    recording.format, recording.position, recording.order = _FORMAT, 0, "TZC"
    recording.labels_are_loose = len(images) == 1
    visits = [visit_of_image(image) for image in images]
    firsts = np.full(len(images), np.nan)
    np.fmin.at(firsts, entries["K"], entries["time"])
    if len(images) > 1 and not (np.diff(firsts) > 0).all():
        # Times restart in each cycle, whose date is given only to the second.
        dates = np.array([ome.date_seconds(one.findtext("{*}AcquisitionDate")) for one in images])
        positions = number_positions(visits)
        steps = np.diff(dates[positions == 0] if (positions == 0).sum() > 1 else dates)
        if recording.size("T") > 1 or steps.min() >= 5:
            entries["time"] += np.nan_to_num(dates - dates[0])[entries["K"]]
        else:
            entries["time"] = np.nan
            is_steady = steps.sum() >= 50 and np.ptp(steps) <= 1
            recording.interval = positive(steps.mean()) if is_steady else None
    return recording, visits


def _from_names(index: Index, files: list[Path], store: TiffStore, reading: Reading) -> Recording:
    model = plain.stack(_FORMAT, index, store, {"T": 1})
    places = place_files(files, reading, listed=False)
    recording = read_frames(model, places, store, first=1)
    if recording.size("K") > 1 and not reading.n_planes:
        message = (
            "Neither Prairie View's XML file nor its OME metadata could be used, so the last "
            "number of each name is read as time. If it is the plane, set "
            f"--n-planes {recording.size('T')} and --cycle all."
        )
        recording.notices.append(Notice("axes_guessed", message))
    return recording
