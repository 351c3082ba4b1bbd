"""Borrow strength from neighbours that behave alike, without blurring across edges."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.neighbours import neighbour_pairs

ROUNDS = 3  # the radius grows in so many steps, each judged by the last
# Weights start to fall where the squared gap passes this share of what noise alone would give,
# and fall by e in so many of its standard deviations.
ONSET, TOLERANCE = 0.7, 2.0
TILE = 2**13  # pairs of pixels, which stay in cache

Points = NDArray[np.float32]


def smooth(
    points: Points,
    noise: Points,
    mask: NDArray[np.bool_],
    radius: int,
    tick: Callable[[], None],
    rounds: int = ROUNDS,
) -> tuple[Points, Points]:
    """Average each point with the neighbours in its plane that differ from it only by noise.

    This is adaptive weights smoothing (Polzehl and Spokoiny): each round averages the original
    points, and judges who is alike from the round before.

    Parameters
    ----------
    points : (n, k)
        In the order of ``image[mask]``.
    noise : (n,)
        The variance of the noise in each of a point's coordinates.

    Returns
    -------
    The smoothed points, and the variance of the noise left in them.
    """
    index = np.full(mask.shape, -1, np.int32)
    index[mask] = np.arange(len(points))
    guide, left = points, noise
    k = points.shape[1]
    for step in range(rounds):
        total, weights, variance = points.copy(), np.ones_like(noise), noise.copy()
        for a, b in neighbour_pairs(-(-radius * (step + 1) // rounds)):
            tick()
            both = mask[a] & mask[b]
            firsts, seconds = index[a][both], index[b][both]
            for start in range(0, len(firsts), TILE):
                i, j = firsts[start : start + TILE], seconds[start : start + TILE]
                gap = guide[i] - guide[j]
                chi_square = np.einsum("ij,ij->i", gap, gap) / (left[i] + left[j])
                excess = (chi_square - ONSET * k) / np.float32(TOLERANCE * np.sqrt(2 * k))
                weight = np.exp(-excess.clip(0, 30))
                for here, there in ((i, j), (j, i)):
                    total[here] += weight[:, None] * points[there]
                    weights[here] += weight
                    variance[here] += weight**2 * noise[there]
        total /= weights[:, None]
        guide, left = total, variance / weights**2
    return guide, left


def smooth_shapes(
    points: Points, noise: Points, mask: NDArray[np.bool_], radius: int, tick: Callable[[], None]
) -> tuple[Points, Points]:
    """Smooth, scale to unit length, and average once more, now among pixels of unlike strength.

    Without the scaling, the dim pixels of every assembly would gather about zero.
    """
    for rounds in (ROUNDS, 1):
        points, noise = smooth(points, noise, mask, radius, tick, rounds)
        squares = np.einsum("ij,ij->i", points, points).clip(np.finfo(np.float32).tiny)
        points, noise = points / np.sqrt(squares)[:, None], noise / squares
    return points, noise
