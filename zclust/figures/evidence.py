"""Figures of the background, and of the movie's quality."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from zclust.figures.events import add_key, event_key, event_shading
from zclust.figures.sheet import Curves, Dot, Plot, Shading, Sheet, Text, padded, tick_room
from zclust.figures.style import (
    ACCENT,
    BLUE,
    FONT_SIZE,
    LIGHT,
    PAGE,
    SMALL_SIZE,
    signal_label,
    time_axis,
    time_label,
)
from zclust.result import Result


def background_sheet(result: Result) -> Sheet:
    """Return the signal that the mask's pixels share."""
    trace = result.background
    curves = [Curves(result.times, trace[None], "#000000", 0.7)]
    return _over_time(result, curves, padded(trace.min(), trace.max()), signal_label(result), {})


def _over_time(
    result: Result,
    curves: list[Curves],
    limits: tuple[float, float],
    label: str,
    key: dict[str, str],
) -> Sheet:
    sheet, left = Sheet(72 * PAGE, 0, LIGHT), 16 + tick_room(limits, 4, SMALL_SIZE)
    top = 6 + add_key(sheet, key, left, 3)
    top += add_key(sheet, event_key(result), left, top - 3)
    box, sheet.height = (left, top, sheet.width - 10, top + 90), top + 116
    plot = Plot(box, time_axis(result), limits, curves, shading=event_shading(result))
    sheet.add_plot(plot, (8, 4), SMALL_SIZE)
    sheet.label_axes(box, time_label(result), label)
    return sheet


def quality_sheet(result: Result) -> Sheet:
    """Return brightness and motion along the recording, under marks for the frames in doubt."""
    quality, grid = result.fit.quality, result.fit.grid
    assert quality is not None
    sheet, left, right = Sheet(72 * PAGE, 0, LIGHT), 48, 72 * PAGE - 10
    span = grid.first_frame - 0.5, grid.first_frame + grid.movie_shape[0] - 0.5
    marks = [
        ("Left out", "#c00000", list(chain(*quality.left_out.values()))),
        ("In doubt, but kept", "#7b3fbf", list(chain(*quality.kept.values()))),
        ("Steps", "#000000", [step.frame for step in quality.steps]),
    ]
    key = {color: f"{name}: {len(frames)}" for name, color, frames in marks if frames}
    top = 5 + add_key(sheet, key | event_key(result), left, 3)
    strip = [Shading(np.add.outer(at, [-0.5, 0.5]), color, 1) for _, color, at in marks if at]
    sheet.plots.append(Plot((left, top, right, top + 5), span, (0, 1), shading=strip))
    events = [replace(each, spans=_in_frames(result, each.spans)) for each in event_shading(result)]

    box = left, top + 7, right, top + 59
    frames, values = _known(quality.brightness_frames, quality.brightness)
    curves = [Curves(frames, values[None], BLUE, 0.7)] if len(frames) else []
    plot = Plot(
        box, span, padded(values.min(), values.max()) if curves else (0, 1), curves, shading=events
    )
    sheet.add_plot(plot, (8, 3), SMALL_SIZE, number_x=False)
    sheet.texts.append(Text("Brightness", 7, top + 33, FONT_SIZE, upright=False))

    box, sheet.height = (left, top + 67, right, top + 109), top + 135
    frames, values = _known(quality.motion_frames, quality.motion)
    plot = Plot(box, span, padded(0, values.max(initial=1)), shading=events)
    if not len(frames):
        sheet.texts.append(Text("Not measurable", (left + right) / 2, top + 88, SMALL_SIZE))
    elif len(quality.motion_frames) < grid.n_frames:  # A line would claim the frames between.
        places = zip(*plot.place(frames, values), strict=True)
        sheet.dots += [Dot(x, y, 1, BLUE, BLUE) for x, y in places]
    else:
        plot.curves.append(Curves(frames, values[None], BLUE, 0.7))
    sheet.add_plot(plot, (8, 3), SMALL_SIZE)
    sheet.label_axes(box, "Frame of the recording", "Motion (px)")
    return sheet


def _known(
    frames: Sequence[float], listed: Sequence[float | None]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    values = np.array(listed, float)
    return np.array(frames, float)[np.isfinite(values)], values[np.isfinite(values)]


def _in_frames(result: Result, times: NDArray[np.float64]) -> NDArray[np.float64]:
    known = result.fit.frame_times
    return result.fit.grid.first_frame + np.interp(times, known, np.arange(len(known)))


def shifts_sheet(result: Result) -> Sheet:
    """Return the shift applied to each frame, along each axis."""
    shifts = result.fit.shifts
    assert shifts is not None
    key = {"#000000": "Down (y)", ACCENT: "Right (x)"}
    curves = [
        Curves(result.times, row[None], color, 0.7)
        for row, color in zip(shifts.T, key, strict=True)
    ]
    limits = padded(min(shifts.min(), -1), max(shifts.max(), 1))
    return _over_time(result, curves, limits, "Shift applied (pixels)", key)
