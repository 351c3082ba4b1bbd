"""A page as pixels, with Pillow and NumPy. Any number of threads may paint at once.

Importing matplotlib and drawing with it would take longer than the analysis of a small movie.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from zclust.figures.fonts import font, runs
from zclust.figures.marks import Band, Bundle, Dots, Line, Picture, Rectangles, Shape, Text
from zclust.figures.page import Page
from zclust.progress import Progress, silent

_MOST_PIXELS = 30e6
_STRIPS = 3  # to a column of pixels; their mean smooths the edges of steep lines
_STEPS = 4  # to a row of pixels, likewise

Floats = NDArray[np.floating[Any]]


def resolution(page: Page, dpi: float) -> float:
    """Return the dots per inch for a page: fewer than asked for if it is very large."""
    return min(dpi, 72 * math.sqrt(_MOST_PIXELS / (page.width * page.height)))


def pixels(page: Page, dpi: float, progress: Progress = silent) -> NDArray[np.uint8]:
    """Return a page in RGB, at its :func:`resolution`. ``progress`` may cancel this."""
    scale, marks = resolution(page, dpi) / 72, list(page.marks())
    size = round(page.width * scale), round(page.height * scale)
    canvas = Image.new("RGB", size, page.theme.paper)
    for done, mark in enumerate(marks):
        if done % 16 == 0:
            progress("Drawing", done, len(marks))
        if isinstance(mark, Text):
            _paint_text(canvas, mark, scale)
        elif isinstance(mark, Picture):
            _paint_picture(canvas, mark, scale)
        elif np.isfinite(mark.y).any():
            _PAINTERS[type(mark)](canvas, mark.transformed((scale, scale), (0, 0)), scale)
    return np.asarray(canvas)


def _paint_text(canvas: Image.Image, mark: Text, scale: float) -> None:
    if not mark.text:
        return
    mask, margin, baseline = _lettering(mark.text, mark.size * scale)
    length = mask.width - 2 * margin
    back = margin + length * {"left": 0, "center": 0.5, "right": 1}[mark.align]
    x, y = mark.x * scale - back, mark.y * scale - baseline
    if mark.turned:
        x, y = mark.x * scale - baseline, mark.y * scale + back - mask.width
        mask = mask.transpose(Image.Transpose.ROTATE_90)
    canvas.paste(mark.color, (round(x), round(y)), mask)


@lru_cache(2048)
def _lettering(text: str, size: float) -> tuple[Image.Image, int, int]:
    """Return a mask of a text at a size in pixels, its margin at each end, and its baseline."""
    parts = [(font(file, max(size, 1)), run) for file, run in runs(text)]
    lengths = [face.getlength(run) for face, run in parts]
    margin, baseline = math.ceil(0.2 * size), math.ceil(1.1 * size)
    mask = Image.new("L", (round(sum(lengths)) + 2 * margin, math.ceil(1.5 * size)))
    for index, (face, run) in enumerate(parts):
        ImageDraw.Draw(mask).text((margin + sum(lengths[:index]), baseline), run, 255, face, "ls")
    return mask, margin, baseline


def _paint_picture(canvas: Image.Image, mark: Picture, scale: float) -> None:
    left, top, right, bottom = (round(edge * scale) for edge in mark.box)
    image, size = Image.fromarray(mark.rgb), (max(1, right - left), max(1, bottom - top))
    # Shrinking averages, so that no pixel is dropped; enlarging keeps colours pure.
    shrunk = min(size[0], image.width), min(size[1], image.height)
    image = image.resize(shrunk, Image.Resampling.BOX).resize(size, Image.Resampling.NEAREST)
    canvas.paste(image, (left, top))


def _paint_rectangles(canvas: Image.Image, mark: Rectangles, scale: float) -> None:
    edges = np.sort([mark.x, mark.y], axis=-1)
    sizes = np.diff(edges)[..., 0]
    # A thin one has the same width wherever it falls, and never vanishes.
    starts = edges[..., 0].round()
    ends = np.where(sizes < 4, starts + sizes.round().clip(1), edges[..., 1].round())
    boxes = np.vstack([starts, ends]).T[(sizes > 0).all(axis=0)].astype(int)
    if mark.alpha == 1 or not len(boxes):
        for box in boxes.tolist():
            canvas.paste(mark.color, box)
        return
    corner = boxes[:, :2].min(axis=0)
    mask = Image.new("L", (boxes[:, 2:].max(axis=0) - corner).tolist())
    for box in (boxes - np.tile(corner, 2)).tolist():
        mask.paste(round(255 * mark.alpha), box)
    canvas.paste(mark.color, tuple(corner.tolist()), mask)


def _paint_line(canvas: Image.Image, mark: Line, scale: float) -> None:
    """Paint what a round pen covers: in each strip, the union of its chords along the curve."""
    radius = max(mark.width * scale / 2, 0.4)
    left, edges = _strips(mark.x[0] - radius, mark.x[-1] + radius)
    (top,), (bottom,) = extents(mark.x, mark.y[None], edges)
    reach = int(radius * _STRIPS)
    chords = np.sqrt(np.abs(radius**2 - (np.arange(-reach, reach + 1) / _STRIPS) ** 2))
    gap = np.full(reach, np.nan)
    near = np.arange(len(top)) + np.arange(len(chords))[:, None]
    top = np.fmin.reduce(np.concatenate([gap, top, gap])[near] - chords[:, None])
    bottom = np.fmax.reduce(np.concatenate([gap, bottom, gap])[near] + chords[:, None])
    _paint_spans(canvas, mark, left, top, bottom)


def _paint_band(canvas: Image.Image, mark: Band, scale: float) -> None:
    left, edges = _strips(mark.x[0], mark.x[-1])
    tops, bottoms = extents(mark.x, mark.y, edges)
    _paint_spans(canvas, mark, left, tops.min(axis=0), bottoms.max(axis=0))


def _paint_dots(canvas: Image.Image, mark: Dots, scale: float) -> None:
    size = max(1, round(mark.diameter * scale))
    disc, known = _disc(size, mark.alpha), np.isfinite(mark.x + mark.y)
    for x, y in np.rint(np.column_stack([mark.x, mark.y])[known] - size / 2).astype(int).tolist():
        canvas.paste(mark.color, (x, y), disc)


@lru_cache(16)
def _disc(size: int, alpha: float) -> Image.Image:
    large = Image.new("L", (_STEPS * size, _STEPS * size))
    ImageDraw.Draw(large).ellipse((0, 0, large.width - 1, large.width - 1), round(255 * alpha))
    return large.reduce(_STEPS)


def _paint_bundle(canvas: Image.Image, mark: Bundle, scale: float) -> None:
    width = mark.width * scale
    left, top = round(mark.x[0]), math.floor(np.nanmin(mark.y) - width)
    shape = math.ceil(np.nanmax(mark.y) + width) - top, max(1, round(mark.x[-1]) - left)
    depth = coverage(mark.x - left, mark.y - top, shape, width)
    opacity = 255.5 - 255 * np.exp(np.float32(np.log1p(-mark.alpha)) * depth.clip(0))
    canvas.paste(mark.color, (left, top), Image.fromarray(opacity.astype(np.uint8)))


def coverage(x: Floats, y: Floats, shape: tuple[int, int], width: float) -> NDArray[np.float32]:
    """Return how many of the curves ``y`` (k, m) over ``x`` (m,) cover each pixel of an image.

    A function crosses a column of pixels in one span, so the spans' ends are summed down the
    column. That takes the same time however much the curves wiggle.
    """
    height, columns = shape
    steps = np.zeros((height + 2) * columns, np.float32)
    spans = extents(x, y.astype(np.float32), np.arange(columns + 1.0))
    for ends, sign in zip(spans, (1, -1), strict=True):
        ends = np.fmin(np.fmax(ends - sign * width / 2, 0), height)  # A gap is a span of nothing.
        rows = np.floor(ends)
        below = (sign * (ends - rows)).ravel()
        places = (rows.astype(np.intp) * columns + np.arange(columns)).ravel()
        np.add.at(steps, places, sign - below)
        np.add.at(steps[columns:], places, below)
    return steps.reshape(-1, columns)[:height].cumsum(axis=0)


def extents(x: Floats, y: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most of the curves ``y`` (k, m) between each two edges of x.

    They are NaN where a curve has a gap, or has ended.
    """
    y = np.ascontiguousarray(y.T)
    place = np.interp(edges, x, np.arange(len(x)), left=np.nan, right=np.nan)
    before = np.fmax(place, 0).astype(np.intp)
    share = (place - before).astype(y.dtype)[:, None]
    at_edges = y[before] * (1 - share) + y[(before + 1).clip(max=len(x) - 1)] * share
    firsts = np.searchsorted(x, edges)
    holding = np.flatnonzero(np.diff(firsts))  # the intervals with samples in them
    found = []
    for extreme in np.fmin, np.fmax:
        ends = extreme(at_edges[:-1], at_edges[1:])
        if len(holding):
            within = extreme.reduceat(y[: firsts[-1]], firsts[holding])
            ends[holding] = extreme(ends[holding], within)
        found.append(ends.T)
    return found[0], found[1]


