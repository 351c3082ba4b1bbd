"""Images that tell active pixels from merely bright ones."""

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.bilateral import bilateral_sums
from zclust.imaging.graph import by_plane
from zclust.imaging.moments import Plan, Sums
from zclust.imaging.neighbours import neighbour_sum

ALIKE = 2.5  # scores this far apart are pooled with about half the weight
POOLING_ROUNDS = 2  # a third would reach beyond a small cell
CLEAR = 4.0  # beyond this, agreeing with neighbours would only favour neuropil over cells


def local_correlation(sums: Sums, m: int, usable: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return each pixel's mean correlation with the usable ones among its four neighbours."""
    x, xx = (sums[name].reshape(usable.shape) for name in ("x", "xx"))
    norm = np.sqrt(xx - x**2 / m)
    total, count = np.zeros(usable.shape), np.zeros(usable.shape)
    pairs = {
        "right": (np.s_[..., :-1], np.s_[..., 1:]),
        "below": (np.s_[..., :-1, :], np.s_[..., 1:, :]),
    }
    for name, (a, b) in pairs.items():
        both = usable[a] & usable[b]
        products = sums[name].reshape(usable.shape)[a] - x[a] * x[b] / m
        correlation = np.where(both, products / (norm[a] * norm[b]), 0).clip(-1, 1)
        for side in (a, b):
            total[side] += correlation
            count[side] += both
    return np.asarray(total / count.clip(1))


def sign_correlation(first: NDArray[np.float32], second: NDArray[np.float32]) -> float:
    """Estimate a correlation from signs alone, so that a few bright cells do not sway it."""
    signs = np.sign(first) * np.sign(second)
    return float(np.sin(np.pi / 2 * signs.sum() / max(np.count_nonzero(signs), 1)))


def detrended_products(sums: Sums, shape: tuple[int, ...]) -> list[NDArray[np.float64]]:
    """Return s.s, s.n and n.n for each slow trace s and its neighbours' sum n, without trends."""
    trend = sums["trend"].reshape(-1, *shape)
    around = neighbour_sum(trend)
    return [
        sums[name].reshape(shape) - np.einsum("k...,k...->...", a, b, dtype=np.float64)
        for name, a, b in (("ss", trend, trend), ("sn", trend, around), ("nn", around, around))
    ]


def activity(
    sums: Sums,
    plan: Plan,
    noise: NDArray[np.float64],
    fast: NDArray[np.float32],
    usable: NDArray[np.bool_],
) -> NDArray[np.float32]:
    """Return how far each pixel's slow changes exceed its noise, in standard errors.

    Two scores, each about standard normal for noise alone, are added: the log ratio of the slow
    movie's variance to the noise's, and the slow movie's correlation with the neighbours' sum,
    less that of the noise in the ``fast`` frames.
    """
    freedom = len(plan.trend) - plan.trend.shape[1]
    if freedom < 3:
        return np.zeros(usable.shape, np.float32)
    ss, sn, nn = detrended_products(sums, usable.shape)
    coupling = sign_correlation(fast, neighbour_sum(fast))
    ratio = ss / (freedom * plan.slow_bin * noise)
    own = np.log(ratio.clip(1e-3)) * np.sqrt(freedom / 2)
    correlation = np.nan_to_num(sn / np.sqrt(ss * nn), posinf=0, neginf=0).clip(-0.99, 0.99)
    shared = np.arctanh(correlation) - np.arctanh(np.clip(coupling, 0, 0.99))
    shared = (shared * np.sqrt(freedom - 2)).clip(-CLEAR, CLEAR)
    score = np.where(usable, (own + shared) / np.sqrt(2), 0).astype(np.float32)
    pooling = usable * (2.5 - score / CLEAR).clip(0, 1)  # high scores need no support
    for _ in range(POOLING_ROUNDS):
        score = by_plane(_pooled, score, pooling)
    return score


def _pooled(score: NDArray[np.float32], pooling: NDArray[np.float32]) -> NDArray[np.float32]:
    """Average with neighbours of a like score, which steadies dim tissue and keeps edges."""
    total, weights, _ = bilateral_sums(score, pooling, [(score, ALIKE**2)], radius=2)
    return np.asarray(total / weights)
