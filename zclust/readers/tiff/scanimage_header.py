"""The settings that each generation of ScanImage writes into its files."""

import json
import math
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from zclust.readers.recording import number, pair, positive
from zclust.readers.tiff.directory import CutOffError
from zclust.readers.tiff.index import Index

_SETTING = re.compile(
    r"(?:^|[\r\n])\s*(?:state|(?:scanimage\.)?SI[45]?)\.([\w.]+)\s*=\s*([^\r\n]*)"
)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_STATIC_HEADER = 117637889
_ARTIST = 315


def page_field(description: str, keys: tuple[str, ...]) -> str | None:
    """Return the first of some fields that a page's description has."""
    for key in keys:
        if (start := description.find(key)) >= 0:
            field = re.match(r'"? *[=:] *([^\r\n,}]*)', description[start + len(key) : start + 200])
            if field:
                return field[1].strip()
    return None


def _json_settings(text: str) -> dict[str, str]:
    """Return the settings of a header in ScanImage's optional JSON form, under the usual names."""

    def flatten(prefix: str, value: object) -> dict[str, str]:
        if not isinstance(value, dict):
            return {prefix[1:]: json.dumps(value).strip('"').strip("_")}
        parts = (flatten(f"{prefix}.{name}", inner) for name, inner in value.items())
        return {name: setting for part in parts for name, setting in part.items()}

    try:
        return flatten("", json.loads(text)["SI"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return {}


@dataclass(frozen=True)
class Scan:
    """How the pages of an acquisition follow one another. Frames are counted as saved."""

    channels: list[int]
    planes: int
    frames_per_slice: int
    flyback: int
    averaged: int
    interval: float | None
    plane_spacing: float | None
    field_of_view: tuple[float, float] | None
    scanned_size: tuple[float | None, float | None]
    has_several_regions: bool

    @property
    def frames_per_volume(self) -> int:
        """The frames from one volume's start to the next."""
        return self.planes * self.frames_per_slice + self.flyback

    def pixel_size(self, height: int, width: int) -> tuple[float, float] | None:
        """Return the pixel size, unless the pages are no longer the size that was scanned."""
        lines, pixels = self.scanned_size
        if not self.field_of_view or (lines or height, pixels or width) != (height, width):
            return None
        return self.field_of_view[0] / height, self.field_of_view[1] / width


class Header:
    """Settings by name. Each look-up tries the names of several generations, newest first."""

    def __init__(self, settings: dict[str, str], index: Index) -> None:
        self._settings, self._index = settings, index

    @classmethod
    def of(cls, index: Index) -> Self | None:
        """Return a file's settings, or None if ScanImage did not write it."""
        if index.imagej or index.description.startswith("<"):
            return None
        text = f"{index.description}\n{index.software}"
        if "SI." not in text and page_field(index.description, ("frameNumbers",)):
            with index.parser() as parser, suppress(CutOffError):
                magic, _, length, _ = struct.unpack("<4I", parser.read(16, 16))
                if magic == _STATIC_HEADER:
                    text = parser.read(32, length).decode("latin-1").strip("\0")
        settings = dict(_SETTING.findall(text)) or _json_settings(index.software)
        return cls(settings, index) if settings else None

    @property
    def pages_per_file(self) -> float:
        """The pages after which a new file begins; NaN if unknown."""
        names = ("hScan2D.logFramesPerFile", "loggingFramesPerFile", "acq.framesPerFile")
        return number(self._text(*names)) * len(self._channels())

    @property
    def is_one_file(self) -> bool:
        """Whether the acquisition was set never to be split."""
        return self.pages_per_file == math.inf

    @property
    def has_no_stack_switch(self) -> bool:
        """Whether fast Z is off and nothing else says if the count of slices was in use."""
        fast_z = self._text("hFastZ.enable", "fastZEnable")
        return fast_z in ("false", "0") and not self._text("hStackManager.enable")

    def scan(self, n_channels: int | None, n_planes: int | None) -> Scan:
        """Return the layout, with the user's counts where they differ from the header's."""
        channels = self._channels()
        if n_channels and n_channels != len(channels):
            channels = list(range(1, n_channels + 1))
        averaged = self._count(
            "hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave"
        )
        planes, repeats, flyback = self._stack(averaged)
        rate = self._measure("hRoiManager.scanFrameRate", "scanFrameRate", "acq.frameRate")
        period = self._measure("hRoiManager.scanFramePeriod", "scanFramePeriod")
        period = positive(1 / rate if rate else period, averaged)
        overridden = n_planes is not None and n_planes != planes
        if n_planes and overridden:
            planes, repeats, flyback = n_planes, 1, 0
        interval = period
        if repeats == 1 and planes + flyback > 1:
            volume_rate = None if overridden else self._measure("hRoiManager.scanVolumeRate")
            # A motor takes an unknown time to step; a piezo takes none beyond the flyback.
            steady = positive(period, planes + flyback) if self._is_fast or overridden else None
            interval = 1 / volume_rate if volume_rate and self._is_fast else steady
        several = self._flag("hRoiManager.mroiEnable") and self._count_regions() != 1
        return Scan(
            channels,
            planes,
            repeats,
            flyback,
            averaged,
            interval,
            self._plane_spacing(),
            None if self._flag("hRoiManager.mroiEnable") else self._field_of_view(),
            (
                self._measure("hRoiManager.linesPerFrame"),
                self._measure("hRoiManager.pixelsPerLine"),
            ),
            several,
        )

    @property
    def _is_fast(self) -> bool:
        mode = self._text("hStackManager.stackMode")
        switches = ("hFastZ.enable", "fastZEnable", "hStackManager.enable")
        return "fast" in mode.lower() if mode else self._flag(*switches)

    def _channels(self) -> list[int]:
        # These list the channels' ids, so a plain 2 is one channel.
        ids = self._numbers("hChannels.channelSave", "channelsSave")
        ids = ids or [n for n in range(1, 5) if self._flag(f"acq.savingChannel{n}")]
        count = min(self._count("acq.numberOfChannelsSave"), 4)
        return [int(n) for n in ids if math.isfinite(n)] or list(range(1, count + 1))

    def _stack(self, averaged: int) -> tuple[int, int, int]:
        """Return the planes, the frames of each, and the flyback frames of a volume."""
        if self._text("hStackManager.enable") and not self._flag("hStackManager.enable"):
            return 1, 1, 0
        planes = self._count(
            "hStackManager.actualNumSlices",
            "hStackManager.slicesPerAcq",
            "hStackManager.numSlices",
            "stackNumSlices",
            "acq.numberOfZSlices",
        )
        repeats = self._count("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
        repeats = max(1, repeats // averaged)
        with_flyback = self._measure("hStackManager.numFramesPerVolumeWithFlyback")
        without = self._measure("hStackManager.numFramesPerVolume")
        flyback = 0
        if with_flyback and without:
            flyback = max(0, int(with_flyback - without))
        elif self._is_fast:
            if not self._text("hStackManager.enable"):
                repeats = 1
                if self._flag("hFastZ.useArbitraryZs"):
                    planes = len(self._numbers("hStackManager.zs", "hFastZ.userZs")) or planes
            discards = self._text("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames")
            if discards not in ("false", "0"):
                names = ("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames")
                flyback = int(min(self._measure(*names) or 0, 2**20))
        elif self._text("hStackManager.framesPerSlice", "acqNumFrames").lower() == "inf":
            return 1, 1, 0  # The first slice never ends.
        return (planes, repeats, flyback) if planes > 1 or flyback else (1, 1, 0)

    def _plane_spacing(self) -> float | None:
        depths = list(dict.fromkeys(self._numbers("hStackManager.zs")))
        steps = [later - earlier for earlier, later in pairwise(depths)]
        if steps:
            even = all(math.isclose(step, steps[0], rel_tol=0.01) for step in steps)
            return positive(abs(steps[0])) if even else None
        step = self._text(
            "hStackManager.actualStackZStepSize",
            "hStackManager.stackZStepSize",
            "stackZStepSize",
            "acq.zStepSize",
        )
        return positive(abs(number(step)))

    def _field_of_view(self) -> tuple[float, float] | None:
        corners = self._numbers("hRoiManager.imagingFovUm")
        if len(corners) != 8:
            return None
        width, height = math.dist(corners[:2], corners[2:4]), math.dist(corners[2:4], corners[4:6])
        return pair(positive(height), positive(width))

    def _count_regions(self) -> int:
        try:
            regions = json.loads(self._index.text(_ARTIST))["RoiGroups"]["imagingRoiGroup"]["rois"]
        except (ValueError, KeyError, TypeError):
            return 0
        return len(regions) if isinstance(regions, list) else 1

    def _text(self, *names: str) -> str:
        values = (self._settings.get(name, "").strip() for name in names)
        return next((value for value in values if value not in ("", "[]")), "")

    def _flag(self, *names: str) -> bool:
        return self._text(*names).lower() in ("true", "1")

    def _numbers(self, *names: str) -> list[float]:
        return [float(word) for word in _NUMBER.findall(self._text(*names))]

    def _measure(self, *names: str) -> float | None:
        return positive(self._text(*names))

    def _count(self, *names: str) -> int:
        return int(min(self._measure(*names) or 1, 2**30)) or 1
