"""Drawn outlines: ImageJ's ROIs and napari's shapes."""

import zipfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zclust.errors import InputError, Notice
from zclust.paths import is_hidden
from zclust.readers.cells.found import Footprint, Segmentation
from zclust.readers.files import Stamp, explained
from zclust.wording import listing

SUFFIXES = (".roi", ".zip")
Polygon = NDArray[np.float64]


class Shapes(NamedTuple):
    """The ``data`` and ``shape_type`` of a napari Shapes layer, in the pixels of the opened movie.

    Each shape's vertices are rows that end in (y, x), or in (z, y, x) for a volume.
    """

    vertices: Sequence[ArrayLike]
    kinds: Sequence[str]


class _DrawnOutline(NamedTuple):
    """An outline's polygons, in which pixel (0, 0) spans 0 to 1. A line or a point has none."""

    id: str
    polygons: list[Polygon]
    plane: int | None


def from_shapes(shapes: Shapes, shape: tuple[int, ...]) -> Segmentation:
    """Return the pixels inside each shape, for a movie of frames or volumes of some shape."""
    drawings = []
    for index, (points, kind) in enumerate(zip(*shapes, strict=True)):
        vertices = np.asarray(points, np.float64)
        corners = vertices[:, -2:] + 0.5  # napari puts whole numbers at the pixels' centres.
        polygons = {"polygon": [corners], "rectangle": [corners]}.get(str(kind), [])
        if str(kind) == "ellipse":
            polygons = [_ellipse(corners)]
        plane = round(vertices[0, -3]) if min(len(shape), vertices.shape[1]) > 2 else None
        drawings.append(_DrawnOutline(str(index + 1), polygons, plane))
    found = _filled("Shapes layer", drawings, shape)
    found.shape = shape[-2:]
    return found


def read_imagej(path: Path, shape: tuple[int, ...], one_plane: bool) -> Segmentation:
    """Read a ROI or a set of them, for a recording of frames or volumes of some shape.

    ``one_plane`` says that the user has chosen one plane of its volumes.
    """
    from roifile import ImagejRoi

    drawings = []
    with explained(path, "Save the ROIs again from ImageJ's ROI Manager", "an ImageJ ROI set"):
        for name, content in _members(path):
            roi = ImagejRoi.frombytes(content)
            # `position` is the slice of a plain stack: a time, unless that stack is the volume.
            number = roi.z_position or (0 if one_plane else roi.position)
            plane = number - 1 if number and len(shape) > 2 else None
            drawings.append(_DrawnOutline(name, _polygons(roi), plane))
    return _filled("ImageJ ROIs", drawings, shape)


def _members(path: Path) -> list[tuple[str, bytes]]:
    """Return each ROI's bytes under its file's name, which is what the ROI Manager shows."""
    with Stamp.of(path).open() as file:
        if path.suffix.lower() == ".roi":
            return [(path.stem, file.read())]
        with zipfile.ZipFile(file) as archive:
            entries = [(PurePosixPath(entry.filename), entry) for entry in archive.infolist()]
            return [
                (name.stem, archive.read(entry))
                for name, entry in entries
                if name.suffix.lower() == ".roi" and not is_hidden(name.name)
            ]


def _polygons(roi: Any) -> list[Polygon]:
    from roifile import ROI_OPTIONS

    kind = roi.roitype.name
    if roi.subtype.name in ("TEXT", "IMAGE"):
        return []
    if kind in ("RECT", "OVAL") and not roi.composite:
        top, left, bottom, right = roi.top, roi.left, roi.bottom, roi.right
        box = np.array([[top, left], [top, right], [bottom, right], [bottom, left]], np.float64)
        return [_ellipse(box) if kind == "OVAL" else _rounded(box, roi.rounded_rect_arc_size)]
    if kind not in ("RECT", "POLYGON", "FREEHAND", "TRACED"):
        return []
    parts = [np.asarray(part, np.float64)[:, ::-1] for part in roi.coordinates(multi=True)]
    return list(map(_spline, parts)) if roi.options & ROI_OPTIONS.SPLINE_FIT else parts


