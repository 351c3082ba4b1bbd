"""What the workbench can be pointed at."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from zclust.imaging.grid import frame_times
from zclust.imaging.movie import Movie
from zclust.readers import open_movie
from zclust.readers.tables.spreadsheet import read_table
from zclust.readers.traces import CellTraces, read_traces
from zclust.responses.stimulus import load_stimulus
from zclust.settings import Settings
from zclust.settings.reading import Reading
from zclust.wording import counted

RESULT_SUFFIX = ".zclust"
CALIBRATION = ("frame_interval", "pixel_size", "plane_spacing")
"""The reading options that change no pixel."""

Recording = Movie | CellTraces


@dataclass(frozen=True, eq=False)
class Input:
    """Files, or an array with what its layer says of its calibration.

    Attributes
    ----------
    calibration
        Reading options that hold unless the user overrides them.
    holds_traces
        Whether the file is a table of cells' traces, and no movie.
    """

    paths: tuple[Path, ...] = ()
    array: Any = None
    name: str = ""
    calibration: dict[str, Any] = field(default_factory=dict)
    holds_traces: bool = False

    @property
    def key(self) -> Hashable:
        """What is equal between two openings of the same recording."""
        return self.paths or (self.name, tuple(self.array.shape))

    def open(self, reading: dict[str, Any]) -> Recording:
        if self.holds_traces:
            return read_traces(self.paths[0], Reading(**reading))
        if self.paths:
            return open_movie(self.paths, **reading)
        return replace(open_movie(self.array, **{**self.calibration, **reading}), name=self.name)


def reading_of(options: Reading) -> dict[str, Any]:
    """Return every reading option, set or not."""
    return {name: getattr(options, name) for name in Reading.model_fields}


def for_any_recording(settings: Settings) -> Settings:
    """Return settings without what was true only of the recording that they were made for."""
    level = settings.threshold
    return settings.updated(
        **reading_of(Reading()),
        threshold=level if isinstance(level, str) else "auto",
        **dict.fromkeys(("mask", "rois", "stimulus", "pick", "n_clusters", "exclude_frames")),
        edits=(),
        cell_edits=(),
    )


def result_file(paths: Sequence[Path]) -> Path | None:
    """Return the result that these paths name, be it the file or the folder of a run."""
    if len(paths) != 1:
        return None
    if paths[0].suffix.lower() == RESULT_SUFFIX:
        return paths[0]
    inside = paths[0] / f"result{RESULT_SUFFIX}"
    return inside if inside.is_file() else None


def check_table(path: Path, movie: Movie | None) -> None:
    """Raise an InputError if a table cannot be read, or does not suit the movie."""
    if movie is None:
        read_table(path, "stimulus table")
    else:
        load_stimulus(path, *frame_times(movie), movie.first_frame, movie.recorded_frames)


def second_opinion(path: Path, shape: tuple[int, ...]) -> tuple[str, bool]:
    """Compare another reader's array of this shape with what zclust reads from its file.

    Returns what zclust's reader would add, in a sentence, if anything, and whether the two agree
    on the frames.
    """
    movie = open_movie(path)
    ours = movie.data.shape
    theirs = shape[0] if len(shape) > 2 else 1
    if ours[0] > theirs:
        found = f"{counted(theirs, 'frame')} of {path.name}, but zclust finds {ours[0]}"
        return f"Another reader loaded {found}.", False
    if ours != shape:
        size = " x ".join(map(str, shape))
        return (
            f"Another reader loaded {path.name} as {size}. zclust reads {movie.description}",
            False,
        )
    if movie.frame_interval is not None or movie.pixel_size is not None:
        return f"Another reader loaded {path.name}. zclust's also reads its calibration.", True
    return "", True
