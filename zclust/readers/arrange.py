"""Decide which stored axis is time, which planes and which channels."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.recording import WORDS, Recording, make_entries
from zclust.settings.reading import Reading
from zclust.wording import counted

_MEANINGS = {"T": "T", "Z": "Z", "C": "C", "S": "C", "P": "P", "R": "P"}


def name_axes(
    source: str, shape: Sequence[int], labels: str, reading: Reading
) -> tuple[dict[str, int], list[Notice]]:
    """Return the sizes by axis of what precedes Y and X, guessing where a label says nothing."""
    known = [_MEANINGS.get(label, "") for label in labels]
    known = [axis if known.index(axis) == place else "" for place, axis in enumerate(known)]
    unknown = [place for place, axis in enumerate(known) if not axis and shape[place] > 1]
    spare = [axis for axis in "TZCP" if axis not in known]
    settled = bool(reading.axes or reading.n_channels or reading.n_planes)
    found = f"{source} has axes of {' × '.join(map(str, shape))} images"
    if len(unknown) > (len(spare) if settled else min(2, len(spare))):
        raise InputError(
            f"{found}, and does not say which is which. Name them with --axes, such as "
            f"--axes {'PTZC'[-len(shape) :]}YX."
        )
    for place in unknown:
        known[place] = spare.pop(0)
    for place, axis in enumerate(known):
        if not axis and spare:
            known[place] = spare.pop()
    sizes = {axis: size for axis, size in zip(known, shape, strict=True) if axis}
    guessed = [known[place] for place in unknown if known[place] != "T"]
    if settled or not guessed:
        return sizes, []
    other = "".join(sizes).translate(str.maketrans("ZC", "CZ")) + "YX"
    message = (
        f"{found}, and does not say which is which. They are read as {''.join(sizes)}YX, with "
        f"{sizes[guessed[0]]} {WORDS[guessed[0]]}s; if that is wrong, set --axes, such as {other}."
    )
    return sizes, [Notice("axes_guessed", message)]


def arrange(recording: Recording, reading: Reading) -> Recording:
    """Apply the user's axis order and interleaving, or else make sure that there is a time axis."""
    if reading.n_channels or reading.n_planes:
        return _deinterleave(recording, reading)
    if reading.axes and not recording.is_arranged:
        sizes = stored_sizes(recording, reading.axes)
        return _relabel(recording, dict(zip(reading.axes[:-2], sizes, strict=True)))
    return recording if reading.axes else with_time_axis(recording)


def stored_sizes(recording: Recording, axes: str) -> list[int]:
    """Return the stored sizes before Y and X, one for each that the user has named."""
    sizes = [recording.size(axis) for axis in recording.order]
    long = [size for size in sizes if size > 1] or [1]
    for candidate in (sizes, long):
        if len(candidate) == len(axes) - 2:
            return candidate
    raise InputError(
        f"--axes {axes} names {len(axes)} axes, but the input has {len(long) + 2}: "
        f"{' × '.join(map(str, long))} images of rows and columns. Name that many, or give the "
        "interleaving with --n-channels and --n-planes."
    )


def with_time_axis(recording: Recording) -> Recording:
    """Read planes, channels or positions as time where there is no other time axis."""
    long = [axis for axis in "ZCP" if recording.size(axis) > 1]
    if not recording.labels_are_loose or recording.size("T") > 1 or not long:
        return recording
    axis, entries = long[0], recording.entries.copy()
    entries["T"], entries[axis] = entries[axis], 0
    message = (
        f"The file has no time axis, so its {recording.size(axis):,} {WORDS[axis]}s are read as "
        "time points. If they are not, this is a still image and cannot be analysed."
    )
    return replace(
        recording,
        entries=entries,
        order=recording.order.replace("T", "").replace(axis, "T"),
        plane_spacing=None,
        channel_names=() if axis == "C" else recording.channel_names,
        position=0 if axis == "P" else recording.position,
        remarks=[*recording.remarks, f"The axis labelled {axis} is read as time."],
        notices=[*recording.notices, Notice("axis_read_as_time", message)],
    )


def _deinterleave(recording: Recording, reading: Reading) -> Recording:
    """Deal the images, in their stored order, into the channels and planes that the user gives."""
    before = with_time_axis(recording)
    counts = {
        "Z": reading.n_planes or before.size("Z"),
        "C": reading.n_channels or before.size("C"),
    }
    order = (reading.axes or "").replace("Y", "").replace("X", "")
    if not order:
        if all(before.size(axis) == count for axis, count in counts.items()):
            return before
        order = "P" * ("P" in before.order) + "TZC"
    for axis, count in counts.items():
        if count > 1 and axis not in order:
            raise InputError(
                f"--axes {reading.axes} has no {axis} for the {count} {WORDS[axis]}s. Add it."
            )
    counts["P"] = before.size("P") if "P" in before.order else 1
    if counts["P"] > 1 and "P" not in order:
        raise InputError(f"--axes {reading.axes} has no P for the {counts['P']} positions. Add it.")
    apart = [axis for axis in "ZC" if axis not in before.order and before.size(axis) > 1]
    group = math.prod(counts[axis] for axis in order if axis != "T" and axis not in apart)
    total = math.prod(before.size(axis) for axis in before.order)
    misfit = (
        f"{counted(total, 'image')} cannot be divided into {counted(counts['C'], 'channel')} and "
        f"{counted(counts['Z'], 'plane')}. Check --n-channels and --n-planes."
    )
    if total < group or (total % group and order[0] != "T"):
        raise InputError(misfit)
    counts["T"] = -(-total // group)
    after = _relabel(before, {axis: counts[axis] for axis in order if axis not in apart})
    after.notices = [notice for notice in after.notices if notice.code != "axis_read_as_time"]
    after.remarks = [remark for remark in after.remarks if "is read as time" not in remark]
    after.plane_spacing = recording.plane_spacing
    if total % group:
        after.damage = [*after.damage, misfit]
    factor = group / (total // before.size("T"))
    if before.interval and factor != 1 and order[0] == "T":
        after.interval = before.interval * factor
        message = (
            f"The file's interval of {before.interval:.6g} s is multiplied by {factor:g} for the "
            "layout that you gave. If it was already per time point, set --frame-interval."
        )
        if not reading.frame_interval and np.isnan(after.entries["time"]).all():
            after.notices.append(Notice("interval_scaled", message))
    return after


def _relabel(recording: Recording, sizes: dict[str, int]) -> Recording:
    """Give the stored sequence of images other axes."""
    old = recording.entries
    place = np.zeros(len(old), np.int64)
    for axis in recording.order:
        place = place * recording.size(axis) + old[axis]
    columns = {name: old[name] for name in ("file", "image", "time", *"PKTZC")}
    columns = {name: column for name, column in columns.items() if name not in set(recording.order)}
    coordinates = np.unravel_index(place, tuple(sizes.values()))
    columns.update(zip(sizes, coordinates, strict=True))
    after = replace(recording, entries=make_entries(**columns), order="".join(sizes))
    if not np.array_equal(after.entries["C"], old["C"]):
        after.channel_names = ()
    if "P" in recording.order:
        after.position = 0
    return after
