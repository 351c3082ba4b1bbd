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
"""A point that a component holds with less than this probability has no say in its split."""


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
    padded = np.zeros((r + 2, -(-m // BLOCK) * BLOCK), dtype)
    padded[0, :m], padded[1:, :m] = 1, tile
    source = padded.reshape(r + 2, -1, BLOCK).swapaxes(0, 1)
    out = np.empty((len(source), n_features, BLOCK), dtype)
    out[:, : r + 1], out[:, -1] = source[:, :-1], source[:, -1]
    y, products = out[:, 1 : r + 1], out[:, r + 1 : -1]
    if products.shape[1] == r:
        np.square(y, out=products)
    elif products.shape[1]:
        start = 0
        for i in range(r):
            np.einsum("bjk,bk->bjk", y[:, i:], y[:, i], out=products[:, start : start + r - i])
            start += r - i
    return out


def log_joint(blocks: Floats, coefficients: Floats) -> Floats:
    """Return log(weight * density) as (g, points), padding included."""
    joint = np.empty((len(coefficients), len(blocks), BLOCK), blocks.dtype)
    np.matmul(coefficients, blocks, out=joint.swapaxes(0, 1))
    return joint.reshape(len(coefficients), -1)


def accumulate(blocks: Floats, posterior: Floats) -> Array:
    """Return the statistics (g, F) under these posterior probabilities (g, points)."""
    by_block = posterior.reshape(len(posterior), -1, BLOCK).transpose(1, 2, 0)
    sums: Array = (blocks @ np.ascontiguousarray(by_block)).sum(0).T.astype(np.float64)
    return sums


def _floor(dtype: np.dtype[Any]) -> float:
    # Smaller probabilities would make subnormal products, which are many times slower.
    return -45 if dtype == np.float32 else -300


def expect(blocks: Floats, coefficients: Floats) -> tuple[Floats, Array, Array]:
    """The E-step of section 3.1: posteriors (g, points), members (g,) and the log-likelihood."""
    joint = log_joint(blocks, coefficients)
    top = joint.max(0)
    joint -= top
    members = (joint == 0).astype(np.float32) @ blocks[:, -1].astype(np.float32).ravel()
    np.exp(joint.clip(_floor(joint.dtype), 0, out=joint), out=joint)
    total = joint.sum(0)
    joint *= 1 / total
    log_density = (top + np.log(total)) * blocks[:, 0].ravel()
    return joint, members.astype(np.float64), log_density.sum(dtype=np.float64)


def step(blocks: Floats, coefficients: Floats) -> tuple[Totals, Floats]:
    """An E-step and the sums for the next M-step. Also returns the posteriors."""
    posterior, members, log_likelihood = expect(blocks, coefficients)
    return Totals(accumulate(blocks, posterior), members, log_likelihood), posterior


def sigmoid(odds: Floats) -> Floats:
    """Probabilities from log-odds."""
    probabilities: Floats = 1 / (1 + np.exp(-odds.clip(-15, 15)))
    return probabilities


def divide(tile: Floats, posterior: Floats, odds: Floats) -> Array:
    """The statistics (2, F) of the two parts of a component, given its posterior (m,).

    ``odds`` (F,) are the coefficients of the log-odds of the first part against the second.
    """
    held = np.flatnonzero(posterior > NEGLIGIBLE)
    if not len(held):
        return np.zeros((2, len(odds)))
    blocks = features(tile.take(held, axis=1), len(odds), odds.dtype)
    log_odds = log_joint(blocks, odds[None])
    parts = np.exp(np.vstack([log_odds, -log_odds]).clip(_floor(blocks.dtype), 0))
    parts[:, : len(held)] *= posterior[held] / parts.sum(0)[: len(held)]
    return accumulate(blocks, parts)


def tile_step(tile: Floats, coefficients: Floats) -> Totals:
    """:func:`step` on points whose features are not kept."""
    return step(features(tile, coefficients.shape[1], coefficients.dtype), coefficients)[0]


def tile_divide(tile: Floats, coefficients: Floats, component: int, odds: Floats) -> Array:
    """:func:`divide` on points whose features and posteriors are not kept."""
    blocks = features(tile, coefficients.shape[1], coefficients.dtype)
    return divide(tile, expect(blocks, coefficients)[0][component, : tile.shape[1]], odds)


def rounding_error(coefficients: Array, statistics: Array) -> float:
    """About how far off float32 would be in the log-density of the worst component's points.

    It grows with the square of a component's distance from the origin over its own width.
    """
    terms = np.abs(coefficients * statistics).sum(1) / statistics[:, 0]
    return float(terms.max() * np.finfo(np.float32).eps / 2)
