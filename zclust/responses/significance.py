"""The p-value of the largest correlation over lags.

Shifting a trace, or shuffling its phases, leaves a response to a periodic stimulus intact, so
neither can serve as the null. Here the null is a trace whose spectrum is smooth: the terms of its
cosine transform are independent, with about the same variance at the stimulus's frequencies as
beside them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

# Fewer frames leave no spectrum to estimate.
MIN_FRAMES = 20
# The degree of the polynomial that stands for bleaching and drift: a cubic follows an exponential.
TREND_DEGREE = 3
# The spectrum is averaged over a twelfth of its frequencies, and within these limits. A wider band
# flattens a spontaneous rhythm, which then passes for a response; a narrower one has no power.
BANDS = 12
BAND = 6, 16


def p_values(
    traces: NDArray[np.float64], lagged: NDArray[np.float64], times: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the chance (c,) that an unrelated trace fits any of the lagged columns so well.

    Parameters
    ----------
    traces : (c, m)
    lagged : (l, m)
        The column at consecutive lags, each centred and of unit length, 0 where unknown.
    times : (m,)
    """
    p = np.full(len(traces), np.nan)
    if len(times) < MIN_FRAMES:
        return p
    trend = np.linalg.qr(np.vander((times - times.mean()) / np.ptp(times), TREND_DEGREE + 1))[0]
    s = _cosine_transform(lagged, trend)
    s = s[np.linalg.norm(s, axis=1) > 1e-6]
    centred = traces - traces.mean(axis=1, keepdims=True)
    residuals = _detrended(centred, trend)
    # What is nothing but trend cannot be told from drift.
    testable = np.linalg.norm(residuals, axis=1) > 1e-9 * np.linalg.norm(centred, axis=1)
    if len(s) == 0 or not testable.any():
        return p
    # In ranks, one large transient that meets one event by chance is no response.
    x = _cosine_transform(_ranks(residuals[testable]), trend)
    spectrum = _spectrum(x**2)
    deviation = np.sqrt(spectrum @ (s**2).T)
    z = np.abs(x @ s.T) / deviation
    neighbours = spectrum @ (s[1:] * s[:-1]).T / (deviation[:, 1:] * deviation[:, :-1])
    shares = _band_means(spectrum * s[z.argmax(axis=1)] ** 2)
    freedom = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)  # Satterthwaite's.
    p[testable] = exceedance(_normal_score(z.max(axis=1), freedom), neighbours)
    return np.asarray(np.maximum(p, _coincidence(lagged)))


def _coincidence(lagged: NDArray[np.float64]) -> float:
    """Return the chance that random transients meet every onset of the column, within the lags.

    No p can be smaller, although a normal distribution would allow it. With one onset, this is the
    share of the recording that the search covers.
    """
    column = lagged[np.count_nonzero(lagged, axis=1).argmax()]
    changes = np.count_nonzero(np.diff(column[column != 0] > 0))
    onsets = (changes + 1) // 2
    return float(min(len(lagged) / lagged.shape[1], 1) ** onsets)


def holm(p: NDArray[np.float64]) -> NDArray[np.float64]:
    """Correct p-values for their number, by Holm's (1979) step-down method. NaN is no test.

    It holds the chance of any false finding at the chosen level, however the tests depend on one
    another.
    """
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def exceedance(level: NDArray[np.float64], neighbours: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the chance that a sequence of standard normals leaves -level to level.

    It starts outside, or crosses out between two terms whose correlation is in ``neighbours``
    (c, l - 1). Crossings are taken as a Poisson count. Each has the chance 4 T(level, a), with
    Owen's T and a = sqrt((1 - rho) / (1 + rho)).
    """
    rho = np.minimum(np.abs(neighbours), 1)
    crossings = 4 * special.owens_t(level[:, None], np.sqrt((1 - rho) / (1 + rho))).sum(axis=1)
    outside = 2 * special.ndtr(-level)
    return np.asarray(outside - (1 - outside) * np.expm1(-crossings))


def _normal_score(z: NDArray[np.float64], freedom: NDArray[np.float64]) -> NDArray[np.float64]:
    """Correct z by Cornish and Fisher's expansion.

    Its variance came from the same n terms as itself, so its tails are short: the excess
    kurtosis is -6 / (n + 2).
    """
    return z + (z**3 - 3 * z) / (4 * (freedom + 2))


def _ranks(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rank each row. Detrended values have no ties, and scipy.stats takes a second to import."""
    ranks = np.empty_like(rows)
    np.put_along_axis(ranks, rows.argsort(axis=1), np.arange(rows.shape[1]), axis=1)
    return ranks


def _detrended(rows: NDArray[np.float64], trend: NDArray[np.float64]) -> NDArray[np.float64]:
    return rows - rows @ trend @ trend.T


def _cosine_transform(rows: NDArray[np.float64], trend: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the cosine transform, without the trend or the slowest terms, which it empties."""
    return np.asarray(fft.dct(_detrended(rows, trend), norm="ortho")[:, TREND_DEGREE + 1 :])


def _spectrum(periodogram: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the variance at each frequency: the periodogram, smoothed about a fitted slope.

    The slope is that of an exponential decay plus white noise, chosen by Whittle's likelihood.
    Smoothing alone would flatten the steep, slow end of a calcium trace's spectrum.
    """
    count = periodogram.shape[1]
    frequency = np.arange(count) + TREND_DEGREE + 1.0
    decays = 1 / (1 + (frequency / np.geomspace(1, count, 10)[:, None]) ** 2)
    floors = np.append(0, np.geomspace(1e-5, 10, 13))
    shapes = (decays + floors[:, None, None]).reshape(-1, count)
    deviance = np.log(periodogram @ (1 / shapes).T) + np.log(shapes).mean(axis=1)
    shape = shapes[deviance.argmin(axis=1)]
    return np.asarray(shape * _band_means(periodogram / shape))


def _band_means(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Average each row over a band about each frequency, wider as the frequency rises."""
    count = values.shape[1]
    index = np.arange(count)
    width = np.maximum(np.clip(count // BANDS, *BAND), index // 2)
    low = np.clip(index - width // 2, 0, count - width)
    sums = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
    return np.asarray((sums[:, low + width] - sums[:, low]) / width)
