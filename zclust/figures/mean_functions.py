"""The paper's Figure 7: a panel per cluster, with its members' fits and its mean function."""

import math

import numpy as np

from zclust.figures.events import event_key, event_spans
from zclust.figures.marks import Box, Bundle, Line, Shape
from zclust.figures.page import Page
from zclust.figures.panel_grid import MOST_PANELS, Layout, PanelContent, panel_grid
from zclust.figures.style import BLACK, lightness, signal_label, time_axis, time_label
from zclust.figures.ticks import padded
from zclust.result import Result

MEMBERS = 100
_CURVES = 2000  # on a page: in smaller panels, as many members would only make a smear


def mean_function_grid(
    result: Result, layout: Layout | None = None, caption: str | None = None
) -> tuple[Page, dict[int, Box]]:
    """Return the page of panels, and each cluster's cell on it."""
    layout = layout or Layout()
    times, span, events = result.times, time_axis(result), event_spans(result)
    panels = min(result.n_clusters, MOST_PANELS) if layout.labels is None else len(layout.labels)
    most = int(np.clip(_CURVES // max(panels, 1), 10, MEMBERS))
    # Fits are smooth, so a long recording's need not be drawn at every frame.
    count = min(len(times), max(200, 8 * result.fit.curves.n_basis))
    shown = np.linspace(0, len(times) - 1, count).astype(int)

    def content_of(label: int, color: str) -> PanelContent:
        members = result.member_curves(label, most)[:, shown]
        trace, mean = result.traces[label - 1], result.mean_functions[label - 1]
        drawn = np.concatenate([members.ravel(), trace, mean])
        limits = padded(np.nanmin(drawn), np.nanmax(drawn))
        # Dark colours are thinned, or they would hide the two means.
        sparse = math.sqrt(most / max(len(members), 1))
        alpha = min(0.8, (0.1 + 0.55 * lightness(color) ** 2) * sparse)
        shapes: list[Shape] = [
            Bundle(times[shown], members, color, alpha),
            Line(times, trace, "#4d4d4d", width=0.35 if panels < 30 else 0.2),
            Line(times, mean, BLACK, width=0.7 if panels < 30 else 0.4),
        ]
        return PanelContent(span, limits, shapes, events)

    if caption is None:
        fits = f"fits of up to {most} {result.unit_name}s"
        caption = f"Black: mean function.   Grey: unsmoothed mean.   Colour: {fits}."
    labels = time_label(result), signal_label(result)
    return panel_grid(result, content_of, labels, caption, event_key(result), layout)
