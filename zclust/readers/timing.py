"""Frame intervals and time stamps. No time is replaced or set aside without a notice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.readers.images import Numbers
from zclust.settings.reading import Reading
from zclust.wording import counted, listing

Times = NDArray[np.float64]

# Beyond this many, stamps that cost a file each are read in full only if a sample is uneven.
_MANY_STAMPS = 2000
_SAMPLE = 200
# A step of more intervals is a gap. A dropped frame makes it 2, and a coarse clock up to 1.5.
_GAP = 1.75
# A running median over 7 stamps tells up to 3 stray ones in a row from a clock that was reset.
_STRAYS = 3


class Timing(NamedTuple):
    """The usual seconds per time point, the seconds at each since the first, and any doubts."""

    interval: float | None
    stamps: Times | None
    notices: list[Notice]


def frame_timing(
    stamps: Times,
    frame: Numbers,
    cycle: Numbers,
    stated: float | None,
    reading: Reading,
    keep: NDArray[np.bool_],
    *,
    is_playback: bool = False,
) -> Timing:
    """Reconcile a file's stamps, the interval that it states, and the user's.

    Parameters
    ----------
    stamps, frame, cycle
        Each time point's seconds or NaN, its number in the recording, and its cycle.
    keep
        Which time points are analysed.
    is_playback
        Whether the stamps are a video's, whose speed may be arbitrary but whose gaps are real.
    """
    interval, times, notices = _own_timing(stamps, frame, cycle, stated)
    if is_playback:  # The parts of a video each begin at 0.
        notices = [notice for notice in notices if notice.code != "clock_restarted"]
    uneven = ""
    if interval and times is not None:
        times = times + int(frame[0]) * interval
        uneven = _unevenness(times[keep], frame[keep], interval)
    if given := reading.frame_interval:
        is_scaled = is_playback and uneven
        times = times * given / interval if is_scaled and interval and times is not None else None
        interval, notices = given, []
        if times is not None:
            uneven = _unevenness(times[keep], frame[keep], given)
    if uneven and times is None:
        message = (
            f"--frame-interval replaces time stamps that are not evenly spaced, so this is "
            f"ignored: {uneven}. To keep the file's times, leave it out."
        )
        notices.append(Notice("stamps_ignored", message, {"frame_interval": None}))
    elif uneven:
        message = (
            f"The frames are not evenly spaced: {uneven}. To analyse an even stretch, set --frames."
        )
        notices.append(Notice("uneven_times", message))
    if times is None and interval and frame[-1] - frame[0] >= len(frame):
        times = frame.astype(np.float64) * interval  # Frames after missing ones keep their places.
    return Timing(interval, None if times is None else times[keep], notices)


def _own_timing(stamps: Times, frame: Numbers, cycle: Numbers, stated: float | None) -> Timing:
    """Return the timing that the file gives, with any faulty stamps mended."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(np.unique(stamps[known])) < 2:
        return Timing(stated, None, [])
    good = _without_repeats(stamps, known)
    count = len(good)
    step = _usual_step(stamps[good], frame[good], np.zeros(count, np.int64))
    good = _without_strays(stamps, frame, cycle, good, step) if step else good[:0]
    resets = np.diff(stamps[good]) <= 0
    within = np.diff(cycle[good]) == 0
    # A quarter of the stamps out of order is no longer a clock with faults.
    if not step or count - len(good) + (resets & within).sum() > max(1, count / 4):
        message = (
            "The time stamps do not rise from frame to frame, so they are ignored, and the frames "
            "are taken to be evenly spaced. Check the frame interval, or set --frame-interval."
        )
        return Timing(stated, None, [Notice("stamps_ignored", message)])
    measured = _usual_step(stamps[good], frame[good], cycle[good])
    is_confirmed = stated and (not measured or abs(measured - stated) <= stated / 200)
    interval = stated if is_confirmed else measured
    if 2 * len(known) < len(stamps) and _lie_on_a_line(stamps[known], frame[known]):
        return Timing(interval, None, [])  # A sample of stamps, which adds nothing to the interval.
    times = _mended(stamps, frame, good, interval or step)
    notices = []
    if len(faulty := np.setdiff1d(frame, frame[good])):
        message = (
            f"{counted(len(faulty), 'time stamp')} of {len(frame):,} missing, repeated or out of "
            f"line (frame {listing(faulty)}): replaced by times between those of the frames "
            "around. The others are used as they are."
        )
        notices.append(Notice("stamps_mended", message))
    if resets.any():
        message = (
            f"The clock starts again at frame {listing(frame[good][1:][resets])}, which is taken "
            "to follow the frame before with no pause. If there was one, events after it will be "
            "misplaced: analyse the parts apart, with --frames or --cycle."
        )
        notices.append(Notice("clock_restarted", message))
    return Timing(interval, times - times[0], notices)


def _without_repeats(stamps: Times, known: Numbers) -> Numbers:
    """Keep only the first of three or more equal stamps in a row, as a slow clock gives."""
    run = np.cumsum(np.diff(stamps[known], prepend=np.nan) != 0)
    return np.asarray(known[(np.bincount(run)[run] < 3) | (np.diff(run, prepend=0) > 0)])


