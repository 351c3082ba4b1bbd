"""The table of figures, and their files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from zclust.figures import maps, responses, time_courses
from zclust.figures.criterion_curve import criterion_curve
from zclust.figures.mean_functions import mean_function_grid
from zclust.figures.overview import overview, overview_caption
from zclust.figures.page import Page
from zclust.figures.painting import pixels, resolution
from zclust.figures.per_result import per_result
from zclust.figures.png import png_of
from zclust.figures.positions import has_map
from zclust.figures.raster import raster_plot
from zclust.figures.response_map import MOST_KINDS, has_response_map, response_map
from zclust.figures.style import SIGNIFICANT
from zclust.result import Result

FIGURE_FORMATS = ("png", "svg", "pdf")
PRINT_DPI = 300


@dataclass(frozen=True)
class FigureKind:
    """A figure: how to draw it, what to say of it, and for which results there is one."""

    draw: Callable[[Result], Page]
    title: str
    caption: str | Callable[[Result], str]
    applies: Callable[[Result], bool] = lambda _: True


def _has_pixels(result: Result) -> bool:
    return result.has_pixels


def _has_trials(result: Result) -> bool:
    return bool(result.events and result.n_clusters)


def _criterion_caption(result: Result) -> str:
    if result.count_curve.lower_is_better:
        return (
            "Lower is better. The orange dot and the dashed line mark the criterion's choice, and "
            "any inset enlarges the models around it."
        )
    return (
        "The mean reproducibility of what is labelled, for fewer and for more clusters. "
        "It does not choose the number. Clusters under the dashed line count as unstable."
    )


FIGURES = {
    "overview": FigureKind(
        overview, "Overview", overview_caption, lambda result: result.n_clusters > 0
    ),
    "stimulus": FigureKind(
        responses.stimulus_correlations,
        "Stimulus and behaviour",
        "Pearson's correlation of each cluster's mean trace with each column of the table: the bar "
        "at the best lag, and the dot without lag. A positive lag means that the cluster follows. "
        f"Bars are grey unless p is under {SIGNIFICANT}, corrected for the number of clusters.",
        lambda result: bool(result.fit.protocol.columns and result.n_clusters),
    ),
    "response_map": FigureKind(
        response_map,
        "Response map",
        "Each cell or, without cells, each cluster, coloured by the peak of its mean response to "
        f"each kind of event (up to {MOST_KINDS} kinds). Blue is a fall. Grey has no ΔF/F. Noise "
        "has a peak too, so read the reliability in the tables.",
        has_response_map,
    ),
    "event_averages": FigureKind(
        responses.event_averages,
        "Event-triggered averages",
        "Each cluster's unsmoothed mean trace, aligned on the onsets of each kind of event. All "
        "panels have the same scale, so the sizes of responses can be compared.",
        _has_trials,
    ),
    "full_rate_event_averages": FigureKind(
        responses.response_shapes,
        "Shapes of the responses",
        "The same with a scale for each panel.",
        lambda result: _has_trials(result) and result.full_rate is not None,
    ),
    "raster": FigureKind(
        raster_plot,
        "Raster",
        "A row for each cell's unsmoothed trace or, without cells, for the fits of evenly sampled "
        "pixels. Each row is scaled by itself. Any events are marked above, and gaps are pink. "
        "Similar clusters, and similar cells within one, are neighbours.",
        lambda result: bool(result.n_clusters or result.n_cells),
    ),
    "clusters": FigureKind(
        maps.cluster_map,
        "Clusters",
        "Each cluster has its colour, over the mean image if there is one. Cells in no cluster are "
        "grey. Any numbers stand on or over a cluster's largest piece, where there is room.",
        has_map,
    ),
    "criterion": FigureKind(
        criterion_curve,
        "Number of clusters",
        _criterion_caption,
    ),
    "mean_functions": FigureKind(
        lambda result: mean_function_grid(result)[0],
        "Mean functions",
        "Each cluster's mean function (black), over its unsmoothed mean trace (grey) and the fits "
        "of some of its members, drawn at random (colour). Each panel has its "
        "own vertical scale. Where grey leaves black, the fit has smoothed activity away.",
    ),
    "mean": FigureKind(
        maps.mean_map,
        "Mean image",
        "The mean over time, in colour inside the mask. The scale spans 99% of those pixels.",
        _has_pixels,
    ),
    "sd": FigureKind(
        maps.sd_map,
        "Standard deviation image",
        "The standard deviation over time, inside the mask. The scale spans 99% of those pixels.",
        _has_pixels,
    ),
    "confidence": FigureKind(
        maps.confidence_map,
        "Confidence",
        "The posterior probability of each pixel's label, times the reproducibility of its "
        "cluster. It does not say that the cluster would recur in another recording.",
        _has_pixels,
    ),
    "r_squared": FigureKind(
        maps.r_squared_map,
        "Fit",
        "The share of each pixel's variance that its fitted curve explains. Noise lowers it, and "
        "so does activity that is too fast for the basis.",
        _has_pixels,
    ),
    "background": FigureKind(
        time_courses.shared_signal,
        "Shared signal",
        "The mean of all that was analysed. It holds neuropil and scattered light, and any "
        "response of the whole tissue. The clusters' traces include their part of it.",
    ),
    "quality": FigureKind(
        time_courses.movie_quality,
        "Quality of the movie",
        "The mean brightness of the frames as recorded, and their motion before any correction. "
        "Dots are a sample of the frames. Any bad frames and steps are marked above.",
        lambda result: result.fit.recording.quality is not None,
    ),
    "nuisances": FigureKind(
        time_courses.nuisance_traces,
        "Artefacts",
        "The time course of each artefact that was found: motion in pixels, noise along lines in "
        "the movie's units, and the others in standard deviations. Compare them with the traces.",
        lambda result: bool(result.nuisances),
    ),
    "shifts": FigureKind(
        time_courses.motion_shifts,
        "Motion",
        "The shift applied to each binned frame, in pixels of the original movie.",
        lambda result: result.fit.recording.shifts is not None,
    ),
}


@dataclass(frozen=True)
class Png:
    """A figure as a PNG file, and its width in points."""

    content: bytes
    width: float


def _painted(name: str, result: Result) -> Png:
    page = FIGURES[name].draw(result)
    return Png(png_of(pixels(page, PRINT_DPI), resolution(page, PRINT_DPI)), page.width)


# The report and the figure files share each drawing.
_PNGS = {name: per_result(partial(_painted, name)) for name in FIGURES}


def png(result: Result, name: str) -> Png:
    """Return a figure at the resolution for print."""
    return _PNGS[name](result)


def write(result: Result, path: Path, name: str) -> None:
    """Write a figure in the format that the path's suffix names."""
    if path.suffix == ".png":
        path.write_bytes(png(result, name).content)
    else:
        from zclust.figures.matplotlib_figure import save_vector

        save_vector(FIGURES[name].draw(result), path)
