"""Signal that is shared across the borders of clusters: neuropil, scattered light, flicker."""

from typing import Literal

import numpy as np

from zclust.evidence.halves import Halves
from zclust.evidence.lattice import Labels, Lattice, Rows, dots, totals, unit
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


def has_sharp_borders(shapes: Halves, lattice: Lattice, labels: Labels, *, outer: bool) -> bool:
    """Say whether pixels share much less across the borders of clusters than within them.

    Pixels two steps apart are compared, as the one between them may straddle the border. With
    ``outer``, borders with unlabelled pixels count too.
    """
    first, second = lattice.pairs(2)
    labelled = (np.maximum if outer else np.minimum)(labels[first], labels[second]) >= 0
    means = []
    for side in (labels[first] != labels[second], labels[first] == labels[second]):
        pairs = np.flatnonzero(labelled & side)
        pairs = pairs[:: 1 + len(pairs) // 2**15]
        if not len(pairs):
            return True
        means.append(shapes.products(first[pairs], second[pairs]).mean())
    return bool(means[0] < (SHARP_EDGE if outer else ALIKE) * means[1])


def transient_skew(curves: Halves, labels: Labels, basis: Rows) -> tuple[Rows, Rows]:
    """Return each group's skewness over time, and its energy.

    Most indicators go up, but some go down: positive is the way of most of the energy.
    """
    sums = totals(labels, curves.signal)
    energy = dots(sums, sums) / totals(labels, np.ones(len(labels), np.float32))
    skew = np.sqrt(len(basis)) * (unit(sums @ basis.T) ** 3).sum(axis=1)
    return (-skew if skew @ energy < 0 else skew).astype(np.float32), energy
