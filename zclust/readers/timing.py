"""Frame intervals and time stamps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.readers.images import Numbers
from zclust.wording import counted

Times = NDArray[np.float64]

# Beyond this many, stamps that cost a file each are read in full only if a sample is uneven.
_MANY_STAMPS = 2000
_SAMPLE = 200


class Timing(NamedTuple):
    """The usual seconds per time point, and the seconds at each since the first."""

    interval: float | None
    stamps: Times | None


def settle(stamps: Times, frame: Numbers, cycle: Numbers, stated: float | None) -> Timing:
    """Reconcile the stamps of some time points with the interval that the header states."""
    known = np.isfinite(stamps)
    within = np.diff(cycle[known]) == 0
    steps = np.diff(stamps[known])[within] / np.diff(frame[known])[within]
    interval = stated
    if len(steps) and (median := float(np.median(steps))) > 0:
        # The mean undoes the rounding of stamps; pauses and dropped frames stay out of it.
        usual = steps[np.abs(steps - median) <= median / 2]
        measured = float(usual.mean()) if len(usual) else median
        rounded = abs(measured - median) <= 1e-3 or abs(measured - median) <= median / 200
        measured = measured if rounded or len(steps) > 100 else median
        if not stated or abs(measured - stated) > stated / 200:
            interval = measured
    if known.all() and (np.diff(stamps) > 0).all():
        return Timing(interval, stamps - stamps[0])
    return Timing(interval, None)


def unevenness(timing: Timing, first_frame: int) -> list[Notice]:
    """Return a notice if some time points are much further apart than the rest."""
    if timing.stamps is None or timing.interval is None:
        return []
    steps = np.diff(timing.stamps)
    long = np.flatnonzero(steps > 1.75 * timing.interval)
    if not len(long):
        return []
    message = (
        f"The frames are not evenly spaced: {counted(len(long), 'step')} of up to "
        f"{steps.max():.4g} s instead of {timing.interval:.4g} s, the first after frame "
        f"{first_frame + long[0]}. To analyse an even stretch, set --frames."
    )
    return [Notice("uneven_times", message)]


def gather_stamps(frames: Numbers, stamp_of: Callable[[int], float]) -> Times:
    """Return a stamp for each of some frames, or NaN between samples that lie on a line."""
    stamps = np.full(len(frames), np.nan)
    if len(frames) > _MANY_STAMPS:
        sample = np.linspace(0, len(frames) - 1, _SAMPLE).astype(int)
        stamps[sample] = [stamp_of(place) for place in sample.tolist()]
        step = (stamps[-1] - stamps[0]) / max(1, frames[-1] - frames[0])
        line = stamps[0] + step * (frames - frames[0])
        if np.abs(stamps[sample] - line[sample]).max() <= step / 4:
            return stamps
    return np.array([stamp_of(place) for place in range(len(frames))], float)
