"""Where the responses are: each cell or cluster in the colour of its peak dF/F."""

import math

import numpy as np
from natsort import natsorted

from zclust.figures.colors import colored
from zclust.figures.field import SCALE_BAR, plane_columns
from zclust.figures.page import Page
from zclust.figures.positions import add_map, has_map, map_shape
from zclust.figures.signals import as_given
from zclust.figures.style import COLUMN, FONT_SIZE, PAGE, shortened
from zclust.result import Result

MOST_KINDS = 12
_MARGIN, _TITLE, _KEY = 5, 12, 48  # points


def has_response_map(result: Result) -> bool:
    """Say whether any response was measured in dF/F, and has a place."""
    kinds = result.cell_event_responses or result.event_responses
    return has_map(result) and any(np.isfinite(each.peak).any() for each in kinds.values())


def response_map(result: Result) -> Page:
    """Return a map for each kind of event, all on one scale about 0."""
    of_cells = bool(result.cell_event_responses)
    measured = result.cell_event_responses or result.event_responses
    names = sorted(measured, key=lambda name: -len(measured[name].onsets))[:MOST_KINDS]
    factor, unit = (1, "(units of the table)") if as_given(result) else (100, "ΔF/F (%)")
    peaks = {name: factor * measured[name].peak for name in natsorted(names)}
    # Among many cells, one with hardly any baseline must not make all the others white.
    most = float(np.nanquantile(np.abs(list(peaks.values())), 0.99, method="higher")) or 1
    count, aspect = map_shape(result)
    columns = 1 if count > 1 else min(plane_columns(len(peaks), aspect), 4)
    page = Page(COLUMN if len(peaks) == count == 1 and aspect >= 0.4 else PAGE)
    width, top = (page.width - _MARGIN - _KEY) / columns, float(_MARGIN)
    tallest = max(100, 600 / math.ceil(len(peaks) / columns))
    for index, (name, peak) in enumerate(peaks.items()):
        left = _MARGIN + index % columns * width
        page.label(shortened(name, int(width / 4.5)), left, top + 4, FONT_SIZE, "left")
        field = add_map(page, result, (left, top + _TITLE, left + width - 5, top + tallest))
        known = np.isfinite(peak)
        colors = np.where(known[:, None], colored(peak, "RdBu_r", (-most, most)), np.uint8(110))
        field.fill(colors, of_cells=of_cells)
        if index == 0:
            bar = page.width - _KEY, top + _TITLE, page.width - _KEY + 7, top + _TITLE + 100
            page.color_bar(bar, f"Peak {unit}", "RdBu_r", (-most, most))
        if index == (len(peaks) - 1) // columns * columns:
            field.scale_bar()
        if index % columns == columns - 1:
            top = field.bottom + _MARGIN
    page.reach(bottom=field.bottom + SCALE_BAR + 2)
    return page
