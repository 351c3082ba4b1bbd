"""The field of view on a page, for any map. A volume is shown plane by plane."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.figures.fonts import text_width
from zclust.figures.marks import Box, Picture, Rectangles
from zclust.figures.page import Page
from zclust.figures.palette import cluster_colors, hex_colors
from zclust.figures.per_result import per_result
from zclust.figures.style import BLACK, FONT_SIZE, SMALL_SIZE, WHITE, lightness
from zclust.figures.ticks import Limits, round_length
from zclust.result import Result

# In points.
SCALE_BAR, _CAPTION, _GAP = 12, 9, 3
_OUTLINE = 0.6
_OPACITY = 0.5  # of a cluster's colour over the anatomy
_OTHERS = 150  # a grey


class Field:
    """The place of each plane's mask, with a margin, within a room on a page.

    Attributes
    ----------
    boxes
        Of the planes.
    right, bottom
        Where they end. The scale bar takes ``SCALE_BAR`` more below.
    """

    def __init__(self, page: Page, result: Result, room: Box) -> None:
        self.page, self.result = page, result
        count, self._extent, aspect = proportions(result)
        left, top, right, bottom = room
        columns, self._caption = plane_columns(count, aspect), _CAPTION * (count > 1)
        rows = math.ceil(count / columns)
        width = min((right - left + _GAP) / columns - _GAP, (bottom - top) / rows / aspect)
        height = width * aspect
        self.boxes: list[Box] = []
        for index in range(count):
            x = left + index % columns * (width + _GAP)
            y = top + self._caption + index // columns * (self._caption + height + _GAP)
            self.boxes.append((x, y, x + width, y + height))
        self.right, self.bottom = left + columns * (width + _GAP) - _GAP, self.boxes[-1][3]
        page.reach(self.right, self.bottom + SCALE_BAR)

    def paint(self, shown: NDArray[np.bool_], colors: NDArray[np.uint8]) -> None:
        """Give some pixels their colours (k, 3), over a dim mean image."""
        picture = np.repeat(_anatomy(self.result)[..., None] // 2, 3, axis=-1)
        picture[shown] = colors
        self._put(self._planes(picture, colored=True))

    def fill(self, colors: NDArray[np.uint8], *, of_cells: bool = False) -> None:
        """Give each cluster, or each cell, its colour (k, 3), over a dim mean image."""
        labels = self.result.cells if of_cells else self._clusters_and_rest()
        assert labels is not None
        colors = np.vstack([colors, np.full(3, _OTHERS, np.uint8)])
        self.paint(labels > 0, colors[labels[labels > 0] - 1])

    def tint(
        self, labels: NDArray[Any], colors: NDArray[np.uint8], opacity: NDArray[np.floating]
    ) -> None:
        """Outline each label k in ``colors[k - 1]``, and fill it so that the anatomy shows."""
        planes, anatomy = self._planes(labels), self._planes(_anatomy(self.result))
        # Enlarged, so that an outline is a thin line within large pixels.
        points = (self.boxes[0][2] - self.boxes[0][0]) / planes.shape[2]
        zoom = int(np.clip(round(points / _OUTLINE), 1, 12))
        colors, opacity = np.vstack([[0, 0, 0], colors]), np.append(0, opacity)
        share = opacity.astype(np.float32)[planes][..., None]
        filled = anatomy[..., None] * (1 - share) + colors.astype(np.float32)[planes] * share
        picture, planes = (
            each.repeat(zoom, axis=1).repeat(zoom, axis=2)
            for each in (filled.astype(np.uint8), planes)
        )
        edges = np.zeros(planes.shape, bool)
        for lines, marked in (planes, edges), (planes.swapaxes(1, 2), edges.swapaxes(1, 2)):
            differs = lines[:, 1:] != lines[:, :-1]
            marked[:, 1:] |= differs
            marked[:, :-1] |= differs
        edges &= planes > 0
        # A dark outline would be lost on the anatomy.
        light = colors * np.maximum(1, 200 / colors.max(axis=1, keepdims=True).clip(1))
        picture[edges] = np.where(opacity[:, None] > 0, light, colors)[planes[edges]]
        self._put(picture)

    def number(self, labels: Collection[int], *, always: bool = False) -> None:
        """Number each cluster's largest piece: within it, or on free ground above it.

        With ``always``, a number that has no such place covers its neighbours.
        """
        planes, colors = self._planes(self.result.labels), hex_colors(self.result)
        free = np.ones(planes.shape, bool)
        for label, index, within, above in _largest_pieces(planes, labels):
            left, top, right, bottom = self.boxes[index]
            points = np.array([bottom - top, right - left]) / planes.shape[1:]
            half = np.array([3, text_width(str(label), SMALL_SIZE) / 2 + 0.8])
            reach = half / points
            above = above - [4 / points[0], 0]
            places = [(label, within), (0, above)] + [(-1, above), (-1, within)] * always
            for ground, place in places:
                place = place.clip(reach, planes.shape[1:] - reach) if ground < 0 else place
                low, high = np.floor(place - reach).astype(int), np.ceil(place + reach).astype(int)
                under = index, slice(max(low[0], 0), high[0]), slice(max(low[1], 0), high[1])
                inside = (low >= 0).all() and (high <= planes.shape[1:]).all()
                fits = ground < 0 or (inside and (planes[under] == ground).all())
                if fits and free[under].all():
                    free[under] = False
                    y, x = np.add((top, left), points * place).tolist()
                    if always:
                        add_tag(self.page, str(label), x, y)
                    else:
                        pale = ground > 0 and lightness(colors[label - 1]) > 0.55
                        self.page.label(str(label), x, y, color=BLACK if pale else WHITE)
                    break

    def highlight(self, labels: Collection[int]) -> None:
        """Tint and number some clusters, and outline the others in grey."""
        shown = np.isin(np.arange(1, self.result.n_clusters + 2), list(labels))
        colors = np.full((len(shown), 3), _OTHERS, np.uint8)
        colors[shown] = cluster_colors(self.result)[shown[:-1]]
        self.tint(self._clusters_and_rest(), colors, _OPACITY * shown)
        self.number(labels, always=True)

    def scale_bar(self) -> None:
        """Draw a bar of a round length under the planes."""
        unit = "µm" if self.result.fit.grid.pixel_size else "pixel"
        add_scale_bar(self.page, self.boxes[0], self.bottom, self._extent, unit)

    def _clusters_and_rest(self) -> NDArray[Any]:
        """Return the label map, with one more label for the cells that are in no cluster."""
        labels, cells = self.result.labels, self.result.cells
        if cells is None:
            return labels
        return np.where((cells > 0) & (labels == 0), np.intp(self.result.n_clusters + 1), labels)

    def _planes(self, image: NDArray[Any], *, colored: bool = False) -> NDArray[Any]:
        return image.reshape(-1, *image.shape[-2 - colored :])[:, *_window(self.result)]

    def _put(self, planes: NDArray[np.uint8]) -> None:
        spacing = self.result.fit.grid.plane_spacing
        for index, (box, plane) in enumerate(zip(self.boxes, planes, strict=True)):
            self.page.put(Picture(box, plane))
            if self._caption:
                roomy = spacing and box[2] - box[0] > 70
                depth = f" ({index * (spacing or 0):.4g} µm)" if roomy else ""
                self.page.label(f"Plane {index}{depth}", box[0], box[1] - 4.5, align="left")


def add_tag(page: Page, text: str, x: float, y: float) -> None:
    """Write on a dark patch, for ground of any brightness."""
    sides, half = np.array([[-1, 1]]), text_width(text, SMALL_SIZE) / 2 + 0.8
    page.put(Rectangles(x + half * sides, y + 3 * sides, BLACK, 0.55))
    page.label(text, x, y, color=WHITE)


def add_scale_bar(page: Page, box: Box, top: float, extent: float, unit: str) -> None:
    """Draw a bar of a round length, for a map in a box that is ``extent`` units wide."""
    length, y = round_length(extent / 4), top + 6
    end = box[0] + (box[2] - box[0]) * length / extent
    page.fill((box[0], y - 1, end, y + 1), BLACK)
    plural = "s" * (unit == "pixel" and length != 1)
    page.label(f"{length:g} {unit}{plural}", end + 3, y, FONT_SIZE, "left")


def proportions(result: Result) -> tuple[int, float, float]:
    """Return the number of planes, their width in µm or else pixels, and height over width."""
    grid, mask = result.fit.grid, result.fit.mask
    step_y, step_x = grid.binned_pixel_size or (grid.bin, grid.bin)
    count, height, width = mask.reshape(-1, *mask.shape[-2:])[:, *_window(result)].shape
    return count, width * step_x, height * step_y / (width * step_x)


def plane_columns(count: int, aspect: float) -> int:
    """Return how many planes to a row make a page a little wider than tall, with few gaps."""

    def cost(columns: int) -> float:
        rows = math.ceil(count / columns)
        return abs(math.log(1.3 * rows * aspect / columns)) + 3 * math.log(rows * columns / count)

    return min(range(1, count + 1), key=cost)


def robust_limits(values: NDArray[np.floating]) -> Limits:
    """Return a range that a few outlying pixels cannot stretch."""
    low, high = np.nanpercentile(values, [0.5, 99.5]).tolist()
    margin = 0 if high - low > 1e-6 * abs(high) else 0.01 * abs(high) or 1
    return low - margin, high + margin


@per_result
def _anatomy(result: Result) -> NDArray[np.uint8]:
    """Return the mean image in shades of grey."""
    mean = result.fit.pixels.images["mean"]
    low, high = robust_limits(mean)
    return np.asarray(235 * np.clip(np.nan_to_num((mean - low) / (high - low)), 0, 1), np.uint8)


@per_result
def _window(result: Result) -> list[slice]:
    """Return the rows and columns that hold the mask, with a margin."""
    mask = result.fit.mask.reshape(-1, *result.fit.mask.shape[-2:])
    held = [np.flatnonzero(mask.any(axis=(0, other))) for other in (2, 1)]
    margin = max(24, max(np.ptp(places) for places in held) // 10)
    return [slice(max(0, places[0] - margin), places[-1] + 1 + margin) for places in held]


def _largest_pieces(
    planes: NDArray[Any], labels: Collection[int]
) -> Iterator[tuple[int, int, NDArray[Any], NDArray[Any]]]:
    """Yield each label, and the plane, innermost point and top of its largest piece."""
    # Parted by a line of pixels, the pieces of all labels are found in one pass.
    apart = planes > 0
    for lines, kept in (planes, apart), (planes.swapaxes(1, 2), apart.swapaxes(1, 2)):
        kept[:, 1:] &= (lines[:, 1:] == lines[:, :-1]) | (lines[:, :-1] == 0)
    in_plane = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))
    pieces, count = ndimage.label(apart, in_plane)
    owners = np.zeros(count + 1, np.intp)
    owners[pieces[apart]] = planes[apart]
    by_size = np.argsort(np.bincount(pieces[apart], minlength=count + 1), kind="stable")
    largest = dict(zip(owners[by_size].tolist(), by_size.tolist(), strict=True))
    bounds = ndimage.find_objects(pieces)
    for label in (label for label in labels if label in largest):
        plane, rows, columns = bounds[largest[label] - 1]
        piece = pieces[plane.start, rows, columns] == largest[label]
        corner = np.array([rows.start, columns.start])
        depth = ndimage.distance_transform_edt(np.pad(piece, 1))
        within = corner + np.unravel_index(depth.argmax(), depth.shape) - 0.5
        top = np.array([0, np.flatnonzero(piece[0]).mean() + 0.5])
        yield label, plane.start, within, corner + top
