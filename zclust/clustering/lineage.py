"""A lasting number for each cluster, so that it keeps its colour as the count changes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels
from zclust.clustering.mixtures import Components
from zclust.clustering.model import Clustering, Partition

SAMPLE = 20_000  # units enough to tell which components overlap most


def cluster_slots(clustering: Clustering, partition: Partition, clusters: Labels) -> Labels:
    """Return each cluster's number, given the cluster (from 1, or 0) of each component.

    A merged cluster takes the number of its oldest component.
    """
    age = slots = np.arange(len(clusters))  # in the tree, a split gives the next number
    if clustering.leaf_types:  # so that a type has the same colour in every recording
        slots = np.array(clustering.leaf_types) - 1
    elif not partition.nested:
        age = slots = _inherited(clustering.components, partition.g)
    elif clustering.mixtures:  # the tree's clusters start as the selected mixture's components
        leaves = clustering.component_leaves
        slots = age + len(leaves) - clustering.tree.count
        slots[leaves[leaves >= 0]] = _inherited(clustering.components, len(leaves))[leaves >= 0]
    order = np.argsort(age)
    labels, oldest = np.unique(clusters[order], return_index=True)
    return np.asarray(slots[order[oldest[labels > 0]]])


def _inherited(components: Components, g: int) -> Labels:
    """Return the numbers of g components, handed down from each smaller mixture to the next."""
    first, *others = sorted(size for size in components if size <= g)
    step = max(1, len(components[first]) // SAMPLE)
    slots, before = np.arange(first), components[first][::step]
    for size in others:
        after = components[size][::step]
        slots, before = _matched(slots[before], after, size), after
    return slots


def _matched(old_slots: Labels, components: NDArray[Any], g: int) -> Labels:
    """Give g components the numbers that most of their units had, the largest overlaps first."""
    overlaps = np.bincount(old_slots * g + components)
    pairs = np.flatnonzero(overlaps)
    taken: dict[int, int] = {}
    free = dict.fromkeys(range(g))
    for pair in pairs[np.argsort(-overlaps[pairs], kind="stable")].tolist():
        slot, component = divmod(pair, g)
        if slot in free and component not in taken:
            taken[component] = slot
            del free[slot]
    spare = iter(free)
    return np.array([taken[c] if c in taken else next(spare) for c in range(g)])
