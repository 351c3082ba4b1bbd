"""The frames that may be bad, from the survey's series over time.

An indicator rises fast and decays slowly, in whichever direction. A defect both comes and goes
at once. Each function takes the frames still in use, and returns positions among them.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.defects.robust import OUTLYING, runs, standardised

LONGEST = 10  # frames in a brief defect; a longer change of level is two steps
LONGEST_TEAR = 3  # over more frames, the rise and fall of activity would pass for one
EDGE = 2  # frame intervals in which a defect comes or goes, since it can begin mid-exposure
ABRUPT = 0.75  # of an excursion, in each edge: an indicator's decay takes longer for as much
RETURNED = 1 - ABRUPT  # what may be left of it afterwards


def excursions(level: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Flag the frames in which any band's level leaves, and soon comes back, abruptly."""
    flags = np.zeros(len(level), bool)
    # The frames beyond each end are taken to lie at the level usual near it.
    near = 2 * LONGEST + 1
    series = np.vstack([np.median(level[:near], axis=0), level, np.median(level[-near:], axis=0)])
    scores = standardised(np.diff(series, axis=0))
    at_ends = []
    for last, band in np.argwhere(np.abs(scores) > OUTLYING).tolist():
        sign = np.sign(scores[last, band])
        window = slice(max(last - near, 0), last + near + LONGEST)
        values = series[window, band] * sign
        count = _excursion(values, scores[window, band] * sign, last - window.start)
        if last > 0 and last + count < len(level):
            flags[last : last + count] = True
        elif count:
            at_ends.append((slice(last, last + count), level[:, band] * sign))
    # With one edge unseen it could be part of a response, unless no other frame goes as far.
    others = ~flags
    for run, _ in at_ends:
        others[run] = False
    for run, values in at_ends if others.any() else ():
        peak, usual = values[run].max(), np.median(values[others])
        flags[run] |= peak - values[others].max() > RETURNED * (peak - usual)
    return flags


def _excursion(values: NDArray[np.float32], scores: NDArray[np.float32], last: int) -> int:
    """Return for how many frames the values stay up after ``last``, or 0 if it is no defect."""
    height = values[last : last + LONGEST + 2] - values[last]
    back = np.flatnonzero(height[1:] < RETURNED * np.maximum.accumulate(height[1:]))
    if not back.size:
        return 0
    count = int(back[0])
    peak, end = height[: count + 1].max(), count + 1
    rise = height[: min(EDGE, count) + 1].max()
    fall = height[max(end - EDGE, 1) : end].max(initial=0) - height[end]
    sharp = scores[last + max(end - EDGE, 1) : last + end].min(initial=0) < -OUTLYING / 2
    # The gap between two flashes also has two edges, but lies at the usual level.
    unusual = values[last] + peak / 2 > np.median(values)
    if not (min(rise, fall) >= ABRUPT * peak and sharp and unusual):
        return 0
    # A flash that ends early in an exposure leaves a little in one more frame.
    then = values[last + end : last + end + 2] - values[last]
    lingers = len(then) > 1 and scores[last + end] < -OUTLYING and abs(then[1]) < then[0] / 2
    # The top of a smooth peak has steep sides too, but they go on beyond it.
    beyond = values[max(last - EDGE, 0) : last + 1].min(), values[last + end :][: EDGE + 1].min()
    if values[last] - min(beyond) > RETURNED * peak:
        return 0
    return count + bool(lingers)


def disruptions(change: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Flag the frames between two outlying changes of the same band's picture, close in time."""
    flags = np.zeros(len(change), bool)
    for band in change.T:
        if not band.any():
            continue
        # Noise grows with the light, so each change is compared with those around it.
        logs = np.log(np.where(band > 0, band, np.median(band[band > 0])))
        excess = logs - ndimage.median_filter(logs, 4 * LONGEST + 1, mode="mirror")
        edges = np.flatnonzero(standardised(excess[:, None]) > OUTLYING).tolist()
        for start, stop in pairwise([0, *edges, len(change)]):
            longest = LONGEST_TEAR if start > 0 and stop < len(change) else 1
            flags[start:stop] |= stop - start <= longest
    return flags


def blackouts(
    contrast: NDArray[np.float32], level: NDArray[np.float32]
) -> list[tuple[range, range]]:
    """Return the runs, of any length, with under half the usual contrast, and each with its ramps.

    A ramp is the steep slope that leads in or out, as while a shutter moves. A run must also be
    darker than the frames with contrast: in a movie of dF/F, rest has no contrast either.
    """
    found, flat = [], contrast < np.quantile(contrast, 0.9) / 2
    for run in runs(flat):
        if np.median(level[run]) >= level[~flat].min():
            continue
        start = run.start - _ramp(contrast[: run.start][::-1])
        stop = run.stop + _ramp(contrast[run.stop :])
        beside = [contrast[index] for index in (start - 1, stop) if 0 <= index < len(contrast)]
        if beside and np.median(contrast[run]) < min(beside) / 2:
            found.append((run, range(start, stop)))
    return found


def _ramp(contrast: NDArray[np.float32]) -> int:
    """Return how many frames rise steeply at first: each by over 1 / LONGEST of its contrast."""
    near = contrast[: LONGEST + 1]
    return int(np.cumprod(np.diff(near) > near[1:] / LONGEST).sum())
