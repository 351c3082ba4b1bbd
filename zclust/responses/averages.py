"""Traces averaged over the trials of each kind of event."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.responses.correlation import response_time, room_between
from zclust.responses.events import Event
from zclust.responses.sampling import check_traces, frame_step, interpolate, known_mean, row_blocks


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
    ) -> NDArray[np.float64]:
        """Return the trials (c, n, w) of traces (c, m), with NaN where nothing was recorded."""
        trials = interpolate(traces, times, self.onsets[:, None] + self.since)
        if subtract_baseline:
            trials -= known_mean(trials[..., self.since < 0])[..., None]
        return trials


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
        frames after the usual offset, whichever is longer, or at the usual next onset, of any
        kind, if that is sooner. It begins a quarter as long before the onset.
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
        name: _average(trials, traces, times, subtract_baseline=subtract_baseline)
        for name, trials in trials_by_kind(events, times, window).items()
    }


def trials_by_kind(
    events: Sequence[Event], times: NDArray[np.float64], window: tuple[float, float] | None = None
) -> dict[str, Trials]:
    """Group events by kind, each with its window in steps of a frame."""
    step, room, kinds = frame_step(times), room_between(events), {}
    for name in dict.fromkeys(event.name for event in events):
        onsets, offsets = np.array([(e.onset, e.offset) for e in events if e.name == name], float).T
        duration = float(np.median(offsets - onsets))
        longest = duration + response_time(step, room - duration)
        first, last = window or _default_window(onsets, longest, step, float(np.ptp(times)))
        kinds[name] = Trials(onsets, window_times(first, last, step), duration)
    return kinds


def window_times(first: float, last: float, step: float) -> NDArray[np.float64]:
    """Return the multiples of ``step`` from ``first`` to ``last``, whatever their rounding."""
    return np.asarray(
        step * np.arange(np.ceil(first / step - 1e-6), np.floor(last / step + 1e-6) + 1)
    )


def _default_window(
    onsets: NDArray[np.float64], longest: float, step: float, span: float
) -> tuple[float, float]:
    intervals = np.diff(np.unique(onsets))
    period = float(np.median(intervals)) if len(intervals) else span
    last = max(min(longest, period, span), 4 * step)
    return -last / 4, last


def _average(
    trials: Trials,
    traces: NDArray[np.floating],
    times: NDArray[np.float64],
    *,
    subtract_baseline: bool = True,
) -> EventAverage:
    mean, variance, count = np.empty((3, len(traces), len(trials.since)))
    for rows in row_blocks(len(traces), len(trials.onsets) * len(trials.since)):
        cut = trials.cut(traces[rows], times, subtract_baseline=subtract_baseline)
        mean[rows], count[rows] = known_mean(cut, axis=1), np.isfinite(cut).sum(axis=1)
        variance[rows] = known_mean((cut - mean[rows, None]) ** 2, axis=1)
    sem = np.sqrt(variance / np.where(count > 1, count - 1, np.nan))
    clock = trials.cut(times[None], times, subtract_baseline=subtract_baseline)[0]
    recorded = np.isfinite(clock).sum(axis=0)
    return EventAverage(trials.since, mean, sem * np.sqrt(count), sem, recorded, trials.duration)
