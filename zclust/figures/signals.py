"""The traces that figures compare on one scale: dF/F where there is one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.per_result import per_result
from zclust.figures.style import signal_label
from zclust.responses import EventAverage
from zclust.result import Result


@dataclass(frozen=True, eq=False)
class Signal:
    """Each cluster's trace (n_clusters, t) at ``times``, and its averages over trials.

    Attributes
    ----------
    relative
        Whether it is dF/F at the recording's own frame rate, which figures show in per cent.
    """

    times: NDArray[np.float64]
    traces: NDArray[Any]
    averages: dict[str, EventAverage]
    label: str
    relative: bool

    @property
    def factor(self) -> float:
        """What to multiply the values by for the unit in ``label``."""
        return 100 if self.relative else 1


@per_result
def comparable_signal(result: Result) -> Signal:
    """Return dF/F, or the analysed signal where most clusters have no baseline to divide by."""
    full_rate = result.full_rate
    if full_rate is not None:
        lacking = np.isnan(full_rate.dff).all(axis=1)
        if 2 * lacking.sum() < result.n_clusters:
            averages = result.full_rate_averages
            return Signal(full_rate.times, full_rate.dff, averages, "ΔF/F (%)", relative=True)
    label = signal_label(result)
    return Signal(result.times, result.traces, result.event_averages, label, relative=False)
