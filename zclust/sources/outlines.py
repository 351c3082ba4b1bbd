"""The edges of compact sources."""

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import (
    Labels,
    count_of,
    dots,
    largest,
    paired_dots,
    sizes_of,
    spread,
    totals,
    unit,
)
from zclust.sources.spatial_mixture import SpatialMixture

SMALLEST_PATCH = 3  # two pixels are too few to tell a shared signal from interpolation
NOISE_PAIRS = 1000  # for a mean correlation to about 0.01


def in_focus(mixture: SpatialMixture, labels: Labels) -> NDArray[np.bool_]:
    """Mark the groups whose amplitude falls to a quarter or less across their edge.

    It must stay there for a second step, as an edge tends to lie where the noise dips.
    """
    signal, table, count = mixture.curves.signal, mixture.lattice.neighbours, count_of(labels)
    labelled, padded = np.flatnonzero(labels >= 0), np.append(labels, -1)
    around = table[labelled]
    row, direction = np.nonzero((around >= 0) & (padded[around] != labels[labelled, None]))
    inner, outer = labelled[row], around[row, direction]
    further = np.where(table[outer, direction] >= 0, table[outer, direction], outer)
    further = np.where(labels[further] == labels[inner], outer, further)
    means = unit(totals(labels, signal))
    sums = []
    for pixels in (inner, outer, further):
        amplitude = paired_dots(signal, pixels, means, labels[inner])
        # A source next door that goes the other way says nothing of this one's edge.
        amplitude[(labels[pixels] >= 0) & (amplitude < 0)] = 0
        sums.append(np.bincount(labels[inner], amplitude, count))
    inside, *outside = sums
    return np.asarray(4 * np.maximum(*outside) <= inside)


def trimmed(mixture: SpatialMixture, labels: Labels, *, blurred: bool) -> Labels:
    """Drop the pixels, below half of their patch's peak, that only have a neighbour's light.

    Filters and interpolation spread light as they spread noise, so a pixel may have as large a
    share of its brightest neighbour's amplitude as their noises correlate. Where the optics have
    ``blurred`` a source, it may have any share. No group is lost.
    """
    signal, noise, lattice = mixture.curves.signal, mixture.curves.noise, mixture.lattice
    own = paired_dots(signal, np.arange(lattice.n), unit(totals(labels, signal)), labels)
    amplitude = (own + lattice.pooled(own) / (lattice.degree + 1)) / 2  # less noisy
    patches = lattice.pieces(labels)
    bright = 2 * amplitude > spread(patches, largest(patches, amplitude))
    first, second = (unit(noise[ends]) for ends in lattice.in_line(1, NOISE_PAIRS))
    brightest = lattice.highest(amplitude, 0)
    own_light = amplitude > dots(first, second).sum() / max(len(first), 1) * brightest
    if blurred:
        own_light &= spread(labels, in_focus(mixture, labels))
    cores = lattice.pieces(np.where(bright | own_light, labels, -1))
    core = spread(cores, sizes_of(cores)) >= SMALLEST_PATCH
    return np.where(core | spread(labels, ~largest(labels, core)), labels, -1)
