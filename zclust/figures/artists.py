"""Three matplotlib artists in place of stock ones that would take most of a run's time."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray
from PIL import Image

from zclust.figures.fonts import drawable, font_for

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""


class Label(Artist):
    """One line of text, never read as mathematics, from the start of its baseline.

    A ``Text`` takes 2 ms to lay out and draw, against 1 ms, and a page has up to a thousand.
    """

    zorder = 3

    def __init__(self, text: str, start: tuple[float, float], size: float, color: str, angle: int):
        super().__init__()
        self.text, self.start, self.size, self.color, self.angle = text, start, size, color, angle

    def draw(self, renderer: RendererBase) -> None:
        x, y = self.get_transform().transform(self.start)
        if renderer.flipy():
            y = renderer.get_canvas_width_height()[1] - y
        # The viewer of an SVG file may have fonts that this computer lacks.
        svg = self.figure.canvas.get_default_filetype() == "svg"
        text, pen = self.text if svg else drawable(self.text), renderer.new_gc()
        pen.set_foreground(self.color)
        renderer.draw_text(pen, x, y, text, font_for(text, self.size), self.angle)
        pen.restore()


class Picture(Artist):
    """An RGB image that fills a box. ``imshow`` takes 0.5 s to enlarge one to a page's width."""

    def __init__(self, box: Box, rgb: NDArray[np.uint8]) -> None:
        super().__init__()
        self.box, self.rgb = box, rgb

    def draw(self, renderer: RendererBase) -> None:
        corners = self.get_transform().transform(np.reshape(self.box, (2, 2)))
        image, pen = Image.fromarray(self.rgb[::-1]).convert("RGBA"), renderer.new_gc()
        left, bottom = corners.min(axis=0).tolist()
        if renderer.option_scale_image():
            stretch: Any = Affine2D().scale(*np.ptp(corners, axis=0))
            renderer.draw_image(pen, left, bottom, np.array(image), stretch)
        else:
            width, height = np.ptp(corners.round(), axis=0).clip(1).astype(int).tolist()
            # Shrinking averages, so that no pixel is dropped; enlarging keeps colours pure.
            shrinks = width < image.width or height < image.height
            method = Image.Resampling.BOX if shrinks else Image.Resampling.NEAREST
            fitted = np.array(image.resize((width, height), method))
            renderer.draw_image(pen, round(left), round(bottom), fitted)
        pen.restore()


class Bundle(Artist):
    """Many translucent curves ``y`` (k, m) over an increasing ``x`` (m,).

    Agg takes 40 ms to stroke 100 curves of 200 points and 330 ms for 1,500 points, in each of up
    to 120 panels. Counting the curves in each pixel takes 10 ms, however much they wiggle.
    """

    zorder = 1.5

    def __init__(self, x: NDArray[Any], y: NDArray[Any], color: str, width: float, alpha: float):
        super().__init__()
        self.x, self.y, self.color, self.width, self.alpha = x, y, color, width, alpha

    def draw(self, renderer: RendererBase) -> None:
        (across, _, left), (_, up, bottom), _ = self.get_transform().get_matrix().tolist()
        x, y = self.x * across + left, self.y * up + bottom
        if renderer.option_scale_image():  # A vector file gets lines that can be edited.
            lines = list(np.stack(np.broadcast_arrays(x, y), axis=-1))
            look: Any = {"color": self.color, "lw": self.width, "alpha": self.alpha}
            LineCollection(lines, figure=self.figure, **look).draw(renderer)
            return
        width = float(np.asarray(renderer.points_to_pixels(self.width)))
        left, bottom = round(x[0]), int(y.min() - width)
        shape = int(y.max() + width) + 1 - bottom, max(1, round(x[-1]) - left)
        depth = coverage(x - left, y - bottom, shape, width)
        image = np.empty((*shape, 4), np.uint8)
        image.view(np.uint32)[...] = np.uint8(255 * to_rgba_array(self.color)).view(np.uint32)
        image[..., 3] = 255.5 - 255 * np.exp(np.float32(np.log1p(-self.alpha)) * depth.clip(0))
        renderer.draw_image(renderer.new_gc(), left, bottom, image)


def coverage(
    x: NDArray[Any], y: NDArray[Any], shape: tuple[int, int], width: float
) -> NDArray[np.float32]:
    """Return how many of the curves ``y`` (k, m) over ``x`` (m,) cover each pixel of an image.

    A function crosses a column of pixels in one span, so the spans' ends are summed up the column.
    """
    height, columns = shape
    at = np.union1d(np.arange(columns + 1), x.clip(0, columns))
    values = np.array([np.interp(at, x, curve) for curve in y])
    edges = np.searchsorted(at, np.arange(columns + 1))
    steps = np.zeros((height + 2) * columns)
    for extreme, sign in (np.minimum, 1), (np.maximum, -1):
        ends = extreme(extreme.reduceat(values, edges[:-1], axis=1), values[:, edges[1:]])
        share, row = np.modf((ends - sign * width / 2).clip(0, height))
        places = (row.astype(np.intp) * columns + np.arange(columns)).ravel()
        np.add.at(steps, places, sign * (1 - share.ravel()))
        np.add.at(steps, places + columns, sign * share.ravel())
    return steps.astype(np.float32).reshape(-1, columns)[:height].cumsum(axis=0)
