"""The clusters' colours, for layers, panels and exports alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.colors import COLORS
from zclust.figures.per_result import per_result
from zclust.result import Fit, Result
from zclust.result.partitions import Model

_SAMPLE = 20_000
_SILENT = 190, 190, 190


@per_result
def cluster_colors(result: Result) -> NDArray[np.uint8]:
    """Return each cluster's sRGB colour: (n_clusters, 3), with cluster ``k`` in row ``k - 1``.

    A component keeps its colour from one g to the next, and a merged cluster takes that of its
    oldest component, so the map changes little as g or the merge level moves.
    """
    fit, partition, slots = result.fit, result.partition, np.arange(len(result.component_labels))
    if isinstance(partition, Model):
        slots = _slots(fit, result.g)
    elif fit.selection is not None:  # The tree's clusters start as the chosen components.
        clusters = partition.of_components
        slots += len(clusters) - fit.levels.count
        slots[clusters[clusters >= 0]] = _slots(fit, len(clusters))[clusters >= 0]
    first = np.full(result.n_clusters + 1, len(slots))
    if isinstance(partition, Model):
        np.minimum.at(first, result.component_labels, slots)
        chosen = first[1:]
    else:  # the lowest leaf of a cluster is the one that keeps its number when it splits
        np.minimum.at(first, result.component_labels, np.arange(len(slots)))
        chosen = slots[first[1:]]
    colors = COLORS.take(chosen, axis=0, mode="wrap")
    colors[np.arange(1, result.n_clusters + 1) == result.silent_cluster] = _SILENT
    colors.flags.writeable = False
    return colors


def hex_colors(result: Result) -> list[str]:
    """Return each cluster's colour as #rrggbb."""
    return ["#" + color.tobytes().hex() for color in cluster_colors(result)]


def palette(count: int) -> NDArray[np.uint8]:
    """Return the first ``count`` colours in sRGB, (count, 3). After 256 they repeat."""
    return COLORS.take(np.arange(count), axis=0, mode="wrap")


def _slots(fit: Fit, g: int) -> NDArray[np.intp]:
    """Return the place in the palette of each of g components, handed down from smaller g."""
    step = max(1, len(fit.coefficients) // _SAMPLE)
    first, *others = sorted(size for size in fit.components if size <= g)
    slots = np.arange(first)
    before = fit.components[first][::step]
    for size in others:
        after = fit.components[size][::step]
        slots, before = _inherit(slots[before], after, size), after
    return slots


def _inherit(
    old_slots: NDArray[np.intp], components: NDArray[np.unsignedinteger[Any]], g: int
) -> NDArray[np.intp]:
    """Give g components the slots that most of their pixels had, the largest overlaps first."""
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
