"""Open recordings lazily."""

from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.imaging.movie import Movie
from zclust.reading import Reading

SUFFIXES = (".tif", ".tiff", ".btf")


def open_movie(source: Any, **options: Any) -> Movie:
    """Open a TIFF file or an array."""
    if isinstance(source, Movie):
        return source
    reading = Reading(**options)
    paths: tuple[Path, ...] = ()
    if isinstance(source, str | Path):
        paths = (Path(source).absolute(),)
        source = read_image(paths[0])
    if source.ndim < 3:
        raise InputError("This is a single picture, not a movie.")
    step = max(1, 2**23 // (source[0].size * source.dtype.itemsize))
    data = da.asarray(source).rechunk((step, *source.shape[1:]))
    return Movie(
        data,
        frame_interval=reading.frame_interval,
        pixel_size=reading.pixel_size,
        name=paths[0].stem if paths else "array",
        paths=paths,
        files=paths,
        description=f"{len(data)} frames; channel 0, all planes, position 0.",
        choices={"channel": 1, "plane": data.shape[1] if data.ndim == 4 else 1, "position": 1},
        reading=reading,
    )


def read_image(path: str | Path) -> NDArray[Any]:
    """Read a still image."""
    import tifffile

    try:
        return np.asarray(tifffile.imread(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a TIFF: {error}") from None


def is_readable(path: str | Path) -> bool:
    """Say whether a path looks like a recording."""
    return Path(path).suffix.lower() in SUFFIXES


def find_recordings(folder: str | Path) -> list[Path | list[Path]]:
    """Return the separate recordings in a folder."""
    return [path for path in sorted(Path(folder).iterdir()) if is_readable(path)]
