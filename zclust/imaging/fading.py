"""The fading of the whole field, as a gain and an offset along time.

Only a sum of decaying exponentials is taken for fading. It falls ever more slowly from the first
frame on, so it cannot follow a response.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

from zclust.imaging.robust import OUTLYING

RATES = np.geomspace(0.1, 30, 12)  # time constants per recording
SLOW = 7.0  # a faster fall of the tissue alone is the end of a response
MIN_PICTURES = 16
EVIDENT = 4.0  # how many times its largest residual a curve must fall
HUBER = 1.345 / 0.6745  # median residuals: Huber's usual constant
FAINTEST = 0.05  # of the first contrast: a fit that falls lower has lost the picture


def fading_levels(
    pictured: NDArray[np.intp], levels: NDArray[np.float64], count: int
) -> NDArray[np.float64] | None:
    """Return the gain and offset, (2, count), by which the field fades; None if it does not.

    ``levels`` are the dim level and the contrast in the frames ``pictured``, as (2, n).
    """
    if len(pictured) < MIN_PICTURES:
        return None
    exponentials = np.exp(-np.outer(np.arange(count) / count, RATES))
    # The dim parts hold least activity, so their course serves the contrast too where it can.
    dim = _evident(exponentials, pictured, levels[0])
    contrast = None if dim is None else _evident(dim[:, None], pictured, levels[1])
    if contrast is None:
        contrast = _evident(exponentials[:, RATES <= SLOW], pictured, levels[1])
    evident = contrast if dim is None else dim
    if evident is None:
        return None
    # Where activity or noise hides the fading of one, it takes its course from the other.
    dim, contrast = (
        _fitted(evident[:, None], pictured, trace) if curve is None else curve
        for curve, trace in zip((dim, contrast), levels, strict=True)
    )
    scatter = np.median(np.abs(levels[1] - contrast[pictured]))
    pictures = contrast[-1] > max(
        FAINTEST * contrast[0], OUTLYING * scatter / np.sqrt(len(pictured))
    )
    gain = contrast / contrast[0] if pictures else np.ones(count)
    return np.stack([gain, dim - gain * dim[0]])


def _evident(
    columns: NDArray[np.float64], pictured: NDArray[np.intp], trace: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """Return the fitted curve if it falls by much more than the trace ever departs from it."""
    curve = _fitted(columns, pictured, trace)
    residuals = ndimage.median_filter(trace - curve[pictured], 5, mode="mirror")
    # From the third picture, so that a fall which only the first ones show is not believed.
    fall = curve[pictured[2]] - curve[-1]
    return curve if fall > EVIDENT * np.abs(residuals).max() else None


def _fitted(
    columns: NDArray[np.float64], pictured: NDArray[np.intp], trace: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Fit a constant and non-negative multiples of the columns, with Huber's loss."""
    weights = np.ones(len(trace))
    for _ in range(10):
        centre, mean = (np.average(x, axis=0, weights=weights) for x in (columns[pictured], trace))
        root = np.sqrt(weights)
        design = (columns[pictured] - centre) * root[:, None]
        amounts = optimize.nnls(design, (trace - mean) * root, maxiter=1000)[0]
        distance = np.abs(trace - mean - (columns[pictured] - centre) @ amounts)
        limit = HUBER * np.median(distance)
        if limit == 0:
            break
        weights = limit / np.maximum(distance, limit)
    return np.asarray(mean + (columns - centre) @ amounts)
