"""A page with a small plot for each cluster."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.transforms import Bbox, BboxTransform

from zclust.figures.artists import Box
from zclust.figures.fonts import text_width
from zclust.figures.page import Page, empty_page
from zclust.figures.palette import hex_colors
from zclust.figures.style import FONT_SIZE, LIGHT, PAGE, SMALL_SIZE, Theme, cluster_title
from zclust.figures.ticks import Limits, tick_room, ticks
from zclust.result import Result

MOST_PANELS = 120
LEAST_WIDTH = 80
# In points: the page's margins, and a cell's room above and below its plot.
_LEFT, _TOP, _RIGHT, _BOTTOM, _TITLE, _GAP = 11, 12, 8, 20, 11, 5


@dataclass(frozen=True)
class PanelContent:
    """Artists in the coordinates of their data. ``Axes`` would add 30 ms to each panel."""

    x_limits: Limits
    y_limits: Limits
    artists: list[Artist]


def panel_grid(
    result: Result,
    content_of: Callable[[int, str], PanelContent],
    axis_labels: tuple[str, str],
    caption: str,
    key: list[tuple[str, str]],
    theme: Theme = LIGHT,
) -> tuple[Page, dict[int, Box]]:
    """Lay out ``content_of(label, color)`` for the largest clusters. Return their cells too."""
    labels = sorted(int(k) + 1 for k in np.argsort(-result.sizes, kind="stable")[:MOST_PANELS])
    count, colors = len(labels), hex_colors(result)
    if not count:
        return empty_page(PAGE, theme), {}
    columns = math.ceil(math.sqrt(0.6 * count))
    width = max((PAGE - _LEFT - _RIGHT) / columns, LEAST_WIDTH)
    height, right = min(0.68 * width, 150), _LEFT + columns * width
    contents = [content_of(label, colors[label - 1]) for label in labels]
    y_ticks = [ticks(each.y_limits, 4 if columns > 3 else 6) for each in contents]
    room = 2 + max(12, *(tick_room(each, SMALL_SIZE) for each in y_ticks))
    page = Page(right + _RIGHT, theme=theme)
    first = 2 + page.key(key, _LEFT + room, _TOP)
    bottom = first + math.ceil(count / columns) * height
    page.reach(bottom=bottom + _BOTTOM)
    cells = {}
    for index, (label, content) in enumerate(zip(labels, contents, strict=True)):
        left, top = _LEFT + index % columns * width, first + index // columns * height
        cells[label] = left, top, left + width, top + height
        box = left + room, top + _TITLE, left + width - 2, top + height - _GAP
        x_ticks = ticks(content.x_limits, 3 if columns > 4 else 5)
        if index + columns < count:
            x_ticks = dict.fromkeys(x_ticks, "")
        _add_plot(page, box, content, x_ticks, y_ticks[index])
        _add_title(page, box, result, label, colors[label - 1])
    page.label_axes((_LEFT + room, first, right, bottom), *axis_labels)
    if count < result.n_clusters:
        caption += f"   The {count} largest of {result.n_clusters} clusters."
    page.label(caption, _LEFT + room, 7, align="left")
    return page, cells


def _add_plot(
    page: Page,
    box: Box,
    content: PanelContent,
    x_ticks: dict[float, str],
    y_ticks: dict[float, str],
) -> None:
    left, top, right, bottom = box
    if page.theme != LIGHT:  # Plots are white in either theme, to keep the mean black.
        page.fill(box, LIGHT.paper)
    limits = Bbox(np.transpose([content.x_limits, content.y_limits]))
    to_page = BboxTransform(limits, Bbox([[left, bottom], [right, top]])) + page.points
    for artist in content.artists:
        artist.set_transform(to_page)
        page.add_artist(artist)
    rules = [(left, top, left, bottom), (left, bottom, right, bottom)]
    for value, text in x_ticks.items():
        x = float(np.interp(value, content.x_limits, (left, right)))
        rules.append((x, bottom, x, bottom + 2))
        if text:
            page.label(text, x, bottom + 6.5)
    for value, text in y_ticks.items():
        y = float(np.interp(value, content.y_limits, (bottom, top)))
        rules.append((left - 2, y, left, y))
        page.label(text, left - 3, y, align="right")
    page.rules(rules)


def _add_title(page: Page, box: Box, result: Result, label: int, color: str) -> None:
    left, top, right, _ = box
    title = cluster_title(result, label, int((right - left - 7) / (0.58 * FONT_SIZE)))
    page.fill((left, top - 7, left + 5, top - 2), color)
    page.label(title, left + 7, top - 4.5, FONT_SIZE, "left")
    size = f"{result.sizes[label - 1]:,} px"
    if text_width(title, FONT_SIZE) + text_width(size, SMALL_SIZE) + 12 < right - left:
        page.label(size, right, top - 4.1, align="right")
