"""A study's figures: every animal's map, each type's response, and a dot per animal."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zclust.figures.fonts import text_width
from zclust.figures.marks import Band, Box, Dots, Line, Picture, Rectangles
from zclust.figures.page import Page, Plot
from zclust.figures.palette import palette
from zclust.figures.style import (
    BLACK,
    FONT_SIZE,
    GREY,
    PAGE,
    SMALL_SIZE,
    line_color,
    p_text,
    shortened,
)
from zclust.figures.ticks import Limits, padded, ticks
from zclust.study.comparisons import ALL, SIGNIFICANCE
from zclust.study.findings import factor_of, measure_title, type_title, unit_of
from zclust.study.measures import MEASURES, SPONTANEOUS
from zclust.study.model import Study, StudyRecording

# Unlike the types' colours, so that the two are not confused. The reference is grey.
_CONDITIONS = ("#555555", "#c51b7d", "#1b9e9e", "#8c510a", "#5e3c99", "#7f9c00")
_NO_TYPE = "#c8c8c8"
_MOST_KINDS = 12
_LEFT = 46  # points, for the names of the rows


def type_colors(study: Study) -> list[str]:
    """Return each type's colour as #rrggbb."""
    return ["#" + color.tobytes().hex() for color in study.colors]


def condition_colors(study: Study) -> dict[str, str]:
    """Return each condition's colour as #rrggbb."""
    more = (line_color("#" + color.tobytes().hex()) for color in palette(len(study.conditions)))
    return dict(zip(study.conditions, [*_CONDITIONS, *more], strict=False))


def maps(study: Study) -> Page | None:
    """Return each recording's map of types over its anatomy, grouped by condition."""
    shown = [r for r in study.recordings if r.type_map is not None or r.positions is not None]
    if not shown or not study.n_types:
        return None
    most = max(sum(each.condition == name for each in shown) for name in study.conditions)
    columns = int(np.clip(most, 3, 6))
    side, page = (PAGE - 8) / columns, Page(PAGE)
    key = [(color, f"Type {k}") for k, color in enumerate(type_colors(study), 1)]
    top = page.key(key, 6, 3) + 2
    for condition in dict.fromkeys(each.condition for each in shown):
        own = [each for each in shown if each.condition == condition]
        page.label(shortened(condition, 80), 6, top + 7, FONT_SIZE + 1, "left")
        for index, recording in enumerate(own):
            x, y = 6 + index % columns * side, top + 13 + index // columns * (side + 6)
            page.label(shortened(recording.name, int(side / 3.6)), x, y + 4, align="left")
            _add_map(page, (x, y + 9, x + side - 4, y + side + 5), recording, study)
        top += 15 + math.ceil(len(own) / columns) * (side + 6)
    page.reach(bottom=top + 2)
    return page


def _add_map(page: Page, room: Box, recording: StudyRecording, study: Study) -> None:
    left, top, right, _ = room
    if recording.type_map is None or recording.anatomy is None:
        assert recording.positions is not None
        y, x = (recording.positions - np.nanmin(recording.positions, axis=0)).T
        limits = padded(0, max(np.nanmax(x), np.nanmax(y)))
        plot = page.add_plot(room, limits, limits[::-1], (0, 0))
        for label, color in enumerate([_NO_TYPE, *type_colors(study)]):
            own = (recording.types == label) & np.isfinite(x + y)
            if own.any():
                plot.shapes.append(Dots(x[own], y[own], color, diameter=2.2))
        return
    labels, anatomy = _side_by_side(recording.type_map), _side_by_side(recording.anatomy)
    picture = np.repeat(anatomy[..., None], 3, axis=-1) * np.float32(0.7)
    inside = labels > 0
    picture[inside] = 0.3 * picture[inside] + 0.79 * study.colors[labels[inside] - 1]
    height, width = np.multiply(labels.shape, (right - left) / max(labels.shape))
    page.put(
        Picture((left, top, left + width, top + height), picture.clip(0, 255).astype(np.uint8))
    )


