"""UCLA Miniscope recordings: numbered AVI files, with the times of their frames in a table."""

import csv
import json
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.images import JoinedImages, Numbers
from zclust.readers.markup import read_sidecar
from zclust.readers.native import library, video
from zclust.readers.recording import Recording, check_count, number, positive, stack_entries
from zclust.readers.timing import Times
from zclust.settings.reading import Reading
from zclust.wording import are, counted

# Version 4 of the software writes 0.avi, 1.avi, ...; version 3, msCam1.avi, msCam2.avi, ...
_NAME = re.compile(r"(msCam)?(0|[1-9][0-9]{0,4})\.avi")
_TABLE, _OLD_TABLE, _SETTINGS = "timeStamps.csv", "timestamp.dat", "metaData.json"


def first_part(path: Path) -> Path | None:
    """Return the first file of the Miniscope recording that a file is part of, if it is."""
    name = _NAME.fullmatch(path.name)
    sidecars = () if not name else (_OLD_TABLE,) if name[1] else (_TABLE, _SETTINGS)
    if not any(path.with_name(sidecar).is_file() for sidecar in sidecars):
        return None
    return min(_parts(path).items())[1]


def _parts(path: Path) -> dict[int, Path]:
    names = (_NAME.fullmatch(other.name) for other in path.parent.iterdir())
    own = (name for name in names if name and bool(name[1]) == path.name.startswith("msCam"))
    return {int(name[2]): path.with_name(name[0]) for name in own}


def read(path: Path, reading: Reading) -> Recording:
    """Read a video: with its other parts and their times, if a Miniscope wrote it."""
    if not first_part(path):
        return video.read(path, reading)
    library.require("av", path)
    is_old, found = path.name.startswith("msCam"), _parts(path)
    numbers = range(min(is_old, *found), max(found) + 1)
    paths = [path.with_name(f"{'msCam' * is_old}{n}.avi") for n in numbers]
    parts: dict[Path, Recording] = {}
    for one in paths:
        with suppress(InputError):
            parts[one] = video.read(one, reading)
    model = next(iter(parts.values()), None) or video.read(path, reading)
    settings = _settings(path.with_name(_SETTINGS))
    # Every part but the last is full, which places the frames that follow a damaged one.
    lengths = [part.size("T") for part in parts.values()]
    full = int(max(*lengths, positive(settings.get("framesPerFile")) or 0))
    table = path.with_name(_OLD_TABLE if is_old else _TABLE)
    cameras = _cameras(table) if table.is_file() else []
    is_whole = len(parts) == len(paths) and sum(lengths) in map(len, cameras)
    short = [] if is_whole else [p for p in paths[:-1] if p in parts and parts[p].size("T") < full]
    spans = [
        full if one not in parts or parts[one].damage or one in short else parts[one].size("T")
        for one in paths
    ]
    is_open_ended = paths[-1] not in parts or bool(parts[paths[-1]].damage)
    if is_open_ended:
        spans[-1] = parts[paths[-1]].size("T") + 1 if paths[-1] in parts else 1
    check_count(sum(spans))
    entries = []
    for file, (one, start, span) in enumerate(
        zip(paths, np.cumsum([0, *spans]), spans, strict=False)
    ):
        own = parts[one].entries if one in parts else model.entries[:0]
        if (length := int(own["T"].max(initial=-1)) + 1) < span:
            own = np.append(own, stack_entries(0, 0, {"T": max(span, length + 1)}))
        own["file"], own["T"], own["time"] = file, own["T"] + start, np.nan
        entries.append(own)
    images = _Parts(paths, parts, model, full)
    recording = Recording("Miniscope", images, np.concatenate(entries), model.order)
    recording.channel_names, recording.notices = model.channel_names, model.notices
    recording.is_acquisition = True
    if is_behaviour_camera(path.parent):
        message = (
            f"{path.parent.name} is from a behaviour camera, as its {_SETTINGS} or the session's "
            "says. For the brain's activity, open the Miniscope's folder."
        )
        recording.notices.append(Notice("behaviour_camera", message))
    # Version 4 names the folder after the device, and the one above after the time of day.
    recording.name = "_".join(path.parent.parts[1:][-1 if is_old else -2 :]).strip("_")
    # The videos' own frame rate is a filler.
    rate = positive(str(settings.get("frameRate")).upper().removesuffix("FPS"))
    _add_stamps(recording, table, cameras, is_open_ended)
    recording.interval = 1 / rate if rate and not recording.has_stamps() else None
    return recording


