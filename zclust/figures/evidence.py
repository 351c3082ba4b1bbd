"""Figures of the stimulus correlations, the background, and the movie's quality."""

from itertools import chain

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
    signal_label,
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


def background_sheet(result: Result) -> Sheet:
    """Return the signal that the mask's pixels share."""
    trace, sheet = result.background, Sheet(72 * COLUMN, 150, LIGHT)
    plot = Plot(
        (40, 10, sheet.width - 10, 124), time_axis(result), padded(trace.min(), trace.max())
    )
    plot.curves.append(Curves(result.times, trace[None], BLUE, 0.7))
    sheet.add_plot(plot, (5, 5), FONT_SIZE)
    sheet.label_axes(plot.box, time_label(result), signal_label(result))
    return sheet


def quality_sheet(result: Result) -> Sheet:
    """Return brightness and motion along the recording, over marks for the frames in doubt."""
    quality, grid = result.fit.quality, result.fit.grid
    assert quality is not None
    sheet = Sheet(72 * PAGE, 150, LIGHT)
    span = grid.first_frame - 0.5, grid.first_frame + grid.movie_shape[0] - 0.5
    left, right = 48, sheet.width - 10
    rows = [
        ("Brightness", quality.brightness_frames, quality.brightness, (22, 74), None),
        ("Motion (px)", quality.motion_frames, quality.motion, (82, 124), 1),
    ]
    for name, frames, listed, (top, bottom), least in rows:
        values = np.array(listed, float)
        known = np.isfinite(values)
        ends = np.r_[values[known], [0, least] if least else []]
        plot = Plot((left, top, right, bottom), span, padded(ends.min(), ends.max()))
        if known.any():
            plot.curves.append(Curves(np.array(frames)[known], values[None, known], BLUE, 0.7))
        else:
            sheet.texts.append(Text("Not measurable", (left + right) / 2, top - 3, SMALL_SIZE))
        sheet.add_plot(plot, (8, 3), SMALL_SIZE, number_x=bool(least))
        sheet.texts.append(Text(name, 8, (top + bottom) / 2, FONT_SIZE, upright=False))
    marks = [
        ("Left out", ACCENT, list(chain(*quality.left_out.values()))),
        ("In doubt, but kept", "#e6b800", list(chain(*quality.kept.values()))),
        ("Step", "#009e73", [step.frame for step in quality.steps]),
    ]
    width = (right - left) / grid.movie_shape[0]
    for index, (name, color, marked) in enumerate(marks):
        for x in np.unique(np.round(left + (np.array(marked) - grid.first_frame) * width, 1)):
            sheet.patches.append(((x, 14, x + max(width, 1), 20), color))
        x = left + 110 * index
        sheet.patches.append(((x, 4, x + 5, 9), color))
        sheet.texts.append(Text(f"{name}: {len(marked)}", x + 8, 6.5, SMALL_SIZE, "l"))
    sheet.texts.append(Text("Frame of the recording", (left + right) / 2, 143, FONT_SIZE))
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
