"""The figure for a paper: the map over the anatomy, beside the traces and the stimulus."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from zclust.errors import SettingsError
from zclust.figures.events import event_colors, event_key, event_spans
from zclust.figures.fonts import text_width
from zclust.figures.marks import Band, Box
from zclust.figures.page import Page, Plot, empty_page
from zclust.figures.palette import hex_colors
from zclust.figures.positions import add_map, has_map
from zclust.figures.signals import ComparableSignal, comparable_signal, following_clusters
from zclust.figures.style import (
    BLACK,
    FONT_SIZE,
    PAGE,
    SMALL_SIZE,
    cluster_title,
    line_color,
    minus,
    shortened,
    time_label,
    time_unit,
)
from zclust.figures.ticks import round_length
from zclust.responses.sampling import GAP, frame_step
from zclust.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_TRACES = 16
_MOST_VARIABLES = 3
_LETTERS = 20  # of a name
# In points.
_MAP, _ROW, _VARIABLE, _AVERAGES, _RIGHT = 190, 12, 20, 56, 22


def overview_figure(result: Result, clusters: Iterable[int] | None = None) -> "Figure":
    """Return :func:`overview` as a matplotlib figure."""
    from zclust.figures.matplotlib_figure import figure_of

    return figure_of(overview(result, clusters))


def overview(result: Result, clusters: Iterable[int] | None = None) -> Page:
    """Return the map and the traces of some clusters; by default, of :func:`leading_clusters`."""
    labels = leading_clusters(result) if clusters is None else list(dict.fromkeys(clusters))
    if unknown := [label for label in labels if label not in range(1, result.n_clusters + 1)]:
        raise SettingsError(
            f"There is no cluster {unknown[0]!r}. Choose from 1 to {result.n_clusters}."
        )
    if not labels:
        return empty_page(PAGE)
    page, signal = Page(PAGE), comparable_signal(result)
    map_right, map_bottom = _add_map(page, result, labels)
    variables = _variables(result)
    names = [*variables, *(cluster_title(result, label, _LETTERS) for label in labels)]
    left = map_right + 16 + max(text_width(name, FONT_SIZE) for name in names)
    kinds = len(event_colors(result)) if signal.averages else 0
    beside = min(_AVERAGES * kinds, 0.42 * (PAGE - _RIGHT - left))
    right = PAGE - _RIGHT - (beside + 8) * bool(kinds)
    top = max(14, 6 + page.key(event_key(result), left, 3))
    first = top + _VARIABLE * len(variables)
    bottom = max(map_bottom - 12, first + max(_ROW * len(labels), 90 if map_right else 170))
    page.reach(bottom=bottom + 24)

    span = float(signal.times[0]), float(signal.times[-1])
    page.add_plot((left, top, right, bottom), span, (0, 1), (0, 0)).shade(event_spans(result))
    for row, (name, values) in enumerate(variables.items()):
        box = left, top + row * _VARIABLE, right, top + (row + 1) * _VARIABLE - 5
        low, high = np.nanmin(values), np.nanmax(values)
        page.add_plot(box, span, (low, high), (0, 0)).line(result.times, values, width=0.5)
        page.label(name, left - 3, (box[1] + box[3]) / 2, FONT_SIZE, "right")
    traces = signal.factor * signal.traces[np.subtract(labels, 1)].astype(np.float64)
    offsets, total = _stacked(traces)
    plot = page.add_plot((left, first, right, bottom), span, (0, total), (6, 0))
    _add_traces(page, plot, result, labels, signal.times, traces + offsets[:, None])
    page.label(time_label(result), (left + right) / 2, bottom + 17, FONT_SIZE)
    if kinds:
        box = right + 8, first, right + 8 + beside, bottom
        levels = offsets + np.nan_to_num(_resting(traces))
        _add_averages(page, box, result, signal, dict(zip(labels, levels, strict=True)), total)
    _add_scale_bar(page, plot, signal)
    return page


def leading_clusters(result: Result, count: int = MOST_TRACES) -> list[int]:
    """Return the clusters to show: those that follow the stimulus best, and then the largest."""
    strength = np.zeros(result.n_clusters)
    for name, best in result.responses.items():
        strength = np.fmax(strength, np.abs(best.r) * following_clusters(result, name))
    silent = np.arange(1, result.n_clusters + 1) == result.silent_cluster
    silent |= np.isnan(comparable_signal(result).traces).all(axis=1)
    unnamed = np.array([not name for name in result.names], bool)
    doubts = result.follows_movement, unnamed, silent  # the last key sorts first
    order = np.lexsort((-result.sizes, -result.cell_counts, -strength, *doubts))
    return sorted(int(index) + 1 for index in order[:count])


def overview_caption(result: Result) -> str:
    """Return the legend of the default figure."""
    signal = comparable_signal(result)
    ground = "over the mean image" if result.has_pixels else "as dots, one for each cell"
    parts = [f"The map shows the clusters {ground}."] * has_map(result)
    parts.append(
        f"Traces are each cluster's mean{', as ΔF/F' * signal.per_cent}, unsmoothed and all on "
        "one scale."
    )
    if signal.averages:
        parts.append("Shading marks the events. On the right are means over trials, ± their SEM.")
    if _variables(result):
        parts.append("Black traces are from the stimulus table, each on its own scale.")
    if result.n_clusters > MOST_TRACES:
        following = "those that follow the stimulus best, then " * bool(result.responses)
        parts.append(
            f"{MOST_TRACES} of {result.n_clusters:,} clusters are shown: any with names, then "
            f"{following}the largest.{' The others are grey.' * has_map(result)}"
        )
    return " ".join(parts)


def _add_map(page: Page, result: Result, labels: list[int]) -> tuple[float, float]:
    """Draw the map, if there is one, and return its right and bottom."""
    if not has_map(result):
        return 0, 0
    field = add_map(page, result, (5, 5, 5 + _MAP, 300))
    field.highlight(labels)
    field.scale_bar()
    return field.right, field.bottom


def _variables(result: Result) -> dict[str, NDArray[np.float64]]:
    """Return the first few columns of the stimulus table that the events' shading does not show."""
    kinds = {name for event in result.events for name in (event.name, event.name.split(" = ")[0])}
    varying = [
        (shortened(name, _LETTERS), values)
        for name, values in result.fit.protocol.columns.items()
        if name not in kinds and len(np.unique(values[np.isfinite(values)])) > 1
    ]
    return dict(varying[:_MOST_VARIABLES])


