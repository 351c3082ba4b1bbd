"""A stimulus table is checked when it is given, not when Run is pressed."""

from pathlib import Path

from zclust.imaging.grid import frame_times
from zclust.imaging.movie import Movie
from zclust.responses.stimulus import load_stimulus
from zclust.responses.tables.spreadsheet import read_table


def check_table(path: Path, movie: Movie | None) -> None:
    """Raise an InputError if a table cannot be read, or does not suit the movie."""
    if movie is None:
        read_table(path, "stimulus table")
    else:
        load_stimulus(path, *frame_times(movie), movie.first_frame, movie.recorded_frames)
