"""Traces averaged over the trials of each kind of event."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.responses.correlation import LAG_FRAMES, LAG_SECONDS
from zclust.responses.events import Event
from zclust.responses.sampling import check_traces, frame_step, interpolate


@dataclass(frozen=True)
class EventAverage:
    """The event-triggered average of each trace, for one kind of event.

    Attributes
    ----------
    times : (w,)
        The time since the onset, in steps of a frame.
    mean, sd : (c, w)
        The mean and the sample standard deviation over trials; NaN below one and two trials.
    trials : (w,)
        How many trials have a frame at each time.
    duration
        The events' median duration.
    """

    times: NDArray[np.float64]
    mean: NDArray[np.float64]
    sd: NDArray[np.float64]
    trials: NDArray[np.intp]
    duration: float

    @cached_property
    def sem(self) -> NDArray[np.float64]:
        """The standard error of the mean: (c, w)."""
        return np.asarray(self.sd / np.sqrt(np.maximum(self.trials, 1)))


def event_averages(
    traces: NDArray[np.floating],
    times: NDArray[np.float64],
    events: Sequence[Event],
    *,
    window: tuple[float, float] | None = None,
    subtract_baseline: bool = True,
) -> dict[str, EventAverage]:
    """Align traces (c, m) at times (m,) on the onsets, and average each kind of event.

    Parameters
    ----------
    window
        The first and last time about the onset, such as (-2, 10). By default it ends 5 s or 20
        frames after the usual offset, whichever is longer, or at the usual next onset of the
        kind if that is sooner. It begins a quarter as long before the onset.
    subtract_baseline
        Subtract each trial's mean before the onset, so that drift does not count as spread.
        A trial with no frame before its onset is then left out.
    """
    traces, times = np.asarray(traces, np.float64), np.asarray(times, np.float64)
    check_traces(traces, times)
    step = frame_step(times)
    if window and not (window[0] < window[1] and np.isfinite(window).all()):
        raise InputError(f"The window {window} is empty. Give its first time, then its last.")
    if window and subtract_baseline and window[0] > -step * (1 - 1e-6):
        raise InputError(
            f"The window {window} has no baseline. Begin it a frame or more before 0, or pass "
            "subtract_baseline=False."
        )
    averages = {}
    for name in dict.fromkeys(event.name for event in events):
        onsets, offsets = np.array([(e.onset, e.offset) for e in events if e.name == name]).T
        duration = float(np.median(offsets - onsets))
        first, last = window or _default_window(onsets, duration, step, float(np.ptp(times)))
        since = step * np.arange(np.ceil(first / step - 1e-6), np.floor(last / step + 1e-6) + 1)
        moments = _moments(traces, times, onsets, since, subtract_baseline)
        averages[name] = EventAverage(since, *moments, duration)
    return averages


def _default_window(
    onsets: NDArray[np.float64], duration: float, step: float, span: float
) -> tuple[float, float]:
    intervals = np.diff(np.unique(onsets))
    period = float(np.median(intervals)) if len(intervals) else span
    last = max(min(duration + max(LAG_SECONDS, LAG_FRAMES * step), period, span), 4 * step)
    return -last / 4, last


def _moments(
    traces: NDArray[np.float64],
    times: NDArray[np.float64],
    onsets: NDArray[np.float64],
    since: NDArray[np.float64],
    subtract_baseline: bool,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.intp]]:
    """Return the mean, the deviation and the count, a trial at a time (Welford's updates)."""
    mean, squares = np.zeros((2, len(traces), len(since)))
    count = np.zeros(len(since), np.intp)
    recorded = np.isfinite(interpolate(times, times, onsets[:, None] + since))
    for onset, has in zip(onsets, recorded, strict=True):
        before = since[has] < 0
        if subtract_baseline and not before.any():
            continue
        trial = interpolate(traces, times, onset + since[has])
        if subtract_baseline:
            trial -= trial[:, before].mean(axis=1, keepdims=True)
        count += has
        change = trial - mean[:, has]
        mean[:, has] += change / count[has]
        squares[:, has] += change * (trial - mean[:, has])
    sd = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
    return np.where(count > 0, mean, np.nan), sd, count
