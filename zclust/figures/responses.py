"""What the clusters respond to: correlations with the stimulus, and averages over trials."""

from functools import partial

import numpy as np

from zclust.figures.events import event_colors, shading_of
from zclust.figures.maps import add_color_bar, colored
from zclust.figures.palette import hex_colors
from zclust.figures.panel_grid import UNPLACED, panel_grid
from zclust.figures.sheet import Band, Curves, Plot, Sheet, Text, padded, text_width
from zclust.figures.style import (
    FONT_SIZE,
    LIGHT,
    PAGE,
    SMALL_SIZE,
    shortened,
    signal_label,
    time_unit,
)
from zclust.responses import EventAverage
from zclust.result import Result
from zclust.wording import counted


def stimulus_sheet(result: Result) -> Sheet:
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
    width = min(50, (72 * PAGE - left - 52) / result.n_clusters)
    height = max(17, 60 / len(names))
    right, bottom = left + width * result.n_clusters, top + height * len(names)
    sheet = Sheet(right, bottom + 28, LIGHT)
    sheet.images.append(((left, top, right, bottom), cells))
    for row, name in enumerate(names):
        sheet.texts.append(Text(name, left - 4, top + (row + 0.5) * height, FONT_SIZE, "r"))
    for (row, index), value in np.ndenumerate(values):
        lines = [f"{value:z.2f}", notes[row][index]]
        lines = [line for line in lines if line and text_width(line, SMALL_SIZE) < width]
        for number, line in enumerate(lines if width >= 21 and np.isfinite(value) else []):
            y = top + (row + 0.5) * height + 7 * (number - (len(lines) - 1) / 2)
            ink, x = "#ffffff" if abs(value) > 0.6 else None, left + (index + 0.5) * width
            sheet.texts.append(Text(line.replace("-", "−"), x, y, SMALL_SIZE, color=ink))
    every = next(step for step in _round_numbers() if step * width > 14)
    for index, color in enumerate(hex_colors(result)):
        x = left + index * width
        sheet.patches.append(((x, bottom + 2, x + width, bottom + 6), color))
        if (index + 1) % every == 0:
            sheet.texts.append(Text(str(index + 1), x + width / 2, bottom + 11, SMALL_SIZE))
    sheet.texts.append(Text("Cluster", (left + right) / 2, bottom + 21, FONT_SIZE))
    bar = right + 6, top, right + 13, min(bottom, top + 120)
    add_color_bar(sheet, bar, "Correlation, r", "RdBu_r", (-1, 1))
    return sheet


def _round_numbers() -> list[int]:
    return [digit * 10**power for power in range(6) for digit in (1, 2, 5)]


def averages_sheet(result: Result) -> Sheet:
    """Return a panel per cluster of its trace's average about each kind of event."""
    return _averages_sheet(result, result.event_averages, signal_label(result))


def full_rate_averages_sheet(result: Result) -> Sheet:
    """Return the same of its dF/F, at the recording's own frame rate."""
    return _averages_sheet(result, result.full_rate_averages, "ΔF/F")


def _averages_sheet(result: Result, averages: dict[str, EventAverage], signal: str) -> Sheet:
    colors = event_colors(result)
    shown = {color: averages[name] for name, color in colors.items()}
    key = {
        color: f"{shortened(name)} ({counted(int(shown[color].trials.max()), 'trial')})"
        for name, color in colors.items()
    }
    caption = "Line: mean over trials.   Band: its standard error.   Shading: the usual event."
    if len(shown) < len(averages):
        caption += f"   The {len(shown)} most frequent of {len(averages)} kinds."
    labels = f"Time since onset ({time_unit(result)})", f"Change from baseline, {signal}"
    return panel_grid(result, partial(_average_plot, shown), labels, caption, key, LIGHT)


def _average_plot(averages: dict[str, EventAverage], label: int, own: str) -> Plot:
    first = min(average.times[0] for average in averages.values())
    last = max(average.times[-1] for average in averages.values())
    curves = [Curves(np.array([first, last]), np.zeros((1, 2)), "#999999", 0.3)]
    bands, shading, ends = [], [], [0.0]
    alpha = 0.16 / len(averages)  # All kinds begin together, so their shading adds up.
    for color, average in averages.items():
        shading.append(shading_of(np.array([[0, average.duration]]), color, last - first, alpha))
        known = np.isfinite(average.mean[label - 1])
        if known.sum() < 2:
            continue
        times, mean = average.times[known], average.mean[label - 1, known]
        error = np.nan_to_num(average.sem[label - 1, known])
        ink = own if len(averages) == 1 else color
        curves.append(Curves(times, mean[None], ink, 0.9))
        bands.append(Band(times, mean - error, mean + error, ink))
        ends += [(mean - error).min(), (mean + error).max()]
    limits = padded(min(ends), max(ends))
    return Plot(UNPLACED, (first, last), limits, curves, shading=shading, bands=bands)
