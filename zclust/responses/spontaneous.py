"""Calcium transients: how often they come, how large they are and how long they last."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from zclust.jit import kernel
from zclust.responses.sampling import by_missing_samples, check_traces, frame_step

Floats = NDArray[np.float64]

TRANSIENT_MEASURES = ("rate", "size", "duration")

# A transient stands this many standard deviations out of the noise of a three-frame mean. Normal
# noise does that about once in three million frames.
MIN_HEIGHT = 5.0
# The baseline follows drift over the longer of these, which far outlast a transient.
BASELINE_SECONDS = 60.0
BASELINE_FRAMES = 200
# Low enough to lie between transients, and high enough to stay clear of the noise's tail.
BASELINE_QUANTILE = 0.2
# Fewer samples give no estimate of the noise.
MIN_SAMPLES = 20


@dataclass(frozen=True)
class Transients:
    """The transients of c traces. A trace that is missing or very short has NaN throughout.

    Attributes
    ----------
    count, rate : (c,)
        Their number, and that per unit of recorded time.
    size : (c,)
        Their mean peak above the baseline; NaN where there is none.
    duration : (c,)
        Their mean full width at half maximum; NaN where there is none.
    """

    count: NDArray[np.float64]
    rate: NDArray[np.float64]
    size: NDArray[np.float64]
    duration: NDArray[np.float64]


def transients(traces: NDArray[np.floating], times: NDArray[np.float64]) -> Transients:
    """Find the transients of each trace, evoked or not.

    A transient is a peak of the three-frame mean, ``MIN_HEIGHT`` times the noise above the
    baseline. On both sides, before it rises any higher, the trace must fall by half, and by
    ``MIN_HEIGHT`` times the noise of a difference. So a burst counts once, and noisier traces show
    fewer and larger transients.

    Parameters
    ----------
    traces : (c, m)
        Usually dF/F. NaN is a missing sample.
    times : (m,)
    """
    traces, times = np.asarray(traces), np.asarray(times, np.float64)
    check_traces(traces, times)
    step = frame_step(times)
    span = max(round(BASELINE_SECONDS / step), BASELINE_FRAMES)
    sums, samples = np.full((len(traces), 3), np.nan), np.ones(len(traces))
    for rows, known, values in by_missing_samples(traces):
        if known.sum() >= MIN_SAMPLES:
            sums[rows], samples[rows] = _sums(values, times[known], span), known.sum()
    count, sizes, widths = sums.T
    some = np.where(count > 0, count, np.nan)
    return Transients(count, count / (samples * step), sizes / some, widths / some)


def _sums(values: Floats, times: Floats, span: int) -> Floats:
    """Return each row's number of transients, and the sums of their sizes and widths: (c, 3)."""
    before, middle, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    smooth, noise = (before + middle + after) / 3, _noise(values) / np.sqrt(3)
    baseline = _baseline(smooth, span) - noise[:, None] * NormalDist().inv_cdf(BASELINE_QUANTILE)
    heights = np.ascontiguousarray(smooth - baseline)
    tops = np.ascontiguousarray(np.maximum(np.maximum(before, after), middle) - baseline)
    sums = np.empty((len(values), 3))
    for row, least in enumerate(MIN_HEIGHT * noise):
        _add_peaks(heights[row], tops[row], times[1:-1], least, sums[row])
    return sums


def _noise(values: Floats) -> Floats:
    """Return each row's standard deviation of noise, from its median step between frames.

    Steps of 0 are left out: they are no noise, but clipped, repeated or deconvolved values.
    """
    steps = np.sort(np.abs(np.diff(values)))
    middle = (steps.shape[1] - 1 + (steps == 0).sum(axis=1)) // 2
    return np.asarray(steps[np.arange(len(steps)), middle] / NormalDist(0, 2**0.5).inv_cdf(0.75))


def _baseline(values: Floats, span: int) -> Floats:
    """Return straight lines through a low quantile of each stretch of each row."""
    count = values.shape[1]
    stretches = max(count // span, 2)
    length = count // stretches
    position = (np.arange(count) + 0.5) / length - 0.5
    left = np.clip(position.astype(np.intp), 0, stretches - 2)
    drift, rank = np.zeros(values.shape), int(BASELINE_QUANTILE * length)
    for _ in range(2):  # Drift within a stretch lowers its quantile; the second pass has none.
        rest = (values - drift)[:, : stretches * length].reshape(-1, stretches, length)
        low = np.partition(rest, rank)[..., rank]
        drift += low[:, left] + (position - left) * np.diff(low)[:, left]
    return drift


@kernel("float64[:], float64[:], float64[:], float, float64[:]")
def _add_peaks(heights: Floats, tops: Floats, times: Floats, least: float, sums: Floats) -> None:
    """Put in ``sums`` the number of transients, and the sums of their ``tops`` and their widths.

    scipy.signal.find_peaks is the model, but importing it would add a second to every run.
    """
    count, sizes, widths = 0, 0.0, 0.0
    for peak in range(1, len(heights) - 1):
        height = heights[peak]
        if not height > least or height <= heights[peak - 1]:
            continue
        half, width, sides = height / 2, 0.0, 0
        for way in (-1, 1):
            at, crossed = peak + way, False
            while 0 <= at < len(heights) and heights[at] <= height:
                if heights[at] == height and way < 0:  # Of equal peaks, the first counts.
                    break
                if heights[at] <= half and not crossed:
                    share = (half - heights[at]) / (heights[at - way] - heights[at])
                    width += way * (times[at] + share * (times[at - way] - times[at]))
                    crossed = True
                if crossed and heights[at] <= height - 2**0.5 * least:
                    sides += 1
                    break
                at += way
        if sides == 2:
            count, sizes, widths = count + 1, sizes + tops[peak], widths + width
    sums[0], sums[1], sums[2] = count, sizes, widths
