"""What the clusters respond to: correlations with the stimulus, and averages over trials."""

from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from zclust.figures.artists import Picture
from zclust.figures.events import event_colors, shading
from zclust.figures.fonts import text_width
from zclust.figures.page import Page, colored
from zclust.figures.palette import hex_colors
from zclust.figures.panel_grid import LEAST_WIDTH, PanelContent, panel_grid
from zclust.figures.style import FONT_SIZE, PAGE, SMALL_SIZE, shortened, signal_label, time_unit
from zclust.figures.ticks import padded
from zclust.responses import EventAverage
from zclust.result import Result
from zclust.wording import counted


def stimulus_correlations(result: Result) -> Page:
    """Return rows of colours for each column of the table, without lag and at the best one."""
    names, rows, notes = [], [], []
    for name, best in result.responses.items():
        names += [f"{shortened(name, 22)}, {how}" for how in ("no lag", "best lag")]
        rows += [result.stimulus_correlations[name], best.r]
        notes += [[""] * len(best.r), [f"{lag:+z.3g} {time_unit(result)}" for lag in best.lag]]
    values = np.array(rows)
    cells = colored(np.nan_to_num(values), "RdBu_r", (-1, 1))
    cells[np.isnan(values)] = 150
    left, top = 10 + max(text_width(name, FONT_SIZE) for name in names), 6
    width = min(50, (PAGE - left - 52) / result.n_clusters)
    height = max(17, 60 / len(names))
    right, bottom = left + width * result.n_clusters, top + height * len(names)
    page = Page(right, bottom + 28)
    page.put(Picture((left, top, right, bottom), cells))
    for row, name in enumerate(names):
        page.label(name, left - 4, top + (row + 0.5) * height, FONT_SIZE, "right")
    for (row, index), value in np.ndenumerate(values):
        if width < 21 or not np.isfinite(value):
            continue
        lines = [line.replace("-", "−") for line in (f"{value:z.2f}", notes[row][index]) if line]
        lines = [line for line in lines if text_width(line, SMALL_SIZE) < width]
        for number, line in enumerate(lines):
            y = top + (row + 0.5) * height + 7 * (number - (len(lines) - 1) / 2)
            ink = "white" if abs(value) > 0.6 else None
            page.label(line, left + (index + 0.5) * width, y, color=ink)
    steps = (digit * 10**power for power in range(6) for digit in (1, 2, 5))
    every = next(step for step in steps if step * width > 14)
    for index, color in enumerate(hex_colors(result)):
        x = left + index * width
        page.fill((x, bottom + 2, x + width, bottom + 6), color)
        if (index + 1) % every == 0:
            page.label(str(index + 1), x + width / 2, bottom + 11)
    page.label("Cluster", (left + right) / 2, bottom + 21, FONT_SIZE)
    bar = right + 6, top, right + 13, min(bottom, top + 120)
    page.color_bar(bar, "Correlation, r", "RdBu_r", (-1, 1))
    return page


def event_averages(result: Result) -> Page:
    """Return a panel per cluster of its trace's average about each kind of event."""
    return _averages(result, result.event_averages, signal_label(result))


def full_rate_averages(result: Result) -> Page:
    """Return the same of its dF/F, at the recording's own frame rate."""
    return _averages(result, result.full_rate_averages, "ΔF/F")


def _averages(result: Result, averages: dict[str, EventAverage], signal: str) -> Page:
    colors = event_colors(result)
    shown = {color: averages[name] for name, color in colors.items()}
    key = [
        (color, f"{shortened(name)} ({counted(int(shown[color].trials.max()), 'trial')})")
        for name, color in colors.items()
    ]
    caption = "Line: mean over trials.   Band: its standard error.   Shading: the usual event."
    if len(shown) < len(averages):
        caption += f"   The {len(shown)} most frequent of {len(averages)} kinds."
    labels = f"Time since onset ({time_unit(result)})", f"Change from baseline, {signal}"
    return panel_grid(result, partial(_average_panel, shown), labels, caption, key)[0]


def _average_panel(averages: dict[str, EventAverage], label: int, own: str) -> PanelContent:
    first = min(average.times[0] for average in averages.values())
    last = max(average.times[-1] for average in averages.values())
    artists: list[Artist] = [Line2D([first, last], [0, 0], color="#999999", lw=0.3)]
    ends = [0.0]
    for color, average in averages.items():
        known = np.isfinite(average.mean[label - 1])
        if known.sum() < 2:
            continue
        times, mean = average.times[known], average.mean[label - 1, known]
        error = np.nan_to_num(average.sem[label - 1, known])
        band = np.r_[np.c_[times, mean + error], np.c_[times, mean - error][::-1]]
        ink = own if len(averages) == 1 else color
        artists += [Polygon(band, fc=ink, alpha=0.3, lw=0), Line2D(times, mean, color=ink, lw=0.9)]
        ends += [band[:, 1].min(), band[:, 1].max()]
    span, limits = (first, last), padded(min(ends), max(ends))
    durations = {color: np.array([[0, each.duration]]) for color, each in averages.items()}
    alpha = 0.16 / len(averages)  # All kinds begin together, so their shading adds up.
    shades = shading(durations, span, limits, LEAST_WIDTH, alpha)
    return PanelContent(span, limits, [*shades, *artists])
