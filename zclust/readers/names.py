"""What file names say: their order, and which channel, plane, position or cycle each holds."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.images import Numbers
from zclust.settings.reading import Reading
from zclust.wording import listing

# The word before a number says what it counts. K is the cycle; S, a part of one recording.
_WORDS = {
    "C": "c ch chn chan channel w wl wavelength cam camera color colour",
    "Z": "z zs pl plane zplane slice zslice layer depth",
    "P": "p s xy pos position site stage tile well fov roi region series scene",
    "K": "cycle trial rep repeat fish larva embryo mouse fly animal subject session day",
    "T": "t tp tm time timepoint frame frames vol volume",
    "S": "part file chunk block segment x @",
}
_AXIS_OF = {word: axis for axis, words in _WORDS.items() for word in words.split()}
_DIGITS = re.compile(r"([0-9]{1,18})")
_LETTERED_CHANNEL = re.compile(r"(?<![a-z])(?i:chan|channel|ch)_?([A-D])(?![a-z])")
_SUFFIX = re.compile(r"(\.ome)?\.\w{1,4}$", re.IGNORECASE)
_PREVIEW = re.compile(r"preview|thumb", re.IGNORECASE)


class Name(NamedTuple):
    """A file's stem as texts and the numbers between them."""

    pattern: tuple[str, ...]
    numbers: tuple[int, ...]


@dataclass
class Places:
    """Where each of some files belongs.

    Attributes
    ----------
    coordinates
        A number per file for each of the axes P, K, Z and C that varies.
    order
        Each file's rank along time.
    counter, counts
        Which number of the names counts time, and its value for each file, if one does.
    are_parts
        Whether the names call the files parts or times of one recording.
    is_arranged
        Whether the user's axis order was spent on the numbers in the names.
    """

    paths: list[Path]
    coordinates: dict[str, Numbers]
    order: Numbers
    counter: int | None = None
    counts: Numbers | None = None
    are_parts: bool = False
    is_arranged: bool = False
    channel_names: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def assumptions(self, reading: Reading) -> list[Notice]:
        """Return a notice of the axes that only the names give, and the user has not confirmed."""
        chosen = {"position": reading.position, "plane": reading.plane, "channel": reading.channel}
        found = [
            f"{self.coordinates[axis].max() + 1} {word}s"
            for axis, (word, choice) in zip("PZC", chosen.items(), strict=True)
            if axis in self.coordinates and choice is None
        ]
        if not found or self.is_arranged:
            return []
        message = (
            f"Only their names say that {listing(self.paths, 3)} are {' and '.join(found)} of one "
            "recording. If they are not, list just the files that belong together."
        )
        return [Notice("axes_from_names", message)]


class GroupedByName(list[Path]):
    """Files that zclust, and not the user, has listed as one recording."""


def stem(path: Path) -> str:
    """Return a file's name without its suffix, or `.ome` and its suffix."""
    return _SUFFIX.sub("", path.name) or path.name


def is_preview(path: Path) -> bool:
    """Say whether a name is that of a preview picture."""
    return bool(_PREVIEW.search(path.name))


def parse(text: str) -> Name:
    """Split a stem; `ChanB` counts as `ch2`."""
    pieces = _DIGITS.split(_LETTERED_CHANNEL.sub(lambda m: f"ch{ord(m[1]) - 64}", text))
    return Name(tuple(pieces[::2]), tuple(map(int, pieces[1::2])))


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """Sort files so that 2 comes before 10."""
    if len(paths := list(paths)) < 2:
        return paths
    from natsort import natsort_keygen

    key = natsort_keygen()
    folder_key = lru_cache(maxsize=1)(key)
    return sorted(paths, key=lambda path: (folder_key(path.parts[:-1]), key(stem(path).lower())))


def families(paths: Sequence[Path]) -> list[list[Path]]:
    """Group files whose names differ only in their numbers, keeping their order."""
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path, name in zip(paths, _parse_all(paths), strict=True):
        groups.setdefault(name.pattern, []).append(path)
    return list(groups.values())


def recordings_by_name(paths: Sequence[Path]) -> list[list[Path]]:
    """Group stacks whose names differ only in a channel, a plane or a part."""
    groups: dict[tuple[object, ...], list[Path]] = {}
    for path, name in zip(paths, _parse_all(paths), strict=True):
        roles = _roles(name.pattern)
        own = (n for n, role in zip(name.numbers, roles, strict=True) if role not in set("CZST"))
        groups.setdefault((name.pattern, *own), []).append(path)
    return list(groups.values())


def renumbered(path: Path, counter: int, value: int) -> Path:
    """Return a file's name with another value for one of its numbers; -1 is the last."""
    text = stem(path)
    pieces = _DIGITS.split(text)
    if len(pieces) < -2 * counter:
        return path.with_name(f"{text} (part {value})")
    place = 2 * counter + (counter >= 0)
    old = pieces[place]
    pieces[place] = str(value).zfill(len(old) * old.startswith("0"))
    return path.with_name("".join(pieces) + path.name[len(text) :])


