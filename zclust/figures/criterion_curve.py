"""The paper's Figure 5: the criterion against the number of components."""

import numpy as np

from zclust.clustering.reproducibility import STABLE
from zclust.figures.criterion import CRITERION_NAMES, count_chosen, count_in_use, criterion_values
from zclust.figures.fonts import text_width
from zclust.figures.marks import Box, Dots
from zclust.figures.page import Page, empty_page
from zclust.figures.style import ACCENT, BLACK, BLUE, COLUMN, FONT_SIZE, GREY, SMALL_SIZE, WHITE
from zclust.figures.ticks import Limits, padded, tick_room, ticks
from zclust.result import Result


def criterion_curve(result: Result) -> Page:
    """Return the curve, with a dot on the chosen model and a dashed line at its value."""
    values, chosen, selection = criterion_values(result), count_chosen(result), result.fit.selection
    if not values:
        return empty_page(COLUMN)
    page, limits = Page(COLUMN, 200), _limits(result, values)
    left = 14 + tick_room(ticks(limits, 6), SMALL_SIZE)
    box = left, 18, COLUMN - 10, 174
    marks = {count_in_use(result): (BLUE, "In use")}
    marks[chosen] = ACCENT, "Chosen" if selection else "Recommended"
    _add_curve(page, box, values, result, marks, 6)
    x = left + 6
    for g, (color, role) in reversed(marks.items()):
        text = f"{role}: {'g = ' * bool(selection)}{g}"
        page.put(Dots(np.array([x]), np.array([8]), color, diameter=4.8))
        page.label(text, x + 5, 8, FONT_SIZE, "left")
        x += 20 + text_width(text, FONT_SIZE)
    if selection is None:
        page.label_axes(box, "Number of clusters", "Mean reproducibility")
        return page
    name = CRITERION_NAMES[selection.criterion]
    page.label_axes(box, "Number of components, g", f"Criterion ({name})")
    # The first few models dwarf the differences among the rest, on which the choice rests.
    tail = {g: value for g, value in values.items() if g >= (chosen + min(values)) / 2}
    across = np.interp(list(values), (min(values), max(values)), (0, 1))
    up = np.interp(list(values.values()), limits, (0, 1))
    if len(tail) >= 8 and ((across < 0.33) | (up < 0.46)).all():
        _add_curve(page, ((left + box[2]) / 2, 24, box[2] - 2, 86), tail, result, marks, 4)
    return page


def _limits(result: Result, values: dict[int, float]) -> Limits:
    if result.fit.selection is None:
        return padded(0, 1)
    return padded(min(values.values()), max(values.values()))


def _add_curve(
    page: Page,
    box: Box,
    values: dict[int, float],
    result: Result,
    marks: dict[int, tuple[str, str]],
    n_ticks: int,
) -> None:
    margin = max(0.5, 0.03 * (max(values) - min(values)))
    span = min(values) - margin, max(values) + margin
    plot = page.add_plot(box, span, _limits(result, values), (n_ticks + 1, n_ticks), whole=True)
    level = values[count_chosen(result)] if result.fit.selection else STABLE
    dashes = np.linspace(*span, 120)
    plot.line(dashes, np.where(np.arange(120) % 4 < 3, level, np.nan), GREY, 0.6)
    size = min(3.2, 0.72 * (box[2] - box[0]) / len(values))
    x, y = np.array(sorted(values.items())).T
    plot.line(x, y, width=0.5)
    plot.shapes += [Dots(x, y, BLACK, diameter=size + 0.5), Dots(x, y, WHITE, diameter=size - 0.5)]
    for g in marks.keys() & values.keys():
        plot.shapes.append(Dots(x[x == g], y[x == g], marks[g][0], diameter=4.8))
