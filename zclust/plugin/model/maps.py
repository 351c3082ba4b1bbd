"""The label images that the canvas shows of a result, also where it has only cells' positions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from zclust.figures.per_result import per_result
from zclust.result import Result

_SIDE = 600  # pixels along the longer side of a map drawn from positions
_RADII = 2, 12  # the least and the most of those pixels for a cell's disc


@dataclass(frozen=True, eq=False)
class Maps:
    """Label images of the clusters, and of the cells if there are any.

    Attributes
    ----------
    corner, step
        For a map drawn from positions: where its first pixel lies, and the size of a pixel.
    """

    clusters: NDArray[Any]
    cells: NDArray[Any] | None
    corner: tuple[float, float] = (0, 0)
    step: float = 1


def has_map(result: Result) -> bool:
    return result.has_pixels or result.cell_positions is not None


@per_result
def maps_of(result: Result) -> Maps:
    """Return a result's own images, or a disc for each cell as seen from above, or one pixel."""
    if result.has_pixels:
        return Maps(result.labels, result.cells)
    places = np.empty((0, 2)) if result.cell_positions is None else result.cell_positions[:, -2:]
    if not (known := np.flatnonzero(np.isfinite(places).all(axis=1))).size:
        return Maps(np.zeros((1, 1), np.uint8), None)
    places = places[known]
    step = float(np.ptp(places, axis=0).max()) / _SIDE or 1.0
    gaps = KDTree(places).query(places, k=2)[0][:, 1]
    radius = float(np.clip(0.6 * np.median(gaps) / step, *_RADII))
    corner = places.min(axis=0) - step * (radius + 1)
    pixels = np.rint((places - corner) / step).astype(int)
    centres = np.zeros(pixels.max(axis=0) + int(radius) + 2, np.int32)
    centres[tuple(pixels.T)] = known + 1
    distance, nearest = ndimage.distance_transform_edt(centres == 0, return_indices=True)
    cells = centres[tuple(nearest)] * (distance <= radius)
    return Maps(np.r_[0, result.cell_clusters][cells], cells, (corner[0], corner[1]), step)


def in_own_units(result: Result) -> bool:
    """Say whether the traces came with their baseline removed, so that per cent means nothing."""
    return result.full_rate is not None and result.full_rate.relative


def response_map(result: Result, kind: str) -> NDArray[np.float32]:
    """Return each cell's, or else each cluster's, peak response to an event, in % ΔF/F."""
    maps = maps_of(result)
    if maps.cells is not None and kind in result.cell_event_responses:
        labels, peaks = maps.cells, result.cell_event_responses[kind].peak
    else:
        labels, peaks = maps.clusters, result.event_responses[kind].peak
    return np.asarray(
        np.r_[np.nan, peaks * (1 if in_own_units(result) else 100)][labels], np.float32
    )
