"""The clusters' colours, for layers, panels and exports alike."""

import numpy as np
from numpy.typing import NDArray

from zclust.figures.colors import COLORS
from zclust.figures.per_result import per_result
from zclust.result import Result

_SILENT = 190, 190, 190


@per_result
def cluster_colors(result: Result) -> NDArray[np.uint8]:
    """Return each cluster's sRGB colour: (n_clusters, 3), with cluster ``k`` in row ``k - 1``.

    A component keeps its colour from one g to the next, and a merged cluster takes that of its
    oldest component, so the map changes little as g or the merge level moves.
    """
    colors = COLORS.take(result.palette_slots, axis=0, mode="wrap")
    colors[np.arange(1, result.n_clusters + 1) == result.silent_cluster] = _SILENT
    colors.flags.writeable = False
    return colors


def hex_colors(result: Result) -> list[str]:
    """Return each cluster's colour as #rrggbb."""
    return ["#" + color.tobytes().hex() for color in cluster_colors(result)]


def palette(count: int) -> NDArray[np.uint8]:
    """Return the first ``count`` colours in sRGB, (count, 3). After 256 they repeat."""
    return COLORS.take(np.arange(count), axis=0, mode="wrap")