def _rounded(box: Polygon, diameter: float) -> Polygon:
    """Return an upright rectangle whose corners are quarters of a circle."""
    centre, sides = box.mean(axis=0), np.ptp(box, axis=0)
    arc = np.minimum(sides, diameter)
    circle = _ellipse(np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) / 2)
    return (
        np.asarray(centre + arc * circle + np.sign(circle) * (sides - arc) / 2) if diameter else box
    )


def _spline(nodes: Polygon) -> Polygon:
    """Return the closed centripetal cubic spline through some nodes, as "Fit Spline" draws it."""
    from scipy.interpolate import CubicSpline

    closed = np.vstack([nodes, nodes[:1]])
    lengths = np.linalg.norm(np.diff(closed, axis=0), axis=1)
    knots = np.append(0, np.cumsum(np.sqrt(np.maximum(lengths, 1e-6))))
    places = np.linspace(0, knots[-1], 20 * len(nodes))
    return np.asarray(CubicSpline(knots, closed, bc_type="periodic")(places))


def _ellipse(box: Polygon) -> Polygon:
    """Return the ellipse inside a rectangle, to a hundredth of a pixel at a radius of 500."""
    angles = np.linspace(0, 2 * np.pi, 512, endpoint=False)[:, None]
    sides = (box[1] - box[0]) * np.cos(angles) + (box[2] - box[1]) * np.sin(angles)
    return np.asarray(box.mean(axis=0) + sides / 2)


def _filled(format: str, drawings: list[_DrawnOutline], shape: tuple[int, ...]) -> Segmentation:
    found = Segmentation(format, [], is_drawn=True)
    empty = []
    for id, polygons, plane in drawings:
        vertices = np.concatenate([np.empty((0, 2)), *polygons])
        # Filling an outline far larger than the frame would only use up the memory.
        if not (np.abs(vertices) < 4 * max(shape)).all():
            raise InputError(
                f"The outline {id} lies far outside the movie's {shape[-2]} × {shape[-1]} pixels. "
                "Use outlines that were drawn on this movie, at its full size."
            )
        pixels = pixels_inside(polygons) if len(vertices) else np.empty((0, 2), np.intp)
        if not len(pixels):
            empty.append(id)
            continue
        if plane is not None:
            pixels = np.insert(pixels, 0, plane, axis=1)
        found.footprints.append(Footprint(id, pixels, np.ones(len(pixels))))
    if empty:
        message = (
            f"Left out the points, lines or empty outlines {listing(empty)}. Draw each cell as "
            "an area, such as an oval or a polygon."
        )
        found.notices.append(Notice("outlines_left_out", message))
    return found


def pixels_inside(polygons: list[Polygon]) -> NDArray[np.intp]:
    """Return the (y, x) of the pixels whose centres are inside, by the even-odd rule.

    A centre on an edge belongs to the area on its left, as in ImageJ. scikit-image gives it to
    both sides, which would add pixels to outlines with whole-numbered vertices.
    """
    starts = np.concatenate(polygons)
    ends = np.concatenate([np.roll(polygon, -1, axis=0) for polygon in polygons])
    corner = np.floor(starts.min(axis=0)).astype(np.intp)
    height, width = np.ceil(starts.max(axis=0)).astype(np.intp) - corner + 1
    (y0, x0), (y1, x1) = (starts - corner).T, (ends - corner).T
    centres = np.arange(height)[:, None] + 0.5
    row, edge = np.nonzero((y0 < centres) != (y1 < centres))
    x = x0[edge] + (row + 0.5 - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    crossings = np.zeros((height, width), np.intp)
    np.add.at(crossings, (row, np.floor(x + 0.5 + 1e-8).astype(np.intp)), 1)
    return np.asarray(np.argwhere(crossings.cumsum(axis=1) % 2) + corner)
