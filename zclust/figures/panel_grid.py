"""A page with a small plot for each cluster."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from zclust.figures.fonts import text_width
from zclust.figures.marks import Box, Shape
from zclust.figures.page import KEY_ROW, Page, Plot, empty_page
from zclust.figures.palette import hex_colors
from zclust.figures.style import FONT_SIZE, LIGHT, PAGE, SMALL_SIZE, Theme, cluster_title
from zclust.figures.ticks import Limits, tick_room, ticks
from zclust.result import Result
from zclust.wording import counted

MOST_PANELS = 96  # fill a journal's page, with text that can be read in print
_MOST_COLUMNS = 6
# In points: the page's margins, and a cell's room above and below its plot.
_LEFT, _TOP, _RIGHT, _BOTTOM, _TITLE, _GAP = 11, 12, 8, 20, 11, 5


@dataclass(frozen=True)
class PanelContent:
    """Shapes in the coordinates of their data, over spans of x to shade in each colour."""

    x_limits: Limits
    y_limits: Limits
    shapes: list[Shape]
    spans: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    shade: float = 0.18


@dataclass(frozen=True)
class Layout:
    """Which panels to draw, and how. What is None is chosen to suit print.

    Attributes
    ----------
    labels
        The clusters, in order.
    grid
        The rows and columns of cells.
    size
        The width and height of the whole page, in points.
    """

    labels: Sequence[int] | None = None
    grid: tuple[int, int] | None = None
    size: tuple[float, float] | None = None
    theme: Theme = LIGHT


def largest(result: Result, count: int = MOST_PANELS) -> list[int]:
    """Return the labels of the clusters with the most cells, and then pixels, in rising order."""
    return sorted(int(k) + 1 for k in np.lexsort((-result.sizes, -result.cell_counts))[:count])


def panel_grid(
    result: Result,
    content_of: Callable[[int, str], PanelContent],
    axis_labels: tuple[str, str],
    caption: str,
    key: list[tuple[str, str]],
    layout: Layout,
) -> tuple[Page, dict[int, Box]]:
    """Lay out ``content_of(label, color)`` for some clusters. Return their cells too."""
    labels = largest(result) if layout.labels is None else layout.labels
    count, colors = len(labels), hex_colors(result)
    if not count:
        return empty_page(layout.size[0] if layout.size else PAGE, layout.theme), {}
    columns = min(math.ceil(math.sqrt(0.6 * count)), _MOST_COLUMNS)
    rows, columns = layout.grid or (math.ceil(count / columns), columns)
    page = Page(layout.size[0] if layout.size else PAGE, theme=layout.theme)
    width = (page.width - _LEFT - _RIGHT) / columns
    if layout.size and Page(page.width).key(key, _LEFT, 0) > KEY_ROW:
        key = []  # A page of a given size cannot grow to hold it.
    first = 2 + page.key(key, _LEFT, _TOP)
    height = min(0.68 * width, 150, 700 / rows)
    if layout.size:
        height = (layout.size[1] - first - _BOTTOM) / rows
    page.reach(bottom=first + rows * height + _BOTTOM)

    contents = [content_of(label, colors[label - 1]) for label in labels]
    n_ticks = int(np.clip((height - _TITLE - _GAP) // 11, 2, 6))
    y_ticks = [ticks(each.y_limits, n_ticks) for each in contents]
    room = 2 + max(12, *(tick_room(each, SMALL_SIZE) for each in y_ticks))
    cells = {}
    for index, (label, content) in enumerate(zip(labels, contents, strict=True)):
        left, top = _LEFT + index % columns * width, first + index // columns * height
        cells[label] = left, top, left + width, top + height
        box = left + room, top + _TITLE, left + width - 2, top + height - _GAP
        x_ticks = ticks(content.x_limits, 3 if width < 110 else 5)
        if index + columns < count:
            x_ticks = dict.fromkeys(x_ticks, "")
        if page.theme != LIGHT:  # Plots are white in either theme, to keep the mean black.
            page.fill(box, LIGHT.paper)
        plot = Plot(box, content.x_limits, content.y_limits, x_ticks, y_ticks[index])
        plot.shade(content.spans, content.shade)
        plot.shapes += content.shapes
        page.put(plot)
        _add_title(page, box, result, label, colors[label - 1])
    page.label_axes((_LEFT + room, first, page.width - _RIGHT, page.height - _BOTTOM), *axis_labels)
    if layout.labels is None and count < result.n_clusters:
        caption += f"   The {count} largest of {result.n_clusters:,} clusters."
    page.label(caption, _LEFT, 7, align="left")
    return page, cells


def _add_title(page: Page, box: Box, result: Result, label: int, color: str) -> None:
    left, top, right, _ = box
    title = cluster_title(result, label, int((right - left + 5) / (0.55 * FONT_SIZE)))
    page.fill((left, top - 7, left + 5, top - 2), color)
    page.label(title, left + 7, top - 4.5, FONT_SIZE, "left")
    size = f"{result.sizes[label - 1]:,} px"
    if result.n_cells:
        size = counted(result.cell_counts[label - 1], "cell")
    if text_width(title, FONT_SIZE) + text_width(size, SMALL_SIZE) + 12 < right - left:
        page.label(size, right, top - 4.1, align="right")
