"""Turn inputs into recordings, each with a result folder of its own."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from zclust.batch.ledger import owner
from zclust.errors import ZclustError
from zclust.readers import GroupedByName, find_recordings

TABLE = "batch.csv"

Recording = tuple[Path, ...]


@dataclass(frozen=True)
class Job:
    """One recording, and where its result goes."""

    paths: Recording
    folder: Path

    @property
    def source(self) -> Path | list[Path]:
        """What to open."""
        return self.paths[0] if len(self.paths) == 1 else GroupedByName(self.paths)


def plan_jobs(inputs: Iterable[Path], output: Path) -> list[Job]:
    """Name a folder for each recording. A folder that one has had before stays its own."""
    output = output.resolve()
    found = (each for path in inputs for each in _recordings(_absolute(path), output))
    names = {recording: _names(recording) for recording in found}
    wanted = Counter(_folded(name) for candidates in names.values() for name in set(candidates))
    wanted[TABLE] += 1
    jobs = []
    for recording, candidates in names.items():
        owners = {name: owner(output / name) for name in candidates}
        own = [name for name in candidates if owners[name] == list(map(str, recording))]
        free = [name for name in candidates if not owners[name] and wanted[_folded(name)] == 1]
        jobs.append(Job(recording, output / [*own, *free, candidates[-1]][0]))
    return jobs


def _absolute(path: Path) -> Path:
    """Resolve all but a link to a file, whose own name is the one that the user knows."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _recordings(path: Path, output: Path) -> Iterator[Recording]:
    try:
        found = find_recordings(path) if path.is_dir() else []
    except (ZclustError, OSError):
        found = []  # opening it will say what is wrong
    recordings = [tuple(each) if isinstance(each, list) else (each,) for each in found]
    if not path.is_relative_to(output):
        recordings = [each for each in recordings if not each[0].is_relative_to(output)]
    whole = len(recordings) == len(found) == 1 and not recordings[0][0].is_dir()
    whole = whole and recordings[0][0].parent == path
    yield from [(path,)] if whole or not recordings else recordings


def _names(recording: Recording) -> list[str]:
    path = recording[0]
    stem = path.name if path.is_dir() else re.sub(r"\.ome$", "", path.stem, flags=re.IGNORECASE)
    stem = stem.rstrip(". ") or "recording"  # Windows drops these, and ".." is no name
    digest = hashlib.sha256(str(path).encode("utf-8", "replace")).hexdigest()[:8]
    return [stem, f"{path.parent.name}_{stem}", f"{stem}_{digest}"]


def _folded(name: str) -> str:
    """Return a name as the file systems of Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).casefold()
