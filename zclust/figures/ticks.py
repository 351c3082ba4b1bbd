"""The limits, ticks and numbers of an axis, which are needed before there is room to give it."""

import math

from zclust.figures.fonts import text_width

Limits = tuple[float, float]


def padded(low: float, high: float) -> Limits:
    """Return the limits of an axis that shows a range with a little room."""
    margin = 0.04 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1)
    return float(low - margin), float(high + margin)


def ticks(limits: Limits, count: int, *, whole: bool = False) -> dict[float, str]:
    """Return about ``count`` round values within limits, and their labels, which have no offset."""
    # The coarsest steps of 1, 2 or 5 times a power of ten that give enough values.
    rough = (limits[1] - limits[0]) / count
    decade = math.floor(math.log10(rough))
    steps = [digit * 10.0**power for power in range(decade - 1, decade + 2) for digit in (1, 2, 5)]
    widest = next(step for step in steps if step >= rough * (1 - 1e-9))
    for step in reversed(steps[: steps.index(widest) + 1]):
        step = max(step, 1) if whole else step
        first, last = math.ceil(limits[0] / step - 1e-6), math.floor(limits[1] / step + 1e-6)
        if last > first:
            break
    values = [number * step for number in range(first, last + 1)]
    power = math.floor(math.log10(step) + 1e-3)
    texts = [f"{value:z.{max(0, -power)}f}" for value in values]
    if max(map(len, texts), default=0) > 5 and abs(power) >= 3:
        unit = 3 * (power // 3)
        suffix = {3: "k", 6: "M"}.get(unit, f"e{unit}")
        counts = [round(value / 10.0**unit) for value in values]
        texts = [f"{each}{suffix}" if each else "0" for each in counts]
    return {value: text.replace("-", "−") for value, text in zip(values, texts, strict=True)}


def round_length(most: float) -> float:
    """Return the longest scale bar of 1, 2 or 5 times a power of ten that is at most this long."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(digit * power for digit in (1, 2, 5) if digit == 1 or digit * power <= most)


def tick_room(marks: dict[float, str], size: float) -> float:
    """Return the width that an upright axis needs for its ticks and numbers."""
    return 4 + max(text_width(text, size) for text in marks.values())
