"""The paper's Figure 7: a panel per cluster, with its members' fits and its mean function."""

import math

import numpy as np
from matplotlib.lines import Line2D

from zclust.figures.artists import Box, Bundle
from zclust.figures.events import event_key, event_spans, shading
from zclust.figures.page import Page
from zclust.figures.panel_grid import LEAST_WIDTH, PanelContent, panel_grid
from zclust.figures.style import LIGHT, Theme, lightness, signal_label, time_axis, time_label
from zclust.figures.ticks import padded
from zclust.result import Result

MEMBERS = 100


def mean_function_grid(result: Result, theme: Theme = LIGHT) -> tuple[Page, dict[int, Box]]:
    """Return the page of panels, and each cluster's cell on it."""
    times, span, events = result.times, time_axis(result), event_spans(result)
    # Fits are smooth, so a long recording's need not be drawn at every frame.
    count = min(len(times), max(200, 8 * result.fit.n_basis))
    shown = np.linspace(0, len(times) - 1, count).astype(int)

    def content_of(label: int, color: str) -> PanelContent:
        members = result.member_curves(label, MEMBERS)[:, shown]
        trace, mean = result.traces[label - 1], result.mean_functions[label - 1]
        drawn = members, trace, mean
        limits = padded(min(map(np.min, drawn)), max(map(np.max, drawn)))
        # Dark colours are thinned, or they would hide the two means.
        alpha = min(0.8, (0.1 + 0.55 * lightness(color) ** 2) * math.sqrt(MEMBERS / len(members)))
        artists = [
            *shading(events, span, limits, LEAST_WIDTH),
            Bundle(times[shown], members, color, 0.35, alpha),
            Line2D(times, trace, color="#4d4d4d", lw=0.35),
            Line2D(times, mean, color="black"),
        ]
        return PanelContent(span, limits, artists)

    caption = (
        f"Black: mean function.   Grey: unsmoothed mean.   Colour: fits of up to {MEMBERS} pixels."
    )
    labels = time_label(result), signal_label(result)
    return panel_grid(result, content_of, labels, caption, event_key(result), theme)
