"""Events on a figure: their colours, their spans and their key."""

from collections import Counter

import numpy as np
from natsort import natsorted
from numpy.typing import NDArray

from zclust.figures.style import shortened
from zclust.result import Result

# Six of Okabe and Ito's colours, and six more: enough for the directions of a tuning curve.
_COLORS = (
    *("#e69f00", "#0072b2", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"),
    *("#7700bb", "#88aa00", "#aa0033", "#664411", "#ff55ff", "#004444"),
)
_OTHER = "#808080"


def event_colors(result: Result) -> dict[str, str]:
    """Return the colours of the kinds of event with the most trials, in order of name."""
    counts = Counter(event.name for event in result.events)
    if len(counts) == 1:  # Grey is no cluster's colour.
        return dict.fromkeys(counts, _OTHER)
    common = dict(counts.most_common(len(_COLORS)))
    return dict(zip(natsorted(common), _COLORS, strict=False))


def event_spans(result: Result) -> dict[str, NDArray[np.float64]]:
    """Return the events' onsets and offsets, (k, 2), by colour."""
    colors = event_colors(result)
    spans: dict[str, list[tuple[float, float]]] = {}
    for event in result.events:
        spans.setdefault(colors.get(event.name, _OTHER), []).append((event.onset, event.offset))
    return {color: np.array(each) for color, each in spans.items()}


def event_key(result: Result) -> list[tuple[str, str]]:
    """Return each colour of the shading, and what it stands for."""
    colors = event_colors(result)
    others = len({event.name for event in result.events}) - len(colors)
    key = [(color, shortened(name)) for name, color in colors.items()]
    return key + [(_OTHER, f"{others} more")] * bool(others)
