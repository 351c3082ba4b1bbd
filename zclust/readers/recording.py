"""What every reader returns: a table that says where each image of a recording lies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zclust.errors import InputError, Notice
from zclust.readers import units
from zclust.readers.images import Images
from zclust.wording import counted

MAX_IMAGES = 10_000_000

# An image is number `image` of file number `file`, or -1 if it is only announced. Its coordinates
# are named by their axes, with K for the cycle. `time` is in seconds, NaN if unknown.
ENTRY = np.dtype(
    [*((name, np.int32) for name in ("file", "image", *"PKTZC")), ("time", np.float64)]
)
Entries = NDArray[np.void]
WORDS = {"P": "position", "K": "cycle", "T": "time point", "Z": "plane", "C": "channel"}


class NoMovieError(InputError):
    """A sound file holds something other than a movie."""


@dataclass(eq=False)
class Recording:
    """Every channel, plane, position and cycle of an input, as its metadata describe them.

    Attributes
    ----------
    format
        The format's name, for the user.
    images
        Reads the images that the entries point to.
    entries
        A row per image. A time point with an absent row or image is incomplete.
    order
        The stored axes other than Y and X, slowest first.
    start_time, nwb_axes, datasets
        As in a :class:`~zclust.imaging.movie.Movie`.
    position
        The position to use where the user names none.
    labels_are_loose
        Whether the writer is known to call time Z or C.
    is_acquisition
        Whether the format shows where a recording ends, so that other files are other recordings.
    is_playback
        Whether the times are those at which a video is played, not those of its recording.
    is_arranged
        Whether the reader has already applied the user's axis order.
    rescale
        The (offset, factor) that turn stored numbers into values.
    damage
        Sentences on what is cut off or missing, beyond what the entries show.
    remarks
        Sentences for the description.
    left_out
        The numbers of files whose images were dropped on purpose, such as flyback.
    """

    format: str
    images: Images
    entries: Entries
    order: str = "TZC"
    interval: float | None = None
    pixel_size: tuple[float, float] | None = None
    plane_spacing: float | None = None
    channel_names: Sequence[str] = ()
    name: str | None = None
    start_time: float = 0.0
    nwb_axes: str = ""
    datasets: Sequence[str] = ()
    position: int = 0
    labels_are_loose: bool = False
    is_acquisition: bool = False
    is_playback: bool = False
    is_arranged: bool = False
    rescale: tuple[float, float] | None = None
    damage: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    left_out: set[int] = field(default_factory=set)

    def keep(self, wanted: NDArray[np.bool_]) -> None:
        """Drop the other entries."""
        self.left_out |= set(self.entries["file"][~wanted].tolist())
        self.entries = self.entries[wanted]

    def calibrate(self, steps: Mapping[str, tuple[object, object]]) -> None:
        """Set the measures from the step and the unit along each of Y, X, Z and T."""

        def along(axis: str, convert: Callable[[object], float | None]) -> float | None:
            step, unit = steps.get(axis, (None, None))
            return positive(step, convert(unit))

        y, x, self.plane_spacing = (along(axis, units.micrometres) for axis in "YXZ")
        self.pixel_size, self.interval = pair(y, x), along("T", units.seconds)

    def set_times(self, stamps: ArrayLike) -> None:
        """Give each time point its stamp, or say why not. An unfinished last one may have none."""
        seconds, length = np.ravel(np.asarray(stamps, np.float64)), self.size("T")
        if len(seconds) in (length, length - 1):
            self.entries["time"] = np.append(seconds, np.nan)[self.entries["T"]]
        elif len(seconds) > 1:
            message = (
                f"The file has {len(seconds):,} time stamps for {counted(length, 'time point')}, "
                "so they are ignored. Check the frame interval, or set --frame-interval."
            )
            self.notices.append(Notice("stamps_ignored", message))

    def note_flyback(self, frames: int) -> None:
        """Say that the frames taken while the focus returns are not part of the movie."""
        self.remarks.append(f"Dropped from each volume: {counted(frames, 'flyback frame')}.")

    def size(self, axis: str) -> int:
        """Return the announced length of an axis."""
        return int(self.entries[axis].max(initial=0)) + 1

    def has_stamps(self) -> bool:
        """Say whether the entries give at least two different times."""
        times = self.entries["time"]
        return len(np.unique(times[np.isfinite(times)])) > 1

    def file_numbers(self) -> list[int]:
        """Return the numbers of the files that the entries point to."""
        used = self.entries["file"][self.entries["image"] >= 0]
        return [int(number) for number in np.unique(used)]


def make_entries(**columns: ArrayLike) -> Entries:
    """Return entries from columns that broadcast; the others are 0, and the time unknown."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(column) for column in columns.values()))
    entries = np.zeros(arrays[0].size, ENTRY)
    entries["time"] = np.nan
    for name, values in zip(columns, arrays, strict=True):
        if name != "time" and values.size and np.abs(values).max() >= 2**31 - 1:
            raise impossible_size(f"{np.abs(values).max():,}")
        entries[name] = values.ravel()
    return entries


