"""Signal that is shared across the borders of clusters: neuropil, scattered light, flicker."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows, count_of, dots, totals, unit
from zclust.evidence.halves import Halves
from zclust.evidence.lattice import Lattice, Pairs
from zclust.evidence.merging import ALIKE

Background = Literal["none", "global", "local"]

SURROUND = 8  # the radius of the local background, in pixels, for cells of up to twice that across
SHARP_EDGE = 0.35  # as ALIKE, but lower, since a pixel is unlabelled because it shares less
TRANSIENT_SKEW = 1.0  # that of a signal at rest for three quarters of the time; noise has 0


def separated(curves: Halves, lattice: Lattice, kind: Background, radius: int) -> Halves:
    """Regress the mean curve out of each. For "local", also subtract each pixel's surroundings."""
    if kind == "none":
        return curves
    shared = unit(curves.signal.mean(axis=0, dtype=np.float64)[None]).astype(np.float32)

    def separate(rows: Rows) -> Rows:
        rest = (rows @ shared.T) * shared
        np.subtract(rows, rest, out=rest)
        if kind == "local":
            rest -= lattice.wide_mean(rest, radius)
        return np.asarray(rest)

    return curves.map(separate)


def has_sharp_borders(curves: Halves, lattice: Lattice, labels: Labels) -> bool:
    """Say whether pixels share much less across a border than within the weaker cluster at it.

    By the weaker one, so that a few bright cells cannot vouch for patches of background.
    """
    first, second = _pairs_where(lattice, lambda a, b: (labels[a] == labels[b]) & (labels[a] >= 0))
    sums, counts = (
        np.bincount(labels[first], values, count_of(labels))
        for values in (curves.products(first, second), None)
    )
    within = sums / counts.clip(1)
    first, second = _pairs_where(
        lattice, lambda a, b: (labels[a] != labels[b]) & (np.minimum(labels[a], labels[b]) >= 0)
    )
    weaker = np.minimum(within[labels[first]], within[labels[second]])
    return bool(curves.products(first, second).sum() <= ALIKE * weaker.sum())


def has_sharp_edges(shapes: Halves, lattice: Lattice, labels: Labels) -> bool:
    """Say whether pixels correlate much less across the edge of a cluster than within one."""
    inside = _pairs_where(lattice, lambda a, b: (labels[a] == labels[b]) & (labels[a] >= 0))
    across = _pairs_where(lattice, lambda a, b: labels[a] != labels[b])
    if not (len(inside[0]) and len(across[0])):
        return True
    return bool(shapes.products(*across).mean() < SHARP_EDGE * shapes.products(*inside).mean())


def _pairs_where(lattice: Lattice, wanted: Callable[..., NDArray[np.bool_]]) -> Pairs:
    """Sample pixels two steps apart, as the one between them may straddle a border."""
    first, second = lattice.pairs(2)
    pairs = np.flatnonzero(wanted(first, second))
    pairs = pairs[:: 1 + len(pairs) // 2**16]
    return first[pairs], second[pairs]


def transient_skew(curves: Halves, labels: Labels, basis: Rows) -> tuple[Rows, Rows]:
    """Return each group's skewness over time, and its energy.

    Most indicators go up, but some go down: positive is the way of most of the energy.
    """
    sums = totals(labels, curves.signal)
    energy = dots(sums, sums) / totals(labels, np.ones(len(labels), np.float32))
    skew = np.sqrt(len(basis)) * (unit(sums @ basis.T) ** 3).sum(axis=1)
    return (-skew if skew @ energy < 0 else skew).astype(np.float32), energy
