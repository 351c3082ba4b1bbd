"""The analysis of one movie, as stages that are recomputed only when their settings change."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice, SettingsError
from zclust.functional.basis import Projection, design_matrix
from zclust.imaging.frames import Frames
from zclust.imaging.grid import Grid, frame_times
from zclust.imaging.mask import mask_on_grid
from zclust.imaging.motion import estimate_shifts
from zclust.imaging.movie import Movie
from zclust.imaging.spans import span_length
from zclust.imaging.summary import PixelSummary, summarise
from zclust.imaging.traces import Traces
from zclust.io.stimulus import read_stimulus
from zclust.mixture import Mixture
from zclust.pipeline.checks import check_frames, check_memory
from zclust.pipeline.clustering import cluster, measure_stability
from zclust.pipeline.curves import component_traces, fit_curves
from zclust.pipeline.notices import movie_notices
from zclust.pipeline.provenance import source_of, versions
from zclust.pipeline.selection import choose_pixels, given_mask
from zclust.progress import Progress, silent
from zclust.result import Fit, Result
from zclust.result.view import partition_digest
from zclust.settings import Settings

PASS_VALUES = 2**24  # the most coefficients that are worth keeping for unmasked pixels too


class Pipeline:
    """Analyses one opened movie. Only ``pixel_trace`` may run beside another method."""

    def __init__(self, movie: Movie, client: Any = None) -> None:
        self.movie = movie
        self._client = client
        self._frames: Frames | None = None
        self._shifts: NDArray[np.float64] | None = None
        self._summary: tuple[object, object, PixelSummary] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop what was kept of the movie."""
        if self._frames is not None:
            self._frames.close()
        self._frames = self._shifts = self._summary = None

    def summary(self, settings: Settings, progress: Progress = silent) -> PixelSummary:
        """Return the summary images, reading the movie only if the binning or motion changed."""
        return self._summarised(settings, progress, with_coefficients=False)

    def run(
        self,
        settings: Settings,
        *,
        mask: NDArray[np.bool_] | None = None,
        progress: Progress = silent,
        on_fit: Callable[[Mixture], None] | None = None,
    ) -> Result:
        """Cluster the movie. A ``mask`` replaces both the threshold and ``settings.mask``."""
        grid = Grid.of(self.movie, settings.bin, settings.time_bin)
        _check_settings(grid, settings)
        given = given_mask(settings, grid) if mask is None else mask_on_grid(mask, grid)
        stimulus = self._stimulus(settings, grid)
        rank = 0 if settings.n_basis == "auto" else settings.n_basis
        check_memory(grid, settings, 0 if given is None else int(given.sum()), rank)
        source = source_of(self.movie)

        summary = self._summarised(settings, progress, with_coefficients=True)
        chosen = choose_pixels(summary, settings, given)
        check_memory(grid, settings, int(chosen.mask.sum()), rank)
        frames = self._prepared(grid, settings, progress)
        times, unit = frame_times(self.movie)
        times = grid.bin_frames(times)
        curves = fit_curves(frames, summary, chosen.mask, times, settings, progress)
        notices = [*self.movie.notices, *movie_notices(summary, chosen, curves, settings)]

        fitting = settings
        if not curves.active and settings.clusters[0] == 1:
            fitting = settings.updated(clusters=1, criterion="bic", pick=None)
        basis, signal = curves.projection.orthonormal, curves.signal
        coefficients = signal.with_level(curves.centred, basis)
        found = cluster(curves, coefficients, fitting, progress, self._client, on_fit)
        components = found.sweep.allocate_all(found.points, progress)
        plain = found.points is coefficients
        fit = Fit(
            source=source,
            versions=versions(),
            grid=grid,
            times=times,
            time_unit=unit,
            images={name: summary.images[name] for name in ("mean", "sd", settings.mask_by)},
            mask=chosen.mask,
            threshold=chosen.threshold,
            left_out=chosen.left_out,
            n_basis=curves.n_basis,
            basis=basis,
            log_jacobian=curves.projection.log_jacobian if plain else 0.0,
            coefficients=coefficients,
            features=None if plain else found.points,
            r_squared=curves.r_squared,
            baseline=signal.baseline,
            scale=signal.scale,
            fading=signal.fading,
            bleaching=signal.bleaching,
            sweep=found.sweep,
            selection=found.selection,
            components=components,
            component_traces=component_traces(curves, components, progress),
            shifts=None if frames.shifts is None else frames.shifts * grid.bin,
            stimulus=stimulus,
            stability=None,
            notices=(*notices, *found.sweep.notices, *found.selection.notices),
        )
        result = _viewed(fit, settings.updated(**self._reading(settings)))
        if settings.stability and fitting is settings:
            stability = measure_stability(result, curves, result.settings, progress, self._client)
            result = Result(replace(result.fit, stability=stability), result.settings)
        return result

    def pixel_trace(
        self, result: Result, index: tuple[int, ...], progress: Progress = silent
    ) -> NDArray[np.float64]:
        """Return a binned pixel's unsmoothed signal; its plain intensity outside the mask."""
        fit, frames = result.fit, self._frames
        if frames is None or frames.grid != fit.grid:
            frames = replace(Frames.of(self.movie, fit.grid), store=None)
        frames = replace(frames, shifts=None if fit.shifts is None else fit.shifts / fit.grid.bin)
        pixel = np.ravel_multi_index(index, fit.grid.shape)
        traces = Traces(frames, np.array([pixel]), np.zeros(1, np.float32), None)
        trace = traces.take(np.array([0]), progress).astype(np.float64).ravel()
        if not fit.mask[index]:
            return trace
        row = np.count_nonzero(fit.mask.ravel()[:pixel])
        trace -= fit.baseline[row] + fit.fading[row] * fit.bleaching
        return np.asarray(trace / fit.scale[row])

    def _reading(self, settings: Settings) -> dict[str, Any]:
        """Return the options that the movie was opened with, for the result to repeat."""
        return {
            name: value
            for name, value in self.movie.reading
            if value is not None and value is not False and name not in settings.reading()
        }

    def _prepared(self, grid: Grid, settings: Settings, progress: Progress) -> Frames:
        if self._frames is None or self._frames.grid != grid:
            self.close()
            self._frames = Frames.of(self.movie, grid, self._client)
        if not settings.motion_correction:
            return self._frames
        if self._shifts is None:
            self._shifts = estimate_shifts(self._frames, progress)
        return replace(self._frames, shifts=self._shifts)

    def _summarised(
        self, settings: Settings, progress: Progress, *, with_coefficients: bool
    ) -> PixelSummary:
        grid = Grid.of(self.movie, settings.bin, settings.time_bin)
        check_frames(grid)
        check_memory(grid, settings)
        key, fitted = (grid, settings.motion_correction), _fitted_in_pass(grid, settings)
        if self._summary is not None and self._summary[0] == key:
            _, has, summary = self._summary
            if has == fitted or not with_coefficients:
                return summary
            if fitted is None:
                return replace(summary, coefficients=None)
        basis = None
        if fitted is not None:
            times = grid.bin_frames(frame_times(self.movie)[0])
            basis = Projection.of(design_matrix(*fitted, times)).orthonormal
        summary = summarise(self._prepared(grid, settings, progress), basis, progress)
        self._summary = key, fitted, summary
        return summary

    def _stimulus(self, settings: Settings, grid: Grid) -> dict[str, NDArray[np.float64]]:
        if settings.stimulus is None:
            return {}
        columns = read_stimulus(
            settings.stimulus,
            *frame_times(self.movie),
            self.movie.first_frame,
            self.movie.recorded_frames,
        )
        return {name: grid.bin_frames(column) for name, column in columns.items()}


