"""The paper's Figure 5: the criterion against the number of components."""

import numpy as np
from matplotlib.lines import Line2D

from zclust.clustering.reproducibility import STABLE
from zclust.figures.artists import Box
from zclust.figures.criterion import CRITERION_NAMES, count_chosen, count_in_use, criterion_values
from zclust.figures.fonts import text_width
from zclust.figures.page import Page, empty_page
from zclust.figures.style import ACCENT, BLUE, COLUMN, FONT_SIZE, SMALL_SIZE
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
        page.put(Line2D([x], [8], marker="o", ms=4.4, color=color))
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
    axes = page.add_plot(box, span, _limits(result, values), (n_ticks + 1, n_ticks), whole=True)
    level = values[count_chosen(result)] if result.fit.selection else STABLE
    axes.axhline(level, color="#888888", lw=0.6, dashes=(5, 3))
    size = min(3.2, 0.72 * (box[2] - box[0]) / len(values))
    axes.plot(list(values), list(values.values()), "ko-", lw=0.5, ms=size, mfc="white")
    for g in marks.keys() & values.keys():
        axes.plot(g, values[g], "o", ms=4.4, color=marks[g][0], clip_on=False)
