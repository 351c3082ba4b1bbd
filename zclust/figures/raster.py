"""The raster plot: cells or pixels by time, sorted by cluster."""

import numpy as np
from numpy.typing import NDArray

from zclust.figures.colors import colored
from zclust.figures.events import event_key, event_spans
from zclust.figures.marks import Picture
from zclust.figures.page import Page
from zclust.figures.palette import cluster_colors
from zclust.figures.style import PAGE, SMALL_SIZE, time_label
from zclust.responses.sampling import frame_step, interpolate
from zclust.result import Result
from zclust.wording import counted

MOST_ROWS = 1000  # about what the page resolves in print
_MOST_COLUMNS = 8000
_LIMITS = -1, 3  # z-scores: noise stays pale, and transients are dark
_GAP_COLOR = 255, 205, 205


def raster_plot(result: Result) -> Page:
    """Return the rows beside their clusters' colours, under a strip of the events."""
    raster, page, left, right = result.raster(MOST_ROWS), Page(PAGE), 40, PAGE - 46
    above = 2 + page.key(event_key(result), left, 3)
    top = above + 7 * bool(result.events)
    bottom = top + float(np.clip(2 * len(raster.values), 150, 260))
    page.reach(bottom=bottom + 26)
    page.color_bar((right + 6, top, right + 13, top + 100), "z-score", "Greys", _LIMITS)

    box, (image, span) = (left, top, right, bottom), _image(raster.values, result.times)
    page.put(Picture(box, image))
    page.strip(event_spans(result), span, (left, above, right, above + 5))
    page.add_plot(box, span, (0, 1), (9, 0))

    colors = np.vstack([[255, 255, 255], cluster_colors(result)]).astype(np.uint8)
    page.put(Picture((left - 7, top, left - 1.5, bottom), colors[raster.clusters, None]))
    starts = np.flatnonzero(np.diff(raster.clusters, prepend=-1))
    labels, sizes = raster.clusters[starts], np.diff(starts, append=len(raster.clusters))
    taken = -np.inf
    for label, middle in zip(labels, (starts + sizes / 2) / len(raster.clusters), strict=True):
        y = top + middle * (bottom - top)
        if y > taken + SMALL_SIZE + 1:
            page.label(str(label or "none"), left - 9, y, align="right")
            taken = y
    some = f"{len(raster.values):,} of " * (len(raster.values) < raster.total)
    rows = f"Cluster ({some}{counted(raster.total, raster.kind)})"
    page.label_axes(box, time_label(result), rows)
    return page


def _image(
    values: NDArray[np.float32], times: NDArray[np.float64]
) -> tuple[NDArray[np.uint8], tuple[float, float]]:
    """Return the rows' colours in evenly spaced columns, with gaps marked, and the time spanned."""
    count = min(round(np.ptp(times) / frame_step(times)) + 1, max(len(times), _MOST_COLUMNS))
    columns, step = np.linspace(times[0], times[-1], count, retstep=True)
    frames = np.rint(np.interp(columns, times, np.arange(len(times)))).astype(np.intp)
    blocks = np.array_split(values, 1 + len(values) * count // 2**20)
    image = np.concatenate([colored(block[:, frames], "Greys", _LIMITS) for block in blocks])
    image[np.isnan(values)[:, frames]] = _GAP_COLOR
    far = np.abs(columns - times[frames]) > step / 2
    image[:, far & np.isnan(interpolate(times, times, columns))] = _GAP_COLOR
    return image, (float(times[0] - step / 2), float(times[-1] + step / 2))
