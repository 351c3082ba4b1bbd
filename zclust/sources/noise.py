"""How the noise is correlated in time, and the filter that makes it white again.

Every test of a source takes the noise of odd and even frames to be independent. Smoothing, rolling
averages, denoisers and video compression put the same noise in both. Photon noise has a flat
spectrum, so the spectrum of the difference between quiet pixels shows the filter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from zclust.clustering.labels import Rows, dots, unit
from zclust.sources.lattice import Lattice

PAIRS, QUIET_SHARE, FEWEST_QUIET = 2000, 0.2, 50  # for a spectrum that is good to a few per cent
BANDS, BAND_COSINES = 24, 8  # of the spectrum, and the fewest frequencies in each
APART = 5  # pixels between the centres of patches, so that a spatial filter joins them little

WHITE, FILTERED = 1.15, 3.0
"""Ratios of the power near 0.12 cycles a frame, which is above most activity, to that over 0.33.
Up to the first, the bias is within the error of the tests. Fast activity in a raw movie can give up
to about 2, so only beyond the second is slow power taken for noise as well."""

STOP_BAND, ABOVE_FLOOR = (0.03, 0.15), 3
"""Frequencies are left out from where a filter leaves less than so many times the lowest power,
within these shares of the highest. What is left there is rounding, which neighbours do not share as
they do the rest of the noise."""

NARROWEST = 0.3  # of the frequencies; with fewer, transients fill those that should measure noise
JUMPY = 6.0  # a kurtosis: twice a Gaussian's, towards which any linear filter takes the noise
DEPENDENT = 3 * 0.455  # three times the median of chi-squared with one degree of freedom


def whitening_filter(frames: NDArray[Any], lattice: Lattice) -> Rows | None:
    """Return the (k, m) map from m frames to k <= m evenly spaced ones with independent noise.

    It is None where the noise is white already. ``frames`` (m, n) are centred traces.
    """

    m, near = len(frames), _Differences.of(*(frames[:, x].T for x in lattice.in_line(1, PAIRS)))
    if near is None or near.colour <= WHITE:
        return None
    if near.colour <= FILTERED:
        return _whitening(near.power.clip(max=near.middle_power), m, m)
    count = min(max(round(near.pass_band * m), 2 * BAND_COSINES), m)
    # Single pixels differ much by their rounding, which is not the noise that forms false sources.
    patches = (_patch_sums(frames, lattice, ends) for ends in lattice.in_line(APART, PAIRS))
    return _whitening((_Differences.of(*patches) or near).power, m, count)


def _patch_sums(frames: NDArray[Any], lattice: Lattice, centres: NDArray[np.intp]) -> Rows:
    """Return the sum of the traces in the 3 x 3 pixels about each centre."""
    sums = np.zeros((len(frames), len(centres)), np.float32)
    for pixels in lattice.windows(centres, 1).reshape(-1, 9).T:
        sums += frames[:, pixels] * (pixels >= 0)
    return sums.T


def is_testable(first: Rows, second: Rows) -> bool:
    """Say whether enough independent noise is left to test against, given neighbours' traces.

    It is not if a filter has removed most frequencies, if the noise moves in jumps as in compressed
    video, or if distant pixels share it, as after principal component analysis.
    """
    near = _Differences.of(first, second)
    if near is None:
        return True
    if near.colour > WHITE and near.kurtosis > JUMPY:
        return False
    return near.pass_band >= NARROWEST if near.colour > FILTERED else not near.are_dependent


@dataclass(frozen=True, eq=False)
class _Differences:
    """The differences within those pairs of pixels that have least slow activity.

    They are chosen by the even coefficients of their cosine transform and measured by the odd ones,
    so the choice adds no bias.
    """

    traces: Rows
    cosines: Rows

    @classmethod
    def of(cls, first: NDArray[Any], second: NDArray[Any]) -> Self | None:
        """Choose among pairs of centred traces. None means that there are too few to tell."""
        traces = unit(first.astype(np.float32)) - unit(second.astype(np.float32))
        traces = unit(traces[dots(traces, traces) > 1e-10])
        if len(traces) < FEWEST_QUIET or traces.shape[1] <= 6 * BAND_COSINES:
            return None
        cosines = fft.dct(traces, norm="ortho")[:, 1:]
        even = cosines[:, 0::2] ** 2
        slow = even[:, : even.shape[1] // 3].sum(axis=1) / even.sum(axis=1).clip(1e-30)
        quiet = np.sort(np.argsort(slow)[: max(round(QUIET_SHARE * len(slow)), FEWEST_QUIET)])
        return cls(traces[quiet], cosines[quiet])

    @cached_property
    def power(self) -> NDArray[np.float64]:
        """The mean power in equal bands of frequency."""
        count = min(BANDS, self.cosines.shape[1] // BAND_COSINES)
        bands = np.array_split(self.cosines[:, 1::2] ** 2, count, axis=1)
        return np.array([band.mean(dtype=np.float64) for band in bands]).clip(1e-20)

    @property
    def middle_power(self) -> float:
        """The power from 0.08 to 0.17 cycles a frame."""
        return float(self.power[len(self.power) // 6 : -(-len(self.power) // 3)].mean())

    @property
    def colour(self) -> float:
        """That power over the power above 0.33 cycles a frame: 1 for white noise."""
        return self.middle_power / float(self.power[2 * len(self.power) // 3 :].mean())

    @property
    def pass_band(self) -> float:
        """The share of the frequencies that lie below the stop band."""
        floor = np.clip(ABOVE_FLOOR * self.power.min(), *np.multiply(STOP_BAND, self.power[0]))
        return float(np.argmax(np.r_[self.power, 0] < floor) / len(self.power))

    @property
    def kurtosis(self) -> float:
        """The median kurtosis of the changes from frame to frame."""
        squares = unit(np.diff(self.traces)) ** 2
        return float(np.median(squares.shape[1] * dots(squares, squares)))

    @property
    def are_dependent(self) -> bool:
        """Whether the fast noise of distant pairs correlates clearly more than by chance."""
        rows = unit(self.cosines[:, self.cosines.shape[1] // 2 :])
        squares = (rows[: len(rows) // 2] @ rows[len(rows) // 2 :].T) ** 2
        return bool(np.median(squares) * rows.shape[1] > DEPENDENT)


def _whitening(power: NDArray[np.float64], m: int, count: int) -> Rows:
    """Return the map that keeps the first cosines of m frames, and gives them equal noise."""
    middles = (np.arange(len(power)) + 0.5) * m / len(power)
    gain = np.exp(-np.interp(np.arange(count), middles, np.log(power / power[0])) / 2)
    cosines = fft.dct(np.eye(m, dtype=np.float32), axis=0, norm="ortho")[:count]
    return np.asarray(fft.idct(gain[:, None] * cosines, axis=0, norm="ortho"), np.float32)
