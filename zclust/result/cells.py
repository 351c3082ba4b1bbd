"""What is known of each cell."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import indicator
from zclust.imaging.grid import Grid
from zclust.result.footprints import FoundBy
from zclust.result.labelling import Labelling


class CellFacts(Labelling):
    """The part of :class:`Result` with a value for each cell. It is empty where there are none."""

    @property
    def cell_ids(self) -> tuple[str, ...]:
        """Each cell's name: that of the tool or the table it came from, or else its number."""
        return self.fit.rois.ids if self.fit.rois else ()

    @property
    def cell_found_by(self) -> tuple[FoundBy, ...]:
        """Where each cell came from: its "activity", the "mean image", "given" or "drawn"."""
        return self.fit.rois.found_by if self.fit.rois else ()

    @property
    def cells_description(self) -> str:
        """How the cells were found or given, in sentences for a paper; empty if not recorded."""
        rois = self.fit.rois
        return rois.unedited.description if rois and rois.unedited else ""

    @property
    def given_outlines(self) -> NDArray[Any] | None:
        """The label image that the cells were given as, if it was an array and not a file."""
        rois = self.fit.rois
        return rois.unedited.given_image if rois and rois.unedited else None

    @property
    def cell_diameter(self) -> float | None:
        """The size of a typical cell in unbinned pixels, if cells were looked for."""
        return self.fit.rois.diameter if self.fit.rois else None

    @cached_property
    def cell_sizes(self) -> NDArray[np.intp]:
        """Each cell's number of binned pixels. A pixel that cells share counts for one of them."""
        labels = self.fit.rois.labels if self.fit.rois else np.zeros(0, np.intp)
        return np.bincount(labels + 1, minlength=self.n_cells + 1)[1:]

    @cached_property
    def cell_counts(self) -> NDArray[np.intp]:
        """Each cluster's number of cells."""
        return np.bincount(self.cell_clusters, minlength=self.n_clusters + 1)[1:]

    @cached_property
    def cell_positions(self) -> NDArray[np.float64] | None:
        """Each cell's centre as (y, x) or (plane, y, x), in the original pixels, if known."""
        rois, grid = self.fit.rois, self.fit.grid
        if rois is None or rois.positions is not None or not self.has_pixels:
            return None if rois is None else rois.positions
        sums = indicator(rois.labels.astype(np.intp), self.n_cells).T @ np.argwhere(self.fit.mask)
        return grid_to_movie(sums / self.cell_sizes[:, None], grid)


def grid_to_movie(places: NDArray[np.float64], grid: Grid) -> NDArray[np.float64]:
    """Return places (n, 2 or 3) on the binned grid in the pixels of the uncropped movie."""
    return np.hstack([places[:, :-2], grid.origin + (places[:, -2:] + 0.5) * grid.bin - 0.5])