def place_files(
    paths: list[Path], reading: Reading, *, listed: bool, are_frames: bool = False
) -> Places:
    """Place files by their names.

    Listed files keep their order along time, unless that looks like the work of a wildcard.
    """
    notices = []
    if listed and paths != (natural := in_natural_order(paths)):
        shuffled = are_frames and paths != natural[::-1]
        alphabetical = paths in (sorted(paths), sorted(paths, key=str))
        if (shuffled or alphabetical) and len(families(paths)) == 1:
            paths, how = natural, "are read in numerical order, not as they were listed"
        else:
            how = "are read in the order listed, which is not that of their names"
        notices.append(Notice("file_order", f"The files {how}: {listing(paths)}."))
    names = _parse_all(paths)
    roles = [_roles(name.pattern) for name in names]
    folders = {path.parent for path in paths}
    alike = len({name.pattern for name in names}) == 1
    places = Places(paths, {}, np.zeros(len(paths), int), notices=notices)
    if alike:
        numbers = np.array([name.numbers for name in names], np.int64).reshape(len(names), -1)
        roles = [_settle(places, list(roles[0]), numbers, reading, listed)] * len(paths)
        if len(folders) > 1:
            places.counter = places.counts = None
    for axis in "PKZC":
        keys = [_numbers_for(axis, *both) for both in zip(names, roles, strict=True)]
        if len(distinct := sorted(set(keys))) > 1:
            rank = {key: number for number, key in enumerate(distinct)}
            places.coordinates[axis] = np.array([rank[key] for key in keys])
            if axis == "C":
                places.channel_names = [f"number {key[0]}" if key else "" for key in distinct]
            if axis == "Z" and alike and not listed:
                places.notices += _skipped_planes([key[-1] for key in distinct])
    rests = [
        (path.parent if len(folders) > 1 else None, name.pattern, _numbers_for("TS?", name, role))
        for path, name, role in zip(paths, names, roles, strict=True)
    ]
    in_order = dict.fromkeys(rests if listed else sorted(rests))
    rank_of = {rest: number for number, rest in enumerate(in_order)}
    places.order = np.array([rank_of[rest] for rest in rests])
    _check_distinct(places)
    return places


def _numbers_for(axes: str, name: Name, roles: str) -> tuple[int, ...]:
    return tuple(n for n, role in zip(name.numbers, roles, strict=True) if role in axes)


def _settle(
    places: Places, roles: list[str], numbers: Numbers, reading: Reading, listed: bool
) -> str:
    """Find the number that counts time, and give the other unlabelled ones a meaning."""
    varying = [i for i in range(len(roles)) if np.ptp(numbers[:, i]) > 0]
    free = [i for i in varying if roles[i] in "TS?"]
    combinations = len(np.unique(numbers[:, free], axis=0)) if free else 1
    counters = [i for i in free if len(np.unique(numbers[:, i])) == combinations]
    if free and not counters:
        taken = {"Y", "X", *(roles[i] for i in varying if i not in free)}
        spare = [axis for axis in reading.axes or "" if axis not in taken]
        if len(spare) == len(free) and "T" in spare:
            for i, axis in zip(free, spare, strict=True):
                roles[i] = axis
            counters, places.is_arranged = [free[spare.index("T")]], True
        elif reading.cycle is not None and len(free) == 2:
            roles[free[0]], counters = "K", [free[1]]
        elif not (reading.axes == "TYX" or reading.n_planes or reading.n_channels):
            found = f"The file names ({listing(places.paths, 3)}) have {len(free)} running numbers"
            advice = (
                "Say what they count with --axes, such as TZYX for time and then plane; --cycle "
                "takes the first for a cycle, and --axes TYX reads all the files as time."
            )
            if not listed:
                raise InputError(f"{found}, and do not say which is time. {advice}")
            message = f"{found}, and all are read as time. {advice}"
            places.notices.append(Notice("names_ambiguous", message))
    if counters:
        counter = next((i for i in counters if roles[i] in "TS"), counters[0])
        places.counter, places.counts = counter - len(roles), numbers[:, counter]
        places.are_parts = roles[counter] in "TS"
    return "".join(roles)


def _skipped_planes(numbers: list[int]) -> list[Notice]:
    if len(set(np.diff(numbers))) == 1:
        return []
    message = f"The planes are numbered {listing(numbers, 12)}, so some may be missing."
    return [Notice("planes_uneven", message)]


def _check_distinct(places: Places) -> None:
    seen: dict[tuple[int, ...], Path] = {}
    columns = (column.tolist() for column in (places.order, *places.coordinates.values()))
    for path, *place in zip(places.paths, *columns, strict=True):
        if (other := seen.setdefault(tuple(place), path)) is not path:
            raise InputError(
                f"{other.name} and {path.name} have the same numbers, so one is probably a copy. "
                "Move it away, or list the files to read."
            )


def _parse_all(paths: Sequence[Path]) -> list[Name]:
    """Parse names, numbering the first part where cameras leave it bare: a, a_X2 or a, a@0001."""
    stems = [stem(path) for path in paths]
    firsts = {}
    for text in stems:
        if later := re.fullmatch(r"(.+)(_X|@)[0-9]+", text):
            firsts[later[1]] = later[1] + ("_X1" if later[2] == "_X" else "@0")
    return [parse(firsts.get(text, text)) for text in stems]


@lru_cache(maxsize=64)
def _roles(pattern: tuple[str, ...]) -> str:
    """Return the axis that each number counts, or `?`."""
    roles = ""
    for text in pattern[:-1]:
        word = re.search(r"(@|[A-Z]?[a-z]+|[A-Z]+)([ _.=-]*)$", text)
        # A lone letter labels a number only if it touches it.
        labels = word and (len(word[1]) > 1 or not word[2])
        whole = re.search(r"[A-Za-z]*(?=[ _.=-]*$)", text)
        candidates = (whole[0], word[1]) if word and whole and labels else ()
        roles += next((_AXIS_OF[c.lower()] for c in candidates if c.lower() in _AXIS_OF), "?")
    return roles