def _fitted_in_pass(grid: Grid, settings: Settings) -> tuple[str, int] | None:
    """Return the basis to fit to every pixel in the first pass, unless that waits for the mask."""
    count = settings.n_basis
    if count == "auto" or settings.bleach_correction or not 4 <= count <= grid.n_frames:
        return None
    small = count <= 2 * span_length(grid) and count * math.prod(grid.shape) <= PASS_VALUES
    return (settings.basis, count) if small else None


def _check_settings(grid: Grid, settings: Settings) -> None:
    check_frames(grid, settings)
    if settings.n_basis != "auto":
        design_matrix(settings.basis, settings.n_basis, [0, 1])
    low, high = settings.clusters
    if settings.pick is not None and not low <= settings.pick <= high:
        raise SettingsError(
            f"pick is {settings.pick}, but only {low} to {high} components are to be fitted. "
            "Change --pick or --clusters."
        )


def _viewed(fit: Fit, settings: Settings) -> Result:
    """Apply the user's choice of g and edits where they still fit, and say where they do not."""
    lost = []
    if settings.pick is not None and settings.pick not in fit.components:
        lost.append(f"the choice of {settings.pick} components")
        settings = settings.updated(pick=None)
    if settings.edits:
        partitions = {partition_digest(labels) for labels in fit.components.values()}
        edits = tuple(edit for edit in settings.edits if edit.partition in partitions)
        if edits != settings.edits:
            lost.append("the merging, naming or isolating of clusters")
            settings = settings.updated(edits=edits)
    if lost:
        message = (
            f"This fit differs from the one that the settings were saved with, so "
            f"{' and '.join(lost)} could not be applied. Make them again on this result."
        )
        fit = replace(fit, notices=(*fit.notices, Notice("edits_not_applied", message)))
    return Result(fit, settings)
