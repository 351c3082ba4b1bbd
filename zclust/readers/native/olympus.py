"""Olympus OIB and OIF, through oiffile: a TIFF for each image, in one file or in a folder."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from zclust.errors import InputError
from zclust.paths import is_hidden
from zclust.readers import units
from zclust.readers.files import Stamp
from zclust.readers.images import Geometry, Images, Numbers
from zclust.readers.native import library
from zclust.readers.recording import Recording, number
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading
from zclust.wording import counted

# Reference pictures and thumbnails have something else after the numbers.
_NAME = re.compile(r"(.*_)((?:[A-Z][0-9]+)+)\.tif")
_MEANINGS = {"L": ("C", "wavelengths"), "A": ("P", "angles")}
_DEPTH, _TIME = 3, 4


def storage(path: Path) -> Path:
    """Return the folder that holds the images of an OIF file."""
    return path.with_name(f"{path.name}.files")


def read(path: Path, reading: Reading) -> Recording:
    """Read the images that the main settings announce."""
    oiffile = library.require("oiffile", path)
    if path.suffix.lower() == ".oif" and not storage(path).is_dir():
        raise InputError(
            f"{path.name} holds only settings, and its images are in the folder "
            f"{storage(path).name}, which is missing. Put that folder beside it."
        )
    with library.opening(path) as stamp, oiffile.OifFile(path) as oif:
        if oif.axes[-2:] != "YX":
            raise InputError(
                f"{path.name} is a line, point or depth scan ({oif.axes[::-1]}), which cannot be "
                "read. If it is a movie of whole frames, export it as OME-TIFF."
            )
        sizes = dict(zip(oif.axes[:-2], oif.shape, strict=False))
        places = library.grid({"T": 1} | {axis: max(1, size) for axis, size in sizes.items()})
        names = _names(oif.glob() if oif.is_oib else _stored(path), places)
        if not any(names):
            raise ValueError("it holds no images")
        images, columns = _bundle(oif, stamp, names) if oif.is_oib else _folder(path, names)
        format = f"Olympus {path.suffix[1:].upper()}"
        recording = library.labelled_recording(
            format, path, images, places, _MEANINGS, reading, **columns
        )
        if not oif.is_oib and not all(names):
            lost = counted(names.count(""), "image")
            recording.damage.append(f"{storage(path).name} lacks {lost}.")
        _calibrate(recording, oiffile, oif, names)
    return recording


def _stored(path: Path) -> list[str]:
    """List an OIF's images. oiffile finds none below a folder with brackets in its name."""
    folder = storage(path)
    return [f"{folder.name}/{file.name}" for file in folder.iterdir() if not is_hidden(file.name)]


def _names(files: Iterable[str], places: dict[str, Numbers]) -> list[str]:
    """Return the name of the TIFF at each place, or "" if there is none."""
    matches = [match for name in files if (match := _NAME.fullmatch(name))]
    usual = [prefix for prefix, _ in Counter(match[1] for match in matches).most_common(1)]
    lasts = {axis: int(place[-1]) for axis, place in places.items()}
    found = {}
    for match in (match for match in matches if match[1] in usual):
        place = {axis: int(n) - 1 for axis, n in re.findall("([A-Z])([0-9]+)", match[2])}
        if any(n > lasts.get(axis, 0) for axis, n in place.items()):
            raise ValueError(f"its settings do not account for {PurePath(match[0]).name}")
        found[tuple(place.get(axis, 0) for axis in places)] = match[0]
    return [found.get(place, "") for place in zip(*places.values(), strict=True)]


def _bundle(oif: Any, stamp: Stamp, names: list[str]) -> tuple[Images, dict[str, Any]]:
    compound = oif.filesystem.com
    if sum(compound.direntry(name).stream_size for name in compound.files()) > stamp.size:
        raise EOFError("it ends too early")
    last = oif.asarray(next(filter(None, reversed(names))))
    geometry = Geometry(last.shape[0], last.shape[1], last.dtype)
    # Opening takes longer the larger the file, and each chunk opens it.
    images = library.DecodedImages(stamp, _decode, names, [geometry], stamp.size // 32)
    return images, {"image": [place if name else -1 for place, name in enumerate(names)]}


def _folder(path: Path, names: list[str]) -> tuple[Images, dict[str, Any]]:
    store = TiffStore()
    files = [store.number(path.parent / name) if name else 0 for name in names]
    return store, {"file": files, "image": [0 if name else -1 for name in names]}


def _calibrate(recording: Recording, oiffile: Any, oif: Any, names: list[str]) -> None:
    def seconds(name: str) -> float:
        with suppress(OSError, KeyError, ValueError):
            own = oiffile.SettingsFile(oif.open_file(name.removesuffix("tif") + "pty"))
            time = own[f"Axis {_TIME} Parameters"]
            unit = units.seconds(time["AbsPositionUnitName"])
            return number(time["AbsPositionValue"]) * number(unit)
        return np.nan

    picture = oif.mainfile.get("Reference Image Parameter", {})
    depth = oif.mainfile.get(f"Axis {_DEPTH} Parameters Common", {})
    steps = {
        axis: (picture.get(f"{side}ConvertValue"), picture.get(f"{side}Unit"))
        for axis, side in (("Y", "Height"), ("X", "Width"))
    }
    recording.calibrate({**steps, "Z": (abs(number(depth.get("Interval"))), depth.get("PixUnit"))})
    # The stated interval is 0 for a free run, so each image's own properties give the time.
    entries = recording.entries
    for row in np.flatnonzero((entries["Z"] == 0) & (entries["C"] == 0)).tolist():
        entries["time"][row] = seconds(names[row])


def _decode(stamp: Stamp, names: list[str]) -> library.Decoded:
    with stamp.open(), library.require("oiffile", Path(stamp.path)).OifFile(stamp.path) as oif:
        yield from map(oif.asarray, names)
