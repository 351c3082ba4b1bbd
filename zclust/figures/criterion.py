"""The paper's Figure 5: the criterion against the number of components."""

import numpy as np
from numpy.typing import NDArray

from zclust.evidence.reproducibility import STABLE
from zclust.figures.raster import pixels
from zclust.figures.sheet import Box, Curves, Dot, Plot, Sheet, Text, padded, text_width, tick_room
from zclust.figures.style import ACCENT, BLUE, COLUMN, DARK, FONT_SIZE, LIGHT, SMALL_SIZE
from zclust.result import Result
from zclust.result.partitions import Level, reproducibility_by_count

CRITERION_NAMES = {"ddse": "slope heuristic", "bic": "BIC", "icl": "ICL", "evidence": "evidence"}


def render_criterion(result: Result, *, dark: bool = False, dpi: float = 200) -> NDArray[np.uint8]:
    """Draw the criterion curve as an RGB image. Any thread may call this."""
    return pixels(criterion_sheet(result, dark=dark), dpi)


def log_likelihoods(result: Result) -> dict[int, float]:
    """Return each fitted g's mean log-density of the coefficients, in the basis as given."""
    mixtures = result.fit.sweep.mixtures if result.fit.sweep else {}
    return {g: mixtures[g].log_likelihood + result.fit.log_jacobian for g in sorted(mixtures)}


def criterion_values(result: Result) -> dict[int, float]:
    """Return each fitted g's criterion, from those likelihoods. The default is equation 10.

    Where the evidence chose the clusters, return each count's mean reproducibility instead.
    """
    fit = result.fit
    if fit.sweep is None or fit.selection is None:
        return reproducibility_by_count(fit, (result.recommended_clusters, result.g))
    shift = fit.log_jacobian * (
        1 if fit.selection.criterion == "ddse" else 2 * fit.sweep.n_effective
    )
    return {g: value - shift for g, value in sorted(fit.selection.values.items())}


def criterion_sheet(result: Result, *, dark: bool = False) -> Sheet:
    """Return the curve, with a dot on the chosen model and a dashed line at its value."""
    values, chosen = criterion_values(result), _chosen(result)
    sheet = Sheet(72 * COLUMN, 200, DARK if dark else LIGHT)
    if not values:
        sheet.texts.append(Text("No cluster was found.", sheet.width / 2, 100, FONT_SIZE))
        return sheet
    left = 14 + tick_room(_limits(result, values), 5, FONT_SIZE)
    box = left, 18, sheet.width - 10, sheet.height - 26
    _add_curve(sheet, box, values, result, 6, FONT_SIZE)
    if (selection := result.fit.selection) is None:
        sheet.label_axes(box, "Number of clusters", "Mean reproducibility")
    else:
        name = CRITERION_NAMES[selection.criterion]
        sheet.label_axes(box, "Number of components, g", f"Criterion ({name})")
    x = left + 6
    for g, (color, role) in _marks(result).items():
        sheet.dots.append(Dot(x, 8, 2.2, color, color))
        sheet.texts.append(Text(f"{role}: {'g = ' * bool(selection)}{g}", x + 5, 8, FONT_SIZE, "l"))
        x += 20 + text_width(sheet.texts[-1].text, FONT_SIZE)
    # The first few models dwarf the differences among the rest, on which the choice rests.
    tail = {g: value for g, value in values.items() if g >= (chosen + min(values)) / 2}
    inset = left + 0.5 * (box[2] - left), 24, box[2] - 2, 86
    spots = [sheet.plots[0].place(g, value) for g, value in values.items()]
    clear = all(x < inset[0] - 34 or y > inset[3] + 16 for x, y in spots)
    if selection and len(tail) >= 8 and clear:
        _add_curve(sheet, inset, tail, result, 3, SMALL_SIZE)
    return sheet


def count_in_use(result: Result) -> int:
    """Return the point of the curve behind the labels. Nested maps grow from the chosen mixture."""
    selection = result.fit.selection
    return selection.g if selection and isinstance(result.partition, Level) else result.g


def _chosen(result: Result) -> int:
    return result.fit.selection.g if result.fit.selection else result.recommended_clusters


def _limits(result: Result, values: dict[int, float]) -> tuple[float, float]:
    if result.fit.selection is None:
        return padded(0, 1)
    return padded(values[_chosen(result)], max(values.values()))


def _marks(result: Result) -> dict[int, tuple[str, str]]:
    marks = {_chosen(result): (ACCENT, "Chosen" if result.fit.selection else "Recommended")}
    marks.setdefault(count_in_use(result), (BLUE, "In use"))
    return marks


def _add_curve(
    sheet: Sheet, box: Box, values: dict[int, float], result: Result, count: int, size: float
) -> None:
    theme = sheet.theme
    counts, heights = np.array(list(values)), np.array([list(values.values())])
    margin = max(0.5, 0.03 * np.ptp(counts))
    limits = (counts[0] - margin, counts[-1] + margin), _limits(result, values)
    plot = Plot(box, *limits, [Curves(counts, heights, theme.ink, 0.5)], theme.paper)
    sheet.add_plot(plot, (count, min(count, 5)), size, least_x_step=1)
    level = plot.place(0, values[_chosen(result)] if result.fit.selection else STABLE)[1]
    for x in np.arange(box[0], box[2] - 3, 5).tolist():
        sheet.patches.append(((x, level - 0.3, x + 3, level + 0.3), "#888888"))
    radius = min(1.6, 0.36 * (box[2] - box[0]) / len(values))
    sheet.dots += [
        Dot(*plot.place(g, y), radius, theme.paper, theme.ink) for g, y in values.items()
    ]
    for g, (color, _) in _marks(result).items():
        if g in values:
            sheet.dots.append(Dot(*plot.place(g, values[g]), 2.2, color, color))
