"""A sheet as an image. This keeps no global state, so any thread may draw."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from zclust.figures.fonts import font_runs
from zclust.figures.sheet import RULE_WIDTH, Box, Dot, Plot, Sheet, Text
from zclust.progress import Progress, silent


def pixels(sheet: Sheet, dpi: float, progress: Progress = silent) -> NDArray[np.uint8]:
    """Return a sheet as an RGB image."""
    scale = sheet.scale(dpi)
    size = round(sheet.width * scale), round(sheet.height * scale)
    page = Image.new("RGB", size, sheet.theme.paper)
    for done, plot in enumerate(sheet.plots):
        progress("Drawing", done, len(sheet.plots))
        _draw_plot(page, plot, scale)
    for box, image in sheet.images:
        left, top, right, bottom = _whole(box, scale)
        # Shrinking averages, so that no pixel is dropped; enlarging keeps pixels square and pure.
        shrinks = right - left < image.shape[1] or bottom - top < image.shape[0]
        method = Image.Resampling.BOX if shrinks else Image.Resampling.NEAREST
        page.paste(Image.fromarray(image).resize((right - left, bottom - top), method), (left, top))
    for box, color in sheet.patches:
        page.paste(color, _whole(box, scale))
    thickness = max(1, round(RULE_WIDTH * scale))
    for rule in sheet.rules:
        left, top, right, bottom = (round(edge * scale - thickness / 2) for edge in rule)
        page.paste(sheet.theme.ink, (left, top, right + thickness, bottom + thickness))
    for dot in sheet.dots:
        _draw_dot(page, dot, scale)
    _draw_texts(page, sheet.texts, sheet.theme.ink, scale)
    return np.array(page)


def _whole(box: Box, scale: float) -> tuple[int, int, int, int]:
    left, top, right, bottom = (round(edge * scale) for edge in box)
    return left, top, max(right, left + 1), max(bottom, top + 1)


def _draw_plot(page: Image.Image, plot: Plot, scale: float) -> None:
    left, top, right, bottom = box = _whole(plot.box, scale)
    page.paste(plot.paper, box)
    shape = bottom - top, right - left
    for shading in plot.shading:
        edges = (plot.shaded(shading) * scale - left).ravel()
        if len(edges):  # The shaded length up to each column's edge gives each column's share.
            lengths = np.cumsum(np.diff(edges, prepend=0) * (np.arange(len(edges)) % 2))
            share = np.diff(np.interp(np.arange(shape[1] + 1), edges, lengths))
            page.paste(
                shading.color, box, _stencil(shading.alpha * share[None]).resize(shape[::-1])
            )
    for band in plot.bands:
        x, y = plot.place(band.x, np.array([band.high, band.low]))
        middles, rows = (np.arange(left, right) + 0.5) / scale, np.arange(top, bottom)[:, None]
        upper, lower = (np.interp(middles, x, edge * scale, 0, 0) for edge in y)
        inside = np.minimum(lower, rows + 1) - np.maximum(upper, rows)
        page.paste(band.color, box, _stencil(band.alpha * inside))
    for curves in plot.curves:
        x, y = plot.place(curves.x, curves.y)
        depth = coverage(x * scale - left, y * scale - top, shape, curves.width * scale)
        if curves.alpha < 1:
            depth = 1 - np.exp(np.float32(np.log1p(-curves.alpha)) * depth)
        page.paste(curves.color, box, _stencil(depth))


def _stencil(opacity: NDArray[Any]) -> Image.Image:
    return Image.fromarray((255 * np.clip(opacity, 0, 1) + 0.5).astype(np.uint8))


def _draw_dot(page: Image.Image, dot: Dot, scale: float) -> None:
    outer = (dot.radius + RULE_WIDTH / 2) * scale
    left, top = int(dot.x * scale - outer) - 1, int(dot.y * scale - outer) - 1
    middles = np.arange(int(2 * outer) + 4) + 0.5
    distance = np.hypot(left + middles - dot.x * scale, top + middles[:, None] - dot.y * scale)
    for color, radius in (dot.edge, outer), (dot.color, outer - RULE_WIDTH * scale):
        page.paste(color, (left, top), _stencil(radius + 0.5 - distance))


def _draw_texts(page: Image.Image, texts: list[Text], ink: str, scale: float) -> None:
    font_of = cache(ImageFont.truetype)
    stamps: dict[tuple[str, float], Image.Image] = {}
    for text in texts:
        key = text.text, text.size
        if key not in stamps:
            runs = [(run, font_of(file, text.size * scale)) for run, file in font_runs(text.text)]
            starts = np.cumsum([1, *(font.getlength(run) for run, font in runs)]).tolist()
            half = round(text.size * scale)
            stamps[key] = Image.new("L", (int(starts[-1]) + 1, 2 * half))
            for (run, font), start in zip(runs, starts, strict=False):
                origin = start, half + round(text.drop * scale)
                ImageDraw.Draw(stamps[key]).text(origin, run, 255, font, "ls")
        stamp = stamps[key] if text.upright else stamps[key].rotate(90, expand=True)
        left = text.x * scale - stamp.width * "lmr".index(text.align) / 2
        top = text.y * scale - stamp.height / 2
        page.paste(text.color or ink, (round(left), round(top)), stamp)


def coverage(
    x: NDArray[np.float64], y: NDArray[np.float64], shape: tuple[int, int], width: float
) -> NDArray[np.float32]:
    """Return how many of the curves ``y`` (k, m) over ``x`` (m,) cover each pixel of an image.

    A function crosses each column of pixels in one span, so the spans' ends are counted and summed
    down the columns, at a cost that does not depend on how much the curves wiggle.
    """
    height, columns = shape
    # A single line is drawn in narrower columns, to smooth its steep parts.
    fine = 3 if len(y) == 1 else 1
    count = columns * fine
    low, high = _spans(x * fine, y, count, round((width * fine - 1) / 2))
    rows = np.clip(np.stack([low - width / 2, high + width / 2]), 0, height)
    rows[..., (np.arange(count) + 1 < x[0] * fine) | (np.arange(count) > x[-1] * fine)] = 0
    whole = rows.astype(np.intp)
    signs = np.array([1, -1], np.float32)[:, None, None] / fine
    later = (rows - whole) * signs
    places = (whole * columns + np.arange(count) // fine).ravel()
    steps = np.bincount(places, (signs - later).ravel(), (height + 1) * columns)
    steps[columns:] += np.bincount(places, later.ravel(), len(steps))[:-columns]
    return steps.astype(np.float32).reshape(-1, columns)[:height].cumsum(axis=0)


def _spans(
    x: NDArray[np.float64], y: NDArray[np.float64], columns: int, reach: int
) -> list[NDArray[np.float32]]:
    """Return the least and the greatest y in each column and those within ``reach`` of it."""
    place = np.interp(np.arange(columns + 1), x, np.arange(len(x)))
    before = place.astype(np.intp)
    share = (place - before).astype(np.float32)
    values = np.ascontiguousarray(y.T, np.float32)
    after = np.minimum(before + 1, len(x) - 1)
    crossing = values[before] + (values[after] - values[before]) * share[:, None]
    found = []
    for extreme in np.minimum, np.maximum:
        span = extreme(crossing[:-1], crossing[1:])
        for inner in range(1, np.diff(before).max() + 1):
            within = np.flatnonzero(np.diff(before) >= inner)
            span[within] = extreme(span[within], values[before[within] + inner])
        for _ in range(reach):
            span[1:] = extreme(span[1:], span[:-1])
            span[:-1] = extreme(span[:-1], span[1:])
        found.append(span.T)
    return found
