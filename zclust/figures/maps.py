"""The paper's Figures 3, 4 and 6, and the maps of evidence. A volume is shown plane by plane."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import sizes_of
from zclust.evidence.lattice import Lattice
from zclust.figures.artists import Box, Picture
from zclust.figures.fonts import text_width
from zclust.figures.page import Page, colored
from zclust.figures.palette import cluster_colors, hex_colors
from zclust.figures.style import COLUMN, FONT_SIZE, PAGE, SMALL_SIZE, cluster_title, lightness
from zclust.result import Result

_BY_COLOR = 24  # more clusters cannot be found by colour alone
_KEYED = 200  # with more clusters, the table is the key to those without a name
# In points.
_MARGIN, _KEY, _CAPTION, _GAP = 5, 48, 9, 3


def mean_map(result: Result) -> Page:
    """Return the mean over time, in colour inside the mask."""
    return _value_map(result, result.fit.images["mean"], "Mean intensity (a.u.)", "viridis")


def sd_map(result: Result) -> Page:
    """Return the standard deviation over time, in colour inside the mask."""
    return _value_map(result, result.fit.images["sd"], "SD of intensity (a.u.)", "plasma")


def confidence_map(result: Result) -> Page:
    """Return how far to trust each pixel's label."""
    image = np.where(result.labels > 0, result.confidence, np.nan)
    return _value_map(result, image, "Confidence in the label", "viridis", (0, 1))


def r_squared_map(result: Result) -> Page:
    """Return the share of each pixel's variance that its fit explains."""
    return _value_map(result, result.r_squared, "R² of the fit", "viridis", (0, 1))


def cluster_map(result: Result) -> Page:
    """Return the label map, with a key of the clusters below it."""
    labelled = result.pixel_labels
    colors, many = cluster_colors(result)[labelled[labelled > 0] - 1], result.n_clusters > _BY_COLOR
    page, boxes = _planes(result, colors, 0, result.labels > 0, wide=many)
    if many:
        _add_numbers(page, boxes, result)
    key = [
        (color, cluster_title(result, label))
        for label, color in enumerate(hex_colors(result), 1)
        if result.names[label - 1] or result.n_clusters <= _KEYED
    ]
    if not result.n_clusters:
        page.label("No cluster was found.", page.width - _MARGIN, page.height - 8, align="right")
    page.reach(bottom=page.key(key, _MARGIN, page.height - 2) + _MARGIN)
    return page


def _add_numbers(page: Page, boxes: list[Box], result: Result) -> None:
    """Number each cluster's largest piece, within it or on free ground above, if there is room."""
    planes = result.labels.reshape(-1, *result.labels.shape[-2:])[:, *_window(result.fit.mask)]
    colors, free = hex_colors(result), np.ones(planes.shape, bool)
    for index, rows, columns in _largest_pieces(planes):
        left, top, right, bottom = boxes[index]
        down, across = (bottom - top) / planes.shape[1], (right - left) / planes.shape[2]
        label = int(planes[index, rows[0], columns[0]])
        reach = np.array([2.6 / down, (text_width(str(label), SMALL_SIZE) / 2 + 0.5) / across])
        middle = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
        within = np.array([rows[middle], columns[middle]]) + 0.5
        above = np.array([rows[0] - 3.5 / down, columns[rows == rows[0]].mean() + 0.5])
        for ground, place in (0, above), (label, within):
            low, high = np.floor(place - reach).astype(int), np.ceil(place + reach).astype(int)
            under = index, slice(low[0], high[0]), slice(low[1], high[1])
            inside = (low >= 0).all() and (high <= planes.shape[1:]).all()
            if inside and free[under].all() and (planes[under] == ground).all():
                free[under] = False
                pale = ground and lightness(colors[label - 1]) > 0.55
                x, y = left + across * place[1], top + down * place[0]
                page.label(str(label), x, y, color="black" if pale else "white")
                break


def _largest_pieces(planes: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any], NDArray[Any]]]:
    """Yield the plane, rows and columns of each label's largest connected piece, by size."""
    labelled = planes > 0
    labels, places = planes[labelled].astype(np.intp), np.argwhere(labelled)
    pieces = Lattice(labelled).pieces(labels)
    sizes, order = sizes_of(pieces), np.argsort(pieces, kind="stable")
    starts, by_size = np.cumsum(sizes) - sizes, np.argsort(-sizes, kind="stable")
    firsts = np.unique(labels[order[starts[by_size]]], return_index=True)[1]
    for piece in by_size[np.sort(firsts)]:
        plane, rows, columns = places[order[starts[piece] : starts[piece] + sizes[piece]]].T
        yield int(plane[0]), rows, columns


