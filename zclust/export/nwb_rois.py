"""The clusters and the cells as NWB plane segmentations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.table import Column, cell_table, cluster_table
from zclust.imaging.grid import Grid
from zclust.result import Result


def cluster_segmentation(result: Result, plane: Any) -> Any:
    """Return a row per cluster, with the columns of the cluster table."""
    columns = cluster_table(result)[1:]
    return _segmentation(result, plane, "PlaneSegmentation", "Clusters", result.labels, columns)


def cell_segmentation(result: Result, plane: Any) -> Any:
    """Return a row per cell."""
    assert result.cells is not None
    found = "Whether it was clustered, and not outlined from the mean image alone."
    columns = [
        *cell_table(result)[1:],
        Column("active", "Active", found, result.cells_active.tolist()),
    ]
    return _segmentation(result, plane, "Cells", "Cells", result.cells, columns)


def nwb_axes(grid: Grid) -> str:
    """Return the movie's axes that are NWB's x, y and z. An NWB source keeps its own order."""
    axes = grid.nwb_axes or "XY"
    return axes + "Z" * (len(grid.shape) == 3 and "Z" not in axes)


def _members(result: Result, labels: NDArray[Any]) -> NDArray[np.void]:
    """Return each label's pixels in turn: binned, or those of the source if that is NWB."""
    grid = result.fit.grid
    order = np.argsort(labels, kind="stable")[np.count_nonzero(labels == 0) :]
    *planes, rows, columns = (places[order, None] for places in np.nonzero(result.fit.mask))
    if grid.nwb_axes:
        down, across = np.indices((grid.bin, grid.bin)).reshape(2, -1)
        rows = grid.origin[0] + grid.bin * rows + down
        columns = grid.origin[1] + grid.bin * columns + across
    places = {"Y": rows, "X": columns, "Z": planes[0] if planes else result.settings.plane or 0}
    names = dict(zip("xyz", nwb_axes(grid), strict=False))
    members = np.ones(rows.shape, [*((name, "u4") for name in names), ("weight", "f4")])
    for name, axis in names.items():
        members[name] = places[axis]
    return members.ravel()


def _segmentation(
    result: Result, plane: Any, name: str, what: str, image: NDArray[Any], table: list[Column]
) -> Any:
    from hdmf.common import VectorData, VectorIndex
    from pynwb.ophys import PlaneSegmentation

    grid, labels = result.fit.grid, image[result.fit.mask]
    members = _members(result, labels)
    sizes = np.bincount(labels, minlength=len(table[0].values) + 1)[1:]
    kind = "voxel_mask" if len(nwb_axes(grid)) == 3 else "pixel_mask"
    masks = VectorData(name=kind, description="Each one's pixels.", data=members)
    ends = np.cumsum(sizes * (len(members) // sizes.sum()), dtype=np.uint32)
    columns = [masks, VectorIndex(name=f"{kind}_index", data=ends, target=masks)]
    for column in table:
        meaning = column.meaning + (f" Unit: {column.unit}." if column.unit else "")
        key = column.alias or column.key
        columns.append(VectorData(name=key, description=meaning, data=column.values))
    where = (
        f"Pixel (x, y) is the block of {grid.bin} x {grid.bin} that begins at column "
        f"{grid.origin[1]} + {grid.bin} x and row {grid.origin[0]} + {grid.bin} y of the movie."
    )
    if grid.nwb_axes:
        where = "The masks index the source series' data as stored, after its axis of frames."
    return PlaneSegmentation(
        name=name,
        description=f"{what} of zclust. {where}",
        imaging_plane=plane,
        id=list(range(1, len(sizes) + 1)),
        columns=columns,
    )
