"""The clusters' colours, for layers, panels and exports alike."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.result import Fit, Result

_SAMPLE = 20_000
_FIRST = (0, 119, 221)
# Björn Ottosson's Oklab: linear sRGB to cone responses, and their cube roots to (L, a, b).
_CONES = (
    (0.4122214708, 0.5363325363, 0.0514459929),
    (0.2119034982, 0.6806995451, 0.1073969566),
    (0.0883024619, 0.2817188376, 0.6299787005),
)
_OPPONENTS = (
    (0.2104542553, 0.7936177850, -0.0040720468),
    (1.9779984951, -2.4285922050, 0.4505937099),
    (0.0259040371, 0.7827717662, -0.8086757660),
)


def cluster_colors(result: Result) -> NDArray[np.uint8]:
    """Return each cluster's sRGB colour: (n_clusters, 3), with cluster ``k`` in row ``k - 1``.

    A component keeps its colour from one g to the next, and a merged cluster takes that of its
    oldest component, so the map changes little as g or the merge level moves.
    """
    slots = np.full(result.n_clusters + 1, result.g)
    np.minimum.at(slots, result.component_labels, _slots(result.fit, result.g))
    return palette(result.g)[slots[1:]]


def hex_colors(result: Result) -> list[str]:
    """Return each cluster's colour as #rrggbb."""
    return ["#" + color.tobytes().hex() for color in cluster_colors(result)]


@lru_cache(maxsize=8)
def palette(count: int) -> NDArray[np.uint8]:
    """Return colours of which each is as far as can be from those before it: (count, 3).

    All show on white and on black, and none is grey like the movie or the traces.
    """
    levels = np.arange(0, 256, 17, dtype=np.uint8)
    colors = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)
    lab = _oklab(colors)
    usable = (lab[:, 0] > 0.46) & (lab[:, 0] < 0.88) & (np.hypot(lab[:, 1], lab[:, 2]) > 0.05)
    colors, lab = colors[usable], lab[usable]
    chosen = [int((colors == _FIRST).all(axis=1).argmax())]
    nearest = np.full(len(colors), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, np.square(lab - lab[chosen[-1]]).sum(axis=1))
        chosen.append(int(nearest.argmax()))
    found = colors[chosen]
    found.flags.writeable = False
    return found


def _oklab(colors: NDArray[np.uint8]) -> NDArray[np.float64]:
    shares = colors / 255
    linear = np.where(shares > 0.04045, ((shares + 0.055) / 1.055) ** 2.4, shares / 12.92)
    return np.asarray(np.cbrt(linear @ np.transpose(_CONES)) @ np.transpose(_OPPONENTS))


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
