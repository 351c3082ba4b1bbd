"""The correlation of traces with a column, allowing for a delay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.responses.events import Event, usual_gap
from zclust.responses.sampling import by_missing_samples, check_traces, frame_step, interpolate
from zclust.responses.significance import holm, p_values

# By default the search reaches the longer of these. The slowest common indicators have all but
# decayed after 5 s, and 20 frames stand for that where the frame rate is unknown.
LAG_SECONDS = 5.0
LAG_FRAMES = 20
# Frequent events of another kind, such as licks, leave at least this share of it: time to peak.
LEAST_SHARE = 0.25
# A column repeats where its autocorrelation returns to this size: the shifted column then explains
# over half of its variance, so the two lags cannot be told apart.
REPEAT = 0.75


@dataclass(frozen=True)
class LaggedCorrelation:
    """Each trace's strongest correlation with a column. NaN where either never changes.

    Attributes
    ----------
    r : (c,)
        The Pearson correlation of largest size over the lags, with its sign.
    lag : (c,)
        Its lag, in the unit of the times; positive when the trace follows the column.
    p : (c,)
        The two-sided p-value for "the trace is unrelated to the column at all these lags". It is
        NaN where there are too few frames to tell, and not corrected for the number of traces.
    lags : (l,)
        The lags that were searched.
    """

    r: NDArray[np.float64]
    lag: NDArray[np.float64]
    p: NDArray[np.float64]
    lags: NDArray[np.float64]

    @property
    def p_adjusted(self) -> NDArray[np.float64]:
        """``p``, corrected for the number of traces by Holm's method: (c,)."""
        return holm(self.p)


def lagged_correlation(
    traces: NDArray[np.floating],
    column: NDArray[np.float64],
    times: NDArray[np.float64],
    *,
    max_lag: float | None = None,
    events: Sequence[Event] = (),
) -> LaggedCorrelation:
    """Correlate each trace at time t with the column at t - lag, wherever that has a value.

    Parameters
    ----------
    traces : (c, m)
        Unsmoothed traces. Missing samples (NaN) are left out.
    column : (m,)
        The stimulus or behaviour, NaN where it is unknown.
    times : (m,)
        Rising, in seconds or frames. They may be uneven, or have gaps.
    max_lag
        How far to search each way; by default 5 s or 20 frames, whichever is longer. The search
        stops at a quarter of the column's known frames, and short of where the column repeats.
    events
        All the recording's. Among several kinds, the default search stops halfway to the next
        event, so that the response to a neighbour is not taken for one to this column.
    """
    traces = np.asarray(traces)
    column, times = np.asarray(column, np.float64), np.asarray(times, np.float64)
    check_traces(traces, times)
    if column.shape != times.shape:
        raise InputError(
            f"The column has shape {column.shape}, and the times {times.shape}. "
            "Give a value per time, NaN where there is none."
        )
    column = np.where(np.isfinite(column), column, np.nan)
    if max_lag is None:
        max_lag = response_time(frame_step(times), room_between(events) / 2)
    lags = _lags(column, times, max_lag)
    lagged = interpolate(column, times, times - lags[:, None])
    varying = _varies(lagged)
    lags, lagged = lags[varying], lagged[varying]
    found = np.full((3, len(traces)), np.nan)
    covered = np.asarray(np.isfinite(lagged).any(axis=0))
    for rows, known, values in by_missing_samples(traces, covered):
        if (usable := _varies(values)).any():
            found[:, rows[usable]] = _best_lag(values[usable], lagged[:, known], lags, times[known])
    return LaggedCorrelation(found[0], found[1], found[2], lags)


def response_time(step: float, room: float = np.inf) -> float:
    """Return how long after an event a response is looked for, given the room before the next."""
    longest = max(LAG_SECONDS, LAG_FRAMES * step)
    return float(np.clip(room, LEAST_SHARE * longest, longest))


def room_between(events: Sequence[Event]) -> float:
    """Return the usual gap between events of several kinds. One kind leaves all the room."""
    return usual_gap(events) if len({event.name for event in events}) > 1 else np.inf


def _best_lag(
    traces: NDArray[np.float64],
    lagged: NDArray[np.float64],
    lags: NDArray[np.float64],
    times: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Return r, the lag and p (3, c) of traces that vary, and miss no sample."""
    varying = _varies(lagged)
    if not varying.any():
        return np.full((3, len(traces)), np.nan)
    lags, lagged = lags[varying], lagged[varying]
    by_lag = _pearson(traces, lagged)
    # Of lags that fit equally well, the shortest wins.
    handicap = 1e-9 * np.abs(lags) / frame_step(times)
    best = (np.nan_to_num(np.abs(by_lag), nan=-1) - handicap).argmax(axis=1)
    p = p_values(traces, _standardised(lagged), times)
    return np.array([by_lag[np.arange(len(best)), best], lags[best], p])


def _lags(
    column: NDArray[np.float64], times: NDArray[np.float64], max_lag: float
) -> NDArray[np.float64]:
    step = frame_step(times)
    if not max_lag >= 0:
        raise InputError(f"max_lag is {max_lag}. Give 0 or more, in the unit of the times.")
    reach = int(min(max_lag / step + 1e-6, np.isfinite(column).sum() / 4))
    # Lags a repeat apart cannot be told apart. Traces follow more often than they lead.
    count = _first_repeat(column, times, step * np.arange(2 * reach + 2, dtype=np.float64))
    last = min(reach, count - 1)
    return step * np.arange(max(-reach, last - count + 1), last + 1, dtype=np.float64)


def _first_repeat(
    column: NDArray[np.float64], times: NDArray[np.float64], lags: NDArray[np.float64]
) -> int:
    """Return the index of the first lag at which the column matches itself or its inverse again."""
    known = np.isfinite(column)
    if not _varies(column):
        return len(lags)
    r = _pearson(column[None, known], interpolate(column, times, times[known] - lags[:, None]))[0]
    size = np.nan_to_num(np.abs(r))
    past_first_peak = np.logical_or.accumulate(r < REPEAT)
    repeats = past_first_peak & (size >= REPEAT) & (size >= np.append(size[1:], np.inf))
    return int(repeats.argmax()) if repeats.any() else len(lags)


def _varies(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Say which rows have three or more values that differ by more than rounding."""
    high = np.fmax.reduce(values, axis=-1, initial=np.nan)
    low = np.fmin.reduce(values, axis=-1, initial=np.nan)
    enough = np.isfinite(values).sum(axis=-1) >= 3
    return np.asarray(enough & (high > low + 1e-12 * np.abs(np.nan_to_num(low))))


def _standardised(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Centre each row and give it unit length, with 0 where it has no value."""
    known = np.isfinite(rows)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.where(known, rows, 0).sum(axis=1) / known.sum(axis=1)
        centred = np.where(known, rows - means[:, None], 0)
        return np.asarray(centred / np.linalg.norm(centred, axis=1, keepdims=True))


def _pearson(traces: NDArray[np.float64], rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the correlation (c, l) of each trace with each row, over the frames that it covers."""
    known = np.isfinite(rows).astype(np.float64).T
    x = _standardised(traces)
    with np.errstate(invalid="ignore", divide="ignore"):
        squares = x**2 @ known - (x @ known) ** 2 / known.sum(axis=0)
        squares[squares < 1e-12] = np.nan
        return np.asarray(np.clip(x @ _standardised(rows).T / np.sqrt(squares), -1, 1))
