"""Open recordings lazily, exactly or not at all.

A reader turns files into a :class:`~zclust.readers.recording.Recording`, a table of where
each image lies. `assemble` then applies the user's options, checks the table against the bytes on
disk, and builds the dask array. `formats.READERS` lists the readers by suffix, and
`tiff.collect.READERS` the vendors of TIFF.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from zclust.errors import InputError, Notice
from zclust.imaging.movie import Movie
from zclust.paths import Listings, with_home
from zclust.readers.arrays import array_recording, axis_letters
from zclust.readers.assemble import assemble
from zclust.readers.formats import SUFFIXES, find_recordings, is_readable, read_paths
from zclust.readers.names import GroupedByName, stem
from zclust.readers.still import read_image
from zclust.settings import Settings
from zclust.settings.reading import Reading
from zclust.wording import listing

__all__ = [
    "SUFFIXES",
    "GroupedByName",
    "files_read",
    "find_recordings",
    "is_readable",
    "open_movie",
    "read_image",
]


def open_movie(source: Any, **options: Any) -> Movie:
    """Open one channel of a recording, reading no frames until they are needed.

    Parameters
    ----------
    source
        A file, a folder, a list of files, a NumPy, dask or Zarr array, or a Movie to open again
        with further options.
    **options
        Any reading options of :class:`Settings`, such as ``channel=1``, ``frames="100:600"``
        or ``frame_interval=0.5``.

    Returns
    -------
    Movie
        Its ``data`` is a dask array of shape (T, Y, X) or (T, Z, Y, X).

    Raises
    ------
    InputError
        If the input is damaged, incomplete or ambiguous. The message names the option that helps.

    Examples
    --------
    >>> import numpy as np
    >>> import zclust
    >>> movie = zclust.open_movie(np.zeros((100, 32, 48)), frames="10:60", frame_interval=0.5)
    >>> movie.data.shape, movie.frame_interval
    ((50, 32, 48), 0.5)
    """
    reading = Reading(**options)
    if isinstance(source, Movie):
        return _reopen(source, reading)
    if reading.reference_channel is not None:
        return _with_reference(source, reading, reading.reference_channel)
    if isinstance(source, str | os.PathLike):
        source = [source]
    if isinstance(source, list | tuple) and all(isinstance(s, str | os.PathLike) for s in source):
        return _open_paths(source, reading)
    if not (hasattr(source, "shape") and hasattr(source, "dtype")):
        raise InputError(
            f"A {type(source).__name__} cannot be opened as a movie. Give a path, a list of paths, "
            "or an array with the axes (time, rows, columns)."
        )
    labels = axis_letters(getattr(source, "dims", ())) if hasattr(source, "coords") else ""
    array = source.data if hasattr(source, "coords") else source  # An xarray, or a plain array.
    if isinstance(array, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(array), np.float32(np.nan), array.data)
    movie = assemble(array_recording("Array", array, reading, labels=labels), reading, "array", ())
    return replace(movie, opened_from=(source, movie.data.name))


def files_read(movie: Movie, settings: Settings) -> tuple[Path, ...]:
    """Return every file and folder that an analysis reads, and that must not be written to."""
    return (*movie.paths, *movie.files, *settings.files().values())


def _with_reference(source: Any, reading: Reading, number: int) -> Movie:
    """Open a channel, by default the first but for the reference, and the reference with it."""
    channel = int(number == 0) if reading.channel is None else reading.channel
    if channel == number:
        raise InputError(
            f"Channel {number} cannot be its own reference. Choose another --reference-channel."
        )
    movie, reference = (
        open_movie(source, **dict(reading.updated(channel=each, reference_channel=None)))
        for each in (channel, number)
    )
    if (reference.data.shape, reference.first_frame) != (movie.data.shape, movie.first_frame):
        raise InputError(
            f"Channels {channel} and {number} do not have the same frames, so one cannot be the "
            "other's reference. Choose --frames that both have."
        )
    return replace(
        movie,
        reference=reference.data,
        reading=reading,
        files=tuple(dict.fromkeys(movie.files + reference.files)),
        description=f"{movie.description} Channel {number} is the reference.",
    )


def _open_paths(names: Any, reading: Reading) -> Movie:
    if not names or not all(map(os.fspath, names)):
        raise InputError("No file was given. Give a file, a folder or a list of files.")
    # Links stay as they are: a link's name and neighbours are what the user arranged.
    whole = (os.path.abspath(with_home(name)) for name in names)  # noqa: PTH100
    paths = list(map(Listings().spelling, map(Path, whole)))
    first = paths[0]
    name = first.name if first.is_dir() and first.suffix != ".zarr" else stem(first)
    recording = read_paths(paths, reading)
    if isinstance(names, GroupedByName):
        paths = GroupedByName(paths)
        message = (
            f"{listing(paths, 3)} are read as one recording only because of their names. If they "
            "are separate, give zclust batch the files instead of their folder."
        )
        recording.notices.append(Notice("files_joined", message))
    movie = assemble(recording, reading, name, tuple(paths))
    return replace(movie, opened_from=(paths, movie.data.name))


def _reopen(movie: Movie, reading: Reading) -> Movie:
    """Lay the options that are set over those that a movie was opened with."""
    changes = {
        name: value
        for name, value in reading
        if value != Reading.model_fields[name].default and value != getattr(movie.reading, name)
    }
    if not changes:
        return movie
    if movie.opened_from and movie.opened_from[1] == movie.data.name:
        again = open_movie(movie.opened_from[0], **dict(movie.reading.updated(**changes)))
        if not movie.paths:
            again = _with_calibration_of(movie, again, changes)
        return replace(again, name=movie.name)
    # The movie was built or changed by hand, so its data are all there is to go by.
    again = open_movie(movie.data, **changes)
    reference = None if movie.reference is None else open_movie(movie.reference, **changes).data
    return replace(
        _with_calibration_of(movie, again, changes),
        origin=(movie.origin[0] + again.origin[0], movie.origin[1] + again.origin[1]),
        first_frame=movie.first_frame + again.first_frame,
        recorded_frames=movie.recorded_frames or again.recorded_frames,
        name=movie.name,
        paths=movie.paths,
        files=movie.files,
        reading=movie.reading.updated(**changes),
        notices=movie.notices + again.notices,
        opened_from=None,
        reference=reference,
    )


def _with_calibration_of(movie: Movie, again: Movie, changes: dict[str, Any]) -> Movie:
    same_times = not changes.keys() & {"axes", "n_channels", "n_planes", "frame_interval"}
    stamps = movie.timestamps if same_times else None
    if stamps is not None:
        stamps = stamps[again.first_frame :][: len(again.data)]
    return replace(
        again,
        frame_interval=again.frame_interval or (movie.frame_interval if same_times else None),
        pixel_size=again.pixel_size or movie.pixel_size,
        plane_spacing=again.plane_spacing or movie.plane_spacing,
        start_time=movie.start_time,
        nwb_axes="" if "axes" in changes else movie.nwb_axes,
        timestamps=stamps if stamps is not None and len(stamps) == len(again.data) else None,
    )
