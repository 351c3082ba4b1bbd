"""Plots along the recording: the shared signal, the movie's quality and its motion."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.events import event_key, event_spans
from zclust.figures.marks import Box, Dots
from zclust.figures.page import Page, Plot
from zclust.figures.style import (
    ACCENT,
    BLACK,
    BLUE,
    FONT_SIZE,
    PAGE,
    SMALL_SIZE,
    signal_label,
    time_axis,
    time_label,
)
from zclust.figures.ticks import Limits, padded, tick_room, ticks
from zclust.result import Result

_MOST_NUISANCES = 12


def shared_signal(result: Result) -> Page:
    """Return the signal that the mask's pixels share."""
    trace = result.background
    limits = padded(np.nanmin(trace), np.nanmax(trace))
    return _over_time(result, {BLACK: trace}, limits, signal_label(result), [])


def motion_shifts(result: Result) -> Page:
    """Return the shift applied to each frame, along each axis."""
    shifts = result.fit.recording.shifts
    assert shifts is not None
    traces = {BLACK: shifts[:, 0], ACCENT: shifts[:, 1]}
    key = [(BLACK, "Down (y)"), (ACCENT, "Right (x)")]
    limits = padded(min(shifts.min(), -1), max(shifts.max(), 1))
    return _over_time(result, traces, limits, "Shift applied (pixels)", key)


def nuisance_traces(result: Result) -> Page:
    """Return the time course of each artefact, on a scale of its own."""
    nuisances, span, page = result.nuisances[:_MOST_NUISANCES], time_axis(result), Page(PAGE)
    left, top = 40, 3 + page.key(event_key(result), 40, 3)
    for index, each in enumerate(nuisances):
        box = left, top + 10, PAGE - 10, top + 36
        page.label(each.name + ", removed" * each.removed, left, top + 5, FONT_SIZE, "left")
        limits = padded(np.nanmin(each.trace), np.nanmax(each.trace))
        plot = _add_shaded(page, box, span, limits, 2, event_spans(result))
        plot.line(result.times, each.trace, width=0.5)
        if index < len(nuisances) - 1:
            plot.x_ticks = dict.fromkeys(plot.x_ticks, "")
        top += 41
    page.reach(bottom=top + 21)
    page.label(time_label(result), (left + PAGE - 10) / 2, page.height - 7, FONT_SIZE)
    return page


def _over_time(
    result: Result,
    traces: dict[str, NDArray[Any]],
    limits: Limits,
    label: str,
    key: list[tuple[str, str]],
) -> Page:
    page, left = Page(PAGE), 16 + tick_room(ticks(limits, 5), SMALL_SIZE)
    top = 3 + page.key(event_key(result), left, page.key(key, left, 3))
    page.reach(bottom=top + 116)
    box = left, top, PAGE - 10, top + 90
    plot = _add_shaded(page, box, time_axis(result), limits, 5, event_spans(result))
    for color, trace in traces.items():
        plot.line(result.times, trace, color)
    page.label_axes(box, time_label(result), label)
    return page


def _add_shaded(
    page: Page, box: Box, span: Limits, limits: Limits, n_ticks: int, events: dict[str, Any]
) -> Plot:
    plot = page.add_plot(box, span, limits, (9, n_ticks))
    plot.shade(events)
    return plot


def movie_quality(result: Result) -> Page:
    """Return brightness and motion along the recording, under marks for the frames in doubt."""
    quality, grid, times = (
        result.fit.recording.quality,
        result.fit.grid,
        result.fit.recording.frame_times,
    )
    assert quality is not None
    page, left, right = Page(PAGE), 48, PAGE - 10
    span = grid.first_frame - 0.5, grid.first_frame + grid.movie_shape[0] - 0.5
    marks = [
        ("#c00000", "Left out", list(chain(*quality.left_out.values()))),
        ("#7b3fbf", "In doubt, but kept", list(chain(*quality.kept.values()))),
        (BLACK, "Steps", [step.frame for step in quality.steps]),
    ]
    key = [(color, f"{name}: {len(frames)}") for color, name, frames in marks if frames]
    top = page.key(key + event_key(result), left, 5)
    page.reach(bottom=top + 135)
    marked = {color: np.add.outer(frames, [-0.5, 0.5]) for color, _, frames in marks if frames}
    page.strip(marked, span, (left, top, right, top + 5))
    events = {
        color: grid.first_frame + np.interp(spans, times, np.arange(len(times)))
        for color, spans in event_spans(result).items()
    }

    frames, values = _known(quality.brightness_frames, quality.brightness)
    limits = padded(values.min(), values.max()) if len(values) else (0, 1)
    plot = _add_shaded(page, (left, top + 7, right, top + 59), span, limits, 4, events)
    plot.line(frames, values, BLUE)
    plot.x_ticks = dict.fromkeys(plot.x_ticks, "")
    page.label("Brightness", 7, top + 33, FONT_SIZE, turned=True)

    box = left, top + 67, right, top + 109
    frames, values = _known(quality.motion_frames, quality.motion)
    plot = _add_shaded(page, box, span, padded(0, values.max(initial=1)), 3, events)
    if len(quality.motion_frames) < grid.n_frames:  # A line would claim the frames between.
        plot.shapes.append(Dots(frames, values, BLUE, diameter=2.5))
    else:
        plot.line(frames, values, BLUE)
    if not len(frames):
        page.label("Not measurable", (left + right) / 2, top + 88)
    page.label_axes(box, "Frame of the recording", "Motion (px)")
    return page


def _known(
    frames: Sequence[float], listed: Sequence[float | None]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    values = np.array(listed, float)
    return np.array(frames, float)[np.isfinite(values)], values[np.isfinite(values)]
