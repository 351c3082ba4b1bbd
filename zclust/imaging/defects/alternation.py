"""Frames that alternate between wavelengths or planes, in a file that does not say so.

Activity, drift and noise all make frames differ more the further apart they lie. Alternation makes
a frame resemble the one a period later more than the one before that.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.defects.survey import Survey

PERIODS = (2, 3)  # the wavelengths that are multiplexed: a signal, its reference, and reflectance
MIN_CYCLES = 6  # with fewer, noise can look periodic
ALIKE = 0.25  # the change over a period, as a share of that between neighbours: noise gives 1
NOTICEABLE = 0.02  # of the variance of a pixel's change: any less is a flicker that does no harm
LIVELIER = 2.0  # times as much activity in one kind: a heartbeat near that period is alike in both
MIN_T = 4.0  # in each of two tests: 3 in 100,000 by chance
REGULAR = 0.9  # of the cycles, which must have the first one's order for a split to work

Series = NDArray[np.float64]


@dataclass(frozen=True)
class Alternation:
    """Every ``period``-th frame is of one kind.

    Attributes
    ----------
    liveliest
        The first frame of the kind that changes most over time, which is likely the signal.
    regular
        Whether the order holds throughout, as it does not after a dropped frame.
    """

    period: int
    liveliest: int
    regular: bool


def find_alternation(survey: Survey) -> Alternation | None:
    """Look for kinds of frame that differ in their activity, or in their picture."""
    level = survey.level[:, ~survey.padded].astype(float)
    for period in PERIODS:
        if len(level) < MIN_CYCLES * period or not level.size:
            return None
        cycles = level[: len(level) // period * period].reshape(-1, period, level.shape[1])
        # The rise of the variogram: noise adds the same at any lag, and drift little to short ones.
        activity = _changes(cycles, 4).mean(axis=0) - _changes(cycles, 1).mean(axis=0)
        liveliest = int(activity.argmax())
        if period == 2 and activity.max() > LIVELIER * activity.min():
            centred = (cycles - cycles.mean(axis=0)).reshape(-1, level.shape[1])
            if _falls(centred, 1) and _falls(centred, 3):
                return Alternation(period, liveliest, regular=True)
        # Of three kinds two may be alike, so only two changes in three need be large.
        apart = np.quantile(_changes(level, 1), 0.4)
        alike = np.quantile(_changes(level, period), 0.75)
        if alike < ALIKE * apart and apart > NOTICEABLE * np.median(survey.change):
            patterns = cycles - cycles.mean(axis=1, keepdims=True)
            first = np.median(patterns[:MIN_CYCLES], axis=0)
            in_order = np.einsum("cpb,pb->c", patterns, first) > 0
            return Alternation(period, liveliest, bool(in_order.mean() > REGULAR))
    return None


def _changes(level: Series, lag: int) -> Series:
    """Return the mean square, over the bands, of each change across a lag."""
    return np.asarray(np.square(level[lag:] - level[:-lag]).mean(axis=-1))


def _falls(level: Series, lag: int) -> bool:
    """Say whether frames change less across one more frame, by a t-test over the cycles."""
    gaps = _changes(level, lag)[:-1] - _changes(level, lag + 1)
    gaps = gaps[: len(gaps) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return bool(gaps.mean() > MIN_T * gaps.std() / np.sqrt(len(gaps)))
