"""Figures of the stimulus correlations and of the motion that was corrected."""

import numpy as np

from zclust.figures.maps import add_color_bar, colored
from zclust.figures.palette import hex_colors
from zclust.figures.sheet import Curves, Plot, Sheet, Text, padded
from zclust.figures.style import (
    ACCENT,
    BLUE,
    COLUMN,
    FONT_SIZE,
    LIGHT,
    PAGE,
    SMALL_SIZE,
    shortened,
    time_axis,
    time_label,
)
from zclust.result import Result


def stimulus_sheet(result: Result) -> Sheet:
    """Return a row of colours for each column of the stimulus table, with a cell per cluster."""
    names = [shortened(name, 22) for name in result.stimulus_correlations]
    values = np.array(list(result.stimulus_correlations.values()))
    cells = colored(np.nan_to_num(values), "RdBu_r", (-1, 1))
    cells[np.isnan(values)] = 150
    left, top = 10 + 0.62 * FONT_SIZE * max(map(len, names)), 6
    width = min(50, (72 * PAGE - left - 52) / result.n_clusters)
    height = max(12, 60 / len(names))
    right, bottom = left + width * result.n_clusters, top + height * len(names)
    sheet = Sheet(right, bottom + 28, LIGHT)
    sheet.images.append(((left, top, right, bottom), cells))
    for row, name in enumerate(names):
        sheet.texts.append(Text(name, left - 4, top + (row + 0.5) * height, FONT_SIZE, "r"))
    for (row, index), value in np.ndenumerate(values):
        if width >= 21 and np.isfinite(value):
            text, ink = f"{value:z.2f}".replace("-", "−"), "#ffffff" if abs(value) > 0.6 else None
            place = left + (index + 0.5) * width, top + (row + 0.5) * height
            sheet.texts.append(Text(text, *place, SMALL_SIZE, color=ink))
    every = next(step for step in (1, 2, 5, 10, 20, 50, 100) if step * width > 10)
    for index, color in enumerate(hex_colors(result)):
        x = left + index * width
        sheet.patches.append(((x, bottom + 2, x + width, bottom + 6), color))
        if (index + 1) % every == 0:
            sheet.texts.append(Text(str(index + 1), x + width / 2, bottom + 11, SMALL_SIZE))
    sheet.texts.append(Text("Cluster", (left + right) / 2, bottom + 21, FONT_SIZE))
    bar = right + 6, top, right + 13, min(bottom, top + 120)
    add_color_bar(sheet, bar, "Correlation, r", "RdBu_r", (-1, 1))
    return sheet


def shifts_sheet(result: Result) -> Sheet:
    """Return the shift applied to each frame, along each axis."""
    shifts = result.fit.shifts
    assert shifts is not None
    sheet = Sheet(72 * COLUMN, 150, LIGHT)
    limits = padded(min(shifts.min(), -1), max(shifts.max(), 1))
    plot = Plot((36, 16, sheet.width - 10, 124), time_axis(result), limits)
    for index, (name, color) in enumerate([("Down (y)", BLUE), ("Right (x)", ACCENT)]):
        plot.curves.append(Curves(result.times, shifts.T[index : index + 1], color, 0.7))
        x = 140 + 52 * index
        sheet.patches.append(((x, 7.5, x + 9, 8.5), color))
        sheet.texts.append(Text(name, x + 12, 8, FONT_SIZE, "l"))
    sheet.add_plot(plot, (5, 5), FONT_SIZE)
    sheet.label_axes(plot.box, time_label(result), "Shift applied (pixels)")
    return sheet
