"""Calcium transients: how often they come, how large they are and how long they last."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from zclust.jit import kernel
from zclust.responses.sampling import check_traces, frame_step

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
    count, rate, size, duration = np.full((4, len(traces)), np.nan)
    for row, trace in enumerate(traces):
        known = np.isfinite(trace)
        if known.sum() < MIN_SAMPLES:
            continue
        values = trace[known].astype(np.float64)
        smooth = np.convolve(values, np.full(3, 1 / 3), "valid")
        noise = _noise(values) / np.sqrt(3)
        baseline = _baseline(smooth, span, noise)
        tops = np.maximum(np.maximum(values[:-2], values[2:]), values[1:-1]) - baseline
        found = _peaks(smooth - baseline, tops, times[known][1:-1], MIN_HEIGHT * noise)
        count[row], rate[row] = found[0], found[0] / (len(values) * step)
        if found[0]:
            size[row], duration[row] = found[1] / found[0], found[2] / found[0]
    return Transients(count, rate, size, duration)


def _noise(values: NDArray[np.float64]) -> float:
    """Return the noise's standard deviation, from the median step between frames.

    Steps of 0 are left out: they are no noise, but clipped, repeated or deconvolved values.
    """
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    return float(np.median(steps) / (np.sqrt(2) * special.ndtri(0.75))) if len(steps) else np.inf


def _baseline(values: NDArray[np.float64], span: int, noise: float) -> NDArray[np.float64]:
    """Return straight lines through a low quantile of each stretch, raised to the noise's mean."""
    stretches = max(len(values) // span, 2)
    length = len(values) // stretches
    position = (np.arange(len(values)) + 0.5) / length - 0.5
    left = np.clip(position.astype(np.intp), 0, stretches - 2)
    drift = np.zeros(len(values))
    for _ in range(2):  # Drift within a stretch lowers its quantile; the second pass has none.
        rest = (values - drift)[: stretches * length].reshape(stretches, length)
        low = np.quantile(rest, BASELINE_QUANTILE, axis=1)
        drift += low[left] + (position - left) * (low[left + 1] - low[left])
    return np.asarray(drift - noise * special.ndtri(BASELINE_QUANTILE))


@kernel
def _peaks(
    heights: NDArray[np.float64],
    tops: NDArray[np.float64],
    times: NDArray[np.float64],
    least: float,
) -> tuple[int, float, float]:
    """Return the number of transients, and the sums of their ``tops`` and of their widths.

    scipy.signal.find_peaks is the model, but importing it would add a second to every run.
    """
    count, sizes, widths = 0, 0.0, 0.0
    for peak in range(1, len(heights) - 1):
        height = heights[peak]
        if height < least or height <= heights[peak - 1]:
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
                if crossed and heights[at] <= height - np.sqrt(2) * least:
                    sides += 1
                    break
                at += way
        if sides == 2:
            count, sizes, widths = count + 1, sizes + tops[peak], widths + width
    return count, sizes, widths