class _Parts(JoinedImages):
    """The files of a recording, including those that are lost."""

    def __init__(
        self, paths: list[Path], parts: dict[Path, Recording], model: Recording, full: int
    ) -> None:
        super().__init__([parts.get(path, model).images for path in paths])
        self.paths = paths
        self._broken = {
            n for n, path in enumerate(paths) if path not in parts or parts[path].damage
        }
        self._short = {
            n: f"{path.name} has {parts[path].size('T'):,} of its {full:,} frames."
            for n, path in enumerate(paths[:-1])
            if n not in self._broken and parts[path].size("T") < full
        }

    def damage(self, file: Numbers) -> list[str]:
        numbers = np.unique(file).tolist()
        paths = [self.paths[n] for n in numbers if n in self._broken]
        broken = [are(paths, "missing, cut off or damaged")] if paths else []
        return broken + [self._short[n] for n in numbers if n in self._short]


def is_behaviour_camera(folder: Path) -> bool:
    """Say whether the Miniscope's software filled a folder from a camera on the animal."""
    if not (folder / _SETTINGS).is_file():
        return False
    device = str(_settings(folder / _SETTINGS).get("deviceType")).lower()
    cameras = _settings(folder.parent / _SETTINGS).get("cameras")
    # The session lists the devices' names, whose spaces are underscores in the folders'.
    names = [str(name).replace(" ", "_") for name in cameras] if isinstance(cameras, list) else []
    return device.startswith(("webcam", "minicam")) or folder.name.replace(" ", "_") in names


def _settings(path: Path) -> dict[str, object]:
    with suppress(InputError, ValueError, TypeError):
        return dict(json.loads(read_sidecar(path)))
    return {}


def _add_stamps(
    recording: Recording, table: Path, cameras: list[Times], is_open_ended: bool
) -> None:
    length = recording.size("T")
    stamps = min(cameras, key=lambda stamps: abs(len(stamps) - length), default=np.empty(0))
    if len(cameras) == 1 and len(stamps) > length:
        # The table shows frames that the last file should have, or a later file.
        last = recording.entries[-1:].copy()
        last["image"], last["T"] = -1, len(stamps) - 1
        recording.entries = np.append(recording.entries, last)
        recording.damage.append(f"{table.name} lists {len(stamps):,} frames.")
    elif len(stamps) != length and not (is_open_ended and len(stamps) == length - 1):
        problem = f"lists {counted(len(stamps), 'frame')}" if table.is_file() else "is missing"
        message = (
            f"The videos have {counted(length, 'frame')}, but {table.name} {problem}, so the "
            "frames' times are unknown. Check that no file is missing, and check or set "
            "--frame-interval."
        )
        recording.notices.append(Notice("sidecar_damaged", message))
        return
    recording.entries["time"] = np.append(stamps, np.nan)[recording.entries["T"]]


def _cameras(table: Path) -> list[Times]:
    """Return the seconds of each camera's frames. Version 3 lists the behaviour camera's too."""
    is_old = table.name == _OLD_TABLE
    found: dict[str | None, list[float]] = {}
    with suppress(csv.Error):
        for row in csv.DictReader(
            read_sidecar(table).splitlines(), delimiter="\t" if is_old else ","
        ):
            stamp = number(row.get("sysClock" if is_old else "Time Stamp (ms)"))
            found.setdefault(row.get("camNum"), []).append(stamp / 1000)
    # Version 3 writes the first stamp before it has set its clock to 0.
    return [np.array([0, *stamps[1:]] if is_old else stamps) for stamps in found.values()]
