"""Fading, as by bleaching. There is one model of it: a constant plus decaying exponentials.

Such a curve falls ever more slowly from the first frame on, so it cannot follow a response. It is
fitted to the whole field for a gain and an offset, to the tissue's mean for the curve that each
pixel loses its share of, and to each pixel before its activity is scored.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.defects.robust import OUTLYING

# Time constants per recording. The slowest is a straight line. A faster fall of the tissue alone
# is the end of a response, so only the background may have the fast rates.
RATES = np.geomspace(0.1, 5, 30)
FAST_RATES = np.geomspace(8, 30, 4)
MIN_PICTURES = 16  # fewer cannot tell a curve from its residuals
SMOOTH = 5  # pictures in a median that passes over noise
EVIDENT = 4.0  # times its residuals' amplitude that a curve must fall: slow activity does less
ACTIVE = 0.05  # the weight of values on activity's side of the curve, which makes it a baseline
REWEIGHTINGS = 10  # the sides of all but a few values are then settled
FAINTEST = 0.05  # of the first contrast: a fit that falls lower has lost the picture


def decays(times: NDArray[np.floating], rates: NDArray[np.float64] = RATES) -> NDArray[np.float64]:
    """Return the exponentials (len(times), len(rates)) that fading is made of."""
    return np.asarray(np.exp(-np.outer((times - times[0]) / (np.ptp(times) or 1), rates)))


def bleaching_curve(trace: NDArray[np.floating], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the one exponential that best fits a mean trace, centred and of norm 1."""
    curves = _centred_decays(times)
    return np.asarray(curves[:, np.argmax(trace @ curves)])


def fading_basis(length: int, size: int) -> NDArray[np.float64]:
    """Return the orthonormal basis (length, size) that best holds a constant and any fading."""
    components = np.linalg.svd(_centred_decays(np.arange(length)), full_matrices=False)[0]
    return np.column_stack([np.ones(length) / np.sqrt(max(length, 1)), components[:, : size - 1]])


def _centred_decays(times: NDArray[np.number]) -> NDArray[np.float64]:
    curves = decays(times.astype(float))
    curves -= curves.mean(axis=0)
    return np.asarray(curves / np.linalg.norm(curves, axis=0).clip(1e-30))


def fading_levels(
    pictured: NDArray[np.intp], levels: NDArray[np.float64], count: int
) -> NDArray[np.float64] | None:
    """Return the gain and offset, (2, count), by which the field fades; None if it does not.

    ``levels`` are the dim level and the contrast in the frames ``pictured``, as (2, n).
    """
    if len(pictured) < MIN_PICTURES:
        return None
    exponentials = decays(np.arange(float(count)), np.concatenate([RATES, FAST_RATES]))
    # The dim parts hold least activity, so their course serves the contrast too where it can.
    dim = _evident(exponentials, pictured, levels[0])
    contrast = None if dim is None else _evident(dim[:, None], pictured, levels[1])
    if contrast is None:
        contrast = _evident(exponentials[:, : len(RATES)], pictured, levels[1])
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
    smooth = ndimage.median_filter(trace, SMOOTH, mode="mirror")
    if smooth.max() - smooth[-1] <= (smooth - np.minimum.accumulate(smooth)).max():
        return None  # it rises as far as it falls, so no fit could pass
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
    from scipy import optimize  # a tenth of a second, which most runs can spare

    weights, side = np.ones(len(trace)), None
    for _ in range(REWEIGHTINGS):
        centre, mean = (np.average(x, axis=0, weights=weights) for x in (columns[pictured], trace))
        root = np.sqrt(weights)
        design = (columns[pictured] - centre) * root[:, None]
        amounts = optimize.nnls(design, (trace - mean) * root, maxiter=1000)[0]
        residuals = trace - mean - (columns[pictured] - centre) @ amounts
        side = side or np.sign((residuals**3).sum())
        weights = np.where(residuals * side > 0, ACTIVE, 1)
    return np.asarray(mean + (columns - centre) @ amounts)
