"""What the figures share: sizes, colours and labels."""

from bisect import bisect
from dataclasses import dataclass
from itertools import accumulate
from unicodedata import east_asian_width

from zclust.result import Result

# In points. The widths of one and two journal columns are 3.5 and 7.1 inches.
COLUMN = 3.5 * 72
PAGE = 7.1 * 72
RULE_WIDTH = 0.5
FONT_SIZE = 7
SMALL_SIZE = 6
BLACK, WHITE, GREY = "#000000", "#ffffff", "#888888"
ACCENT = "#d55e00"
BLUE = "#2f8fe0"
SIGNIFICANT = 0.05
"""The corrected p-value under which figures and the report call a correlation significant."""


@dataclass(frozen=True)
class Theme:
    """The colours of the page, and of text and axes."""

    paper: str
    ink: str


LIGHT = Theme(WHITE, BLACK)
DARK = Theme("#262930", "#f0f1f2")


def lightness(color: str) -> float:
    """Return how light a colour #rrggbb looks, from 0 to 1."""
    red, green, blue = bytes.fromhex(color[1:])
    return (0.3 * red + 0.59 * green + 0.11 * blue) / 255


def line_color(color: str) -> str:
    """Return a colour, darkened if a thin line of it would not show on white."""
    factor = min(1, 0.62 / max(lightness(color), 0.01))
    return "#" + bytes(round(factor * part) for part in bytes.fromhex(color[1:])).hex()


def time_axis(result: Result) -> tuple[float, float]:
    """Return the ends of a time axis: from 0 if the first bin of frames begins there."""
    first, second, last = result.times[[0, 1, -1]].tolist()
    return 0 if 0 < first < second - first else first, last


def time_unit(result: Result) -> str:
    """Return the unit of a time axis."""
    return "s" if result.fit.time_unit == "s" else "frames"


def time_label(result: Result) -> str:
    """Return the label of a time axis."""
    return f"Time ({time_unit(result)})"


def signal_label(result: Result) -> str:
    """Return the label of a signal axis."""
    named = {"raw": "Intensity (a.u.)", "ratio": "Ratio"}
    return named.get(result.settings.signal, result.signal_name)


def cluster_title(result: Result, label: int, length: int = 24) -> str:
    """Return a cluster's number, with as much of its name as fits in ``length`` letters."""
    name = result.names[label - 1]  # Without the colon, the number would be read as a count.
    return shortened(f"{label}: {name}" if name else str(label), length)


def p_text(p: float) -> str:
    """Return a p-value. Smaller ones are beyond what its calibration can vouch for."""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def minus(text: str) -> str:
    """Return numbers with the minus sign of print in place of the hyphen."""
    return text.replace("-", "−")


def shortened(text: str, length: int = 24) -> str:
    """Return text on one line, cut to a length. Chinese letters count as two."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    ends = list(accumulate(1 + (east_asian_width(letter) in ("W", "F")) for letter in text))
    return text if bisect(ends, length) == len(text) else text[: bisect(ends, length - 1)] + "…"
