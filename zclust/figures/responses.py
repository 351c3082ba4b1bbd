"""What the clusters respond to: correlations with the stimulus, and averages over trials."""

import math
from dataclasses import replace

import numpy as np
from natsort import natsorted

from zclust.figures.events import event_colors
from zclust.figures.fonts import text_width
from zclust.figures.marks import Band, Box, Dots, Line, Rectangles, Shape
from zclust.figures.page import Page
from zclust.figures.palette import hex_colors
from zclust.figures.panel_grid import Layout, PanelContent, largest, panel_grid
from zclust.figures.signals import ComparableSignal, comparable_signal, following_clusters
from zclust.figures.style import (
    BLACK,
    COLUMN,
    FONT_SIZE,
    GREY,
    SMALL_SIZE,
    cluster_title,
    line_color,
    minus,
    p_text,
    shortened,
    time_unit,
)
from zclust.figures.ticks import padded
from zclust.responses import EventAverage
from zclust.result import Result
from zclust.wording import counted

_MOST_VARIABLES = 24
_ROW, _HEAD, _FOOT = 9, 24, 26  # points


def stimulus_correlations(result: Result) -> Page:
    """Return a chart for each column of the table: the clusters that follow it best, with p."""
    names = natsorted(result.responses)[:_MOST_VARIABLES]
    rows = min(result.n_clusters, 30 if len(names) <= 2 else 10)
    columns, height = min(len(names), 2), _HEAD + _ROW * rows + _FOOT
    page = Page(columns * COLUMN, math.ceil(len(names) / columns) * height)
    for index, name in enumerate(names):
        left, top = index % columns * COLUMN, index // columns * height
        _add_correlations(page, (left, top, left + COLUMN, top + height), result, name, rows)
    if len(names) < len(result.responses):
        page.reach(bottom=page.height + _ROW)
        note = f"The first {len(names)} of {len(result.responses)} columns of the table."
        page.label(note, 6, page.height - _ROW, align="left")
    return page


def _add_correlations(page: Page, cell: Box, result: Result, name: str, rows: int) -> None:
    best, colors = result.responses[name], hex_colors(result)
    chosen = np.argsort(-np.nan_to_num(np.abs(best.r)), kind="stable")[:rows]
    titles = [cluster_title(result, int(index) + 1, 18) for index in chosen]
    left = cell[0] + 10 + max(text_width(title, FONT_SIZE) for title in ["Cluster", *titles])
    top, right, bottom = cell[1] + _HEAD, cell[2] - 100, cell[3] - _FOOT
    some = f" (the {rows} strongest of {result.n_clusters:,})" * (rows < result.n_clusters)
    page.label(shortened(name, 32) + some, cell[0] + 6, cell[1] + 8, FONT_SIZE + 1, "left")
    page.label("Cluster", left - 4, top - 5, FONT_SIZE, "right")
    places, unit = (right + 26, right + 58, right + 92), time_unit(result)
    for x, head in zip(places, ("r", "lag (s)" if unit == "s" else "lag (fr.)", "p"), strict=True):
        page.label(head, x, top - 5, FONT_SIZE, "right")
    plot = page.add_plot((left, top, right, bottom), (-1, 1), (rows, 0), (4, 0))
    page.fill((plot.x_place(0) - 0.25, top, plot.x_place(0) + 0.25, bottom), GREY)
    adjusted, following = best.p_adjusted, following_clusters(result, name)
    for row, (index, title) in enumerate(zip(chosen, titles, strict=True)):
        y, r, p = plot.y_place(row + 0.5), best.r[index], adjusted[index]
        page.label(title, left - 4, y, FONT_SIZE, "right")
        significant = following[index]
        if np.isfinite(r):
            bar, color = np.array([[0, r]]), colors[index] if significant else "#cccccc"
            plot.shapes.append(Rectangles(bar, row + np.array([[0.15, 0.85]]), color))
        texts = f"{r:z.2f}", f"{best.lag[index]:+z.3g}", p_text(p)
        for place, text in zip(places, texts, strict=True):
            text, ink = "–" if "nan" in text else minus(text), BLACK if significant else GREY
            page.label(text, place, y, SMALL_SIZE, "right", color=ink)
    without_lag = result.stimulus_correlations[name][chosen]
    plot.shapes.append(Dots(without_lag, np.arange(rows) + 0.5, BLACK, diameter=2))
    page.label("Correlation, r", (left + right) / 2, bottom + 17, FONT_SIZE)


def event_averages(result: Result) -> Page:
    """Return a panel per cluster of its average about each kind of event, all on one scale."""
    return _averages(result, comparable_signal(result))


def response_shapes(result: Result) -> Page:
    """Return the same with a scale for each panel, which shows the shapes of small responses."""
    return _averages(result, comparable_signal(result), shared=False)


def _averages(result: Result, signal: ComparableSignal, *, shared: bool = True) -> Page:
    colors, own = event_colors(result), hex_colors(result)
    shown = {color: signal.averages[name] for name, color in colors.items()}
    key = [
        (color, f"{shortened(name)} ({counted(int(shown[color].trials.max()), 'trial')})")
        for name, color in colors.items()
    ]
    caption = "Line: mean over trials.   Band: its standard error.   Shading: the usual event."
    if len(shown) < len(signal.averages):
        caption += f"   The {len(shown)} most frequent of {len(signal.averages)} kinds."
    panels = {
        k: _average_panel(shown, signal.factor, k, line_color(own[k - 1])) for k in largest(result)
    }
    if shared:
        lows, highs = zip(*(panel.y_limits for panel in panels.values()), strict=True)
        panels = {k: replace(each, y_limits=(min(lows), max(highs))) for k, each in panels.items()}
    labels = f"Time since onset ({time_unit(result)})", f"Change from baseline, {signal.label}"
    return panel_grid(result, lambda label, _: panels[label], labels, caption, key, Layout())[0]


def _average_panel(
    averages: dict[str, EventAverage], factor: float, label: int, own: str
) -> PanelContent:
    first = min(average.times[0] for average in averages.values())
    last = max(average.times[-1] for average in averages.values())
    shapes: list[Shape] = [Line(np.array([first, last]), np.zeros(2), GREY, width=0.3)]
    ends = [0.0]
    for color, average in averages.items():
        known = np.isfinite(average.mean[label - 1])
        if known.sum() < 2:
            continue
        times, mean = average.times[known], factor * average.mean[label - 1, known]
        error = factor * np.nan_to_num(average.sem[label - 1, known])
        band, ink = np.array([mean - error, mean + error]), own if len(averages) == 1 else color
        shapes += [Band(times, band, ink, 0.3), Line(times, mean, ink, width=0.9)]
        ends += [band.min(), band.max()]
    durations = {color: np.array([[0, each.duration]]) for color, each in averages.items()}
    limits = padded(min(ends), max(ends)) if max(ends) > min(ends) else (-1e-6, 1e-6)
    # All kinds begin together, so their shading adds up.
    return PanelContent((first, last), limits, shapes, durations, 0.16 / len(averages))
