"""What a figure is made of. Places are in points from the page's top left, or in a plot's data.

Colours are written #rrggbb, and widths and sizes are always in points.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""
Align = Literal["left", "center", "right"]


@dataclass(frozen=True)
class Text:
    """One line of text, never read as mathematics. (x, y) is on its baseline."""

    text: str
    x: float
    y: float
    size: float
    color: str
    align: Align
    turned: bool


@dataclass(frozen=True, eq=False)
class Picture:
    """An RGB image that fills a box."""

    box: Box
    rgb: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Shape:
    """A mark that can be given in the coordinates of a plot's data."""

    x: NDArray[Any]
    y: NDArray[Any]
    color: str
    alpha: float = 1

    def transformed(self, scale: tuple[float, float], shift: tuple[float, float]) -> Self:
        """Return the shape with x and y each multiplied by a scale, and then shifted."""
        x, y = (np.asarray(values, np.float64) for values in (self.x, self.y))
        return replace(self, x=x * scale[0] + shift[0], y=y * scale[1] + shift[1])


@dataclass(frozen=True, eq=False)
class Rectangles(Shape):
    """Rectangles between the edges ``x`` (k, 2) and ``y`` (k, 2). Overlaps are no darker."""


@dataclass(frozen=True, eq=False)
class Line(Shape):
    """A curve ``y`` (m,) over an increasing ``x`` (m,), with gaps where it is NaN."""

    width: float = 0.7


@dataclass(frozen=True, eq=False)
class Bundle(Shape):
    """Many translucent curves ``y`` (k, m) over an increasing ``x`` (m,)."""

    width: float = 0.35


@dataclass(frozen=True, eq=False)
class Band(Shape):
    """The area between two curves ``y`` (2, m) over an increasing ``x`` (m,)."""


@dataclass(frozen=True, eq=False)
class Dots(Shape):
    """Discs at ``x`` (k,) and ``y`` (k,)."""

    diameter: float = 3


Mark = Text | Picture | Shape
