"""Each cell's own light, without that of the background and of the cells beside it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from zclust.clustering.assemblies import MAX_FRAMES
from zclust.clustering.labels import Rows
from zclust.pipeline.neuropil import GAP
from zclust.settings import Settings
from zclust.sources.lattice import Lattice
from zclust.sources.tiling import planes_of

NEAR_CELLS = 12  # whose surroundings show the background on every side of a cell


def separation(
    means: Any, surroundings: Any, mask: NDArray[np.bool_], settings: Settings
) -> tuple[Any, Any]:
    """Return the weights of each cell's own trace, and the pairs of cells that may share light.

    Pixels that two outlines cover are left out, unless a cell has no others.

    Parameters
    ----------
    means, surroundings : sparse (n_cells, n)
        The weights of the masked pixels in each cell and around it. A row sums to 1, or is empty.

    Returns
    -------
    sparse (n_cells, n), sparse (n_cells, n_cells)
    """
    inside = (means > 0).astype(np.float32)
    alone = means @ sparse.diags_array((inside.sum(axis=0) == 1).astype(np.float32))
    alone += sparse.diags_array((alone.sum(axis=1) == 0).astype(np.float32)) @ means
    own = sparse.diags_array(1 / alone.sum(axis=1)) @ alone
    table = Lattice(planes_of(mask)).neighbours
    pixel, direction = np.nonzero(table >= 0)
    ones = np.ones(len(pixel), np.float32)
    step, reach = (
        sparse.csr_array((ones, (pixel, table[pixel, direction])), (len(table),) * 2),
        inside,
    )
    for _ in range(GAP + 1):
        reach = reach + reach @ step
    weights = own if settings.background == "none" else own - surroundings
    return sparse.csr_array(weights), sparse.csr_array(reach @ inside.T)


def subtract_shared_light(
    own: Rows, around: Rows, neighbours: Any, centres: NDArray[np.float64], settings: Settings
) -> None:
    """Regress nearby surroundings and the neighbours out of the cells' traces, in place.

    This is ridge regression, with the trace's own variance as the penalty. What is much brighter
    than the cell is thus removed, as a background or a neighbour's stray light is. A faint copy of
    the cell's own activity in its surroundings takes nothing from it.

    Parameters
    ----------
    own, around : (n_cells, t)
        The traces of the cells, as :func:`separation` weights them, and of their surroundings.
    """
    from scipy.spatial import KDTree

    if len(own) < 2:
        return
    count = 0 if settings.background == "none" else min(NEAR_CELLS, len(own))
    nearest = KDTree(centres).query(centres, np.arange(max(count, 1)) + 1)[1][:, :count]
    pairs, step = neighbours.tolil().rows, 1 + own.shape[1] // (4 * MAX_FRAMES)
    before: dict[int, Rows] = {}  # traces that have changed, while a neighbour needs them
    for cell, trace in enumerate(own):
        others = [before.get(k, own[k]) for k in pairs[cell] if k != cell]
        regressors = np.nan_to_num(np.vstack([around[nearest[cell]], *others]))
        regressors -= regressors.mean(axis=1, keepdims=True)
        x, y = regressors[:, ::step].astype(np.float64), trace[::step] - trace[::step].mean()
        before = {k: kept for k, kept in before.items() if pairs[k][-1] > cell}
        before[cell] = trace.copy()
        penalty = max(float(y @ y), 1e-30) * np.eye(len(x))
        trace -= np.linalg.solve(x @ x.T + penalty, x @ y).astype(np.float32) @ regressors
