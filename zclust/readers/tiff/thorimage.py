"""ThorImageLS: a file per image, named by channel, well, tile, plane and time."""

import re

import numpy as np

from zclust.readers.markup import decimal, parse_xml, whole
from zclust.readers.names import Places, renumbered
from zclust.readers.recording import Recording, drop_unfinished, make_entries, ranks
from zclust.readers.thor_experiment import Experiment
from zclust.readers.tiff import ome, plain
from zclust.readers.tiff.frames import add_stamps, read_frames
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading

_NAME = re.compile(r"(Chan[A-Z])" + r"_([0-9]{1,9})" * 4 + r"(?i:(?:\.ome)?\.tiff?)")


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read the experiment that a file belongs to."""
    if not _NAME.fullmatch(index.path.name) or len(index) > 1:
        return None
    model = plain.stack("ThorImage", index, store, {"T": 1})
    experiment = Experiment.beside(index.path, model.notices)
    times, planes = _calibrate(model, index, experiment)
    places = _place(index, store)
    stopped = bool(experiment and experiment.was_stopped)
    recording = read_frames(model, places, store, first=1, last=None if stopped else times)
    recording.remarks = model.remarks
    if experiment and experiment.flyback:
        if recording.size("Z") == experiment.images_per_volume:
            recording.keep(recording.entries["Z"] < experiment.planes)
            recording.note_flyback(experiment.flyback)
    elif planes > recording.size("Z") and not store.listed:
        last = store.number(renumbered(places.paths[0], -2, planes))
        recording.entries = np.append(recording.entries, make_entries(file=last, Z=planes - 1))
    if stopped:
        _drop_last_if_unfinished(recording, store)
    # TimeIncrement and frameRate are not the time between volumes; the images' own times are.
    add_stamps(recording, store, _stamp)
    has_stamps = recording.has_stamps()
    recording.interval = experiment.streaming_interval if experiment and not has_stamps else None
    recording.position = int(places.coordinates["P"][places.paths.index(index.path)])
    recording.is_acquisition, recording.labels_are_loose = True, False
    return recording


def _calibrate(model: Recording, index: Index, experiment: Experiment | None) -> tuple[int, int]:
    """Set the sizes of pixels; return the planned time points and planes, or 0 if unknown."""
    times = planes = 0
    root = parse_xml(index.description)
    if root is not None and (pixels := root.find("{*}Image/{*}Pixels")) is not None:
        ome.calibrate(model, pixels)
        times, planes = whole(pixels, "SizeT", 0), whole(pixels, "SizeZ", 0)
    if experiment:
        model.pixel_size = model.pixel_size or experiment.pixel_size
        model.plane_spacing = model.plane_spacing or experiment.plane_spacing
        times = times or experiment.time_points
    return times, planes


def _place(index: Index, store: TiffStore) -> Places:
    names = {path: _NAME.fullmatch(path.name) for path in store.beside(index.path)}
    found = {p: name for p, name in names.items() if name and p.parent == index.path.parent}
    channels = [name[1] for name in found.values()]
    well, tile, plane, time = np.array([name.groups()[1:] for name in found.values()], int).T
    coordinates = {
        "P": ranks(well * 2**31 + tile),
        "C": ranks(channels),
        "Z": ranks(plane) if store.listed else plane - min(1, plane.min()),
    }
    places = Places(list(found), dict(coordinates), ranks(time), counter=-1, counts=time)
    places.channel_names = sorted(set(channels))
    return places


def _drop_last_if_unfinished(recording: Recording, store: TiffStore) -> None:
    entries = recording.entries
    is_last = entries["T"] == entries["T"].max()
    recording.keep(~is_last | store.present(entries["file"], entries["image"]))
    drop_unfinished(recording)


def _stamp(index: Index, image: int) -> float:
    if delta := re.search(r'<Plane [^>]*?DeltaT="([^"]*)"', index.description):
        return decimal(delta[1])
    date = re.search(r'AcquiredDate(?:="|>)([^"<]*)', index.description)
    return ome.date_seconds(date and date[1])
