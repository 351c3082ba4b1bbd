"""ThorImageLS: a file per image, named by channel, well, tile, plane and time."""

import re

import numpy as np

from zclust.io.readers.markup import decimal, parse_xml, whole
from zclust.io.readers.names import Places
from zclust.io.readers.recording import Recording, drop_unfinished, make_entries, ranks
from zclust.io.readers.thor_experiment import Experiment
from zclust.io.readers.tiff import ome, plain
from zclust.io.readers.tiff.frames import add_stamps, read_frames
from zclust.io.readers.tiff.index import Index
from zclust.io.readers.tiff.store import TiffStore
from zclust.reading import Reading

_NAME = re.compile(r"(Chan[A-Z])" + r"_([0-9]{1,9})" * 4 + r"(?i:(?:\.ome)?\.tiff?)")


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read the experiment that a file belongs to."""
    if not _NAME.fullmatch(index.path.name) or len(index) > 1:
        return None
    names = {path: _NAME.fullmatch(path.name) for path in store.beside(index.path)}
    found = {p: name for p, name in names.items() if name and p.parent == index.path.parent}
    channels = [name[1] for name in found.values()]
    well, tile, plane, time = np.array([name.groups()[1:] for name in found.values()], int).T
    model = plain.stack("ThorImage", index, store, {"T": 1})
    claimed = {"T": 0, "Z": 0}
    root = parse_xml(index.description)
    if root is not None and (pixels := root.find("{*}Image/{*}Pixels")) is not None:
        ome.calibrate(model, pixels)
        claimed = {axis: whole(pixels, f"Size{axis}", 0) for axis in claimed}
    experiment = Experiment.beside(index.path, model.notices)
    if experiment:
        model.pixel_size = model.pixel_size or experiment.pixel_size
        model.plane_spacing = model.plane_spacing or experiment.plane_spacing
        claimed["T"] = claimed["T"] or experiment.time_points
    stopped = bool(experiment and experiment.was_stopped)
    coordinates = {"P": ranks(well * 2**31 + tile), "C": ranks(channels), "Z": ranks(plane)}
    if not store.listed:
        coordinates["Z"] = plane - min(1, plane.min())
    places = Places(list(found), dict(coordinates), ranks(time), -1, time)
    places.channel_names = sorted(set(channels))
    if stopped:
        places.counts = None if _is_unbroken(time) else time
    last = None if stopped else claimed["T"] - 1 + min(1, time.min())
    recording = read_frames(model, places, store, first=1, last=last)
    entries = recording.entries
    if experiment and experiment.flyback and recording.size("Z") == experiment.images_per_volume:
        recording.entries = entries[entries["Z"] < experiment.planes]
        recording.remarks.append(f"{experiment.flyback} flyback frame(s) per volume are dropped.")
    elif claimed["Z"] > recording.size("Z") and not (
        store.listed or (experiment and experiment.flyback)
    ):
        recording.entries = np.append(entries, make_entries(image=-1, Z=claimed["Z"] - 1))
        recording.damage.append(f"The files of {claimed['Z'] - plane.max()} plane(s) are missing.")
    if stopped:
        drop_unfinished(recording)
    # TimeIncrement and frameRate are not the time between volumes; the images' own times are.
    add_stamps(recording, store, _stamp)
    recording.interval = None
    if experiment and len(np.unique(recording.entries["time"])) < 3:
        recording.interval = experiment.streaming_interval
    recording.position = int(coordinates["P"][list(found).index(index.path)])
    recording.is_acquisition, recording.labels_are_loose = True, False
    recording.remarks = [remark for remark in recording.remarks if "files run" not in remark]
    return recording


def _is_unbroken(numbers: np.ndarray) -> bool:
    return len(np.unique(numbers)) == int(numbers.max())


def _stamp(index: Index, image: int) -> float:
    if delta := re.search(r'<Plane [^>]*?DeltaT="([^"]*)"', index.description):
        return decimal(delta[1])
    date = re.search(r'AcquiredDate(?:="|>)([^"<]*)', index.description)
    return ome.date_seconds(date and date[1])
