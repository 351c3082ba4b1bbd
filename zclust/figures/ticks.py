"""The limits, ticks and numbers of an axis, which are needed before there is room to give it."""

import math

from matplotlib.ticker import MaxNLocator

from zclust.figures.fonts import text_width

Limits = tuple[float, float]


def padded(low: float, high: float) -> Limits:
    """Return the limits of an axis that shows a range with a little room."""
    margin = 0.04 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1)
    return float(low - margin), float(high + margin)


def ticks(limits: Limits, count: int, *, whole: bool = False) -> dict[float, str]:
    """Return about ``count`` round values within limits, and their labels, which have no offset."""
    locator = MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=2 - whole)
    values = list(map(float, locator.tick_values(*limits)))
    step = values[1] - values[0]
    values = [each for each in values if limits[0] <= each + 1e-6 * step <= limits[1] + 2e-6 * step]
    power = math.floor(math.log10(step) + 1e-3)
    texts = [f"{value:z.{max(0, -power)}f}" for value in values]
    if max(map(len, texts)) > 5 and abs(power) >= 3:
        unit = 3 * (power // 3)
        suffix = {3: "k", 6: "M"}.get(unit, f"e{unit}")
        counts = [round(value / 10.0**unit) for value in values]
        texts = [f"{each}{suffix}" if each else "0" for each in counts]
    return {value: text.replace("-", "−") for value, text in zip(values, texts, strict=True)}


def tick_room(marks: dict[float, str], size: float) -> float:
    """Return the width that an upright axis needs for its ticks and numbers."""
    return 4 + max(text_width(text, size) for text in marks.values())
