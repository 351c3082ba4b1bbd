"""Pick one movie out of a recording, and check that all of it is there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.readers.images import Numbers, runs
from zclust.readers.recording import MAX_IMAGES, Entries, Recording, ranks
from zclust.readers.timing import Times
from zclust.settings.reading import Reading
from zclust.wording import counted, listing


@dataclass(frozen=True, eq=False)
class TimePoints:
    """The complete time points of one position and one cycle, or all cycles.

    Attributes
    ----------
    file, image : arrays of shape (T, Z)
        Where the images of the chosen channel and planes lie.
    frame, cycle, time : arrays of shape (T,)
        Each time point's number in the recording, its cycle, and its stamp or NaN.
    total
        How many time points there should be.
    choices, chosen
        By setting, how many there are and which is used; None means all.
    damage
        Sentences on what is missing.
    is_open_ended
        Whether an unknown number of time points is missing.
    """

    file: Numbers
    image: Numbers
    frame: Numbers
    cycle: Numbers
    time: Times
    total: int
    choices: dict[str, int]
    chosen: dict[str, int | None]
    damage: list[str]
    is_open_ended: bool
    notices: list[Notice]


def select(recording: Recording, reading: Reading) -> TimePoints:
    """Apply the choice of position, cycle, channel and plane."""
    entries = recording.entries
    present = recording.images.present(entries["file"], entries["image"])
    choices = {"position": recording.size("P")}
    chosen = {"position": _choose("position", reading.position, recording.position, choices)}
    used = entries["P"] == chosen["position"]
    choices["cycle"] = int(entries["K"][used].max(initial=0)) + 1
    chosen["cycle"] = (
        None if reading.cycle == "all" else _choose("cycle", reading.cycle, 0, choices)
    )
    if chosen["cycle"] is not None:
        used &= entries["K"] == chosen["cycle"]
    notices = _damage_elsewhere(recording, entries[~used & ~present])
    entries, present = entries[used], present[used]
    damage = recording.images.damage(entries["file"][~present]) + recording.damage
    if not present.any():
        raise _nothing_complete(damage)
    choices["channel"], choices["plane"] = (int(entries[axis].max()) + 1 for axis in "CZ")
    chosen["channel"] = _choose("channel", reading.channel, 0, choices)
    chosen["plane"] = _choose("plane", reading.plane, None, choices)

    number, total = _frame_numbers(entries)
    frame, row = np.unique(number, return_inverse=True)
    shape = len(frame), choices["plane"], choices["channel"]
    if np.prod(shape, dtype=object) > min(4 * MAX_IMAGES, 1000 * len(entries)):
        claim = f"It claims {counted(shape[1], 'plane')} and {counted(shape[2], 'channel')}."
        raise _nothing_complete([*damage, claim])
    table = np.full(shape, -1, np.int32)
    table[row[present], entries["Z"][present], entries["C"][present]] = np.flatnonzero(present)
    if (table >= 0).sum() < present.sum():
        raise InputError(
            "Several images claim the same time, plane and channel, so the metadata contradict "
            "themselves. Export the recording again."
        )
    planes = slice(None) if chosen["plane"] is None else [chosen["plane"]]
    wanted = table[:, planes, chosen["channel"]]
    # A channel or plane that was deleted altogether does not spoil the others.
    exists = np.asarray((table >= 0).any(axis=0))
    complete = (table[:, planes] >= 0)[:, exists[planes]].all(axis=1) & (wanted >= 0).all(axis=1)
    if not complete.any():
        others = np.flatnonzero(exists.all(axis=0))
        hint = [f"Only --channel {listing(others)} has all its planes."] if len(others) else []
        raise _nothing_complete(damage + hint)
    time = np.full(len(frame), np.nan)
    np.fmin.at(time, row, entries["time"])
    rows = entries[wanted[complete]]
    return TimePoints(
        file=rows["file"],
        image=rows["image"],
        frame=frame[complete],
        cycle=rows["K"][:, 0],
        time=time[complete],
        total=total,
        choices=choices,
        chosen=chosen,
        damage=damage,
        is_open_ended=bool(recording.damage) and int(complete.sum()) == total,
        notices=notices,
    )


def in_range(selection: TimePoints, reading: Reading) -> tuple[NDArray[np.bool_], list[Notice]]:
    """Say which time points lie in the frame range; refuse or announce any that are missing."""
    frame, total = selection.frame, selection.total
    start, stop = reading.frames or (0, None)
    if start >= total or (stop or 0) > total:
        raise InputError(
            f"--frames {reading.text('frames')} goes beyond the recording, which has "
            f"{counted(total, 'frame')}. Choose a range within 0:{total}."
        )
    keep = (frame >= start) & (frame < (stop or total))
    expected, found = (stop or total) - start, int(keep.sum())
    if found == expected and not (selection.is_open_ended and stop is None):
        return keep, []
    if found == expected:
        count = f"There may be more than the {counted(found, 'complete frame')} found."
    else:
        gaps = _gaps(frame[keep], start, stop or total)
        count = f"{found:,} of {expected:,} frames are complete; missing (from 0): {gaps}."
    problem = " ".join([*selection.damage, count])
    if not found:
        raise InputError(f"{problem} Choose other --frames.")
    if not reading.allow_incomplete:
        raise InputError(
            f"{problem} Restore the files, or use the complete frames with --allow-incomplete."
        )
    return keep, [Notice("frames_missing", f"{problem} Only the complete frames are used.")]


def _choose(
    name: str, value: int | None, default: int | None, choices: dict[str, int]
) -> int | None:
    if value is None:
        return default
    if value >= choices[name]:
        count = choices[name]
        there = f"only {name} 0" if count == 1 else f"{count} {name}s, numbered 0 to {count - 1}"
        hint = f" If they are interleaved, set --n-{name}s." * (name in ("channel", "plane"))
        raise InputError(f"There is no {name} {value}: the input has {there}.{hint * (count == 1)}")
    return value


def _frame_numbers(entries: Entries) -> tuple[Numbers, int]:
    """Number the time points through all cycles, and count them."""
    cycle = ranks(entries["K"])
    lengths = np.zeros(cycle.max() + 1, np.int64)
    np.maximum.at(lengths, cycle, entries["T"] + 1)
    return (np.cumsum(lengths) - lengths)[cycle] + entries["T"], int(lengths.sum())


def _gaps(frame: Numbers, start: int, stop: int) -> str:
    edges = np.concatenate([[start - 1], frame, [stop]])
    stretches = runs(np.diff(edges) > 1)[:-1]
    spans = ((edges[run.stop - 1] + 1, edges[run.stop] - 1) for run in stretches)
    return listing(str(low) if low == high else f"{low}–{high}" for low, high in spans)


def _damage_elsewhere(recording: Recording, absent: Entries) -> list[Notice]:
    damage = recording.images.damage(absent["file"])
    message = f"Another position or cycle is incomplete: {' '.join(damage)}"
    return [Notice("other_part_incomplete", message)] if damage else []


def _nothing_complete(damage: list[str]) -> InputError:
    problem = "No frame of this channel, position and cycle is complete."
    return InputError(" ".join([problem, *damage, "Restore the files, or choose another."]))
