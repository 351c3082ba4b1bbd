"""Turn inputs into recordings, each with a result folder of its own."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from natsort import natsorted

from zclust.batch.ledger import owner
from zclust.errors import ZclustError
from zclust.paths import Listings, folded_name, is_hidden
from zclust.readers import GroupedByName, find_recordings
from zclust.readers.traces import content_of
from zclust.settings import Settings

TABLE = "batch.csv"

# Windows takes these names for devices, with any suffix.
_DEVICE = re.compile(r"^(con|prn|aux|nul|com[0-9]|lpt[0-9])(?= *(\.|$))", re.IGNORECASE)
_LONGEST = 255  # bytes in a name

Recording = tuple[Path, ...]


@dataclass(frozen=True)
class Job:
    """One recording, where its result goes, and any settings in place of the batch's."""

    paths: Recording
    folder: Path
    settings: Settings | None = None

    @property
    def source(self) -> Path | list[Path]:
        """What to open."""
        return self.paths[0] if len(self.paths) == 1 else GroupedByName(self.paths)

    def holds_traces(self, settings: Settings) -> bool:
        """Say whether it is to be read as a table of traces, and not as a movie."""
        content = content_of(self.paths[0], settings) if len(self.paths) == 1 else None
        return content in ("traces", "table", "stimulus")


def plan_jobs(inputs: Iterable[Path], output: Path) -> list[Job]:
    """Find the recordings among some files and folders, and name a folder for each."""
    output = output.resolve()
    paths = map(Listings().spelling, map(absolute, inputs))
    return name_jobs((each for path in paths for each in recordings_in(path, output)), output)


def name_jobs(
    recordings: Iterable[Recording], output: Path, reserved: Iterable[str] = ()
) -> list[Job]:
    """Name a folder for each distinct recording. A folder that one has had before stays its own."""
    names = {recording: _names(recording) for recording in recordings}
    wanted = Counter(folded_name(name) for candidates in names.values() for name in set(candidates))
    wanted.update([TABLE, *reserved])
    jobs = []
    for recording, candidates in names.items():
        owners = {name: owner(output / name) for name in candidates}
        own = [name for name in candidates if owners[name] == list(map(str, recording))]
        free = [name for name in candidates if not owners[name] and wanted[folded_name(name)] == 1]
        jobs.append(Job(recording, output / [*own, *free, candidates[-1]][0]))
    return jobs


def absolute(path: Path) -> Path:
    """Resolve all but a link to a file, whose own name is the one that the user knows."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def recordings_in(path: Path, output: Path) -> Iterator[Recording]:
    """Yield the recordings that a file or folder holds, leaving out what lies in ``output``."""
    try:
        found = _found_in(path) if path.is_dir() else []
    except (ZclustError, OSError):
        found = []  # opening it will say what is wrong
    recordings = [tuple(each) if isinstance(each, list) else (each,) for each in found]
    if not path.is_relative_to(output):
        recordings = [each for each in recordings if not each[0].is_relative_to(output)]
    whole = len(recordings) == len(found) == 1 and not recordings[0][0].is_dir()
    whole = whole and recordings[0][0].parent == path
    yield from [(path,)] if whole or not recordings else recordings


def _found_in(folder: Path) -> list[Path | list[Path]]:
    """Return a folder's movies or, if it has none, its tables of traces."""
    if content_of(folder) == "traces":
        return []
    inside = (path for path in natsorted(folder.iterdir()) if not is_hidden(path.name))
    return find_recordings(folder) or [path for path in inside if content_of(path) == "traces"]


def _names(recording: Recording) -> list[str]:
    """Return the names that a recording's folder may have, best first. The last is unique."""
    path = recording[0]
    stem = path.name if path.is_dir() else re.sub(r"\.ome$", "", path.stem, flags=re.IGNORECASE)
    stem = stem.rstrip(". ") or "recording"  # Windows drops these, and ".." is no name
    stem = _DEVICE.sub(r"\1_", stem)
    digest = hashlib.sha256(str(path).encode("utf-8", "replace")).hexdigest()[:8]
    plain = [stem, f"{path.parent.name}_{stem}"]
    short = os.fsencode(stem)[: _LONGEST - 9].decode("utf-8", "ignore")
    return [*(name for name in plain if len(os.fsencode(name)) <= _LONGEST), f"{short}_{digest}"]
