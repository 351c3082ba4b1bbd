"""The paper's Figure 5: the criterion against the number of components."""

import numpy as np

from zclust.clustering.count_curve import CountCurve
from zclust.clustering.reproducibility import STABLE
from zclust.figures.fonts import text_width
from zclust.figures.marks import Box, Dots
from zclust.figures.page import Page, empty_page
from zclust.figures.style import ACCENT, BLACK, BLUE, COLUMN, FONT_SIZE, GREY, SMALL_SIZE, WHITE
from zclust.figures.ticks import Limits, padded, tick_room, ticks
from zclust.result import Result


def criterion_curve(result: Result) -> Page:
    """Return the curve, with a dot on the chosen model and a dashed line at its value."""
    curve = result.count_curve
    values, chosen, selection = curve.values, curve.chosen, curve.lower_is_better
    if not values:
        return empty_page(COLUMN, text="There is no curve for this result.")
    page, limits = Page(COLUMN, 200), _limits(curve, values)
    left = 14 + tick_room(ticks(limits, 6), SMALL_SIZE)
    box = left, 18, COLUMN - 10, 174
    marks = {curve.used: (BLUE, "In use")}
    marks[chosen] = ACCENT, "Chosen" if selection else "Recommended"
    _add_curve(page, box, values, curve, marks, 6)
    x = left + 6
    for g, (color, role) in reversed(marks.items()):
        text = f"{role}: {'g = ' * selection}{g}"
        page.put(Dots(np.array([x]), np.array([8]), color, diameter=4.8))
        page.label(text, x + 5, 8, FONT_SIZE, "left")
        x += 20 + text_width(text, FONT_SIZE)
    page.label_axes(box, curve.x_label, curve.y_label)
    if not selection:
        return page
    # The first few models dwarf the differences among the rest, on which the choice rests.
    tail = {g: value for g, value in values.items() if g >= (chosen + min(values)) / 2}
    across = np.interp(list(values), (min(values), max(values)), (0, 1))
    up = np.interp(list(values.values()), limits, (0, 1))
    if len(tail) >= 8 and ((across < 0.33) | (up < 0.46)).all():
        _add_curve(page, ((left + box[2]) / 2, 24, box[2] - 2, 86), tail, curve, marks, 4)
    return page


def _limits(curve: CountCurve, values: dict[int, float]) -> Limits:
    if not curve.lower_is_better:
        return padded(0, 1)
    return padded(min(values.values()), max(values.values()))


def _add_curve(
    page: Page,
    box: Box,
    values: dict[int, float],
    curve: CountCurve,
    marks: dict[int, tuple[str, str]],
    n_ticks: int,
) -> None:
    margin = max(0.5, 0.03 * (max(values) - min(values)))
    span = min(values) - margin, max(values) + margin
    plot = page.add_plot(box, span, _limits(curve, values), (n_ticks + 1, n_ticks), whole=True)
    level = values[curve.chosen] if curve.lower_is_better else STABLE
    dashes = np.linspace(*span, 120)
    plot.line(dashes, np.where(np.arange(120) % 4 < 3, level, np.nan), GREY, 0.6)
    size = min(3.2, 0.72 * (box[2] - box[0]) / len(values))
    x, y = np.array(sorted(values.items())).T
    plot.line(x, y, width=0.5)
    plot.shapes += [Dots(x, y, BLACK, diameter=size + 0.5), Dots(x, y, WHITE, diameter=size - 0.5)]
    for g in marks.keys() & values.keys():
        plot.shapes.append(Dots(x[x == g], y[x == g], marks[g][0], diameter=4.8))
