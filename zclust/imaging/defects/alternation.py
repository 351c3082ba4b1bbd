"""Frames that alternate between wavelengths or planes, in a file that does not say so."""

from dataclasses import dataclass

import numpy as np

from zclust.imaging.defects.survey import Survey

PERIODS = (2, 3)  # the wavelengths that are multiplexed: a signal, its reference, and reflectance
MIN_CYCLES = 6  # with fewer, noise can look periodic
ALIKE = 0.25  # the change over a period, as a share of that between neighbours: activity gives >= 1
NOTICEABLE = 0.02  # of the variance of a pixel's change: any less is a flicker that does no harm
REGULAR = 0.9  # of the frames, which must keep their place in the cycle for a split to work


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
    """Look for frames that resemble those a period later far more than the next ones."""
    level = survey.level[:, ~survey.padded].astype(float)

    def typical_change(lag: int, quantile: float) -> float:
        return float(np.quantile(np.square(level[lag:] - level[:-lag]).mean(axis=1), quantile))

    for period in PERIODS:
        if len(level) < MIN_CYCLES * period or not level.size:
            break
        # Of three kinds two may be alike, so only two changes in three need be large.
        least = np.maximum(
            typical_change(period, 0.75) / ALIKE, NOTICEABLE * np.median(survey.change)
        )
        if typical_change(1, 0.4) <= least:
            continue
        cycles = level[: len(level) // period * period].reshape(-1, period, level.shape[1])
        # Each cycle's pattern, apart from the brightness that all its frames share.
        patterns = cycles - cycles.mean(axis=1, keepdims=True)
        kept = np.einsum("cpb,pb->c", patterns, patterns[: MIN_CYCLES // 2].mean(axis=0)) > 0
        # The autocovariance at lag 1 is the variance without the noise.
        centred = cycles - cycles.mean(axis=0)
        lasting = np.einsum("cpb,cpb->p", centred[1:], centred[:-1])
        return Alternation(period, int(lasting.argmax()), bool(kept.mean() > REGULAR))
    return None
