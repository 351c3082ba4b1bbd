"""The fading of the whole field, as a gain and an offset along time.

Only a sum of decaying exponentials is taken for fading. It falls ever more slowly from the first
frame on, so it cannot follow a response.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

from zclust.imaging.defects.robust import OUTLYING

RATES = np.geomspace(0.1, 30, 12)  # time constants per recording
SLOW = 7.0  # a faster fall of the tissue alone is the end of a response
MIN_PICTURES = 16
SMOOTH = 5  # pictures in a median that passes over noise
EVIDENT = 4.0  # how many times the amplitude of its residuals a curve must fall
ACTIVE = 0.05  # the weight of a value on the side of the curve that activity goes to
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
        _following(evident, pictured, trace) if curve is None else curve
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
    residuals = ndimage.median_filter(trace - curve[pictured], SMOOTH, mode="mirror")
    # A fall that only the very first pictures show is not believed.
    fall = curve[pictured[SMOOTH // 2]] - curve[-1]
    return curve if fall > EVIDENT * np.ptp(residuals) / 2 else None


def _following(
    course: NDArray[np.float64], pictured: NDArray[np.intp], trace: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Fit a known course to a trace, falling no further than from where the trace begins.

    The slow decay of an early response would otherwise count as fading.
    """
    curve = _fitted(course[:, None], pictured, trace)
    seen, fitted = (np.median(each[:SMOOTH]) - curve[-1] for each in (trace, curve[pictured]))
    share = np.clip(seen / fitted, 0, 1) if fitted > 0 else 0
    return np.asarray(curve[-1] + share * (curve - curve[-1]))


def _fitted(
    columns: NDArray[np.float64], pictured: NDArray[np.intp], trace: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Fit a constant and non-negative multiples of the columns to a trace's baseline.

    This is asymmetric least squares. Activity lies on the side to which the residuals are skewed.
    """
    weights, side = np.ones(len(trace)), None
    for _ in range(10):
        centre, mean = (np.average(x, axis=0, weights=weights) for x in (columns[pictured], trace))
        root = np.sqrt(weights)
        design = (columns[pictured] - centre) * root[:, None]
        amounts = optimize.nnls(design, (trace - mean) * root, maxiter=1000)[0]
        residuals = trace - mean - (columns[pictured] - centre) @ amounts
        side = side or np.sign((residuals**3).sum())
        weights = np.where(residuals * side > 0, ACTIVE, 1)
    return np.asarray(mean + (columns - centre) @ amounts)
