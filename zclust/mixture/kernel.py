"""The arithmetic of EM on one tile of points: two matrix products with a softmax between.

A tile is an array (r + 1, m): the coordinates of m points, then the support that each one lends.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from zclust.mixture.families import Array

Floats = NDArray[np.floating[Any]]

BLOCK = 64
"""Points per matrix product. Products this small stay in cache, and BLAS does not repack them."""

NEGLIGIBLE = 1e-4
"""A probability, or a change in one, that is not worth a visit to the point."""


class Totals(NamedTuple):
    """What a pass over some points finds.

    Attributes
    ----------
    statistics : (g, F)
    members : (g,)
        The support of the points for which each component is the most probable.
    log_likelihood
        The sum over the points.
    """

    statistics: Array
    members: Array
    log_likelihood: Array


def tile_size(n_features: int) -> int:
    """The number of points in a tile: enough that the interpreter's share of the time is small."""
    return BLOCK * int(np.clip(750_000 // (BLOCK * n_features), 8, 96))


def features(tile: Floats, n_features: int, dtype: DTypeLike) -> Floats:
    """Return (1, y, products, support) as (blocks, F, BLOCK), with zeros past the last point.

    The products are the upper triangle of y y^T, its diagonal or none, as ``n_features`` implies.
    """
    r, m = len(tile) - 1, tile.shape[1]
    width = -(-m // BLOCK) * BLOCK
    # An odd number of cache lines in each row keeps the rows from evicting one another.
    out = np.empty((n_features, width + 16), dtype)
    out[0, :m], out[1 : r + 1, :m], out[-1, :m] = 1, tile[:-1], tile[-1]
    out[: r + 1, m:] = out[-1, m:] = 0
    y, products = out[1 : r + 1], out[r + 1 : -1]
    if len(products) == r:
        np.square(y, out=products)
    elif len(products):
        for i in range(r):
            np.multiply(y[i:], y[i], out=products[: r - i])
            products = products[r - i :]
    return out[:, :width].reshape(n_features, -1, BLOCK).swapaxes(0, 1)


def log_joint(blocks: Floats, natural: Floats) -> Floats:
    """Return log(weight * density) as (g, points), padding included."""
    joint = np.empty((len(natural), len(blocks), BLOCK), blocks.dtype)
    np.matmul(natural, blocks, out=joint.swapaxes(0, 1))
    return joint.reshape(len(natural), -1)


def accumulate(blocks: Floats, posterior: Floats) -> Array:
    """Return the statistics (g, F) under these posterior probabilities (g, points)."""
    by_block = posterior.reshape(len(posterior), -1, BLOCK).transpose(1, 2, 0)
    sums: Array = (blocks @ np.ascontiguousarray(by_block)).sum(0).T.astype(np.float64)
    return sums


def weighted_sums(tile: Floats, weights: Floats, n_features: int) -> Array:
    """:func:`accumulate` for points whose features are not at hand, with weights (g, m)."""
    g, m = weights.shape
    if not m:
        return np.zeros((g, n_features))
    blocks = features(tile, n_features, weights.dtype)
    padded = np.zeros((g, len(blocks) * BLOCK), weights.dtype)
    padded[:, :m] = weights
    return accumulate(blocks, padded)


def _floor(dtype: np.dtype[Any]) -> float:
    # Smaller probabilities would make subnormal products, which are many times slower.
    return -45 if dtype == np.float32 else -300


def normalise(joint: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The E-step of section 3.1: turn log(weight * density) (g, m) into posteriors, in place.

    Returns each point's most probable component and its log-density.
    """
    top = joint.max(0)
    joint -= top
    # Many times faster than argmax down the columns.
    ranks = np.arange(len(joint), dtype=np.min_scalar_type(len(joint)))
    labels = ((joint == 0).view(np.uint8) * ranks[:, None]).max(0).astype(np.intp)
    np.exp(joint.clip(_floor(joint.dtype), 0, out=joint), out=joint)
    total = joint.sum(0)
    joint *= 1 / total
    return labels, top + np.log(total)


def sigmoid(odds: Floats) -> Floats:
    """Probabilities from log-odds."""
    probabilities: Floats = 1 / (1 + np.exp(-odds.clip(_floor(odds.dtype), -_floor(odds.dtype))))
    return probabilities


def divide(tile: Floats, posterior: Floats, odds: Floats) -> Array:
    """The statistics (2, F) of the two parts of a component, given its posterior (m,).

    ``odds`` (F,) times the features are the log-odds of the first part against the second.
    """
    held = np.flatnonzero(posterior > NEGLIGIBLE)
    if not len(held):
        return np.zeros((2, len(odds)))
    blocks = features(tile.take(held, axis=1), len(odds), odds.dtype)
    log_odds = log_joint(blocks, odds[None])
    parts = np.exp(np.vstack([log_odds, -log_odds]).clip(_floor(blocks.dtype), 0))
    parts[:, : len(held)] *= posterior[held] / parts.sum(0)[: len(held)]
    return accumulate(blocks, parts)


def tile_step(tile: Floats, natural: Floats) -> Totals:
    """An E-step, and the sums for the next M-step."""
    blocks, m = features(tile, natural.shape[1], natural.dtype), tile.shape[1]
    posterior = log_joint(blocks, natural)
    labels, log_density = normalise(posterior)
    members = np.bincount(labels[:m], tile[-1], len(natural)).astype(np.float64)
    return Totals(accumulate(blocks, posterior), members, log_density[:m].sum(dtype=np.float64))


def tile_divide(tile: Floats, natural: Floats, component: int, odds: Floats) -> Array:
    """:func:`divide`, for a component of this mixture."""
    posterior = log_joint(features(tile, natural.shape[1], natural.dtype), natural)
    normalise(posterior)
    return divide(tile, posterior[component, : tile.shape[1]], odds)


def rounding_error(natural: Array, statistics: Array) -> float:
    """About how far off float32 would be in the log-density of the worst component's points.

    It grows with the square of a component's distance from the origin over its own width.
    """
    terms = np.abs(natural * statistics).sum(1) / statistics[:, 0]
    return float(terms.max() * np.finfo(np.float32).eps / 2)
