"""The surroundings of each cell, whose light also falls on the cell."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

GAP = 2  # binned pixels around every cell, which its own light blurs into
AREA = 4  # times a typical cell's: enough for a trace with half the cell's noise


def neuropil_weights(means: Any, inside: NDArray[np.bool_], mask: NDArray[np.bool_]) -> Any:
    """Return the sparse (n_cells, n) matrix that averages the masked pixels around each cell.

    They are the nearest to its centre, in its plane, that are clear of every cell. A cell whose
    plane has none gets an empty row. ``means`` averages the cells themselves, and ``inside`` marks
    the masked pixels in their outlines.
    """
    from scipy.spatial import KDTree

    planes = mask.reshape(-1, *mask.shape[-2:])
    taken = np.zeros(planes.shape, bool)
    taken[planes] = inside
    near = ndimage.binary_dilation(taken, np.ones((1, 3, 3), bool), GAP)[planes]
    places, sizes = np.argwhere(planes), np.diff(means.tocsr().indptr)
    centres, weights = (
        means @ places.astype(np.float64),
        sparse.csr_array(means.shape, dtype=np.float32),
    )
    for plane in np.unique(centres[:, 0].round()):
        free = np.flatnonzero(~near & (places[:, 0] == plane))
        if count := min(int(AREA * np.median(sizes)), len(free)):
            rows = np.flatnonzero(centres[:, 0].round() == plane)
            nearest = KDTree(places[free]).query(centres[rows], count)[1].ravel()
            shares = np.full(len(nearest), 1 / count, np.float32)
            weights += sparse.csr_array((shares, (rows.repeat(count), free[nearest])), means.shape)
    return weights
