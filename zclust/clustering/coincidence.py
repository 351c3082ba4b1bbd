"""The test of whether two traces correlate by more than coincidence: a block bootstrap.

Two cells with one transient each correlate almost perfectly if the transients happen to coincide,
so no level of correlation can stand for chance. Under the null hypothesis here, one trace is cut
into episodes where it falls through its mean, and each episode meets the other trace at a time of
its own, drawn at random. An episode can then be no rarer than 1 in the number of frames, and only
several separate ones that match give a small p-value.

The p-values that matter are far too small for resampling to reach. They come from the saddlepoint
approximation to the bootstrap distribution.
"""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from zclust.clustering.labels import Rows, dots

MAX_EPISODES = 16  # enough for any p-value, and each is long enough to keep a burst in one piece
NEWTON_STEPS = 8  # a rough saddlepoint errs towards a larger p-value
BATCH_VALUES = 2**18  # to stay in the processor's cache


def log_p_values(first: Rows, second: Rows, enough: float = -np.inf) -> NDArray[np.float64]:
    """Return the log of the one-sided p-value of the correlation of each pair of rows.

    Parameters
    ----------
    first, second : (pairs, frames)
        Traces of mean 0 and length 1.
    enough
        A log p below this need not be exact: any upper bound below it may be returned.

    Returns
    -------
    (pairs,) array
        The larger of the two values that come of cutting either trace into episodes.
    """
    step = max(BATCH_VALUES // (MAX_EPISODES * first.shape[1]), 1)
    batches = [slice(start, start + step) for start in range(0, len(first), step)]
    found = [
        np.maximum(*(_log_tail(a[rows], b[rows], enough) for a, b in permutations((first, second))))
        for rows in batches
    ]
    return np.concatenate([np.zeros(0), *found])


def episodes(traces: Rows) -> NDArray[np.intp]:
    """Number each frame's episode, from 0 to ``MAX_EPISODES - 1``.

    An episode ends where the trace returns to rest, but at most once in each of ``MAX_EPISODES``
    equal shares of the time, and of the activity. Neither a burst nor a quiet stretch can then
    count as many events.
    """
    frames = traces.shape[1]
    activity = (traces * np.sign(dots(traces * traces, traces))[:, None]).clip(0)
    returns = (np.roll(activity, 1, axis=1) > 0) & (activity == 0)
    energy = np.cumsum(activity * activity, axis=1)
    for share in (np.arange(frames) / frames, energy / energy[:, -1:].clip(1e-30)):
        window = np.where(returns, (share * MAX_EPISODES).astype(np.intp), -1)
        window = window.clip(max=MAX_EPISODES - 1)
        returns = np.diff(np.maximum.accumulate(window, axis=1), axis=1, prepend=-1) > 0
    ends = np.cumsum(returns, axis=1)
    # Time is a circle, so the last episode goes on into the first.
    return np.asarray(ends % ends[:, -1:].clip(1))


def _log_tail(cut: Rows, other: Rows, enough: float) -> NDArray[np.float64]:
    """Return the log of the chance that random placements reach the observed correlation."""
    frames, correlation = cut.shape[1], dots(cut, other)
    inside = (episodes(cut)[:, None] == np.arange(MAX_EPISODES)[:, None]).astype(np.float32)
    # To first order, the correlation with a resampled y is the sum of x y - r y^2 / 2, plus r / 2.
    spectrum = fft.rfft(inside * cut[:, None]).conj() * fft.rfft(other)[:, None]
    squares = fft.rfft(other * other * correlation[:, None] / 2)
    spectrum -= fft.rfft(inside).conj() * squares[:, None]
    terms = fft.irfft(spectrum, frames)  # of each episode, at each lag
    return saddlepoint_tail(terms - terms[..., :1], enough)


def saddlepoint_tail(terms: Rows, enough: float = -np.inf) -> NDArray[np.float64]:
    """Return log P(sum >= 0), for a sum of one random draw from each row of ``terms[i]``.

    This is Chernoff's bound exp(K(s)) at the minimum s of the cumulant generating function K,
    times the factor exp(u^2 / 2) Phi(-u), with u = s sqrt(K''(s)), of a normal tail.
    """
    top = terms.max(axis=2)
    below = terms - top[..., None]
    squares, reach = below * below, top.sum(axis=1, dtype=np.float64)
    tilt = np.zeros(len(terms))
    bound, variance_at, tilt_at = np.zeros((3, len(terms)))
    for _ in range(NEWTON_STEPS + 1):
        weights = np.exp((below * tilt[:, None, None].astype(np.float32)).clip(-60))
        total = weights.sum(axis=2)
        mean = np.einsum("ijk,ijk->ij", weights, below) / total
        variance = (np.einsum("ijk,ijk->ij", weights, squares) / total - mean**2).sum(axis=1)
        cumulant = np.log(total / terms.shape[2]).sum(axis=1) + tilt * reach
        lower = cumulant < bound
        bound[lower], variance_at[lower], tilt_at[lower] = (
            cumulant[lower],
            variance[lower],
            tilt[lower],
        )
        if (bound < enough).all():  # the bound holds at every tilt
            break
        # Newton's method on the reciprocal of the tilted mean, which is nearly linear in the tilt.
        short = -mean.sum(axis=1)
        step = (short - reach) / variance.clip(1e-20) * np.minimum(short / reach.clip(1e-20), 3)
        tilt = np.maximum(tilt + step, tilt / 4).clip(0, 1e7)
    u = tilt_at * np.sqrt(variance_at.clip(0))
    return np.asarray(bound + np.log(special.erfcx(u / np.sqrt(2)) / 2) * (u > 1))
