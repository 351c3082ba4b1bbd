"""Events on a figure: their colours, their shading and their key."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from zclust.figures.sheet import Shading, Sheet, Text, text_width
from zclust.figures.style import SMALL_SIZE, shortened
from zclust.result import Result

# Okabe and Ito's colours. More kinds than these cannot be told apart as pale shading.
_COLORS = "#e69f00", "#0072b2", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"
_OTHER = "#808080"
KEY_ROW = 9  # points


def event_colors(result: Result) -> dict[str, str]:
    """Return the colours of the kinds of event with the most trials, in order of first onset."""
    counts = Counter(event.name for event in result.events)
    if len(counts) == 1:  # Grey is no cluster's colour.
        return dict.fromkeys(counts, _OTHER)
    common = dict(counts.most_common(len(_COLORS)))
    return dict(zip((name for name in counts if name in common), _COLORS, strict=False))


def event_shading(result: Result) -> list[Shading]:
    """Return the events as shading for a plot over time: one for each colour."""
    colors = event_colors(result)
    spans: dict[str, list[tuple[float, float]]] = {}
    for event in result.events:
        spans.setdefault(colors.get(event.name, _OTHER), []).append((event.onset, event.offset))
    length = float(np.ptp(result.times))
    return [shading_of(np.array(each), color, length) for color, each in spans.items()]


def shading_of(
    spans: NDArray[np.float64], color: str, length: float, alpha: float = 0.18
) -> Shading:
    """Return shading for an axis of some length. Brief events would not show if they were pale."""
    brief = np.median(np.diff(spans)) < length / 500 and len(spans) < 100
    return Shading(spans, color, 0.6 if brief else alpha)


def event_key(result: Result) -> dict[str, str]:
    """Return what each colour of the shading stands for."""
    colors = event_colors(result)
    key = {color: shortened(name) for name, color in colors.items()}
    others = len({event.name for event in result.events}) - len(colors)
    return key | ({_OTHER: f"{others} more"} if others else {})


def add_key(sheet: Sheet, key: dict[str, str], left: float, top: float) -> float:
    """Draw colours and their meanings in rows across the sheet. Return the height that it takes."""
    x, rows = left, int(bool(key))
    for color, name in key.items():
        width = 14 + text_width(name, SMALL_SIZE)
        if x > left and x + width > sheet.width - 4:
            x, rows = left, rows + 1
        y = top + (rows - 0.5) * KEY_ROW
        sheet.patches.append(((x, y - 1.5, x + 11, y + 1.5), color))
        sheet.texts.append(Text(name, x + 13, y, SMALL_SIZE, "l"))
        x += width + 8
    return rows * KEY_ROW
