"""The raster plot: cells or pixels by time, sorted by cluster."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zclust.figures.events import add_key, event_key, event_shading
from zclust.figures.maps import add_color_bar, colored
from zclust.figures.palette import cluster_colors
from zclust.figures.sheet import Plot, Sheet, Text
from zclust.figures.style import LIGHT, PAGE, SMALL_SIZE, time_label
from zclust.responses.sampling import frame_step, interpolate
from zclust.result import Result

MOST_ROWS = 1000  # about what the page resolves in print
_MOST_COLUMNS = 8000
_LIMITS = -1, 3  # z-scores: noise stays pale, and transients are dark
_GAP_COLOR = 255, 205, 205


def raster_sheet(result: Result) -> Sheet:
    """Return the rows beside their clusters' colours, under a strip of the events."""
    raster, times = result.raster(MOST_ROWS), result.times
    sheet, left, right = Sheet(72 * PAGE, 0, LIGHT), 40, 72 * PAGE - 46
    above = 5 + add_key(sheet, event_key(result), left, 3)
    top = above + 7 * bool(result.events)
    bottom = top + float(np.clip(2 * len(raster.values), 100, 260))
    sheet.height = bottom + 26

    image, span = _image(raster.values, times)
    sheet.images.append(((left, top, right, bottom), image))
    shading = [replace(each, alpha=0.85) for each in event_shading(result)]
    sheet.plots.append(Plot((left, above, right, above + 5), span, (0, 1), shading=shading))
    sheet.add_x_axis((left, top, right, bottom), span, 8, SMALL_SIZE)

    colors = np.vstack([[255, 255, 255], cluster_colors(result)]).astype(np.uint8)
    sheet.images.append(((left - 7, top, left - 1.5, bottom), colors[raster.clusters, None]))
    labels, starts, sizes = np.unique(raster.clusters, return_index=True, return_counts=True)
    taken = -np.inf
    for label, middle in zip(labels, (starts + sizes / 2) / len(raster.clusters), strict=True):
        y = top + middle * (bottom - top)
        if label and y > taken + SMALL_SIZE + 1:
            sheet.texts.append(Text(str(label), left - 9, y, SMALL_SIZE, "r"))
            taken = y
    rows = f"{len(raster.values):,} of " * (len(raster.values) < raster.total)
    rows = f"Cluster ({rows}{raster.total:,} {raster.kind}s)"
    sheet.label_axes((left, top, right, bottom), time_label(result), rows)
    add_color_bar(sheet, (right + 6, top, right + 13, top + 100), "z-score", "Greys", _LIMITS)
    return sheet


def _image(
    values: NDArray[np.float32], times: NDArray[np.float64]
) -> tuple[NDArray[np.uint8], tuple[float, float]]:
    """Return the rows' colours in evenly spaced columns, with gaps marked, and the time spanned."""
    count = min(round(np.ptp(times) / frame_step(times)) + 1, max(len(times), _MOST_COLUMNS))
    columns, step = np.linspace(times[0], times[-1], count, retstep=True)
    frames = np.rint(np.interp(columns, times, np.arange(len(times)))).astype(np.intp)
    blocks = np.array_split(values, 1 + len(values) * count // 2**20)
    image = np.concatenate([colored(block[:, frames], "Greys", _LIMITS) for block in blocks])
    far = np.abs(columns - times[frames]) > step / 2
    image[:, far & np.isnan(interpolate(times, times, columns))] = _GAP_COLOR
    return image, (float(times[0] - step / 2), float(times[-1] + step / 2))
