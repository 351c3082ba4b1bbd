"""Events, and how they are found in a column that switches between a few values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.responses.sampling import frame_step
from zclust.wording import counted

# A column with more values than this is a measurement, not a set of conditions.
MAX_LEVELS = 20


@dataclass(frozen=True)
class Event:
    """One trial of the kind ``name``, from ``onset`` up to ``offset``, which may be equal."""

    name: str
    onset: float
    offset: float


def usual_gap(events: Sequence[Event]) -> float:
    """Return how long an onset is usually followed by no other, of any kind; inf for one onset.

    It is the lower quartile of the gaps, weighted by their length, so that a cue just before each
    stimulus, or a burst of licks, does not shorten it.
    """
    gaps = np.diff(np.unique([event.onset for event in events]))
    if not len(gaps):
        return np.inf
    return float(np.quantile(gaps, 0.25, weights=gaps, method="inverted_cdf"))


def events_from_column(
    name: str,
    column: NDArray[np.float64],
    times: NDArray[np.float64],
    *,
    end: float | None = None,
    step: float | None = None,
) -> tuple[Event, ...]:
    """Return the stretches in which an on/off or stepwise column is on; none for other columns.

    Off is 0, or the lowest value where there is no 0. A column with one other value gives events
    called ``name``. With several, each is a kind, called ``name = value``, provided that they
    usually hold for longer than a frame. Missing values neither begin nor end an event.

    Parameters
    ----------
    column, times : (m,)
        Each value holds from its time until the next.
    end
        When the last value ends; by default a frame after it begins.
    step
        The interval between frames, where the times are not those of frames.
    """
    if np.shape(column) != np.shape(times):
        raise InputError(
            f"{name!r} has {counted(len(column), 'value')} for {counted(len(times), 'time')}. "
            "Give one each."
        )
    known = np.flatnonzero(np.isfinite(column))
    values = column[known]
    levels = np.unique(values)
    if not 2 <= len(levels) <= MAX_LEVELS:
        return ()
    step = step or frame_step(times)
    edges = np.append(times, times[-1] + step if end is None else end)
    first = np.append(0, np.flatnonzero(np.diff(values)) + 1)
    last = np.append(first[1:], len(values)) - 1
    on = values[first] != (0 if 0 in levels else levels[0])
    onsets, offsets = edges[known[first[on]]], edges[known[last[on]] + 1]
    if len(levels) > 2 and np.median(offsets - onsets) < 1.5 * step:
        return ()
    return tuple(
        Event(name if len(levels) == 2 else f"{name} = {level:.12g}", float(onset), float(offset))
        for level, onset, offset in zip(values[first[on]], onsets, offsets, strict=True)
    )
