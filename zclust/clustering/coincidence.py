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

from zclust.clustering.labels import Labels, Rows, dots

MAX_EPISODES = 16  # enough for any p-value, and each is long enough to keep a burst in one piece
NEWTON_STEPS, CONVERGED = 8, 0.05  # a rough saddlepoint errs towards a larger p-value
BATCH_VALUES = 2**19  # to stay in the processor's cache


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
    numbers = episodes(cut)
    pair, episode = np.nonzero(np.arange(MAX_EPISODES) <= numbers.max(axis=1)[:, None])
    inside = (numbers[pair] == episode[:, None]).astype(np.float32)
    # To first order, the correlation with a resampled y is the sum of x y - r y^2 / 2, plus r / 2.
    spectrum = fft.rfft(inside * cut[pair]).conj() * fft.rfft(other)[pair]
    squares = fft.rfft(other * other * dots(cut, other)[:, None] / 2)
    spectrum -= fft.rfft(inside).conj() * squares[pair]
    terms = fft.irfft(spectrum, cut.shape[1])  # of each episode, at each lag
    return saddlepoint_tail(terms - terms[:, :1], pair, enough)


def saddlepoint_tail(terms: Rows, owner: Labels, enough: float = -np.inf) -> NDArray[np.float64]:
    """Return log P(sum >= 0), for the sum of one random draw from each of an owner's rows of terms.

    This is Chernoff's bound exp(K(s)) at the minimum s of the cumulant generating function K, times
    the factor exp(u^2 / 2) Phi(-u) of a normal tail, where u = s sqrt(K''(s)). Newton's method
    finds s. The bound holds at every s, so it stops once that is below ``enough``.
    """
    count, top = int(owner[-1]) + 1, terms.max(axis=1)
    below, reach = terms - top[:, None], np.bincount(owner, top, count).clip(1e-20)
    tilt, bound, u = np.zeros((3, count))
    for _ in range(NEWTON_STEPS + 1):
        weights = np.exp(np.maximum(below * tilt[owner, None].astype(np.float32), -60))
        total = weights.sum(axis=1)
        weights *= below
        mean = weights.sum(axis=1) / total
        variance = np.bincount(owner, dots(weights, below) / total - mean**2, count).clip(1e-20)
        cumulant = np.bincount(owner, np.log(total / terms.shape[1]), count) + tilt * reach
        lower = cumulant < bound
        bound[lower], u[lower] = cumulant[lower], (tilt * np.sqrt(variance))[lower]
        # The step is on the reciprocal of the tilted mean, which is nearly linear in the tilt.
        short = -np.bincount(owner, mean, count)
        step = (short - reach) / variance * np.minimum(short / reach, 3)
        going = ((bound >= enough) & (np.abs(step) > CONVERGED * tilt))[owner]
        if not going.any():
            break
        tilt = np.maximum(tilt + step, tilt / 4).clip(0, 1e7)
        below, owner = below[going], owner[going]
    return np.asarray(bound + np.log(special.erfcx(u / np.sqrt(2)) / 2) * (u > 1))