def _strips(start: float, end: float) -> tuple[int, Floats]:
    """Return the first column of pixels that a range touches, and the edges of its strips."""
    left = math.floor(start)
    return left, left + np.arange((math.floor(end) + 1 - left) * _STRIPS + 1) / _STRIPS


def _paint_spans(canvas: Image.Image, mark: Shape, left: int, top: Floats, bottom: Floats) -> None:
    """Paint each strip from its top to its bottom, or not at all where these are NaN."""
    if np.isnan(top).all():
        return
    first = math.floor(np.nanmin(top))
    height = math.floor(np.nanmax(bottom)) + 1 - first
    kind = np.int16 if _STEPS * height < 2**14 else np.int32
    steps = np.rint(_STEPS * np.fmax(np.stack([top, bottom]) - first, 0)).astype(kind)
    rows = _STEPS * np.arange(height, dtype=kind)[:, None]
    covered = np.zeros((height, len(top) // _STRIPS), kind)
    for strip in range(_STRIPS):
        starts, ends = steps[:, strip::_STRIPS].copy()
        overlap = np.minimum(ends, rows + _STEPS) - np.maximum(starts, rows)
        covered += np.maximum(overlap, np.zeros_like(starts))
    opacity = covered * round(255 * mark.alpha) // (_STEPS * _STRIPS)
    canvas.paste(mark.color, (left, first), Image.fromarray(opacity.astype(np.uint8)))


_PAINTERS: dict[type[Shape], Any] = {
    Rectangles: _paint_rectangles,
    Line: _paint_line,
    Band: _paint_band,
    Dots: _paint_dots,
    Bundle: _paint_bundle,
}