def _side_by_side(image: NDArray[np.unsignedinteger]) -> NDArray[np.unsignedinteger]:
    """Lay out a volume's planes in rows."""
    planes = image.reshape(-1, *image.shape[-2:])
    columns = math.ceil(math.sqrt(len(planes)))
    planes = np.pad(planes, ((0, -len(planes) % columns), (0, 0), (0, 0)))
    return np.vstack(
        [np.hstack(list(row)) for row in planes.reshape(-1, columns, *image.shape[-2:])]
    )


def responses(study: Study) -> Page | None:
    """Return a row per type of its mean response to each kind of event, all on one scale."""
    protocol, curves = study.protocol, study.curves
    if protocol is None or curves["mean"].isna().all():
        return None
    kinds, colors = protocol.kinds[:_MOST_KINDS], condition_colors(study)
    factor, error = factor_of("peak", study), curves["sem"].fillna(0)
    low, high = (curves["mean"] - error).min(), (curves["mean"] + error).max()
    y_limits = padded(factor * min(low, 0), factor * max(high, 0))
    x_limits = float(protocol.lags[0]), float(protocol.lags[-1])
    left, height = _LEFT + 34, 46
    width = min((PAGE - left) / len(kinds), 140)
    page = Page(max(left + width * len(kinds) + 2, 240))
    animals = study.animals.groupby("condition")["animal"].nunique()
    key = [(color, f"{shortened(name)} (n = {animals[name]})") for name, color in colors.items()]
    top = page.key(key, 6, 3) + 14
    for row, (name, of_type) in enumerate(curves.groupby("type", sort=False)):
        y = top + row * (height + 8)
        _name_row(page, study, str(name), 16, y + height / 2)
        for column, kind in enumerate(kinds):
            x = left + column * width
            counts = (4 if width > 70 else 2) * (row == study.n_types), 3 * (column == 0)
            plot = page.add_plot((x, y, x + width - 6, y + height), x_limits, y_limits, counts)
            plot.shade({GREY: np.array([[0, protocol.durations[column]]])}, 0.15)
            plot.line(x_limits, (0, 0), GREY, 0.3)
            for condition, own in of_type[of_type["event"] == kind].groupby(
                "condition", sort=False
            ):
                _add_curve(plot, own.dropna(subset="mean"), colors[str(condition)], factor)
            if row == 0:
                page.label(shortened(kind, int(width / 3.8)), x + width / 2 - 3, y - 6, FONT_SIZE)
    bottom = top + (study.n_types + 1) * (height + 8)
    page.reach(bottom=bottom + 16)
    some = f"; the first {len(kinds)} kinds of event" * (len(kinds) < len(protocol.kinds))
    labels = (
        f"Time since onset ({unit_of('latency', study)}){some}",
        f"Response ({unit_of('peak', study)})",
    )
    page.label_axes((left, top, page.width, bottom), *labels)
    return page


def _add_curve(plot: Plot, curve: pd.DataFrame, color: str, factor: float) -> None:
    if len(curve) > 1:
        times, mean = curve["time"].to_numpy(), factor * curve["mean"].to_numpy()
        error = factor * curve["sem"].fillna(0).to_numpy()
        band = Band(times, np.array([mean - error, mean + error]), color, 0.25)
        plot.shapes += [band, Line(times, mean, color, width=0.9)]


def _name_row(page: Page, study: Study, name: str, x: float, y: float) -> None:
    if name != ALL:
        page.fill((x, y - 3, x + 6, y + 3), type_colors(study)[int(name) - 1])
    page.label(type_title(name), x + 8 * (name != ALL), y, FONT_SIZE, "left")


def animals(study: Study) -> Page | None:
    """Return a dot per animal for each type's share and response measures."""
    return _dot_plots(study, [name for name in MEASURES if name not in SPONTANEOUS])


def spontaneous(study: Study) -> Page | None:
    """Return a dot per animal for the measures of transients."""
    return _dot_plots(study, list(SPONTANEOUS))


