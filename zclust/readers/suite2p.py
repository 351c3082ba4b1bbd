"""suite2p's registered movie: data.bin, whose size is given by the .npy files beside it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.binary import binary_recording
from zclust.readers.images import JoinedImages
from zclust.readers.pickles import load_pickled
from zclust.readers.recording import Recording, positive
from zclust.settings.reading import Reading

_SECOND_CHANNELS = {
    "data.bin": ("data_chan2.bin",),
    "data_raw.bin": ("data_raw_chan2.bin", "data_chan2_raw.bin"),
}


def read(path: Path, reading: Reading) -> Recording:
    """Read the movie of one plane, with its second channel if there is one."""
    settings = load_settings(path.parent)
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


def load_settings(folder: Path) -> dict[str, Any]:
    """Return what can be read of the settings in a plane's folder, whichever version wrote them."""
    settings: dict[str, Any] = {}
    for name in ("settings.npy", "db.npy", "ops.npy"):
        with suppress(InputError):
            values = load_pickled(folder / name)
            settings |= values if isinstance(values, dict) else {}
    return settings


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
