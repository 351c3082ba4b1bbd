"""Where cells lie on the binned grid."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import indicator

FoundBy = Literal["activity", "mean image", "given", "drawn"]


@dataclass(frozen=True, eq=False)
class Footprints:
    """The outlines of cells, from a search or from another tool, on a flattened image.

    Attributes
    ----------
    weights : sparse (n_cells, pixels)
        How much each pixel counts in each cell's trace. Cells may overlap.
    labels : (pixels,)
        The cell that each pixel is drawn as, from 0, or -1.
    ids, found_by
        Each cell's name, which edits leave as it is, and where its outline came from.
    description
        How they were made, in sentences for a paper.
    given_image
        The unbinned label image that they were given as, if that was in no file.
    """

    weights: Any
    labels: NDArray[np.int32]
    ids: tuple[str, ...]
    found_by: tuple[FoundBy, ...]
    diameter: float | None = None
    description: str = ""
    given_image: NDArray[Any] | None = None

    @classmethod
    def of_labels(
        cls,
        labels: NDArray[Any],
        mask: NDArray[np.bool_],
        found_by: tuple[FoundBy, ...],
        **more: Any,
    ) -> Self:
        """Return cells numbered from 1, given each masked pixel's cell from 0, or -1."""
        flat = np.full(mask.size, -1, np.intp)
        flat[mask.ravel()] = labels
        ids = tuple(str(number + 1) for number in range(len(found_by)))
        weights = indicator(flat, len(ids)).T.tocsr()
        return cls(weights, flat.astype(np.int32), ids, found_by, **more)
