"""The surroundings of each cell, whose light also falls on the cell."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse, spatial

from zclust.clustering.labels import Labels, count_of, sizes_of, totals

GAP = 2  # binned pixels around every cell, which its own light blurs into
AREA = 4  # times a typical cell's: enough for a trace with half the cell's noise


def neuropil_weights(cells: Labels, mask: NDArray[np.bool_]) -> Any:
    """Return the sparse (n_cells, n) matrix that averages the masked pixels around each cell.

    They are the nearest to its centre, in its plane, that are clear of every cell. A cell whose
    plane has none gets an empty row.
    """
    planes = mask.reshape(-1, *mask.shape[-2:])
    taken = np.zeros(planes.shape, bool)
    taken[planes] = cells >= 0
    near = ndimage.binary_dilation(taken, np.ones((1, 3, 3), bool), GAP)[planes]
    places, sizes = np.argwhere(planes), sizes_of(cells)
    centres = totals(cells, places.astype(np.float64)) / sizes[:, None]
    weights = sparse.lil_array((count_of(cells), len(cells)), dtype=np.float32)
    for plane in np.unique(centres[:, 0].round()):
        free = np.flatnonzero(~near & (places[:, 0] == plane))
        if count := min(int(AREA * np.median(sizes)), len(free)):
            rows = np.flatnonzero(centres[:, 0].round() == plane)
            nearest = spatial.KDTree(places[free]).query(centres[rows], count)[1]
            weights[rows[:, None], free[nearest.reshape(len(rows), count)]] = 1 / count
    return weights.tocsr()