def _stacked(traces: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """Return offsets that put each trace under the one before, and the height of them all."""
    low, high = (np.nan_to_num(each.reduce(traces, axis=1)) for each in (np.fmin, np.fmax))
    ranges = high - low
    usual = float(ranges.mean()) or 1
    rooms = np.maximum(ranges, 0.7 * usual) + 0.1 * usual  # A flat trace needs room for its name.
    middles = rooms.sum() - np.cumsum(rooms) + rooms / 2
    return middles - (low + high) / 2, float(rooms.sum())


def _resting(traces: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each trace's lower quartile, from which its name and its averages are drawn."""
    known = (trace[np.isfinite(trace)] for trace in traces)
    return np.array([np.quantile(each, 0.25) if len(each) else np.nan for each in known])


def _add_traces(
    page: Page,
    plot: Plot,
    result: Result,
    labels: list[int],
    times: NDArray[np.float64],
    traces: NDArray[np.float64],
) -> None:
    colors, left = hex_colors(result), plot.box[0]
    width = 0.6 if len(times) < 400 else 0.35
    step = frame_step(times)
    gaps = 1 + np.flatnonzero(np.diff(times) > GAP * step)
    middles = (np.fmin.reduce(traces, axis=1) + np.fmax.reduce(traces, axis=1)) / 2
    for label, trace, middle in zip(labels, traces, middles, strict=True):
        broken = np.insert(times, gaps, times[gaps - 1] + step / 2), np.insert(trace, gaps, np.nan)
        plot.line(*broken, line_color(colors[label - 1]), width)
        if np.isnan(middle):
            continue
        y = plot.y_place(middle)
        page.fill((left - 7, y - 2, left - 3, y + 2), colors[label - 1])
        page.label(cluster_title(result, label, _LETTERS), left - 9, y, FONT_SIZE, "right")


def _add_averages(
    page: Page,
    box: Box,
    result: Result,
    signal: ComparableSignal,
    levels: dict[int, float],
    total: float,
) -> None:
    """Draw the averages over trials on the traces' scale, in a column for each kind of event."""
    kinds, colors, unit = event_colors(result), hex_colors(result), time_unit(result)
    first = min(signal.averages[name].times[0] for name in kinds)
    last = max(signal.averages[name].times[-1] for name in kinds)
    left, top, right, bottom = box
    width = (right - left + 2) / len(kinds)
    ticked = width > 35
    for column, (name, color) in enumerate(kinds.items()):
        average, start = signal.averages[name], left + column * width
        cell = start, top, start + width - 2, bottom
        plot = page.add_plot(cell, (first, last), (0, total), (3 * ticked, 0))
        plot.shade({color: np.array([[0, average.duration]])})
        if len(kinds) > 1:
            page.fill((start, top - 3, cell[2], top - 1), color)
        for label, level in levels.items():
            ink, mean = (
                line_color(colors[label - 1]),
                level + signal.factor * average.mean[label - 1],
            )
            error, known = signal.factor * np.nan_to_num(average.sem[label - 1]), np.isfinite(mean)
            if known.sum() > 1:
                band = np.array([mean - error, mean + error])
                plot.shapes.append(Band(average.times[known], band[:, known], ink, 0.3))
                plot.line(average.times, mean, ink, 0.6)
    if not ticked:
        page.label(minus(f"{first:.3g} to {last:.3g} each"), (left + right) / 2, bottom + 6.5)
    page.label(f"From onset ({unit})", (left + right) / 2, bottom + 17, FONT_SIZE)


def _add_scale_bar(page: Page, plot: Plot, signal: ComparableSignal) -> None:
    _, top, _, bottom = plot.box
    length, x = round_length(plot.y_limits[1] * 30 / (bottom - top)), PAGE - _RIGHT + 5
    end = plot.y_place(length)
    page.fill((x, end, x + 1.2, bottom), BLACK)
    text = f"{length:g}% ΔF/F" if signal.per_cent else f"{length:g} ({signal.label})"
    middle = min((end + bottom) / 2, bottom + 8 - text_width(text, SMALL_SIZE) / 2)
    page.label(text, x + 7, middle, turned=True)
