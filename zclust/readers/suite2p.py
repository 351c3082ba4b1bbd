"""suite2p's registered movie: data.bin, whose size is given by the .npy files beside it."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.binary import binary_recording, read_npy_header
from zclust.readers.files import Stamp
from zclust.readers.images import JoinedImages
from zclust.readers.recording import Recording, positive
from zclust.settings.reading import Reading

_SECOND_CHANNELS = {
    "data.bin": ("data_chan2.bin",),
    "data_raw.bin": ("data_raw_chan2.bin", "data_chan2_raw.bin"),
}


def read(path: Path, reading: Reading) -> Recording:
    """Read the movie of one plane, with its second channel if there is one."""
    settings: dict[str, Any] = {}
    for name in ("settings.npy", "db.npy", "ops.npy"):
        if path.with_name(name).is_file():
            settings |= _load_settings(path.with_name(name))
    height, width, frames = (positive(settings.get(key)) for key in ("Ly", "Lx", "nframes"))
    if not (height and width):
        raise InputError(
            f"{path.name} does not state its own size, and no readable ops.npy from suite2p lies "
            "beside it. Restore that file, or have suite2p write TIFFs with reg_tif."
        )
    shape = (int(frames) if frames else None, int(height), int(width))
    recording = binary_recording("suite2p", path, shape, np.dtype("<i2"), "TYX", reading)
    for second in map(path.with_name, _SECOND_CHANNELS.get(path.name, ())):
        # Channels that the user says are interleaved are all in the one file.
        if second.is_file() and recording.size("C") == 1 and not reading.n_channels:
            _add_channel(recording, second, shape, reading)
    # suite2p's `fs` is a setting with a default, not a measurement.
    if rate := positive(settings.get("fs")):
        recording.interval = 1 / rate
        recording.remarks.append(f"The interval is from suite2p's setting fs = {rate:g}.")
    recording.name = f"{path.parent.name}_{path.stem}"
    return recording


def _add_channel(
    recording: Recording, path: Path, shape: tuple[int | None, int, int], reading: Reading
) -> None:
    try:
        other = binary_recording("suite2p", path, shape, np.dtype("<i2"), "TYX", reading)
        if other.damage:
            raise InputError(other.damage[0])
    except InputError as error:
        message = f"The second channel is left out: {error}"
        recording.notices.append(Notice("files_skipped", message))
        return
    other.entries["file"], other.entries["C"] = 1, 1
    recording.images = JoinedImages([recording.images, other.images])
    recording.entries = np.concatenate([recording.entries, other.entries])
    recording.channel_names = [one.name for one in recording.images.paths]


class _Inert:
    """Stands in for every object that a pickle would build, and only records the request."""

    state: Any = None

    def __new__(cls, *arguments: Any, **keywords: Any) -> "_Inert":
        self = super().__new__(cls)
        self.arguments = arguments
        return self

    arguments: tuple[Any, ...]

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        pass

    def __float__(self) -> float:
        # NumPy pickles a scalar as its dtype, such as ("i8",), and its bytes.
        match self.arguments:
            case (_Inert(arguments=(str() as code, *_)), bytes() as data) if code[0] in "iuf":
                return float(np.frombuffer(data, f"<{code}")[0])
        raise TypeError


class _DataOnly(pickle.Unpickler):
    """Loads numbers, text and containers. Nothing that the file names is imported or run."""

    def find_class(self, module: str, name: str) -> Any:
        return _Inert


def _load_settings(path: Path) -> dict[str, Any]:
    stamp = Stamp.of(path)
    offset = read_npy_header(stamp)[3]
    with stamp.open() as file:
        file.seek(offset)
        try:
            # An array's state ends with its items; here the only one is the dictionary.
            return dict(_DataOnly(file, encoding="latin-1").load().state[-1][0])
        except Exception:  # A garbled pickle fails in many ways.
            return {}
