"""Nikon ND2, through the nd2 package."""

import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.readers.files import Stamp
from zclust.readers.images import Geometry
from zclust.readers.native import library
from zclust.readers.recording import Recording, drop_unfinished, number, pair, positive
from zclust.settings.reading import Reading

_MEANINGS = {"U": ("K", "custom loops"), "S": ("C", "colours")}


def read(path: Path, reading: Reading) -> Recording:
    """Read a file, each of whose frames holds all the channels of one plane."""
    nd2 = library.require("nd2", path)
    with library.opening(path) as stamp, nd2.ND2File(path) as file:
        attributes, channels = file.attributes, file.metadata.channels
        volume = channels[0].volume
        if "time" in volume.axesInterpretation[:2]:
            raise library.line_scan(path)
        loops = {axis: size for axis, size in file.sizes.items() if axis not in "CYXS"}
        planned, taken = int(np.prod(list(loops.values()))), attributes.sequenceCount
        if taken > planned:
            raise InputError(
                f"{path.name} has {taken:,} frames, but its experiment accounts for {planned:,}, "
                "so their order is unknown. Export it from NIS-Elements as OME-TIFF."
            )
        samples = {"C": attributes.channelCount or 1, "S": file.components_per_channel}
        places = library.grid(loops | samples)
        frame = np.arange(len(places["C"])) // attributes.componentCount
        keys = list(zip(frame.tolist(), places["C"].tolist(), places["S"].tolist(), strict=True))
        geometry = Geometry(attributes.heightPx, attributes.widthPx, file.dtype)
        images = library.DecodedImages(stamp, _decode, keys, [geometry])
        recording = library.labelled_recording(
            "Nikon ND2", path, images, places, _MEANINGS, reading
        )
        recording.entries["time"] = _times(file, taken, planned)[frame]
        # The library returns zeros for a frame that is lost, and only its index tells.
        if not file.is_legacy:
            recording.entries["image"][~np.isin(frame, list(file._rdr._frame_offsets))] = -1
        if not recording.has_stamps():
            periods = (loop.parameters for loop in file.experiment if loop.type == "TimeLoop")
            recording.interval = next((positive(one.periodMs, 1e-3) for one in periods), None)
    if taken < planned:
        recording.keep(frame < taken)
        recording.remarks.append(f"It was stopped after {taken:,} of {planned:,} planned images.")
        drop_unfinished(recording)
    steps = zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    x, y, z = (positive(step) if is_known else None for step, is_known in steps)
    recording.pixel_size, recording.plane_spacing = pair(y, x), z
    if samples["S"] == 1:
        recording.channel_names = [one.channel.name for one in channels]
    if attributes.compressionType == "lossy":
        recording.notices.append(library.lossy(path, "Nikon's lossy setting"))
    return recording


def _times(file: Any, taken: int, planned: int) -> NDArray[np.float64]:
    """Return the seconds at which each frame was taken, or NaN."""
    times = np.full(planned, np.nan)
    for frame in range(taken):
        try:
            found = file.frame_metadata(frame)
        except LookupError:
            break
        is_legacy = isinstance(found, dict)
        stamp = found.get("TimeMSec") if is_legacy else found.channels[0].time.relativeTimeMs
        times[frame] = number(stamp) / 1000
    return times


@lru_cache(maxsize=4)
def _parsed(stamp: Stamp) -> tuple[Any, threading.Lock]:
    """Return a closed file that keeps its index, which is slow to read, for when it is reopened."""
    with library.require("nd2", Path(stamp.path)).ND2File(stamp.path) as file:
        return file, threading.Lock()


def _decode(stamp: Stamp, keys: list[tuple[int, int, int]]) -> library.Decoded:
    with stamp.open():
        file, lock = _parsed(stamp)
        with lock, file:
            attributes = file.attributes
            shape = attributes.channelCount or 1, attributes.heightPx, attributes.widthPx, -1
            for frame, channel, sample in keys:
                # A frame is a view of a memory map, which must not outlive the open file.
                yield file.read_frame(frame).reshape(shape)[channel, :, :, sample].copy()