def _value_map(
    result: Result,
    image: NDArray[np.float32],
    label: str,
    colormap: str,
    limits: tuple[float, float] | None = None,
) -> Page:
    shown = result.fit.mask & np.isfinite(image)
    values = image[shown]
    limits = limits or _limits(values)
    page, boxes = _planes(result, colored(values, colormap, limits), _KEY, shown)
    top, right = boxes[0][1], max(box[2] for box in boxes)
    bottom = min(max(boxes[-1][3], top + 90), top + 190)
    page.color_bar((right + 5, top, right + 12, bottom), label, colormap, limits)
    return page


def _limits(values: NDArray[np.float32]) -> tuple[float, float]:
    """Return a range that a few outlying pixels cannot stretch."""
    low, high = np.nanpercentile(values, [0.5, 99.5]).tolist()
    margin = 0 if high - low > 1e-6 * abs(high) else 0.01 * abs(high) or 1
    return low - margin, high + margin


def _planes(
    result: Result,
    colors: NDArray[np.uint8],
    key_width: float,
    shown: NDArray[np.bool_],
    *,
    wide: bool = False,
) -> tuple[Page, list[Box]]:
    """Return a page of some pixels' colours over the mean image, and the box of each plane."""
    fit, grid = result.fit, result.fit.grid
    low, high = _limits(fit.images["mean"])
    grey = 130 * np.clip(np.nan_to_num((fit.images["mean"] - low) / (high - low)), 0, 1)
    picture = np.repeat(grey.astype(np.uint8)[..., None], 3, axis=-1)
    picture[shown] = colors
    planes = picture.reshape(-1, *picture.shape[-3:])[:, *_window(fit.mask)]
    step_y, step_x = grid.binned_pixel_size or (grid.bin, grid.bin)
    extent = planes.shape[2] * step_x
    aspect = planes.shape[1] * step_y / extent
    columns = _columns(len(planes), aspect)
    rows = math.ceil(len(planes) / columns)
    room = (PAGE if wide or columns > 1 or aspect < 0.4 else COLUMN) - 2 * _MARGIN - key_width
    width = min((room + _GAP) / columns - _GAP, 600 / rows / aspect)
    height, caption = width * aspect, _CAPTION * (len(planes) > 1)
    right = _MARGIN + columns * (width + _GAP) - _GAP
    bottom = _MARGIN + rows * (caption + height + _GAP) - _GAP
    page = Page(max(right + key_width + _MARGIN, COLUMN), bottom + 14)
    boxes = []
    for index, plane in enumerate(planes):
        x = _MARGIN + index % columns * (width + _GAP)
        y = _MARGIN + caption + index // columns * (caption + height + _GAP)
        boxes.append((x, y, x + width, y + height))
        page.put(Picture(boxes[-1], plane))
        if caption:
            roomy = grid.plane_spacing and width > 70
            depth = f" ({index * (grid.plane_spacing or 0):.4g} µm)" if roomy else ""
            page.label(f"Plane {index}{depth}", x, y - 4.5, align="left")
    length = _round_length(extent / 4)
    end = _MARGIN + width * length / extent
    page.fill((_MARGIN, bottom + 5, end, bottom + 7), "black")
    unit = "µm" if grid.pixel_size else "pixel" + "s" * (length != 1)
    page.label(f"{length:g} {unit}", end + 3, bottom + 6, FONT_SIZE, "left")
    return page, boxes


def _columns(count: int, aspect: float) -> int:
    """Return how many planes to a row make a page a little wider than tall, with few gaps."""

    def cost(columns: int) -> float:
        rows = math.ceil(count / columns)
        return abs(math.log(1.3 * rows * aspect / columns)) + 3 * math.log(rows * columns / count)

    return min(range(1, count + 1), key=cost)


def _window(mask: NDArray[np.bool_]) -> list[slice]:
    """Return the rows and columns that hold the mask, with a margin."""
    held = np.nonzero(mask)[-2:]
    margin = max(24, max(np.ptp(places) for places in held) // 10)
    return [slice(max(0, places.min() - margin), places.max() + 1 + margin) for places in held]


def _round_length(most: float) -> float:
    power = 10.0 ** math.floor(math.log10(most))
    return max(digit * power for digit in (1, 2, 5) if digit == 1 or digit * power <= most)
