"""What a result records of where it came from."""

import hashlib
import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

from zclust.errors import InputError
from zclust.imaging.movie import Movie
from zclust.readers.traces import CellTraces
from zclust.result import Source

LIBRARIES = ("zclust", "numpy", "scipy", "dask", "tifffile", "scikit-image")
SAMPLED_BYTES = 2**22
PIECE = 2**14


def source_of(movie: Movie | CellTraces) -> Source:
    """Return the identity of a movie or a table."""
    paths = tuple(map(str, movie.paths))
    return Source(movie.name, movie.description, paths, fingerprint(movie.files))


def fingerprint(files: Iterable[Path]) -> str:
    """Return a digest of the files' names and sizes, and of up to 4 MB spread through them."""
    paths = files_in(files)
    if not paths:
        return ""
    digest = hashlib.sha256()
    pieces = SAMPLED_BYTES // PIECE
    try:
        for index, path in enumerate(paths):
            size = path.stat().st_size
            digest.update(f"{path.name}\0{size}\0".encode("utf-8", "replace"))
            count = (index + 1) * pieces // len(paths) - index * pieces // len(paths)
            if count:
                with path.open("rb") as file:
                    for start in range(size, 0, -max(size // count, PIECE)):
                        file.seek(max(start - PIECE, 0))
                        digest.update(file.read(PIECE))
    except OSError as error:
        raise InputError(f"The movie cannot be read: {error}. Open it again.") from None
    return digest.hexdigest()


def files_in(paths: Iterable[Path]) -> list[Path]:
    """Return the files, with any folder (a Zarr store) replaced by the files in it."""
    parts = (sorted(path.rglob("*")) if path.is_dir() else [path] for path in paths)
    return [part for group in parts for part in group if len(group) == 1 or part.is_file()]


@cache
def versions() -> dict[str, str]:
    """Return the versions of the code that computes a result."""
    return {**{name: version(name) for name in LIBRARIES}, "python": platform.python_version()}
