"""Turn a recording and the user's options into a movie, and say how it was read."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.imaging.movie import Movie
from zclust.readers.arrange import arrange
from zclust.readers.arrays import transposed
from zclust.readers.recording import Recording
from zclust.readers.select import TimePoints, in_range, select
from zclust.readers.slow_channels import at_rate_of
from zclust.readers.timing import frame_timing
from zclust.settings.reading import Reading, Span
from zclust.wording import counted

# Notices that only ask for a choice, and the options that make it.
_ANSWERS = {"colour": ("channel", "axes"), "planes_not_simultaneous": ("plane",)}


def assemble(recording: Recording, reading: Reading, name: str, paths: tuple[Path, ...]) -> Movie:
    """Return the movie that the options pick out of a recording."""
    if reading.axes and not reading.axes.endswith("YX") and not recording.is_arranged:
        recording = transposed(recording, reading)
    recording = at_rate_of(arrange(recording, reading), reading.channel or 0)
    selection = select(recording, reading)
    keep, missing = in_range(selection, reading)
    file, image = selection.file[keep], selection.image[keep]
    geometry = recording.images.geometry(file.ravel(), image.ravel())
    if selection.total == 1 and not missing and selection.choices["plane"] == 1:
        raise InputError(
            f"{paths[0].name if paths else 'The array'} is a single picture ({geometry}), not a "
            "movie. Open a recording with several frames, or the folder that holds its frames."
        )
    whole: Span = (0, None)
    spans = reading.crop or (whole, whole)
    rows = _window(spans[0], geometry.height, "row", reading)
    columns = _window(spans[1], geometry.width, "column", reading)
    if file.shape[1] == 1:
        file, image = file[:, 0], image[:, 0]
    data = recording.images.array(file, image, rows, columns)
    if recording.rescale:
        data = data.map_blocks(partial(_rescale, *recording.rescale), dtype=np.float32)
    clock = selection.time, selection.frame, selection.cycle, recording.interval
    timing = frame_timing(*clock, reading, keep, is_playback=recording.is_playback)
    first_frame = int(selection.frame[keep][0])
    notices = [*recording.notices, *selection.notices, *missing, *_left_aside(selection, reading)]
    notices = [notice for notice in notices if not _is_answered(notice, reading)]
    notices += timing.notices
    store, planes = recording.images.paths, selection.choices["plane"]
    movie = Movie(
        data,
        frame_interval=timing.interval,
        pixel_size=reading.pixel_size or recording.pixel_size,
        plane_spacing=reading.plane_spacing or (recording.plane_spacing if data.ndim > 3 else None),
        timestamps=timing.stamps,
        origin=(rows.start, columns.start),
        first_frame=first_frame,
        recorded_frames=selection.total if len(file) < selection.total else None,
        name=recording.name or name,
        paths=paths,
        files=tuple(store[number] for number in dict.fromkeys(file.ravel().tolist()) if store),
        choices=selection.choices,
        reading=reading,
        notices=tuple({notice.message: notice for notice in notices}.values()),
        start_time=recording.start_time,
        nwb_axes=recording.nwb_axes,
        datasets=tuple(recording.datasets),
        recorded_shape=(*[planes] * (planes > 1), geometry.height, geometry.width),
    )
    return replace(movie, description=_describe(movie, recording, selection))


def _is_answered(notice: Notice, reading: Reading) -> bool:
    options = _ANSWERS.get(notice.code, ())
    return any(getattr(reading, option) is not None for option in options)


def _window(span: Span, size: int, word: str, reading: Reading) -> slice:
    start, stop = span[0], span[1] or size
    if start >= size or stop > size:
        raise InputError(
            f"--crop {reading.text('crop')} goes beyond the frame, which has "
            f"{counted(size, word)}. Choose {word}s within 0:{size}."
        )
    return slice(start, stop)


def _rescale(offset: float, factor: float, block: NDArray[Any]) -> NDArray[np.float32]:
    return (offset + factor * block.astype(np.float64)).astype(np.float32)


def _left_aside(selection: TimePoints, reading: Reading) -> list[Notice]:
    notices = []
    if (count := selection.choices["position"]) > 1 and reading.position is None:
        message = (
            f"The input has {count} positions, scenes or tiles, and only position "
            f"{selection.chosen['position']} is read. Choose one with --position."
        )
        notices.append(Notice("several_positions", message))
    if (count := selection.choices["cycle"]) > 1 and reading.cycle is None:
        message = (
            f"The input has {count} cycles or trials, and only the first is read. Choose another "
            "with --cycle, or join them along time with --cycle all."
        )
        notices.append(Notice("several_cycles", message, {"cycle": "all"}))
    return notices


def _describe(movie: Movie, recording: Recording, selection: TimePoints) -> str:
    length, *planes, height, width = movie.data.shape
    unit = "volume" if planes else "frame"
    source = recording.format + (f", {len(movie.files):,} files" if len(movie.files) > 1 else "")
    size = " × ".join(map(str, (*planes, height, width)))
    facts = [f"{source}: {counted(length, unit)} of {size} {movie.data.dtype}"]
    interval = movie.frame_interval
    facts.append(f"{interval:.6g} s per {unit}" if interval else "frame interval unknown")
    if movie.pixel_size:
        sides = dict.fromkeys(f"{side:.5g}" for side in movie.pixel_size)
        facts.append(f"{' × '.join(sides)} µm per pixel")
    else:
        facts.append("pixel size unknown")
    if planes and movie.plane_spacing:
        facts.append(f"{movie.plane_spacing:.5g} µm between planes")
    parts = []
    for name in ("channel", "plane", "position", "cycle"):
        count, chosen = selection.choices[name], selection.chosen[name]
        if chosen is None and count > 1:
            parts.append(f"all {count} {name}s" + " joined along time" * (name == "cycle"))
        elif count > 1 or name != "cycle":
            names = recording.channel_names if name == "channel" else ()
            label = names[chosen or 0] if len(names) >= count else ""
            which = f"{name} {chosen or 0}" + f" ({label})" * bool(label)
            parts.append(f"{which} of {count}")
    if movie.reading.frames:
        parts.append(f"frames {movie.reading.text('frames')} of {selection.total:,}")
    elif length < selection.total:
        parts.append(f"{counted(length, 'complete frame')} of {selection.total:,}")
    if movie.reading.crop:
        parts.append(f"crop {movie.reading.text('crop')}")
    second = " ".join([f"Reading {', '.join(parts)}.", *dict.fromkeys(recording.remarks)])
    return f"{'; '.join(facts)}.\n{second}"