def _dot_plots(study: Study, measures: list[str]) -> Page | None:
    measures = [name for name in measures if study.animals[name].notna().any()]
    if not measures:
        return None
    colors, left, height = condition_colors(study), _LEFT + 6, 50
    width = min((PAGE - left) / len(measures), 120)
    page = Page(left + width * max(len(measures), 2))
    top = page.key([(color, shortened(name)) for name, color in colors.items()], 6, 3) + 24
    for column, measure in enumerate(measures):
        title = measure_title(measure, study)
        page.label(title, left + (column + 0.5) * width + 6, top - 17, FONT_SIZE)
    for name, of_type in study.animals.groupby("type", sort=False):
        if of_type[measures].isna().all(axis=None):
            continue
        _name_row(page, study, str(name), 6, top + height / 2)
        for column, measure in enumerate(measures):
            values = of_type.pivot(index="animal", columns="condition", values=measure)
            values = values.reindex(columns=list(colors)) * factor_of(measure, study)
            box = left + column * width + 22, top, left + (column + 1) * width - 8, top + height
            if values.notna().any(axis=None):
                _add_dots(page, box, values.to_numpy(float), list(colors.values()))
                _add_p(page, box, study.comparisons, str(name), measure)
        top += height + 16
    pitch = (width - 30) / (len(colors) + 0.2)
    names = [shortened(name, 14) for name in colors]
    longest = max(text_width(name, SMALL_SIZE) for name in names)
    for column, (index, name) in product(range(len(measures)), enumerate(names)):
        x, turned = left + column * width + 22 + (index + 0.6) * pitch, longest > pitch - 2
        y = top - 11 + turned * (text_width(name, SMALL_SIZE) / 2 - 2)
        page.label(name, x, y, turned=turned)
    page.reach(bottom=top - 4 + longest * (longest > pitch - 2))
    return page


def _add_dots(page: Page, box: Box, values: NDArray[np.float64], colors: list[str]) -> None:
    """Plot values (animals, conditions), joining each animal's. The axis includes 0."""
    low, high = min(np.nanmin(values), 0), max(np.nanmax(values), 0)
    limits: Limits = padded(low, high + 0.05 * (high - low))
    plot = Plot(box, (-0.6, len(colors) - 0.4), limits, {}, ticks(limits, 3))
    page.put(plot)
    plot.line(plot.x_limits, (0, 0), GREY, 0.3)
    known = np.isfinite(values)
    places = np.arange(len(colors)) + 0.4 * (known.cumsum(axis=0) / (known.sum(axis=0) + 1) - 0.5)
    for x, y, has in zip(places, values, known, strict=True):
        if has.sum() > 1:
            plot.shapes.append(Line(x[has], y[has], GREY, 0.6, width=0.3))
    for index, (color, has) in enumerate(zip(colors, known.T, strict=True)):
        if has.any():
            plot.shapes.append(
                Dots(places[has, index], values[has, index], color, 0.8, diameter=2.6)
            )
            mean = values[has, index].mean() + np.array([[-1, 1]]) * 0.008 * np.ptp(limits)
            plot.shapes.append(Rectangles(index + np.array([[-0.33, 0.33]]), mean, BLACK))


def _add_p(page: Page, box: Box, comparisons: pd.DataFrame, name: str, measure: str) -> None:
    own = comparisons[(comparisons["type"] == name) & (comparisons["measure"] == measure)]
    found = own.loc[own["p_adjusted"] < SIGNIFICANCE, "p_adjusted"]
    if len(found):
        text = f"p {'= ' * int(found.min() >= 0.001)}{p_text(found.min())}".replace("<", "< ")
        if len(own) > 1:
            text = f"{len(found)} of {len(own)} differ"
        page.label(text, (box[0] + box[2]) / 2, box[1] - 4)


# Each figure's name, maker, title and caption.
FIGURES: dict[str, tuple[Callable[[Study], Page | None], str, str]] = {
    "responses": (
        responses,
        "Each type's response",
        "The mean over animals and its standard error, on one scale. Shading marks the event.",
    ),
    "animals": (
        animals,
        "A dot per animal",
        "Bars are means, and lines join the values of one animal. A corrected p is shown where it "
        "is below 0.05. For all sources, the share is of those that have any type.",
    ),
    "transients": (
        spontaneous,
        "Transients",
        "A dot per animal, over all its sources and the whole recording, evoked transients "
        "included.",
    ),
    "maps": (
        maps,
        "Where the types lie",
        "A type has the same colour in every animal. Each map is scaled to fit, and a volume's "
        "planes lie side by side.",
    ),
}
