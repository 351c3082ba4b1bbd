"""The table of figures, and their files."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

from imagecodecs import PNG, png_encode

from zclust.figures import activity_raster, criterion, evidence, maps, panels, responses
from zclust.figures.raster import pixels
from zclust.figures.sheet import Sheet
from zclust.result import Result

FIGURE_FORMATS = ("png", "svg", "pdf")
PRINT_DPI = 300


@dataclass(frozen=True)
class Entry:
    """A figure: how to draw it, what to say of it, and for which results there is one."""

    draw: Callable[[Result], Sheet]
    title: str
    caption: str
    applies: Callable[[Result], bool] = lambda _: True


def _has_trials(result: Result) -> bool:
    return bool(result.events and result.n_clusters)


def _has_finer_traces(result: Result) -> bool:
    return result.fit.grid.time_bin > 1 and result.full_rate is not None


FIGURES = {
    "clusters": Entry(
        maps.cluster_map,
        "Clusters",
        "Each labelled pixel has the colour of its cluster. The mean image is behind, in grey. "
        "Maps show the mask and a margin around it. Any numbers stand on or over each cluster's "
        "largest piece, where there is room.",
    ),
    "criterion": Entry(
        criterion.criterion_sheet,
        "Number of clusters",
        "The orange dot marks the recommended number. For a criterion, lower is better, and any "
        "inset enlarges the models around it. Reproducibility is the mean over labelled pixels. "
        "It does not choose the number, and clusters under the dashed line count as unstable.",
    ),
    "mean_functions": Entry(
        panels.panel_sheet,
        "Mean functions",
        f"Each cluster's mean function (black), over its unsmoothed mean trace (grey) and the fits "
        f"of up to {panels.MEMBERS} of its pixels, drawn at random (colour). Each panel has its "
        "own vertical scale. Where grey leaves black, the fit has smoothed activity away.",
    ),
    "raster": Entry(
        activity_raster.raster_sheet,
        "Raster",
        "A row for each cell's unsmoothed trace or, without cells, for the fits of evenly sampled "
        "pixels. Each row is scaled by itself. Any events are marked above, and gaps are pink. "
        "Where clusters are numbered by the time of their peak, a diagonal is no sign of a "
        "sequence.",
        lambda result: result.n_clusters > 0,
    ),
    "stimulus": Entry(
        responses.stimulus_sheet,
        "Stimulus and behaviour",
        "Pearson's correlation of each cluster's unsmoothed mean trace with each column of the "
        "table; grey where there is none. A positive lag means that the cluster follows. Slow "
        "signals can correlate by chance, so read the p-values in the table of clusters.",
        lambda result: bool(result.fit.stimulus and result.n_clusters),
    ),
    "event_averages": Entry(
        responses.averages_sheet,
        "Event-triggered averages",
        "Each cluster's unsmoothed mean trace, aligned on the onsets of each kind of event. Each "
        "panel has its own vertical scale.",
        _has_trials,
    ),
    "full_rate_event_averages": Entry(
        responses.full_rate_averages_sheet,
        "Event-triggered averages at the full frame rate",
        "The same of each cluster's ΔF/F, from frames that are not binned in time.",
        lambda result: _has_trials(result) and _has_finer_traces(result),
    ),
    "mean": Entry(
        maps.mean_map,
        "Mean image",
        "The mean over time, in colour inside the mask. The scale spans 99% of those pixels.",
    ),
    "sd": Entry(
        maps.sd_map,
        "Standard deviation image",
        "The standard deviation over time, inside the mask. The scale spans 99% of those pixels.",
    ),
    "confidence": Entry(
        maps.confidence_map,
        "Confidence",
        "The posterior probability of each pixel's label, times the reproducibility of its "
        "cluster. It does not say that the cluster would recur in another recording.",
    ),
    "r_squared": Entry(
        maps.r_squared_map,
        "Fit",
        "The share of each pixel's variance that its fitted curve explains. Noise lowers it, and "
        "so does activity that is too fast for the basis.",
    ),
    "background": Entry(
        evidence.background_sheet,
        "Shared signal",
        "The mean signal of the whole mask. It holds neuropil and scattered light, and any "
        "response of the whole tissue. The clusters' traces include their part of it.",
    ),
    "quality": Entry(
        evidence.quality_sheet,
        "Quality of the movie",
        "The mean brightness of the frames as recorded, and their motion before any correction. "
        "Dots are a sample of the frames. Any bad frames and steps are marked above.",
        lambda result: result.fit.quality is not None,
    ),
    "shifts": Entry(
        evidence.shifts_sheet,
        "Motion",
        "The shift applied to each binned frame, in pixels of the original movie.",
        lambda result: result.fit.shifts is not None,
    ),
}


@dataclass(frozen=True)
class Png:
    """A figure as a PNG file, and its size in inches."""

    content: bytes
    width: float
    height: float


# The report and the figure files share one drawing.
_DRAWN: WeakKeyDictionary[Result, dict[str, Png]] = WeakKeyDictionary()


def png(result: Result, name: str) -> Png:
    """Return a figure at the resolution for print."""
    drawn = _DRAWN.setdefault(result, {})
    if name not in drawn:
        sheet = FIGURES[name].draw(result)
        content = bytes(png_encode(pixels(sheet, PRINT_DPI), level=3, filter=PNG.FILTER.UP))
        dpi = 72 * sheet.scale(PRINT_DPI)
        drawn[name] = Png(_with_resolution(content, dpi), sheet.width / 72, sheet.height / 72)
    return drawn[name]


def _with_resolution(content: bytes, dpi: float) -> bytes:
    """Add the chunk that gives a PNG file its size on paper, which the encoder leaves out."""
    chunk = b"pHYs" + struct.pack(">IIB", *[round(dpi / 0.0254)] * 2, 1)
    header = 33
    packed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return content[:header] + packed + content[header:]


def write(result: Result, path: Path, name: str) -> None:
    """Write a figure in the format that the path's suffix names."""
    if path.suffix == ".png":
        path.write_bytes(png(result, name).content)
    else:
        from zclust.figures.vector import save_vector

        save_vector(FIGURES[name].draw(result), path)
