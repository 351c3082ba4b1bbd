"""Gather the TIFF files of one recording, from any one of them, a folder or a list."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.join import join
from zclust.readers.names import (
    GroupedByName,
    families,
    is_preview,
    place_files,
    recordings_by_name,
)
from zclust.readers.recording import Recording, ranks
from zclust.readers.tiff import (
    bruker,
    fluoview,
    imagej,
    micromanager,
    ome,
    plain,
    scanimage,
    slidebook,
    thorimage,
)
from zclust.readers.tiff.frames import read_frames
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading
from zclust.wording import counted, listing

# The first reader that recognises a file reads it. Vendors come before the formats they build on.
READERS: tuple[Callable[[Index, TiffStore, Reading], Recording | None], ...] = (
    scanimage.read,
    bruker.read,
    thorimage.read,
    micromanager.read,
    slidebook.read,
    fluoview.read,
    ome.read,
    imagej.read,
)


def read_file(path: Path, reading: Reading) -> Recording:
    """Read a file, with the others that its metadata name or, if it is one frame, its series."""
    store = TiffStore()
    recording = _read_one(path, store, reading)
    if _spans_files(recording) or is_preview(path):
        return recording
    family = next(group for group in families(store.beside(path)) if path in group)
    if len(family) == 1:
        return recording
    if _is_one_page(path, store) and store.are_single_pages(family):
        series = next(files for files in _split_series(family) if path in files)
        recording = _read_group(series, store, reading)
        own = recording.entries["file"] == store.number(path)
        return replace(recording, position=int(recording.entries["P"][own].max(initial=0)))
    recording.remarks.append(
        f"Not read: {counted(len(family) - 1, 'more file')} with such a name. To read them "
        "together, open the folder."
    )
    return recording


def read_list(paths: list[Path], reading: Reading) -> Recording:
    """Read the files that the user listed, and no others."""
    return _read_group(paths, TiffStore(paths), reading)


def read_folder(folder: Path, reading: Reading) -> Recording | None:
    """Read the one recording among a folder's TIFF files, or return None if there is none."""
    store = TiffStore()
    found: list[Recording] = []
    skipped, unreadable = [], []
    for group in (groups := _Groups(folder, store)):
        if (
            found
            and 10 * len(group) <= len(found[0].file_numbers())
            and store.are_single_pages(group)
        ):
            skipped += group
            continue
        try:
            recording = _read_group(group, store, reading)
        except InputError:
            if len(group) > 1 or store.find(group[0]) or len(store.in_folder(folder)) == 1:
                raise
            unreadable += group
            continue
        groups.cover(recording)
        if len(recording.file_numbers()) == 1 and _is_one_page(group[0], store):
            skipped += group
        elif len(found := [*found, recording]) > 1:
            raise several_recordings(folder, [store.paths[one.file_numbers()[0]] for one in found])
    if not found:
        return _read_one(unreadable[0], store, reading) if unreadable else None
    recording = found[0]
    if skipped:
        recording.remarks.append(f"Skipped: {listing(skipped)}.")
    if unreadable:
        message = f"Skipped as empty, damaged or not TIFF: {listing(unreadable)}."
        recording.notices.append(Notice("files_skipped", message))
    return recording


def find_in(folder: Path) -> list[Path | list[Path]]:
    """Return the separate recordings among a folder's TIFF files, damaged ones included."""
    store, reading = TiffStore(), Reading()
    found: list[Path | list[Path]] = []
    for group in (groups := _Groups(folder, store)):
        are_frames = store.are_single_pages(group)
        for files in _split_series(group) if are_frames else recordings_by_name(group):
            while files := groups.uncovered(files):
                seed = next(filter(store.find, files), files[0])
                try:
                    recording = _read_one(seed, store, reading)
                except InputError:
                    recording = None
                # Metadata that show where a recording ends outrank the names.
                if recording and (
                    _spans_files(recording) or (recording.is_acquisition and not are_frames)
                ):
                    groups.cover(recording)
                    found.append(seed)
                    files = [] if are_frames else [path for path in files if path != seed]
                    continue
                if len(files) > 1:
                    found.append(files[0] if are_frames else GroupedByName(files))
                elif not _is_one_page(files[0], store):
                    found.append(files[0])
                break
    return found


def several_recordings(folder: Path, examples: list[Path]) -> InputError:
    """Return the error for a folder that holds more than one recording."""
    return InputError(
        f"{folder} holds several recordings, such as {listing(examples)}. Open one of their files, "
        "list the files to join, or analyse each with zclust batch."
    )


