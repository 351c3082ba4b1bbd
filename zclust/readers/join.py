"""Join the stacks of several files along the axes that their names give."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.arrange import arrange, with_time_axis
from zclust.readers.images import JoinedImages, Numbers
from zclust.readers.names import Places, renumbered
from zclust.readers.recording import Recording, check_count, ranks
from zclust.settings.reading import Reading
from zclust.wording import are, counted, listing


def join(
    units: Sequence[Recording], places: Places, reading: Reading, *, listed: bool
) -> Recording:
    """Join recordings, one for each of the placed files."""
    per_file = not (places.is_arranged or reading.n_channels or reading.n_planes)
    per_file &= bool(reading.axes and reading.axes.endswith("YX"))
    units = [arrange(unit, reading) if per_file else with_time_axis(unit) for unit in units]
    _check_alike(units, places)
    first, coordinates, order = units[0], dict(places.coordinates), places.order
    notices = [*places.notices, *(notice for unit in units for notice in unit.notices)]
    damage = [sentence for unit in units for sentence in unit.damage]
    remarks = [remark for unit in units for remark in unit.remarks]
    notices += places.assumptions(reading)
    if "K" not in coordinates and order.any():
        apart = not listed and first.is_acquisition
        if apart or (isinstance(reading.cycle, int) and not places.are_parts):
            coordinates["K"], order = order, order * 0
    if listed and reading.cycle is None and "K" in coordinates and first.size("K") == 1:
        # Listing trials is asking for them one after another.
        order = ranks(coordinates.pop("K") * len(units) + order)
    if order.any() and not listed and reading.cycle is None:
        advice = "open one of them" if places.are_parts else "choose one with --cycle"
        message = (
            f"The numbered stacks {listing(places.paths, 3)} are joined along time. If they are "
            f"separate recordings, {advice}, or give the files to zclust batch."
        )
        notices.append(Notice("files_joined", message))
    elif order.any() and listed and first.is_acquisition and reading.cycle is None:
        message = (
            f"{listing(places.paths, 3)} are separate acquisitions, and are joined along time "
            "because they were listed together. To analyse each, use zclust batch."
        )
        notices.append(Notice("files_joined", message))
    lengths = np.array([unit.size("T") for unit in units])
    check_count(sum(len(unit.entries) for unit in units))
    starts, lost = _starts(lengths, order, coordinates, None if listed else places)
    if order.any():
        remarks.append(f"Joined along time: {_span(places, order)}.")
        gaps = _lost_parts(places, lengths) if listed else lost
        if gaps and listed:
            message = f"The numbering of the listed files skips {listing(gaps)}."
            notices.append(Notice("numbering_skips", message))
        elif gaps:
            damage.append(are(gaps, "missing"))
    shared = all(unit.images is first.images for unit in units)
    joined = JoinedImages([unit.images for unit in units[: 1 if shared else None]])
    parts = [unit.entries.copy() for unit in units]
    sizes = {axis: max(unit.size(axis) for unit in units) for axis in coordinates}
    for number, part in enumerate(parts):
        part["T"] += starts[number]
        part["file"] += 0 if shared else joined.firsts[number]
        for axis, place in coordinates.items():
            part[axis] += place[number] * sizes[axis]
    measures = {
        name: _agreed(units, name, notices)
        for name in ("interval", "pixel_size", "plane_spacing", "rescale")
    }
    inner = "".join(axis for axis in first.order if axis != "T" and first.size(axis) > 1)
    names_channels = "C" in coordinates and sizes["C"] == 1
    return replace(
        first,
        images=first.images if shared else joined,
        entries=np.concatenate(parts),
        order="T" + inner,
        channel_names=places.channel_names if names_channels else first.channel_names,
        name=None,
        labels_are_loose=False,
        is_arranged=first.is_arranged or per_file or places.is_arranged,
        damage=damage,
        remarks=remarks,
        notices=notices,
        **measures,
    )


def _check_alike(units: Sequence[Recording], places: Places) -> None:
    def layout(unit: Recording) -> str:
        return f"{counted(unit.size('Z'), 'plane')} and {counted(unit.size('C'), 'channel')}"

    for unit, path in zip(units, places.paths, strict=True):
        if layout(unit) != layout(units[0]):
            raise InputError(
                f"{path.name} has {layout(unit)}, but {places.paths[0].name} has "
                f"{layout(units[0])}, so they are not one recording. Open them one at a time."
            )
        if unit.rescale != units[0].rescale:
            raise InputError(f"{path.name} is calibrated unlike the others. Open it on its own.")


def _starts(
    lengths: Numbers, order: Numbers, coordinates: dict[str, Numbers], places: Places | None
) -> tuple[Numbers, list[str]]:
    """Return the time point at which each file begins, and the names of lost parts."""
    starts, lost = np.zeros(len(lengths), np.int64), []
    series = coordinates.get("P", 0) * len(lengths) + coordinates.get("K", order * 0)
    for members in (np.flatnonzero(series == one) for one in np.unique(series)):
        _, firsts, part = np.unique(order[members], return_index=True, return_inverse=True)
        spans = np.zeros(len(firsts), np.int64)
        np.maximum.at(spans, part, lengths[members])
        if places and places.counts is not None and places.counter is not None:
            counts = places.counts[members[firsts]]
            for place, numbers in _skipped(counts, spans).items():
                path = places.paths[members[firsts[place]]]
                lost += [renumbered(path, places.counter, number).name for number in numbers]
                spans[place] *= 1 + len(numbers)
        starts[members] = (np.cumsum(spans) - spans)[part]
    return starts, lost


def _lost_parts(places: Places, lengths: Numbers) -> list[str]:
    if places.counts is None:
        return []
    counts, firsts = np.unique(places.counts, return_index=True)
    return [str(n) for numbers in _skipped(counts, lengths[firsts]).values() for n in numbers]


def _skipped(counts: Numbers, lengths: Numbers) -> dict[int, range]:
    """Return the part numbers that are absent after each part."""
    steps = np.diff(counts)
    if not len(steps) or steps.min() < 1 or np.array_equal(steps, lengths[:-1]):
        return {}  # suite2p numbers its parts by their first frames.
    step = int(lengths[0]) if not (steps % lengths[0]).any() and lengths[0] > 9 else 1
    if (counts[-1] - counts[0]) // step >= 3 * len(counts):
        return {}  # Dates or labels, not a count.
    return {
        int(place): range(counts[place] + step, counts[place + 1], step)
        for place in np.flatnonzero(steps > step)
    }


def _span(places: Places, order: Numbers) -> str:
    firsts = np.unique(order, return_index=True)[1]
    names = [places.paths[number].name for number in firsts]
    return ", ".join(names if len(names) <= 3 else [*names[:2], "…", names[-1]])


def _agreed(units: Sequence[Recording], name: str, notices: list[Notice]) -> Any:
    """Return a measure if the files that give it agree."""
    values = [value for unit in units if (value := getattr(unit, name)) is not None]
    if not values or np.allclose(values, values[0], rtol=0.005, atol=0):
        return values[0] if values else None
    option = {"interval": "frame_interval"}.get(name, name)
    message = (
        f"The files disagree on the {option.replace('_', ' ')} "
        f"({listing(dict.fromkeys(values))}), so it is left unknown. Check that they belong "
        f"together, and set --{option.replace('_', '-')}."
    )
    notices.append(Notice("files_disagree", message))
    return None
