"""The edges of compact sources."""

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, count_of, dots, largest, sizes_of, spread, totals, unit
from zclust.evidence.search import SMALLEST_PATCH
from zclust.evidence.spatial_mixture import SpatialMixture


def in_focus(mixture: SpatialMixture, labels: Labels) -> NDArray[np.bool_]:
    """Mark the groups whose amplitude falls to a quarter or less in one step across their edge."""
    signal, (first, second) = mixture.curves.signal, mixture.lattice.adjacent
    inner, outer = np.r_[first, second], np.r_[second, first]
    edge = (labels[inner] >= 0) & (labels[inner] != labels[outer])
    inner, outer = inner[edge], outer[edge]
    means = unit(totals(labels, signal))[labels[inner]]
    inside, outside = (
        np.bincount(labels[inner], dots(signal[pixels], means), count_of(labels))
        for pixels in (inner, outer)
    )
    return np.asarray(4 * outside <= inside)


def trimmed(mixture: SpatialMixture, labels: Labels) -> Labels:
    """Outline blurred groups where their amplitude is half of its peak. No group is lost."""
    signal, lattice = mixture.curves.signal, mixture.lattice
    amplitude = dots(signal, spread(labels, unit(totals(labels, signal))))
    amplitude = (amplitude + lattice.pooled(amplitude) / (lattice.degree + 1)) / 2  # less noisy
    patches = lattice.pieces(labels)
    bright = 2 * amplitude > spread(patches, largest(patches, amplitude))
    cores = lattice.pieces(np.where(bright, labels, -1))
    core = spread(cores, sizes_of(cores)) >= SMALLEST_PATCH
    whole = in_focus(mixture, labels) | ~largest(labels, core)
    return np.where(core | spread(labels, whole), labels, -1)