class _Groups:
    """A folder's families of names, largest first, without the files that are already read."""

    def __init__(self, folder: Path, store: TiffStore) -> None:
        self._covered: set[Path] = set()
        paths = store.in_folder(folder)
        previews = {path for path in paths if is_preview(path)}
        if len(previews) < 10:
            paths = [p for p in paths if p not in previews or not _is_one_page(p, store)]
        self._families = sorted(families(paths), key=len, reverse=True)

    def __iter__(self) -> Iterator[list[Path]]:
        return (group for family in self._families if (group := self.uncovered(family)))

    def uncovered(self, paths: list[Path]) -> list[Path]:
        return [path for path in paths if path not in self._covered]

    def cover(self, recording: Recording) -> None:
        self._covered |= _files_of(recording)


def _split_series(frames: list[Path]) -> list[list[Path]]:
    """Split frames such as fish1_001 and fish2_001 by their subject."""
    try:
        places = place_files(frames, Reading(), listed=False)
    except InputError:
        return [frames]
    cycles = places.coordinates.get("K")
    if cycles is None or not places.order.any():
        return [frames]
    return [[frames[i] for i in np.flatnonzero(cycles == one)] for one in np.unique(cycles)]


def _read_one(path: Path, store: TiffStore, reading: Reading) -> Recording:
    index = store.index(path)
    for reader in READERS:
        if recording := reader(index, store, reading):
            return recording
    return plain.read(index, store, reading)


def _is_one_page(path: Path, store: TiffStore) -> bool:
    index = store.find(path)
    return bool(index and len(index) == index.samples and not index.is_cut)


def _spans_files(recording: Recording) -> bool:
    return len(_files_of(recording)) > 1


def _files_of(recording: Recording) -> set[Path]:
    numbers = {*recording.file_numbers(), *recording.left_out}
    return {recording.images.paths[number] for number in numbers}


def _read_group(paths: list[Path], store: TiffStore, reading: Reading) -> Recording:
    listed = store.listed is not None
    seed = next(filter(store.find, paths), paths[0])
    first = _read_one(seed, store, reading)
    if len(paths) > 1 and not _spans_files(first) and store.are_single_pages(paths):
        places = place_files(paths, reading, listed=listed, are_frames=True)
        if places.order.any():  # Otherwise the one axis is read as time, and that is said.
            places.notices += places.assumptions(reading)
        return read_frames(first, places, store)
    units, covered, broken = {seed: first}, _files_of(first), []
    for path in paths:
        if path in covered:
            continue
        if store.find(path) is None:
            broken.append(store.number(path))
            continue
        unit = _read_one(path, store, reading)
        files = _files_of(unit)
        if covered.isdisjoint(files) and not (first.is_acquisition and len(unit.entries) == 1):
            units[path] = unit
            covered |= files
        else:
            message = f"{path.name} does not fit into the recording, and is left out."
            first.notices += [Notice("files_skipped", message)][: len(first.notices) < 8]
    if listed:
        units = {path: _only_listed(unit, paths) for path, unit in units.items()}
    recording = units[seed]
    if len(units) > 1:
        places = place_files(list(units), reading, listed=listed)
        recording = join([units[path] for path in places.paths], places, reading, listed=listed)
    recording.damage += store.damage(np.array(broken, int))
    return replace(recording, position=int(recording.entries["P"].min()))


def _only_listed(recording: Recording, listed: list[Path]) -> Recording:
    """Leave out the files that the metadata name and the user did not, if they exist."""
    paths, wanted, entries = recording.images.paths, set(listed), recording.entries
    others = [n for n in recording.file_numbers() if paths[n] not in wanted]
    if not any(paths[number].exists() for number in others):
        return recording
    entries = entries[~np.isin(entries["file"], others) & (entries["image"] >= 0)]
    names = recording.channel_names
    channels = [names[c] for c in np.unique(entries["C"]) if c < len(names)]
    for axis in "PKTZC":
        entries[axis] = ranks(entries[axis])
    remark = f"Not listed, and so not read: {counted(len(others), 'file')} of this recording."
    interval = None if np.isfinite(entries["time"]).any() else recording.interval
    return replace(
        recording,
        entries=entries,
        interval=interval,
        channel_names=channels,
        remarks=[*recording.remarks, remark],
    )
