"""The linear map from pixels to each cell's own light, without that of its surroundings."""

from typing import Any

import numpy as np
from scipy import sparse

from zclust.pipeline.curves import MaskedPixels
from zclust.progress import Progress
from zclust.settings import Settings


def separation(
    means: Any, surroundings: Any, pixels: MaskedPixels, settings: Settings, *, progress: Progress
) -> tuple[Any, Any]:
    """Return the weights of each cell's own trace, and the pairs of cells that may share light.

    Parameters
    ----------
    means, surroundings : sparse (n_cells, n)
        The weights of the masked pixels in each cell and around it. A row sums to 1, or is empty.

    Returns
    -------
    sparse (n_cells, n), sparse (n_cells, n_cells)
    """
    weights = means if settings.background == "none" else means - surroundings
    inside = (means > 0).astype(np.float32)
    return sparse.csr_array(weights), sparse.csr_array(inside @ inside.T)
