"""How surely each pixel changes together with its surroundings, in standard errors."""

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.bilateral import bilateral_sums
from zclust.imaging.moments import Plan, Sums
from zclust.imaging.neighbours import REACH, neighbour_sum
from zclust.imaging.scores import detrended_products, sign_correlation

MAX_POOLED = 4.0  # scores are clipped to this for pooling, so that strong ones have no halo
ROUNDS = ((2, 3.0), (5, 1.5))  # each round's radius, and the gap in score that it still pools over
LIKE_BRIGHTNESS = 0.7  # SDs of noise: a larger gap between means is an edge of the tissue
POOLED_SD = 1.5
"""The SD of the pooled score in noise: neighbours' scores are not independent, as each pair of
pixels counts for both, and the weights follow the scores. The tests measure it."""

Image = NDArray[np.float32]


def surround_score(
    sums: Sums, plan: Plan, noise: NDArray[np.float64], fast: Image, usable: NDArray[np.bool_]
) -> Image:
    """Return Fisher's z of each slow trace's correlation with the sum of those around it.

    What interpolation makes neighbours share is taken off. It is measured in ``fast`` frames, as
    their correlation with near pixels less that with pixels just beyond.
    """
    freedom = len(plan.trend) - plan.trend.shape[1]
    if freedom < 3:
        return np.zeros(usable.shape, np.float32)
    ss, sn, nn = detrended_products(sums, usable.shape)

    def near_only(near: Image) -> float:
        beyond = np.roll(near, 2 * REACH + 1, axis=-2)
        return max(sign_correlation(fast, near) - sign_correlation(fast, beyond), 0)

    around = neighbour_sum(fast)
    coupling = near_only(around)
    # The number of pixels that count as one when scores are pooled.
    area = np.prod([1 + 2 * near_only(np.roll(fast, 1, axis)) ** 2 for axis in (-2, -1)])
    own = np.where(usable, freedom * plan.slow_bin * noise, 0)
    gain = np.square(around, dtype=np.float64).sum() / neighbour_sum(np.square(fast)).sum()
    shared = coupling * np.sqrt(np.minimum(own, ss) * np.minimum(gain * neighbour_sum(own), nn))
    correlation = np.nan_to_num((sn - shared) / np.sqrt(ss * nn), posinf=0, neginf=0)
    score = np.arctanh(correlation.clip(-0.999, 0.999)) * np.sqrt((freedom - 1) / area)
    return np.where(usable, score, 0).astype(np.float32)


def coactivity(score: Image, mean: Image, noise: Image, usable: NDArray[np.bool_]) -> Image:
    """Pool scores among near pixels of a like score and brightness, which finds dim tissue."""
    clipped = guide = score.clip(-MAX_POOLED, MAX_POOLED)
    inside, mean = usable.astype(np.float32), np.where(usable, mean, 0)
    tolerance = np.where(usable, noise, 1).clip(1e-30) * LIKE_BRIGHTNESS**2
    for radius, gap in ROUNDS:
        guides = (mean, tolerance), (guide, gap**2)
        total, weights, squares = bilateral_sums(clipped, inside, guides, radius)
        guide = total / weights
    # A pixel that is pooled with no other keeps the SD of 1 that its own score has.
    spread = 1 + (POOLED_SD - 1) * (1 - 1 / squares)
    return np.asarray((total + score - clipped) / (np.sqrt(squares) * spread))
