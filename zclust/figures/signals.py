"""The traces that figures compare on one scale: dF/F where there is one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.per_result import per_result
from zclust.figures.style import SIGNIFICANT, signal_label
from zclust.responses import EventAverage
from zclust.result import Result


@dataclass(frozen=True, eq=False)
class ComparableSignal:
    """Each cluster's trace (n_clusters, t) at ``times``, and its averages over trials.

    Attributes
    ----------
    per_cent
        Whether it is dF/F as a fraction, which figures show in per cent.
    """

    times: NDArray[np.float64]
    traces: NDArray[Any]
    averages: dict[str, EventAverage]
    label: str
    per_cent: bool

    @property
    def factor(self) -> float:
        """What to multiply the values by for the unit in ``label``."""
        return 100 if self.per_cent else 1


def as_given(result: Result) -> bool:
    """Say whether "dF/F" is a table's own values, which may be fractions, per cent or z-scores."""
    return result.full_rate is not None and result.full_rate.relative


@per_result
def comparable_signal(result: Result) -> ComparableSignal:
    """Return dF/F, or the analysed signal where most clusters have no baseline to divide by."""
    full_rate = result.full_rate
    if full_rate is not None:
        lacking = np.isnan(full_rate.dff).all(axis=1)
        if 2 * lacking.sum() < result.n_clusters:
            averages, per_cent = result.full_rate_averages, not as_given(result)
            label = "ΔF/F (%)" if per_cent else "units of the table"
            return ComparableSignal(full_rate.times, full_rate.dff, averages, label, per_cent)
    label = signal_label(result)
    return ComparableSignal(
        result.times, result.traces, result.event_averages, label, per_cent=False
    )


def following_clusters(result: Result, name: str) -> NDArray[np.bool_]:
    """Say which clusters follow a column of the stimulus table beyond chance."""
    return result.responses[name].p_adjusted < SIGNIFICANT
