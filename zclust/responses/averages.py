"""Traces averaged over the trials of each kind of event."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.responses.correlation import LAG_FRAMES, LAG_SECONDS
from zclust.responses.events import Event
from zclust.responses.sampling import check_traces, frame_step, interpolate, known_mean


@dataclass(frozen=True)
class EventAverage:
    """The event-triggered average of each trace, for one kind of event.

    Attributes
    ----------
    times : (w,)
        The time since the onset, in steps of a frame.
    mean, sd, sem : (c, w)
        The mean over trials, their sample standard deviation, and the mean's standard error. A
        missing sample does not count. The mean is NaN without a trial, and the others below two.
    trials : (w,)
        How many trials have a frame at each time.
    duration
        The events' median duration.
    """

    times: NDArray[np.float64]
    mean: NDArray[np.float64]
    sd: NDArray[np.float64]
    sem: NDArray[np.float64]
    trials: NDArray[np.intp]
    duration: float


@dataclass(frozen=True)
class Trials:
    """The trials of one kind of event: their onsets (n,), and the times (w,) about each."""

    onsets: NDArray[np.float64]
    since: NDArray[np.float64]
    duration: float

    def cut(
        self,
        traces: NDArray[np.floating],
        times: NDArray[np.float64],
        *,
        subtract_baseline: bool = True,
    ) -> Iterator[NDArray[np.float64]]:
        """Yield each trial (c, w) of traces (c, m), with NaN where nothing was recorded."""
        for onset in self.onsets:
            trial = interpolate(traces, times, onset + self.since)
            if subtract_baseline:
                trial -= known_mean(trial[:, self.since < 0])[:, None]
            yield trial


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
    traces, times = np.asarray(traces), np.asarray(times, np.float64)
    check_traces(traces, times)
    step = frame_step(times)
    if window and not (window[0] < window[1] and np.isfinite(window).all()):
        raise InputError(f"The window {window} is empty. Give its first time, then its last.")
    if window and subtract_baseline and window[0] > -step * (1 - 1e-6):
        raise InputError(
            f"The window {window} has no baseline. Begin it a frame or more before 0, or pass "
            "subtract_baseline=False."
        )
    return {
        name: average(trials, traces, times, subtract_baseline=subtract_baseline)
        for name, trials in trials_by_kind(events, times, window).items()
    }


def trials_by_kind(
    events: Sequence[Event], times: NDArray[np.float64], window: tuple[float, float] | None = None
) -> dict[str, Trials]:
    """Group events by kind, each with its window in steps of a frame."""
    step, kinds = frame_step(times), {}
    for name in dict.fromkeys(event.name for event in events):
        onsets, offsets = np.array([(e.onset, e.offset) for e in events if e.name == name], float).T
        duration = float(np.median(offsets - onsets))
        first, last = window or _default_window(onsets, duration, step, float(np.ptp(times)))
        kinds[name] = Trials(onsets, window_times(first, last, step), duration)
    return kinds


def window_times(first: float, last: float, step: float) -> NDArray[np.float64]:
    """Return the multiples of ``step`` from ``first`` to ``last``, whatever their rounding."""
    return np.asarray(
        step * np.arange(np.ceil(first / step - 1e-6), np.floor(last / step + 1e-6) + 1)
    )


def _default_window(
    onsets: NDArray[np.float64], duration: float, step: float, span: float
) -> tuple[float, float]:
    intervals = np.diff(np.unique(onsets))
    period = float(np.median(intervals)) if len(intervals) else span
    last = max(min(duration + max(LAG_SECONDS, LAG_FRAMES * step), period, span), 4 * step)
    return -last / 4, last


def average(
    trials: Trials,
    traces: NDArray[np.floating],
    times: NDArray[np.float64],
    *,
    subtract_baseline: bool = True,
) -> EventAverage:
    """Average traces (c, m) over the trials, one at a time to save memory (Welford's updates)."""
    mean, squares, count = np.zeros((3, len(traces), len(trials.since)))
    for trial in trials.cut(traces, times, subtract_baseline=subtract_baseline):
        known = np.isfinite(trial)
        count += known
        change = np.where(known, trial - mean, 0)
        mean += change / np.maximum(count, 1)
        squares += change * np.where(known, trial - mean, 0)
    sd = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
    clock = trials.cut(times[None], times, subtract_baseline=subtract_baseline)
    recorded = np.isfinite(np.concatenate(list(clock))).sum(axis=0)
    mean[count == 0] = np.nan
    sem = sd / np.sqrt(np.maximum(count, 1))
    return EventAverage(trials.since, mean, sd, sem, recorded, trials.duration)
