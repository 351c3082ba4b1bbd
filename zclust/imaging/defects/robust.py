"""Small tools for series with outliers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

OUTLYING = 6.0  # standard deviations: normal noise reaches it once in 500 million values
LOWER_QUARTILE = 0.3186  # of the magnitude of a standard normal variable
NEARBY = 101  # values: their quartile is known to about a sixth


def robust_sd(jumps: NDArray[np.floating]) -> NDArray[np.float32]:
    """Return the standard deviation without outliers of each column, of mean 0; infinite if none.

    It comes from the lower quartile of the magnitudes, so most values may be outliers, as when
    every third frame is flashed. Zeros, which repeated frames give, do not count.
    """
    sizes = [np.abs(column[column != 0]) for column in jumps.T]
    quartiles = [np.quantile(each, 0.25) if each.size else np.inf for each in sizes]
    return np.array(quartiles, np.float32) / np.float32(LOWER_QUARTILE)


def standardised(jumps: NDArray[np.floating]) -> NDArray[np.float32]:
    """Divide each column by its :func:`robust_sd`: that nearby, where the movie is noisier."""
    scores = (jumps / robust_sd(jumps)).astype(np.float32)
    for column in scores.T:
        nearby = ndimage.percentile_filter(np.abs(column), 25, min(NEARBY, len(column)))
        column /= np.maximum(nearby / LOWER_QUARTILE, 1)
    return scores


def runs(flags: NDArray[Any]) -> list[range]:
    """Return the runs of true values."""
    edges = np.flatnonzero(np.diff(flags.astype(bool), prepend=False, append=False)).tolist()
    return list(map(range, edges[::2], edges[1::2]))
