"""The ratio of two channels, as for Fura-2 and FRET indicators."""

from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice, SettingsError
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.imaging.moments import first_frame
from zclust.imaging.movie import Movie
from zclust.progress import Progress

STAGE = "Reading the reference"
PAIRS = 3  # of consecutive frames that show the reference's noise: one of them may be bad
FLOOR = 2.0  # SDs of that noise: a smaller denominator is mostly noise, and the ratio has no bound
TISSUE = 99  # the percentile of a frame that even sparse cells reach


def ratio_movie(movie: Movie, offset: float, client: Any, *, progress: Progress) -> Movie:
    """Return the movie with each frame divided by the reference's, both less the offset."""
    if movie.reference is None:
        raise SettingsError(
            "A ratio needs a channel to divide by. Give it with --reference-channel, or choose "
            "another --signal."
        )
    frames = BinnedMovie.of(replace(movie, data=movie.reference), Grid.of(movie, 1, 1), client)
    last = len(movie.data) - 1
    starts = np.linspace(0, last, PAIRS + 2)[1:-1].astype(int).tolist()
    indices = [min(start + step, last) for start in starts for step in (0, 1)]
    sample = np.array(frames.take(indices, first_frame, STAGE, progress)).reshape(len(indices), -1)
    sample = np.nan_to_num(sample - offset, posinf=0, neginf=0)
    # The mean magnitude of the difference of two normal variables is 2 / sqrt(pi) of their SD.
    noise = np.median(np.abs(sample[1::2] - sample[::2]).mean(axis=1)) * np.sqrt(np.pi) / 2
    light = np.median(np.percentile((sample[1::2] + sample[::2]) / 2, TISSUE, axis=1))
    if light <= 0:
        raise InputError(
            f"The reference channel has no light above the offset of {offset:g}, so there is no "
            "ratio. Correct --offset or --reference-channel."
        )
    floor, notices = max(FLOOR * noise, 1e-3 * light), movie.notices
    if light < 2 * floor:
        message = (
            "The reference channel is hardly brighter than its noise, so the ratio is too low and "
            "noisy. Use --signal zscore, which regresses the reference out instead."
        )
        notices += (Notice("dim_reference", message, {"signal": "zscore"}),)
    divide = partial(_divided, np.float32(offset), np.float32(floor))
    below = movie.reference.rechunk(movie.data.chunks)
    data = da.map_blocks(divide, movie.data, below, meta=np.empty((0,) * below.ndim, np.float32))
    return replace(movie, data=data, notices=notices)


def _divided(
    offset: np.float32, floor: np.float32, above: NDArray[Any], below: NDArray[Any]
) -> NDArray[np.float32]:
    with np.errstate(invalid="ignore"):
        ratio = (above.astype(np.float32) - offset) / (below.astype(np.float32) - offset).clip(
            floor
        )
    return np.asarray(np.ma.filled(ratio, np.nan))
