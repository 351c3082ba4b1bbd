"""The paper's Figures 3, 4 and 6, and the maps of evidence. A volume is shown plane by plane."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.evidence.lattice import Lattice, sizes_of
from zclust.figures.palette import cluster_colors, hex_colors
from zclust.figures.sheet import Box, Sheet, Text, text_width, ticks
from zclust.figures.style import COLUMN, FONT_SIZE, LIGHT, PAGE, SMALL_SIZE, cluster_title
from zclust.result import Result

_BY_COLOR = 24  # more clusters cannot be found by colour alone
_KEYED = 200  # with more clusters, the table is the key to those without a name
# In points.
_MARGIN, _KEY, _CAPTION, _GAP, _ROW = 5, 48, 9, 3, 8.5


def mean_map(result: Result) -> Sheet:
    """Return the mean over time, in colour inside the mask."""
    return _value_map(result, result.fit.images["mean"], "Mean intensity (a.u.)", "viridis")


def sd_map(result: Result) -> Sheet:
    """Return the standard deviation over time, in colour inside the mask."""
    return _value_map(result, result.fit.images["sd"], "SD of intensity (a.u.)", "plasma")


def confidence_map(result: Result) -> Sheet:
    """Return how far to trust each pixel's label."""
    image = np.where(result.labels > 0, result.confidence, np.nan)
    return _value_map(result, image, "Confidence in the label", "viridis", (0, 1))


def r_squared_map(result: Result) -> Sheet:
    """Return the share of each pixel's variance that its fit explains."""
    return _value_map(result, result.r_squared, "R² of the fit", "viridis", (0, 1))


def cluster_map(result: Result) -> Sheet:
    """Return the label map, with a key of the clusters below it."""
    labelled = result.pixel_labels
    colors, many = cluster_colors(result)[labelled[labelled > 0] - 1], result.n_clusters > _BY_COLOR
    sheet, _ = _planes(result, colors, 0, result.labels > 0, wide=many)
    if many:
        _add_numbers(sheet, result)
    keyed = [k for k, name in enumerate(result.names) if name or result.n_clusters <= _KEYED]
    titles = [cluster_title(result, k + 1) for k in keyed]
    width = sheet.width - 2 * _MARGIN
    x, y = 0.0, sheet.height + 2
    for title, color in zip(titles, np.array(hex_colors(result))[keyed].tolist(), strict=True):
        # Entries fill whole cells, so that unnamed clusters line up in columns.
        cell = 12 + 0.64 * SMALL_SIZE * len(str(result.n_clusters))
        length = cell * math.ceil((11.9 + text_width(title, SMALL_SIZE)) / cell)
        if x and x + length > width + 3:
            x, y = 0, y + _ROW
        sheet.patches.append(((_MARGIN + x, y - 3, _MARGIN + x + 6, y + 3), color))
        sheet.texts.append(Text(title, _MARGIN + x + 7.5, y, SMALL_SIZE, "l"))
        x += length
    if not result.n_clusters:
        sheet.texts.append(Text("No cluster was found.", _MARGIN, y, FONT_SIZE, "l"))
    sheet.height = y + 3 + _MARGIN
    return sheet


def _add_numbers(sheet: Sheet, result: Result) -> None:
    """Number each cluster's largest piece, within it or on free ground above, if there is room."""
    planes = result.labels.reshape(-1, *result.labels.shape[-2:])[:, *_window(result.fit.mask)]
    colors, free = cluster_colors(result), np.ones(planes.shape, bool)
    for index, rows, columns in _largest_pieces(planes):
        (left, top, right, bottom), _ = sheet.images[index]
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
                pale = ground and colors[label - 1] @ (0.3, 0.59, 0.11) > 140
                x, y = left + across * place[1], top + down * place[0]
                ink = "#000000" if pale else "#ffffff"
                sheet.texts.append(Text(str(label), x, y, SMALL_SIZE, color=ink))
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


def colored(values: NDArray[Any], colormap: str, limits: tuple[float, float]) -> NDArray[np.uint8]:
    """Return the RGB colours of values on a scale."""
    from matplotlib import colormaps

    shares = (values.astype(np.float64) - limits[0]) / (limits[1] - limits[0])
    return np.asarray(colormaps[colormap](shares, bytes=True)[..., :3])


def add_color_bar(
    sheet: Sheet, box: Box, label: str, colormap: str, limits: tuple[float, float]
) -> None:
    """Draw an upright scale of colours, with its ticks and label to the right."""
    _, top, right, bottom = box
    sheet.images.append((box, colored(np.linspace(*limits[::-1], 256)[:, None], colormap, limits)))
    marks = ticks(*limits, 5)
    for share, text in marks:
        y = bottom - share * (bottom - top)
        sheet.rules.append((right, y, right + 2, y))
        sheet.texts.append(Text(text, right + 3.5, y, SMALL_SIZE, "l"))
    x = right + 10 + 0.64 * SMALL_SIZE * max(len(text) for _, text in marks)
    sheet.texts.append(Text(label, x, (top + bottom) / 2, FONT_SIZE, upright=False))
    sheet.width = max(sheet.width, x + _MARGIN)


def _value_map(
    result: Result,
    image: NDArray[np.float32],
    label: str,
    colormap: str,
    limits: tuple[float, float] | None = None,
) -> Sheet:
    shown = result.fit.mask & np.isfinite(image)
    values = image[shown]
    limits = limits or _limits(values)
    sheet, (_, top, right, bottom) = _planes(result, colored(values, colormap, limits), _KEY, shown)
    bottom = min(max(bottom, top + 90), top + 190)
    add_color_bar(sheet, (right + 5, top, right + 12, bottom), label, colormap, limits)
    sheet.height = max(sheet.height, bottom + _MARGIN)
    return sheet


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
) -> tuple[Sheet, Box]:
    """Return a sheet of some pixels' colours over the mean image, and where they lie."""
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
    room = 72 * (PAGE if wide or columns > 1 or aspect < 0.4 else COLUMN) - 2 * _MARGIN - key_width
    width = min((room + _GAP) / columns - _GAP, 600 / rows / aspect)
    height, caption = width * aspect, _CAPTION * (len(planes) > 1)
    right = _MARGIN + columns * (width + _GAP) - _GAP
    bottom = _MARGIN + rows * (caption + height + _GAP) - _GAP
    sheet = Sheet(max(right + key_width + _MARGIN, 72 * COLUMN), bottom + 14, LIGHT)
    for index, plane in enumerate(planes):
        row, column = divmod(index, columns)
        x, y = (
            _MARGIN + column * (width + _GAP),
            _MARGIN + caption + row * (caption + height + _GAP),
        )
        sheet.images.append(((x, y, x + width, y + height), plane))
        if caption:
            roomy = grid.plane_spacing and width > 70
            depth = f" ({index * (grid.plane_spacing or 0):.4g} µm)" if roomy else ""
            sheet.texts.append(Text(f"Plane {index}{depth}", x, y - 4.5, SMALL_SIZE, "l"))
    length = _round_length(extent / 4)
    end = _MARGIN + width * length / extent
    sheet.patches.append(((_MARGIN, bottom + 5, end, bottom + 7), LIGHT.ink))
    unit = "µm" if grid.pixel_size else "pixels"
    sheet.texts.append(Text(f"{length:g} {unit}", end + 3, bottom + 6, FONT_SIZE, "l"))
    return sheet, (_MARGIN, _MARGIN + caption, right, bottom)


def _columns(count: int, aspect: float) -> int:
    """Return how many planes to a row make a sheet a little wider than tall, with few gaps."""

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
