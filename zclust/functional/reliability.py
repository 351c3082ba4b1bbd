"""Tests of whether a unit's trace holds a response at all."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from zclust.functional.basis import Matrix

FALSE_DISCOVERY_RATE = 0.05
"""The customary rate: of the units that are called reliable, the share expected to be noise."""

_JITTERS = 200
"""Enough draws for the null's first three moments, from which its tail is extrapolated."""


def jitter_test(
    samples: NDArray[np.float32], starts: list[NDArray[np.intp]], length: int, seed: int
) -> Matrix:
    """Return p-values (n,) for the null hypothesis that traces are not locked to the events.

    The statistic is the sum of the products of all pairs of repeats of a kind, over the number of
    repeats, summed over the kinds. Its null distribution comes from moving each onset at random by
    up to half a window. That keeps the trace's autocorrelation and the size of its transients.

    Parameters
    ----------
    samples : (T, n)
        Centred traces on an even grid of times, with 0 where a sample is missing.
    starts, length
        For each kind, the first sample of each repeat; and the number of samples in a repeat.
    """
    rng, half = np.random.default_rng(seed), length // 2
    wrapped = np.pad(samples, ((half, 2 * length), (0, 0)), mode="wrap")
    energy = np.zeros((len(wrapped) + 1, samples.shape[1]))
    np.cumsum(np.square(wrapped), axis=0, out=energy[1:])
    statistics = np.zeros((1 + _JITTERS, samples.shape[1]))
    for firsts in starts:
        offsets = rng.integers(length, size=(len(statistics), len(firsts)))
        offsets[0] = half  # The onsets as they were.
        for statistic, moved in zip(statistics, firsts + offsets, strict=True):
            total = wrapped[moved[0] : moved[0] + length].copy()
            for first in moved[1:]:
                total += wrapped[first : first + length]
            own = (energy[moved + length] - energy[moved]).sum(axis=0)
            statistic += (np.einsum("tn,tn->n", total, total) - own) / len(moved)
    return _upper_tail(statistics[0], statistics[1:])


def autocorrelation_test(samples: NDArray[np.float32]) -> Matrix:
    """Return p-values (n,) for the null hypothesis that centred traces (T, n) are white noise.

    The sum of the products of successive samples, over the root of the sum of their squares, is
    then standard normal. Missing samples are 0.
    """
    products = samples[1:].astype(np.float64) * samples[:-1]
    spread = np.sqrt(np.square(products).sum(axis=0))
    return np.where(spread > 0, special.ndtr(-products.sum(axis=0) / spread.clip(1e-300)), 1.0)


def discoveries(p_values: Matrix) -> NDArray[np.bool_]:
    """Return which hypotheses the Benjamini-Hochberg procedure rejects."""
    ordered = np.sort(p_values)
    passed = ordered <= FALSE_DISCOVERY_RATE * np.arange(1, len(ordered) + 1) / len(ordered)
    return p_values <= float(ordered[passed].max(initial=-1))


def _upper_tail(observed: Matrix, null: NDArray[Any]) -> Matrix:
    """The tail of a Pearson type III (shifted gamma) law with the moments of draws (k, n).

    It is never less than the share of the draws that reach the observed value.
    """
    mean, deviation = null.mean(axis=0), null.std(axis=0).clip(1e-300)
    standard = (null - mean) / deviation
    # The skewness of k draws has a standard error of sqrt(6 / k). Adding it errs on the safe side.
    skewness = (standard * standard * standard).mean(axis=0).clip(0) + np.sqrt(6 / len(null))
    shape = 4 / skewness**2
    gamma = (shape + (observed - mean) / deviation * np.sqrt(shape)).clip(0)
    return np.asarray(special.gammaincc(shape, gamma).clip((null >= observed).mean(axis=0)))
