"""Images on the binned grid, as calibrated ImageJ TIFF files."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from zclust.figures.palette import cluster_colors
from zclust.imaging.grid import Grid
from zclust.result import Result


def write_labels(result: Result, path: Path) -> None:
    """Write the label map, with the palette as its look-up table."""
    write_label_map(path, result.labels, result.fit.grid, cluster_colors(result))


def write_label_map(
    path: Path, labels: NDArray[Any], grid: Grid, colors: NDArray[np.uint8]
) -> None:
    """Write labels from 1, with their colours (k, 3) as the look-up table if it can hold them."""
    table = None
    if len(colors) < 256:  # ImageJ's tables have 256 entries.
        table, labels = np.zeros((3, 256), np.uint16), labels.astype(np.uint8)
        table[:, 1 : len(colors) + 1] = colors.T * np.uint16(257)
    else:  # ImageJ has no integers of more than 16 bits.
        labels = labels.astype(np.uint16 if len(colors) < 2**16 else np.float32)
    _write(path, labels, grid, max(255, len(colors)), table)


def write_cells(result: Result, path: Path) -> None:
    """Write the label map of the cells. ImageJ has no integers of more than 16 bits."""
    assert result.cells is not None
    cells = result.cells if result.cells.itemsize <= 2 else result.cells.astype(np.float32)
    _write(path, cells, result.fit.grid, max(int(cells.max()), 1))


def write_confidence(result: Result, path: Path) -> None:
    """Write how far to trust each pixel's label, NaN outside the mask."""
    _write(path, result.confidence, result.fit.grid, 1)


def write_r_squared(result: Result, path: Path) -> None:
    """Write the share of each pixel's variance that its fit explains, NaN outside the mask."""
    _write(path, result.r_squared, result.fit.grid, 1)


def write_mask(result: Result, path: Path) -> None:
    """Write the mask, 255 inside."""
    _write(path, result.fit.mask * np.uint8(255), result.fit.grid, 255)


def write_given_outlines(result: Result, path: Path) -> None:
    """Write the label image that the cells were given as, in the pixels of the movie."""
    assert result.given_outlines is not None
    content = io.BytesIO()
    tifffile.imwrite(content, result.given_outlines, photometric="minisblack", compression="zlib")
    path.write_bytes(content.getvalue())


def _write(
    path: Path, image: NDArray[Any], grid: Grid, top: int, table: NDArray[np.uint16] | None = None
) -> None:
    metadata: dict[str, Any] = {"axes": "ZYX"[-image.ndim :], "min": 0, "max": top}
    size = grid.binned_pixel_size
    if size is not None:
        metadata["unit"] = "um"
    if image.ndim == 3 and grid.plane_spacing is not None:
        metadata |= {"spacing": grid.plane_spacing} | (
            {} if size else {"unit": "pixel", "zunit": "um"}
        )
    elif image.ndim == 3 and size is not None:
        metadata["zunit"] = "plane"  # ImageJ would otherwise put the planes 1 um apart.
    if any(grid.origin):
        metadata |= {"yorigin": -grid.origin[0] / grid.bin, "xorigin": -grid.origin[1] / grid.bin}
    # Through memory, as NumPy's own writes can miss that a disk is full.
    content = io.BytesIO()
    tifffile.imwrite(
        content,
        image,
        imagej=True,
        resolution=(1, 1) if size is None else (1 / size[1], 1 / size[0]),
        colormap=table,
        metadata=metadata,
    )
    path.write_bytes(content.getvalue())
