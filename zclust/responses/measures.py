"""The size, timing and reliability of responses to events, in units that can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.responses.averages import Trials, trials_by_kind
from zclust.responses.events import Event
from zclust.responses.sampling import check_traces, known_mean, row_blocks

RESPONSE_MEASURES = ("peak", "area", "latency", "reliability")


@dataclass(frozen=True)
class EventResponses:
    """How c traces respond to the n trials of one kind of event.

    A trial's mean before its onset is its baseline, and is subtracted. NaN stands where nothing was
    recorded.

    Attributes
    ----------
    peak : (c,)
        The trial average's largest excursion after the onset, negative for an inhibition.
    area : (c,)
        Its integral from the onset to the window's end.
    latency : (c,)
        The time from the onset at which it reaches half its peak, on the way to that peak.
    reliability : (c,)
        The mean Pearson correlation between two trials: 1 if all have the same shape, and about 0
        without a response. It does not grow with the number of trials. NaN below two.
    onsets : (n,)
    trial_peak, trial_area, trial_latency : (c, n)
        The same for each trial. Its peak is sought in the direction of the average's.
    trial_reliability : (c, n)
        Each trial's mean correlation with the others.
    window
        The first and last time about the onset.
    """

    peak: NDArray[np.float64]
    area: NDArray[np.float64]
    latency: NDArray[np.float64]
    reliability: NDArray[np.float64]
    onsets: NDArray[np.float64]
    trial_peak: NDArray[np.float64]
    trial_area: NDArray[np.float64]
    trial_latency: NDArray[np.float64]
    trial_reliability: NDArray[np.float64]
    window: tuple[float, float]


def event_responses(
    traces: NDArray[np.floating], times: NDArray[np.float64], events: Sequence[Event]
) -> dict[str, EventResponses]:
    """Measure the responses to each kind of event, in the window of :func:`event_averages`.

    Parameters
    ----------
    traces : (c, m)
        Usually dF/F. NaN is a missing sample.
    times : (m,)
        In the unit of the events.
    """
    traces, times = np.asarray(traces), np.asarray(times, np.float64)
    check_traces(traces, times)
    return {
        name: _measures(trials, traces, times)
        for name, trials in trials_by_kind(events, times).items()
    }


def mean_and_reliability(
    trials: Trials, traces: NDArray[np.floating], times: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the trial averages (c, w) and the reliability (c,) of traces (c, m)."""
    mean, reliability = np.empty((len(traces), len(trials.since))), np.empty(len(traces))
    for rows in row_blocks(len(traces), len(trials.onsets) * len(trials.since)):
        cut = trials.cut(traces[rows], times)
        mean[rows] = known_mean(cut, axis=1)
        reliability[rows] = known_mean(_correlation_with_others(cut))
    return mean, reliability


def _measures(
    trials: Trials, traces: NDArray[np.floating], times: NDArray[np.float64]
) -> EventResponses:
    since = trials.since
    overall = np.empty((4, len(traces)))
    each = np.empty((4, len(traces), len(trials.onsets)))
    for rows in row_blocks(len(traces), len(trials.onsets) * len(since)):
        cut = trials.cut(traces[rows], times)
        overall[:3, rows] = peak_area_latency(known_mean(cut, axis=1), since)
        each[:3, rows] = peak_area_latency(cut, since, np.sign(overall[0, rows, None]))
        each[3, rows] = _correlation_with_others(cut)
        overall[3, rows] = known_mean(each[3, rows])
    peak, area, latency, reliability = overall
    window = float(since[0]), float(since[-1])
    return EventResponses(
        peak, area, latency, reliability, trials.onsets, each[0], each[1], each[2], each[3], window
    )


def peak_area_latency(
    curves: NDArray[np.float64],
    since: NDArray[np.float64],
    direction: NDArray[np.float64] | None = None,
) -> NDArray[np.float64]:
    """Return the three measures (3, ...) of curves (..., w), at even times ``since`` the onset.

    ``direction`` is 1 where the peak is the highest value, and -1 where it is the lowest. By
    default it is whichever is larger. Missing samples count towards the area as the others' mean.
    """
    curves, since = curves[..., since >= 0], since[since >= 0]
    if direction is None:
        direction = np.where(np.fmax.reduce(curves, -1) >= -np.fmin.reduce(curves, -1), 1.0, -1.0)
    upright = curves * direction[..., None]
    height = np.fmax.reduce(upright, axis=-1)
    area = known_mean((curves[..., 1:] + curves[..., :-1]) / 2) * since[-1]
    return np.array([height * direction, area, _half_rise(upright, height, since)])


def _half_rise(
    curves: NDArray[np.float64], height: NDArray[np.float64], since: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return when curves last cross half their height before the peak, between samples."""
    index = np.arange(len(since))
    top = (curves == height[..., None]).argmax(axis=-1)
    below = (curves < height[..., None] / 2) & (index < top[..., None])
    last = np.where(below, index, 0).max(axis=-1, keepdims=True)
    low = np.take_along_axis(curves, last, -1)[..., 0]
    high = np.take_along_axis(curves, last + 1, -1)[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        crossing = since[last[..., 0]] + (since[1] - since[0]) * (height / 2 - low) / (high - low)
    return np.where(height > 0, np.where(below.any(axis=-1), crossing, 0), np.nan)


def _correlation_with_others(trials: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each trial's (c, n, w) mean correlation with the others: (c, n).

    A missing sample counts as its trial's mean, and a flat or missing trial is left out.
    """
    centred = np.nan_to_num(trials - known_mean(trials)[..., None])
    length = np.linalg.norm(centred, axis=-1)
    usable = length > 0
    unit = centred / np.where(usable, length, 1)[..., None]
    others = usable.sum(axis=1, keepdims=True) - 1
    total = np.einsum("cnw,cw->cn", unit, unit.sum(axis=1)) - 1
    return np.where(usable & (others > 0), total / np.maximum(others, 1), np.nan)
