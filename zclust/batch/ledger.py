"""The note in each result folder of which input it is for, and whether it is finished."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from zclust.export.atomic import explained, replacing
from zclust.export.settings_file import stored
from zclust.imaging.movie import Movie
from zclust.pipeline.provenance import files_in, fingerprint
from zclust.readers.traces import CellTraces
from zclust.responses.saved_types import types_file
from zclust.settings import Settings

LEDGER = "batch.json"


def request_digest(opened: Movie | CellTraces, settings: Settings, figure_format: str) -> str:
    """Return a digest of everything that decides a recording's outputs."""
    others = settings.files()
    # Outlines may be a folder, or a part of a file as large as the movie.
    outlines = [outlines_file(others.pop("rois"))] if "rois" in others else []
    files = files_in([*opened.files, *filter(Path.exists, outlines)])
    others |= {"types": types_file(settings.types)} if settings.types else {}
    # The fingerprint only samples a large file, so the time of its last change counts too.
    changed = [path.stat().st_mtime_ns for path in files]
    extras = _digest(others.values())
    facts = [fingerprint(files), changed, stored(settings), extras, figure_format]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def outlines_file(path: Path) -> Path:
    """Return the file or folder that ``--rois`` names, which may go on to a part of an NWB file."""
    return next((parent for parent in path.parents if parent.is_file()), path)


def owner(folder: Path) -> list[str] | None:
    """Return the paths of the input that a folder was given to."""
    paths = _read(folder / LEDGER).get("input")
    return paths if isinstance(paths, list) else None


def record(folder: Path, paths: Iterable[Path], request: str | None = None) -> None:
    """Give a folder to an input and, with a request, vouch for the result that it holds."""
    entry: dict[str, Any] = {"input": [str(path) for path in paths]}
    if request is not None:
        entry |= {"request": request, "result": _result_digest(folder)}
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / LEDGER) as temporary:
        temporary.write_text(json.dumps(entry, indent=2), "utf-8")


def is_finished(folder: Path, request: str) -> bool:
    """Say whether a folder holds the whole result of this very request."""
    entry = _read(folder / LEDGER)
    return (
        entry.get("request") == request
        and all((folder / name).is_file() for name in summary_in(folder).get("files", [""]))
        and entry.get("result") == _result_digest(folder)
    )


def summary_in(folder: Path) -> dict[str, Any]:
    """Return a folder's summary, or nothing."""
    return _read(folder / "summary.json")


def _result_digest(folder: Path) -> str:
    return _digest([folder / "summary.json", folder / "settings.toml", folder / "labels.tif"])


def _digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes() if path.is_file() else b"")
    return digest.hexdigest()


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
