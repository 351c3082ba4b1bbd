"""Summary images from a sample of frames, to show while the whole movie is still being read."""

import math
from dataclasses import replace

import numpy as np

from zclust.imaging.frames import BinnedMovie
from zclust.imaging.summary import PixelSummary, summarise
from zclust.progress import Progress

VALUES = 2**24  # unbinned values to read: 64 frames of 512 x 512, in a few tenths of a second
MIN_FRAMES = 16  # fewer leave the scores of activity too few degrees of freedom
RUN = 4  # consecutive frames, whose differences show the noise


def estimate_summary(frames: BinnedMovie, *, progress: Progress) -> PixelSummary | None:
    """Summarise short runs of frames, spread over the movie and not checked for defects.

    Return None if the whole movie is hardly longer, or if the sample has no usable pixel. Scores
    of activity grow with the number of frames, so a mask made from them will grow too.
    """
    grid = frames.grid
    count = max(VALUES // (math.prod(grid.movie_shape[1:]) * grid.time_bin), MIN_FRAMES)
    if 2 * count > grid.n_frames:
        return None
    # The middle of each stretch, since the first frames are the likeliest to be bad.
    starts = (np.arange(count // RUN) + 0.5) * (grid.n_frames - RUN) / (count // RUN)
    wanted = [
        frame
        for start in starts.astype(int)
        for source in frames.sources[start : start + RUN]
        for frame in source
    ]
    others = np.setdiff1d(np.arange(grid.movie_shape[0]), wanted).tolist()
    summary = summarise(replace(frames.without(others), store=None), progress=progress)
    return replace(summary, grid=grid) if summary.usable.any() else None