def stack_entries(file: int, count: int, sizes: dict[str, int]) -> Entries:
    """Return the entries of the first `count` images of a stack with these axes, slowest first.

    If the stack claims more, one absent image at its far corner stands for all the rest.
    """
    claimed = math.prod(sizes.values())
    check_count(count)
    if claimed >= 2**31:
        raise impossible_size(f"{claimed:,} images, with {count:,} in the file")
    image = np.arange(min(count, claimed))
    place = image
    if count < claimed:
        image, place = np.append(image, -1), np.append(image, claimed - 1)
    coordinates = np.unravel_index(place, tuple(sizes.values())) if sizes else ()
    return make_entries(file=file, image=image, **dict(zip(sizes, coordinates, strict=True)))


def impossible_size(claim: str) -> InputError:
    """Return the error for metadata that claim what cannot be."""
    return InputError(
        f"The metadata claim an impossible size: {claim}. The file is damaged; copy or export it "
        "again."
    )


def check_count(count: int) -> None:
    """Refuse a number of images too large to index."""
    if count > MAX_IMAGES:
        raise InputError(
            f"The input claims {count:,} images, and the limit is {MAX_IMAGES:,}. "
            "Check that it is not damaged, or split it."
        )


def ranks(values: ArrayLike) -> NDArray[np.intp]:
    """Renumber values as 0, 1, 2, ... in their order."""
    return np.unique(values, return_inverse=True)[1]


def number(value: Any) -> float:
    """Return a number from metadata, or NaN."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def positive(value: Any, factor: float | None = 1.0) -> float | None:
    """Return a measure from metadata times a factor, or None unless it is finite and above 0."""
    result = number(value) * number(factor)
    return result if 0 < result < math.inf else None


def pair(y: float | None, x: float | None) -> tuple[float, float] | None:
    """Return a pixel size if both of its sides are known."""
    return (y, x) if y and x else None


def drop_unfinished(recording: Recording) -> None:
    """Leave out, and announce, a last time point during which the acquisition was stopped."""
    entries = recording.entries
    keep = np.ones(len(entries), bool)
    for position in np.unique(entries["P"]):
        here = entries["P"] == position
        times, counts = np.unique(entries["T"][here], return_counts=True)
        # Some time points may have more images than others, from a channel that is taken seldom.
        if len(times) > 1 and counts[-1] < counts[:-1].min():
            keep &= ~(here & (entries["T"] == times[-1]))
    if not keep.all():
        recording.keep(keep)
        lost = counted(int((~keep).sum()), "image")
        message = f"The acquisition stopped during a time point, which is left out ({lost})."
        recording.notices.append(Notice("last_volume_dropped", message))
