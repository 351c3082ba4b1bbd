"""The clusters as an ImageJ ROI set, in the coordinates of the original movie."""

import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from roifile import ROI_TYPE, ImagejRoi

from zclust.figures.palette import cluster_colors
from zclust.figures.table import has_own_ids
from zclust.result import Result

# The commands of a Java path, which is how ImageJ stores a shape of several outlines.
_MOVE, _LINE, _CLOSE = 0, 1, 4
_SMALL = 2048  # bytes, which are not worth compressing
_UNLABELLED = 150  # the grey of a cell in no cluster


def write(result: Result, path: Path) -> None:
    """Write one composite ROI per cluster, and per plane of a volume."""
    digits = max(2, len(str(result.n_clusters)))
    names = [(f"cluster_{k:0{digits}}", _plain(name)) for k, name in enumerate(result.names, 1)]
    _write(result, result.labels, names, cluster_colors(result), path)


def write_cells(result: Result, path: Path) -> None:
    """Write one ROI per cell, in the colour of its cluster."""
    assert result.cells is not None
    digits, own = max(2, len(str(result.n_cells))), has_own_ids(result)
    names = [
        (f"cell_{k:0{digits}}", _plain(name) * own if on else "silent")
        for k, (name, on) in enumerate(zip(result.cell_ids, result.cells_active, strict=True), 1)
    ]
    colors = np.vstack([np.full(3, _UNLABELLED, np.uint8), cluster_colors(result)])
    _write(result, result.cells, names, colors[result.cell_clusters], path)


def _write(
    result: Result,
    image: NDArray[Any],
    names: list[tuple[str, str]],
    colors: NDArray[np.uint8],
    path: Path,
) -> None:
    grid, volume, rois = result.fit.grid, image.ndim == 3, []
    for plane, labels in enumerate(image if volume else [image]):
        for label, corners, firsts in outlines(labels):
            number, words = names[label - 1]
            name = f"{number}{f'_z{plane + 1}' * volume} {words}".rstrip()
            roi = _shape(corners * grid.bin + grid.origin[::-1], firsts)
            roi.name, roi.stroke_color = name, b"\xff" + colors[label - 1].tobytes()
            if volume or result.settings.plane:
                roi.z_position = (result.settings.plane or plane) + 1
            rois.append((label, plane, name, roi.tobytes()))
    with zipfile.ZipFile(path, "w") as archive:
        for *_, name, content in sorted(rois):
            method = zipfile.ZIP_DEFLATED if len(content) > _SMALL else zipfile.ZIP_STORED
            archive.writestr(zipfile.ZipInfo(f"{name}.roi"), content, method, 1)


def outlines(labels: NDArray[Any]) -> Iterator[tuple[int, NDArray[np.intp], NDArray[np.bool_]]]:
    """Yield each label, the (x, y) corners of its outlines, and which corners begin an outline.

    Outlines follow the pixels' edges: clockwise around islands and the other way around holes.
    """
    parts = _corners(labels)
    owner, x, y, east = parts[:4]
    side = max(labels.shape) + 1
    # Along each row of corners, and down each column, edges join the first to the second, the
    # third to the fourth, and so on. Pixels that touch at a corner only are kept apart.
    by_row = np.argsort(((owner * side + y) * side + x) * 2 + east)
    owner, x, y, _, south, level = (part[by_row] for part in parts)
    by_column = np.argsort(((owner * side + x) * side + y) * 2 + south)
    partners = np.arange(len(owner)) ^ 1
    following = np.empty_like(by_column)
    following[by_column] = by_column[partners]
    following[level] = partners[level]
    starts = np.flatnonzero(np.diff(owner, prepend=0)).tolist()
    for start, stop in itertools.pairwise([*starts, len(owner)]):
        walk, firsts = _cycles((following[start:stop] - start).tolist())
        yield int(owner[start]), np.column_stack([x[start + walk], y[start + walk]]), firsts


def _corners(labels: NDArray[Any]) -> list[NDArray[Any]]:
    """Return each corner's label, x, y, side of its pixel, and whether it is left along a row."""
    padded = np.pad(labels, 1)
    sides = slice(None, -1), slice(1, None)
    found = []
    for south, east in (0, 0), (0, 1), (1, 0), (1, 1):
        own = padded[sides[south], sides[east]]
        beside = own == padded[sides[south], sides[1 - east]]
        above = own == padded[sides[1 - south], sides[east]]
        across = own == padded[sides[1 - south], sides[1 - east]]
        convex = ~beside & ~above
        y, x = np.nonzero((own > 0) & (convex | (beside & above & ~across)))
        side = np.full(len(x), east, bool), np.full(len(x), south, bool)
        found.append((own[y, x].astype(np.int64), x, y, *side, convex[y, x] == (south == east)))
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


def _cycles(following: list[int]) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    walk: list[int] = []
    firsts = np.zeros(len(following), bool)
    for corner in range(len(following)):
        if following[corner] >= 0:
            firsts[len(walk)] = True
        while (after := following[corner]) >= 0:
            walk.append(corner)
            following[corner], corner = -1, after
    return np.array(walk, np.intp), firsts


def _shape(corners: NDArray[np.intp], firsts: NDArray[np.bool_]) -> ImagejRoi:
    rows = np.column_stack([np.where(firsts, _MOVE, _LINE), corners, np.full(len(corners), _CLOSE)])
    used = np.ones(rows.shape, bool)
    used[:, 3] = np.roll(firsts, -1)
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, multi_coordinates=rows[used].astype(np.float32))
    roi.shape_roi_size = int(used.sum())
    roi.left, roi.top = corners.min(axis=0).tolist()
    roi.right, roi.bottom = corners.max(axis=0).tolist()
    return roi


def _plain(name: str) -> str:
    """Return a cluster's name as part of a file name."""
    return re.sub(r"(?:[^\w ()+-]|[\U00010000-\U0010ffff])+", "_", name)[:60]
