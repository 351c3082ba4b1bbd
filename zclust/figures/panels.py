"""The paper's Figure 7: a panel per cluster, with its members' fits and its mean function."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.figures.palette import hex_colors
from zclust.figures.raster import pixels
from zclust.figures.sheet import Box, Curves, Plot, Sheet, Text, padded, text_width, tick_room
from zclust.figures.style import (
    DARK,
    FONT_SIZE,
    LIGHT,
    PAGE,
    SMALL_SIZE,
    cluster_title,
    signal_label,
    time_axis,
    time_label,
)
from zclust.progress import Progress, silent
from zclust.result import Result

MEMBERS = 100
MOST_PANELS = 120
# In points: the page's margins, and a cell's room above and below its plot.
_LEFT, _TOP, _RIGHT, _BOTTOM = 11, 14, 8, 20
_TITLE, _GAP = 11, 5


@dataclass(frozen=True, eq=False)
class Panels:
    """The panels as an image.

    Attributes
    ----------
    rgb : (height, width, 3)
    boxes : (n_clusters, 4)
        The top, left, bottom and right of each cluster's panel, in pixels; 0 for one without.
    """

    rgb: NDArray[np.uint8]
    boxes: NDArray[np.intp]

    def cluster_at(self, row: float, column: float) -> int:
        """Return the cluster whose panel holds a pixel, or 0."""
        top, left, bottom, right = self.boxes.T
        inside = (top <= row) & (row < bottom) & (left <= column) & (column < right)
        return int(inside.argmax()) + 1 if inside.any() else 0


def render_panels(
    result: Result, *, dark: bool = False, dpi: float = 200, progress: Progress = silent
) -> Panels:
    """Draw the panels as an image. Any thread may call this, and ``progress`` may cancel it."""
    sheet = panel_sheet(result, dark=dark)
    cells = np.reshape([plot.box for plot in sheet.plots], (-1, 4)) + np.array(
        [-14, -_TITLE, 2, _GAP]
    )
    boxes = np.zeros((result.n_clusters, 4), np.intp)
    boxes[np.array(_drawn(result), np.intp) - 1] = np.rint(
        cells[:, [1, 0, 3, 2]] * sheet.scale(dpi)
    )
    return Panels(pixels(sheet, dpi, progress), boxes)


def panel_sheet(result: Result, *, dark: bool = False) -> Sheet:
    """Lay out the panels across a page. They are white in either theme, to keep the mean black."""
    labels = _drawn(result)
    count = len(labels)
    if not count:
        sheet = Sheet(72 * PAGE, 60, DARK if dark else LIGHT)
        sheet.texts.append(Text("No cluster was found.", sheet.width / 2, 30, FONT_SIZE))
        return sheet
    columns = math.ceil(math.sqrt(0.6 * count))
    width = max((72 * PAGE - _LEFT - _RIGHT) / columns, 80)
    height = min(0.68 * width, 150)
    right, bottom = _LEFT + columns * width, _TOP + math.ceil(count / columns) * height
    sheet = Sheet(right + _RIGHT, bottom + _BOTTOM, DARK if dark else LIGHT)
    colors = hex_colors(result)
    layers = [_curves(result, k, colors[k - 1]) for k in labels]
    limits = [padded(min(c.y.min() for c in each), max(c.y.max() for c in each)) for each in layers]
    room = max(12, *(tick_room(ends, 3, SMALL_SIZE) for ends in limits)) + 2
    for index, (curves, ends) in enumerate(zip(layers, limits, strict=True)):
        row, column = divmod(index, columns)
        left, top = _LEFT + column * width, _TOP + row * height
        box = left + room, top + _TITLE, left + width - 2, top + height - _GAP
        plot = Plot(box, time_axis(result), ends, curves)
        counts = 2 if columns > 4 else 4, 3
        sheet.add_plot(plot, counts, SMALL_SIZE, number_x=index + columns >= count)
        _add_title(sheet, box, result, labels[index], curves[0].color)
    sheet.label_axes((_LEFT + room, _TOP, right, bottom), time_label(result), signal_label(result))
    key = (
        f"Black: mean function.   Grey: unsmoothed mean.   Colour: fits of up to {MEMBERS} pixels."
    )
    key += f"   The {count} largest of {result.n_clusters} clusters." * (count < result.n_clusters)
    sheet.texts.append(Text(key, (_LEFT + room + right) / 2, 7, SMALL_SIZE))
    return sheet


def _drawn(result: Result) -> list[int]:
    return sorted(int(k) + 1 for k in np.argsort(-result.sizes, kind="stable")[:MOST_PANELS])


def _curves(result: Result, label: int, color: str) -> list[Curves]:
    # Fits are smooth, so a long recording's need not be drawn at every frame.
    frames = len(result.times)
    shown = np.linspace(0, frames - 1, min(frames, max(200, 8 * result.fit.n_basis))).astype(int)
    members = result.member_curves(label, MEMBERS)[:, shown].astype(np.float32)
    # Dark colours are thinned, or they would hide the two means.
    lightness = np.dot(tuple(bytes.fromhex(color[1:])), (0.3, 0.59, 0.11)) / 255
    alpha = min(0.8, (0.1 + 0.55 * lightness**2) * math.sqrt(MEMBERS / len(members)))
    return [
        Curves(result.times[shown], members, color, 0.35, alpha),
        Curves(result.times, result.traces[label - 1 : label], "#4d4d4d", 0.35),
        Curves(result.times, result.mean_functions[label - 1 : label], "#000000", 0.7),
    ]


def _add_title(sheet: Sheet, box: Box, result: Result, label: int, color: str) -> None:
    left, top, right, _ = box
    title = cluster_title(result, label, int((right - left - 7) / (0.58 * FONT_SIZE)))
    sheet.patches.append(((left, top - 7, left + 5, top - 2), color))
    sheet.texts.append(Text(title, left + 7, top - 4.5, FONT_SIZE, "l"))
    size = f"n = {result.sizes[label - 1]:,}"
    if text_width(title, FONT_SIZE) + text_width(size, SMALL_SIZE) + 12 < right - left:
        sheet.texts.append(Text(size, right, top - 4.1, SMALL_SIZE, "r"))
