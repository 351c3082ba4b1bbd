"""The time of a protocol, on which recordings of any frame rate and order of trials agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from natsort import natsorted
from numpy.typing import NDArray

from zclust.responses.averages import Trials, window_times
from zclust.responses.correlation import response_time
from zclust.responses.events import Event, usual_gap
from zclust.responses.sampling import frame_step, known_mean

# The share of a trial's window that lies before the onset, as in event_averages.
BASELINE_SHARE = 0.2
# Times in a window. A finer step would show no more of a calcium response, and costs memory.
MAX_LAGS = 100
# Durations or frame rates that differ by more than this share do so by design, not by a clock.
TOLERANCE = 0.2


@dataclass(frozen=True, eq=False)
class Protocol:
    """Kinds of event, their usual durations, and the even times ``lags`` (L,) about an onset."""

    kinds: tuple[str, ...]
    durations: tuple[float, ...]
    lags: NDArray[np.float64]
    time_unit: str

    @property
    def step(self) -> float:
        """The interval between lags."""
        return float(self.lags[1] - self.lags[0])

    @classmethod
    def shared_by(
        cls, events: Sequence[Sequence[Event]], steps: Sequence[float], time_unit: str
    ) -> "Protocol | None":
        """Return the kinds of event that all recordings have, if any, at the slowest frame rate.

        The window is that of :func:`event_averages`, but ends where the next trial's baseline
        begins, whatever its kind: what follows depends on the order of the trials.
        """
        names = [{event.name for event in each} for each in events]
        kinds = natsorted(set.intersection(*names)) if names else []
        if not kinds:
            return None
        durations = [float(np.median(_durations(events, kind))) for kind in kinds]
        step, longest = max(steps), max(durations)
        room = (1 - BASELINE_SHARE) * min(map(usual_gap, events))
        last = max(longest + response_time(step, room - longest), 1.5 * step / BASELINE_SHARE)
        first = -last * BASELINE_SHARE / (1 - BASELINE_SHARE)
        step = max(step, (last - first) / MAX_LAGS)
        lags = window_times(first, last - step / 2, step)
        return cls(tuple(kinds), tuple(durations), lags, time_unit)

    def uneven_kinds(self, events: Sequence[Sequence[Event]]) -> list[str]:
        """Return the kinds that some recording has with another duration than the usual."""
        return [
            kind
            for kind, usual in zip(self.kinds, self.durations, strict=True)
            if (abs(_durations(events, kind) - usual) > TOLERANCE * usual + self.step).any()
        ]

    def trials(self, events: Sequence[Event]) -> list[Trials]:
        """Return a recording's trials of each kind."""
        return [
            Trials(np.array([e.onset for e in events if e.name == kind]), self.lags, duration)
            for kind, duration in zip(self.kinds, self.durations, strict=True)
        ]

    def coarsened(
        self, traces: NDArray[np.floating], times: NDArray[np.float64]
    ) -> tuple[NDArray[np.floating], NDArray[np.float64]]:
        """Average runs of frames that are faster than the protocol, so that none is skipped."""
        run = int(self.step / frame_step(times) + 1e-3)
        whole = len(times) // max(run, 1)
        if run < 2 or whole < 2:
            return traces, times
        runs = traces[:, : whole * run].reshape(len(traces), whole, run)
        return known_mean(runs), times[: whole * run].reshape(whole, run).mean(axis=1)

    def to_json(self) -> dict[str, Any]:
        """Return the values that JSON can hold."""
        return {**vars(self), "lags": self.lags.tolist()}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Protocol":
        """Undo :meth:`to_json`."""
        kinds, durations = tuple(values["kinds"]), tuple(values["durations"])
        return cls(kinds, durations, np.array(values["lags"], float), values["time_unit"])


def _durations(events: Sequence[Sequence[Event]], kind: str) -> NDArray[np.float64]:
    """Return the median duration of a kind of event in each recording that has it."""
    own = ([e.offset - e.onset for e in each if e.name == kind] for each in events)
    return np.array([np.median(each) for each in own if each])
