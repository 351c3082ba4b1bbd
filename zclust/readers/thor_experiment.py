"""ThorImageLS's Experiment.xml, and the .raw streams that it describes."""

from pathlib import Path
from typing import Self
from xml.etree.ElementTree import Element

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.binary import binary_recording
from zclust.readers.markup import decimal, parse_xml, read_sidecar, whole
from zclust.readers.recording import Recording, pair, positive
from zclust.settings.reading import Reading


class Experiment:
    """The settings of an acquisition. Those of modes that were switched off are ignored."""

    def __init__(self, root: Element) -> None:
        def part(name: str) -> Element:
            found = root.find(name)
            return Element(name) if found is None else found

        scanner, stage, stream = part("LSM"), part("ZStage"), part("Streaming")
        self.is_streaming = whole(stream, "enable", 0) == 1
        is_fast = self.is_streaming and whole(stream, "zFastEnable", 0) == 1
        self.planes = max(1, whole(stage, "steps", 1)) if is_fast or not self.is_streaming else 1
        self.flyback = whole(stream, "flybackFrames", 0) if is_fast else 0
        self.images_per_volume = self.planes + self.flyback
        self.time_points = 0 if self.is_streaming else whole(part("Timelapse"), "timepoints", 0)
        self.was_stopped = part("ExperimentStatus").get("value", "Complete") != "Complete"
        self.is_camera = part("Modality").get("primaryDetectorType") == "0"
        self.size = whole(scanner, "pixelY", 0), whole(scanner, "pixelX", 0)
        self.channels = [one.get("name", "") for one in root.iterfind("Wavelengths/Wavelength")]
        self.saves_all_channels = part("RawData").get("onlyEnabledChannels") != "1"
        side = None if self.is_camera else positive(decimal(scanner.get("pixelSizeUM")))
        self.pixel_size = pair(side, side)
        self.plane_spacing = positive(abs(decimal(stage.get("stepSizeUM"))))
        rate = positive(decimal(scanner.get("frameRate")))
        averages = whole(scanner, "averageMode", 0) == 1 and not is_fast
        scans = self.images_per_volume * (whole(scanner, "averageNum", 1) if averages else 1)
        streams = self.is_streaming and not self.is_camera
        self.streaming_interval = positive(scans / rate) if rate and streams else None

    @classmethod
    def beside(cls, path: Path, notices: list[Notice]) -> Self | None:
        """Return the experiment in a file's folder, if there is one; note a damaged one."""
        sidecar = path.with_name("Experiment.xml")
        if not sidecar.is_file():
            return None
        root = parse_xml(read_sidecar(sidecar))
        if root is None or root.tag != "ThorImageExperiment":
            notices.append(Notice("sidecar_damaged", "Experiment.xml is damaged, and is not used."))
            return None
        return cls(root)


def read_raw(path: Path, reading: Reading) -> Recording:
    """Read a stream of 16-bit images: channel fastest, then plane and flyback, then time."""
    experiment = Experiment.beside(path, [])
    if experiment is None or experiment.is_camera or not all(experiment.size):
        raise InputError(
            f"{path.name} does not state its own size, and no readable Experiment.xml of a "
            "ThorImage laser scan lies beside it. Restore that file, or export a TIFF."
        )
    channels = max(1, len(experiment.channels))
    if experiment.saves_all_channels and channels > 1:
        raise InputError(
            f"{path.name} may hold empty channels between the recorded ones, and Experiment.xml "
            "does not say. Export it from ThorImage as TIFF."
        )
    shape = (None, experiment.images_per_volume, channels, *experiment.size)
    recording = binary_recording("ThorImage raw", path, shape, np.dtype("<u2"), "TZCYX", reading)
    if experiment.flyback and not (reading.n_planes or reading.axes):
        entries = recording.entries
        entries["Z"][entries["image"] < 0] = 0
        recording.entries = entries[entries["Z"] < experiment.planes]
        recording.note_flyback(experiment.flyback)
    recording.interval = experiment.streaming_interval
    recording.pixel_size, recording.plane_spacing = experiment.pixel_size, experiment.plane_spacing
    recording.channel_names, recording.name = experiment.channels, path.parent.name
    recording.labels_are_loose = False
    return recording
