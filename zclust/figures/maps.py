"""The paper's Figures 3, 4 and 6, and the maps of evidence."""

import numpy as np
from numpy.typing import NDArray

from zclust.figures.colors import Scale, colored
from zclust.figures.field import SCALE_BAR, Field, plane_columns, robust_limits
from zclust.figures.page import Page
from zclust.figures.palette import cluster_colors, hex_colors
from zclust.figures.panel_grid import largest
from zclust.figures.positions import Positions, add_map, map_shape
from zclust.figures.style import COLUMN, PAGE, cluster_title
from zclust.figures.ticks import Limits
from zclust.result import Result

_BY_COLOR = 24  # more clusters cannot be found by colour alone
_KEYED = 200  # with more clusters, the table is the key to those without a name
# In points.
_MARGIN, _KEY, _TALLEST = 5, 48, 600


def mean_map(result: Result) -> Page:
    """Return the mean over time, in colour inside the mask."""
    return _value_map(result, result.fit.pixels.images["mean"], "Mean intensity (a.u.)", "viridis")


def sd_map(result: Result) -> Page:
    """Return the standard deviation over time, in colour inside the mask."""
    return _value_map(result, result.fit.pixels.images["sd"], "SD of intensity (a.u.)", "plasma")


def confidence_map(result: Result) -> Page:
    """Return how far to trust each pixel's label."""
    image = np.where(result.labels > 0, result.confidence, np.nan)
    return _value_map(result, image, "Confidence in the label", "viridis", (0, 1))


def r_squared_map(result: Result) -> Page:
    """Return the share of each pixel's variance that its fit explains."""
    return _value_map(result, result.r_squared, "R² of the fit", "viridis", (0, 1))


def cluster_map(result: Result) -> Page:
    """Return the label map, with a key of the clusters below it."""
    many = result.n_clusters > _BY_COLOR
    page, field = _page(result, 0, wide=many)
    field.fill(cluster_colors(result))
    if many:
        field.number(largest(result, _KEYED))
    key = [
        (color, cluster_title(result, label))
        for label, color in enumerate(hex_colors(result), 1)
        if result.names[label - 1] or result.n_clusters <= _KEYED
    ]
    if not result.n_clusters:
        page.label("No cluster was found.", page.width - _MARGIN, field.bottom + 6, align="right")
    page.reach(bottom=page.key(key, _MARGIN, field.bottom + SCALE_BAR) + _MARGIN)
    return page


def _value_map(
    result: Result,
    image: NDArray[np.float32],
    label: str,
    scale: Scale,
    limits: Limits | None = None,
) -> Page:
    shown = result.fit.mask & np.isfinite(image)
    values = image[shown]
    limits = limits or robust_limits(values)
    page, field = _page(result, _KEY)
    assert isinstance(field, Field)
    field.paint(shown, colored(values, scale, limits))
    top = field.boxes[0][1]
    bottom = min(max(field.bottom, top + 90), top + 190)
    page.color_bar((field.right + 5, top, field.right + 12, bottom), label, scale, limits)
    return page


def _page(
    result: Result, key_width: float, *, wide: bool = False
) -> tuple[Page, Field | Positions]:
    """Return a page of one column or, where the planes need it, of two."""
    count, aspect = map_shape(result)
    width = PAGE if wide or plane_columns(count, aspect) > 1 or aspect < 0.4 else COLUMN
    page = Page(COLUMN)
    field = add_map(page, result, (_MARGIN, _MARGIN, width - _MARGIN - key_width, _TALLEST))
    page.reach(field.right + key_width + _MARGIN, field.bottom + SCALE_BAR + 2)
    field.scale_bar()
    return page, field
