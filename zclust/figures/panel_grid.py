"""A page with a small plot for each cluster."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zclust.figures.events import add_key
from zclust.figures.palette import hex_colors
from zclust.figures.sheet import Box, Plot, Sheet, Text, text_width, tick_room
from zclust.figures.style import FONT_SIZE, PAGE, SMALL_SIZE, Theme, cluster_title
from zclust.result import Result

MOST_PANELS = 120
UNPLACED: Box = 0, 0, 1, 1
# In points: the page's margins, and a cell's room above and below its plot.
_LEFT, _TOP, _RIGHT, _BOTTOM = 11, 14, 8, 20
TITLE, GAP = 11, 5


def panelled(result: Result) -> list[int]:
    """Return the clusters that get a panel: all, or the largest."""
    return sorted(int(k) + 1 for k in np.argsort(-result.sizes, kind="stable")[:MOST_PANELS])


def panel_grid(
    result: Result,
    plot_of: Callable[[int, str], Plot],
    axis_labels: tuple[str, str],
    caption: str,
    key: dict[str, str],
    theme: Theme,
) -> Sheet:
    """Lay out ``plot_of(label, color)`` for each cluster, under a caption and a key of colours."""
    labels, colors = panelled(result), hex_colors(result)
    count = len(labels)
    if not count:
        sheet = Sheet(72 * PAGE, 60, theme)
        sheet.texts.append(Text("No cluster was found.", sheet.width / 2, 30, FONT_SIZE))
        return sheet
    columns = math.ceil(math.sqrt(0.6 * count))
    width = max((72 * PAGE - _LEFT - _RIGHT) / columns, 80)
    height = min(0.68 * width, 150)
    plots = [plot_of(label, colors[label - 1]) for label in labels]
    room = max(12, *(tick_room(plot.y_limits, 3, SMALL_SIZE) for plot in plots)) + 2
    right = _LEFT + columns * width
    sheet = Sheet(right + _RIGHT, 0, theme)
    first = _TOP + add_key(sheet, key, _LEFT + room, _TOP - 2)
    bottom = first + math.ceil(count / columns) * height
    sheet.height = bottom + _BOTTOM
    for index, (label, plot) in enumerate(zip(labels, plots, strict=True)):
        row, column = divmod(index, columns)
        left, top = _LEFT + column * width, first + row * height
        box = left + room, top + TITLE, left + width - 2, top + height - GAP
        counts, last = (2 if columns > 4 else 4, 3), index + columns >= count
        sheet.add_plot(replace(plot, box=box), counts, SMALL_SIZE, number_x=last)
        _add_title(sheet, box, result, label, colors[label - 1])
    sheet.label_axes((_LEFT + room, first, right, bottom), *axis_labels)
    if count < result.n_clusters:
        caption += f"   The {count} largest of {result.n_clusters} clusters."
    sheet.texts.append(Text(caption, _LEFT + room, 7, SMALL_SIZE, "l"))
    return sheet


def _add_title(sheet: Sheet, box: Box, result: Result, label: int, color: str) -> None:
    left, top, right, _ = box
    title = cluster_title(result, label, int((right - left - 7) / (0.58 * FONT_SIZE)))
    sheet.patches.append(((left, top - 7, left + 5, top - 2), color))
    sheet.texts.append(Text(title, left + 7, top - 4.5, FONT_SIZE, "l"))
    size = f"{result.sizes[label - 1]:,} px"
    if text_width(title, FONT_SIZE) + text_width(size, SMALL_SIZE) + 12 < right - left:
        sheet.texts.append(Text(size, right, top - 4.1, SMALL_SIZE, "r"))
