"""Where Prairie View's stage and focus were in each cycle: positions, and the order of planes."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from zclust.errors import Notice
from zclust.readers.images import Numbers
from zclust.readers.markup import decimal, whole
from zclust.readers.recording import Recording, positive
from zclust.settings.reading import Reading

# In micrometres. A stage returns to within the first; up to the second is a drift correction.
_REPEATABILITY = 1.0
_SAME_POSITION = 5.0


class Visit(NamedTuple):
    """The stage's place during a cycle, and the depth of each plane as taken. NaN if unknown."""

    x: float
    y: float
    depths: list[float]
    is_bidirectional: bool = False


def visit_of_sequence(root: Element, sequence: Element, planes: list[Element]) -> Visit:
    """Return the visit of an XML sequence, whose frames list only what they do not inherit."""
    inherited = _motors(root) | _motors(sequence)
    states = [inherited | _motors(frame) for frame in planes]

    def along(axis: str, state: dict[tuple[str, str], float]) -> float:
        values = [value for (name, _), value in state.items() if name == axis]
        return sum(values) if values else np.nan

    return Visit(
        along("XAxis", states[0]),
        along("YAxis", states[0]),
        [along("ZAxis", state) for state in states],
        sequence.get("bidirectionalZ", "").lower() == "true",
    )


def _motors(holder: Element) -> dict[tuple[str, str], float]:
    """Return the place of each motor and piezo of each axis, from version 5.2 on or before."""
    found = {}
    for axis in holder.iterfind("PVStateShard/PVStateValue[@key='positionCurrent']/*"):
        for motor in axis:
            found[axis.get("index", ""), motor.get("subindex", "")] = decimal(motor.get("value"))
    for key in holder.iterfind("PVStateShard/Key"):
        name, _, axis_name = key.get("key", "").partition("_")
        if name == "positionCurrent":
            for number, value in enumerate(key.get("value", "").split(",")):
                found[axis_name, str(number)] = decimal(value)
    return found


def visit_of_image(image: Element) -> Visit:
    """Return the visit of an OME image."""
    planes = {whole(one, "TheZ", 0): one for one in reversed(image.findall(".//{*}Plane"))}
    ordered = [planes[z] for z in sorted(planes)] or [Element("Plane")]
    x, y = (decimal(ordered[0].get(f"Position{axis}")) for axis in "XY")
    return Visit(x, y, [decimal(plane.get("PositionZ")) for plane in ordered])


def number_positions(visits: list[Visit]) -> Numbers:
    """Number the places in the order of their first visits."""
    latest: list[Visit] = []
    numbers = []
    for visit in visits:
        near = (n for n, other in enumerate(latest) if _distance(visit, other) <= _SAME_POSITION)
        numbers.append(number := next(near, len(latest)))
        latest[number : number + 1] = [visit]
    return np.array(numbers)


def _distance(visit: Visit, earlier: Visit) -> float:
    # A return sweep begins where the other ended.
    depth = min(abs(visit.depths[0] - earlier.depths[end]) for end in (0, -1))
    return float(np.nanmax([0, abs(visit.x - earlier.x), abs(visit.y - earlier.y), depth]))


def place_cycles(
    recording: Recording, visits: list[Visit], file: int, reading: Reading
) -> Recording:
    """Deal the cycles among their positions, and put the planes of return sweeps in order."""
    entries, positions = recording.entries, number_positions(visits)
    cycle = entries["K"].copy()
    planes = np.zeros(len(visits), int)
    np.maximum.at(planes, cycle, entries["Z"] + 1)
    within, mirror = np.zeros(len(visits), int), np.zeros(len(visits), int)
    for position in np.unique(positions):
        members = np.flatnonzero(positions == position)
        within[members] = np.arange(len(members))
        for count, member in enumerate(members):
            if _runs_backwards(visits[member], visits[members[0]], count):
                mirror[member] = max(planes[member], planes[members[0]])
    entries["Z"] = np.where(mirror[cycle], mirror[cycle] - 1 - entries["Z"], entries["Z"])

    if reading.position is None and isinstance(reading.cycle, int) and recording.size("T") > 1:
        # A cycle that is a movie in itself is known by its number in the whole series.
        used = [visits[min(reading.cycle, len(visits) - 1)]]
    else:
        entries["P"], entries["K"] = positions[cycle], within[cycle]
        recording.position = int(entries["P"][entries["file"] == file].max(initial=0))
        chosen = recording.position if reading.position is None else reading.position
        used = [visits[member] for member in np.flatnonzero(positions == chosen)] or visits
    gaps = np.abs(np.diff(used[0].depths))
    # The setting for Z is a filler of 1 unless the stack used it, so the depths come first.
    if (gaps > 0).any():
        is_even = np.allclose(gaps, gaps.mean(), rtol=0.05)
        recording.plane_spacing = positive(gaps.mean()) if is_even else None
    if (moved := max(_distance(visit, used[0]) for visit in used)) > _REPEATABILITY:
        message = (
            f"The stage or the focus moved by up to {moved:.3g} µm between cycles that are read as "
            "one position. Check that they show the same field."
        )
        recording.notices.append(Notice("stage_moved", message))
    return recording


def _runs_backwards(visit: Visit, first: Visit, count: int) -> bool:
    trend = (visit.depths[-1] - visit.depths[0]) * (first.depths[-1] - first.depths[0])
    return trend < 0 if abs(trend) > 0 else visit.is_bidirectional and count % 2 == 1
