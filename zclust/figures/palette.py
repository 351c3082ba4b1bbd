"""The clusters' colours, for layers, panels and exports alike."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.per_result import per_result
from zclust.result import Fit, Result
from zclust.result.partitions import Model

_SAMPLE = 20_000
_MOST = 1024  # then the colours repeat
_BATCH = 8  # colours chosen at a time, as each takes a millisecond
_SILENT = 190, 190, 190
# Six of Okabe and Ito's colours, which readers with red-green colour blindness can tell apart.
_FIRST = np.frombuffer(bytes.fromhex("0072b2e69f00009e73cc79a756b4e9d55e00"), "3u1")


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
    colors = palette(min(chosen.max(initial=0) + 1, _MOST)).take(chosen, axis=0, mode="wrap")
    colors[np.arange(1, result.n_clusters + 1) == result.silent_cluster] = _SILENT
    colors.flags.writeable = False
    return colors


def hex_colors(result: Result) -> list[str]:
    """Return each cluster's colour as #rrggbb."""
    return ["#" + color.tobytes().hex() for color in cluster_colors(result)]


def palette(count: int) -> NDArray[np.uint8]:
    """Return colours of which each is as far as can be, by CIEDE2000, from those before it.

    All show on white and on black, and none is grey like the movie or the traces.
    """
    candidates = _candidates()[0]
    return np.asarray(candidates[list(_farthest_first(-(-count // _BATCH))[0][:count])])


@cache
def _candidates() -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """Return the colours to choose from, in sRGB and in CIELAB."""
    from skimage.color import rgb2lab

    levels = np.arange(0, 256, 17, dtype=np.uint8)
    lattice = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)
    colors = np.concatenate([_FIRST, lattice])
    lab = rgb2lab(colors)
    usable = (lab[:, 0] > 32) & (lab[:, 0] < 88) & (np.hypot(lab[:, 1], lab[:, 2]) > 16)
    return colors[usable], lab[usable]


@cache
def _farthest_first(batches: int) -> tuple[tuple[int, ...], NDArray[np.float64]]:
    """Return some batches of candidates, and every candidate's distance from the nearest."""
    from skimage.color import deltaE_ciede2000

    lab = _candidates()[1]
    if not batches:
        return (), np.full(len(lab), np.inf)
    chosen, nearest = _farthest_first(batches - 1)
    for _ in range(_BATCH):
        chosen += (len(chosen) if len(chosen) < len(_FIRST) else int(nearest.argmax()),)
        nearest = np.minimum(nearest, deltaE_ciede2000(lab, lab[list(chosen[-1:])]))
    return chosen, nearest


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