def _without_strays(
    stamps: Times, frame: Numbers, cycle: Numbers, good: Numbers, step: float
) -> Numbers:
    """Of two stamps that are out of order, drop the one further from its neighbours' line."""
    for _ in range(_STRAYS):
        steps = np.diff(stamps[good])
        if not len(pairs := np.flatnonzero((steps <= 0) & (np.diff(cycle[good]) == 0))):
            break
        lateness = stamps[good] - step * frame[good]
        around = sliding_window_view(np.pad(lateness, _STRAYS, "reflect"), 2 * _STRAYS + 1)
        error = np.abs(lateness - np.median(around, axis=1))
        worse = pairs + (error[pairs + 1] >= error[pairs] - step / 100)
        # Where the clock was reset, both are in line with the stamps on their own side.
        is_stray = (steps[pairs] >= -step) | (error[worse] > -steps[pairs] / 2)
        good = np.delete(good, worse[is_stray])
    # A wild first or last stamp can be in order, but is further off than the rest last.
    if len(good) > 2 * _STRAYS:
        times = stamps[good]
        rest = abs(times[-2] - times[1])
        good = good[int(times[1] - times[0] > rest) : len(good) - int(times[-1] - times[-2] > rest)]
    return good


def _mended(stamps: Times, frame: Numbers, good: Numbers, step: float) -> Times:
    """Return rising times: the good stamps, carried on over resets, and others in between."""
    if len(good) == len(stamps) and (np.diff(stamps) > 0).all():
        return stamps
    steps, counts = np.diff(stamps[good]), np.diff(frame[good])
    steps = np.where(steps > 0, steps, step * counts)
    anchors = np.append(0, np.cumsum(steps))
    # Beside a gap, and beyond the ends, frames follow at the usual step.
    rates = np.append(np.where(steps < step * (counts + _GAP - 1), steps / counts, step), step)
    before = np.searchsorted(good, np.arange(len(stamps)), "right") - 1
    anchor = np.maximum(before, 0)
    return np.asarray(anchors[anchor] + rates[before] * (frame - frame[good][anchor]))


def _usual_step(stamps: Times, frame: Numbers, cycle: Numbers) -> float | None:
    """Return the seconds per frame. Pauses and dropped frames stay out of it."""
    counted_in = (np.diff(cycle) == 0) & (np.diff(stamps) >= 0)
    counts = np.diff(frame)[counted_in]
    steps = np.diff(stamps)[counted_in] / counts
    if not (steps > 0).any():
        return None
    median = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    usual = ~_gaps(steps, median) & ((steps > median / 4) | (steps == 0))
    # The mean undoes the rounding of stamps. Among few, one late frame would shift it.
    mean = float(np.average(steps[usual], weights=counts[usual]))
    is_rounded = abs(mean - median) <= max(1e-3, median / 200)
    is_coarse = (np.abs(steps[usual] - median) > median / 10).sum() > 2
    return mean if is_rounded or is_coarse or len(steps) > 100 else float(np.median(steps[usual]))


def _gaps(steps: Times, usual: float) -> NDArray[np.bool_]:
    """Say which steps are too long to be one frame's."""
    is_long = steps > _GAP * usual
    # A clock that ticks about once a frame makes steps of two ticks, at regular distances.
    doubles = np.flatnonzero(is_long & (steps < 2.25 * usual))
    distances = np.diff(doubles)
    if len(distances) > 4 and np.mean(np.abs(distances - np.median(distances)) <= 1) > 0.8:
        is_long[doubles] = False
    return is_long


def _unevenness(times: Times, frame: Numbers, interval: float) -> str:
    """Describe the steps that are much longer than the interval, or a stretch at another rate."""
    steps = np.diff(times) - interval * (np.diff(frame) - 1)
    if (is_gap := _gaps(steps, interval)).any():
        return (
            f"{counted(is_gap.sum(), 'step')} of up to {steps.max():.4g} s instead of "
            f"{interval:.4g} s, the first after frame {frame[is_gap.argmax()]}"
        )
    if len(steps) < 3:
        return ""
    # Jitter and a coarse clock move a stamp by under an interval, however long the stretch.
    length = min(8, len(steps) // 2 + 1)
    lateness = sliding_window_view(steps - interval, length).sum(axis=1)
    if (np.abs(lateness) <= 1.5 * interval).all():
        return ""
    start = int(np.argmax(np.abs(lateness) > 1.5 * interval))
    start += int(np.argmax(np.abs(steps[start:] - interval) > 1.5 * interval / length))
    other = np.mean(steps[start : start + length])
    return f"after frame {frame[start]} they are {other:.4g} s apart instead of {interval:.4g} s"


def _lie_on_a_line(stamps: Times, frames: Numbers) -> bool:
    step = (stamps[-1] - stamps[0]) / max(1, frames[-1] - frames[0])
    return bool(np.abs(stamps - stamps[0] - step * (frames - frames[0])).max() <= step / 4)


def gather_stamps(frames: Numbers, stamp_of: Callable[[int], float]) -> Times:
    """Return a stamp for each of some frames, or NaN between samples that lie on a line."""
    stamps = np.full(len(frames), np.nan)
    if len(frames) > _MANY_STAMPS:
        sample = np.linspace(0, len(frames) - 1, _SAMPLE).astype(int)
        stamps[sample] = [stamp_of(place) for place in sample.tolist()]
        if _lie_on_a_line(stamps[sample], frames[sample]):
            return stamps
    return np.array([stamp_of(place) for place in range(len(frames))], float)
