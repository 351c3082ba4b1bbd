"""The TIFF files of one recording, indexed as they are needed."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.paths import Listings, is_hidden
from zclust.readers.files import Stamp
from zclust.readers.images import Block, Geometry, Images, Numbers, mismatch, runs
from zclust.readers.names import in_natural_order
from zclust.readers.tiff.index import Index, scan
from zclust.readers.tiff.pixels import Part, TiffBlock, UnseenPart, geometry_of
from zclust.wording import are

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".stk")

# Among more one-page files than this, those of the usual size are checked only as they are read.
MANY_FILES = 500
_FILES_PER_CHUNK = 256
_DECODING_COST = 8  # times that of reading, at least


class TiffStore(Images):
    """Files by number. `listed` holds those the user named, if they named several."""

    def __init__(self, listed: list[Path] | None = None) -> None:
        self.paths = []
        self.listed = listed
        self._numbers: dict[Path, int] = {}
        self._indexes: dict[int, Index | InputError] = {}
        self._unseen: dict[int, tuple[Stamp, Index]] = {}
        self._folders: dict[Path, list[Path]] = {}
        self._listings = Listings()

    def number(self, path: Path) -> int:
        """Return a file's number, whether or not it exists."""
        if path not in self._numbers:
            listed = self._listings.spelling(path)
            if listed not in self._numbers:
                self._numbers[listed] = len(self.paths)
                self.paths.append(listed)
            self._numbers[path] = self._numbers[listed]
        return self._numbers[path]

    def index(self, path: Path) -> Index:
        """Return a file's index, or raise why it has none."""
        found = self._scan(self.number(path))
        if isinstance(found, InputError):
            raise found
        return found

    def find(self, path: Path) -> Index | None:
        """Return a file's index, unless it is missing or unreadable."""
        found = self._scan(self.number(path))
        return found if isinstance(found, Index) else None

    def in_folder(self, folder: Path) -> list[Path]:
        """Return the TIFF files of a folder in natural order."""
        if folder not in self._folders:
            try:
                with os.scandir(folder) as entries:
                    names = [entry.name for entry in entries if not entry.is_dir()]
            except OSError:
                names = []
            names = [name for name in names if name.lower().endswith(SUFFIXES)]
            paths = [folder / name for name in names if not is_hidden(name)]
            self._folders[folder] = in_natural_order(paths)
        return self._folders[folder]

    def beside(self, path: Path) -> list[Path]:
        """Return the files that may belong with one: those listed, or else those of its folder."""
        if self.listed:
            return self.listed
        others = self.in_folder(path.parent)
        return others if path in others else [path]

    def are_single_pages(self, paths: list[Path]) -> bool:
        """Say whether files hold a page each, judging by a sample if they are many."""
        if len(paths) > MANY_FILES:
            paths = [*paths[:: len(paths) // 8], paths[-1]]
        found = [index for index in map(self.find, paths) if index]
        return bool(found) and all(len(index) == index.samples for index in found)

    def present(self, file: Numbers, image: Numbers) -> NDArray[np.bool_]:
        numbers = np.unique(file[image >= 0]).tolist()
        if len(numbers) > MANY_FILES:
            self._defer(numbers)
        counts = np.zeros(len(self.paths), int)
        for number in numbers:
            found = self._unseen[number][1] if number in self._unseen else self._scan(number)
            counts[number] = len(found) if isinstance(found, Index) else 0
        return np.asarray((image >= 0) & (image < counts[file]))

    def damage(self, file: Numbers) -> list[str]:
        missing: list[Path] = []
        broken: list[Path] = []
        cut = []
        for number in np.unique(file).tolist():
            found, path = self._scan(number), self.paths[number]
            if isinstance(found, InputError):
                (broken if os.path.lexists(path) else missing).append(path)
            elif found.is_cut:
                cut.append(path)
        kinds = {"missing": missing, "cut off": cut, "empty, cut off or damaged": broken}
        return [are(paths, kind) for kind, paths in kinds.items() if paths]

    def geometry(self, file: Numbers, image: Numbers) -> Geometry:
        found: dict[Geometry, str] = {}
        for number, slots in _by_file(file):
            if number in self._unseen:
                index = self._unseen[number][1]
                found.setdefault(geometry_of(index, index.layouts[0]), index.path.name)
                continue
            index = self.index(self.paths[number])
            places = index.places[image[slots]]
            for first in np.sort(np.unique(places["layout"], return_index=True)[1]):
                layout = index.layouts[places["layout"][first]]
                _check_codec(index, layout.compression)
                page = f"page {places['page'][first]} (from 0) of " * (len(index) > index.samples)
                found.setdefault(geometry_of(index, layout), page + index.path.name)
        (usual, usual_name), *others = found.items()
        if others:
            odd, name = others[0]
            raise mismatch(name.replace("page ", "Page ", 1), odd, usual_name, usual)
        return usual

    def block(self, file: Numbers, image: Numbers, rows: slice, columns: slice) -> Block:
        parts: list[tuple[NDArray[np.intp], Part | UnseenPart]] = []
        for number, slots in _by_file(file):
            if number in self._unseen:
                stamp, index = self._unseen[number]
                parts.append((slots, UnseenPart(stamp, image[slots].tolist(), index.samples)))
                layout = index.layouts[0]
            else:
                index = self.index(self.paths[number])
                parts.append((slots, Part.of(index, image[slots])))
                layout = index.layouts[index.places["layout"][image[slots[0]]]]
        return TiffBlock(parts, geometry_of(index, layout), rows, columns)

    def chunk_length(self, file: Numbers, frame_bytes: int) -> int:
        # Opening a file costs more than reading a small frame, and a viewer waits for a chunk.
        by_files = _FILES_PER_CHUNK * len(file) // len(np.unique(file))
        first = self.find(self.paths[file.flat[0]])
        cost = _DECODING_COST if first and first.layouts[0].compression != 1 else 1
        return max(1, min(super().chunk_length(file, cost * frame_bytes), by_files))

    def _scan(self, number: int) -> Index | InputError:
        if number not in self._indexes:
            try:
                self._indexes[number] = scan(Stamp.of(self.paths[number]))
            except InputError as error:
                self._indexes[number] = error.with_traceback(None)
        return self._indexes[number]

    def _defer(self, numbers: list[int]) -> None:
        """Take one-page files of the usual size to be like a checked one."""
        if not self.are_single_pages([self.paths[number] for number in numbers]):
            return
        stamps = {}
        for number in numbers:
            try:
                stamps[number] = Stamp.of(self.paths[number])
            except InputError:
                continue
        by_size = sorted(stamps, key=lambda number: stamps[number].size)
        model = self._scan(by_size[len(by_size) // 2])
        if isinstance(model, InputError) or len(model) != model.samples:
            return
        # Descriptions vary by a few digits, compressed pixels by much more.
        slack = 16 if model.layouts[0].compression == 1 else model.stamp.size // 3
        for number, stamp in stamps.items():
            if number not in self._indexes and abs(stamp.size - model.stamp.size) <= slack:
                self._unseen[number] = stamp, model


def _by_file(file: Numbers) -> list[tuple[int, NDArray[np.intp]]]:
    order = np.argsort(file, kind="stable")
    groups = [order[run] for run in runs(np.diff(file[order]) != 0)]
    return [(int(file[slots[0]]), slots) for slots in sorted(groups, key=lambda slots: slots[0])]


def _check_codec(index: Index, compression: int) -> None:
    if compression == 1:
        return
    import tifffile

    if compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"{index.path.name} uses TIFF compression {compression}, which cannot be decoded. "
            "Check that imagecodecs is installed, or export the file without compression."
        )
