"""The analysis of one movie, as stages that are recomputed only when their settings change."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice, SettingsError
from zclust.functional.basis import Projection, design_matrix
from zclust.imaging.frames import Frames
from zclust.imaging.grid import Grid, frame_times
from zclust.imaging.mask import mask_on_grid
from zclust.imaging.movie import Movie
from zclust.imaging.spans import span_length
from zclust.imaging.summary import PixelSummary, summarise
from zclust.imaging.traces import Traces
from zclust.mixture import Mixture
from zclust.pipeline.averaging import unbinned_levels
from zclust.pipeline.checks import check_frames, check_memory
from zclust.pipeline.clustering import measure_stability
from zclust.pipeline.curves import fit_curves
from zclust.pipeline.evidence import acts_together, field_of, unused_settings
from zclust.pipeline.labelling import by_evidence, by_sweep
from zclust.pipeline.notices import movie_notices, structure_notices
from zclust.pipeline.preparation import Cleaning, Preparation, Prepared
from zclust.pipeline.provenance import source_of, versions
from zclust.pipeline.selection import choose_pixels, given_mask
from zclust.pipeline.stimulus import NO_STIMULUS, applied
from zclust.progress import Progress, silent
from zclust.responses.stimulus import Stimulus, load_stimulus
from zclust.result import Fit, Result
from zclust.result.partitions import partition_digest
from zclust.settings import Settings
from zclust.settings.frame_numbers import parse_frames

PASS_VALUES = 2**24  # the most coefficients that are worth keeping for unmasked pixels too


class Pipeline:
    """Analyses one opened movie. Only ``pixel_trace`` may run beside another method."""

    def __init__(self, movie: Movie, client: Any = None) -> None:
        self.movie = movie
        self._client = client
        self._preparation: Preparation | None = None
        self._frames: tuple[Cleaning, Frames] | None = None
        self._summary: tuple[object, object, PixelSummary] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop what was kept of the movie."""
        if self._preparation is not None:
            self._preparation.close()
        self._preparation = self._frames = self._summary = None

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
        stimulus = self._stimulus(settings)
        rank = 0 if settings.n_basis == "auto" else settings.n_basis
        check_memory(grid, settings, 0 if given is None else int(given.sum()), rank)
        source = source_of(self.movie)

        summary = self._summarised(settings, progress, with_coefficients=True)
        chosen = choose_pixels(summary, settings, given)
        check_memory(grid, settings, int(chosen.mask.sum()), rank)
        prepared = self._prepared(grid, settings, progress)
        frames, grid = prepared.frames, prepared.frames.grid
        check_frames(grid, settings)
        unbinned, unit = frame_times(self.movie)
        times = grid.bin_frames(unbinned)
        curves = fit_curves(frames, summary, chosen.mask, times, settings, progress)
        notices = [*self.movie.notices, *prepared.notices]
        notices += [*movie_notices(summary, chosen, curves, settings), *unused_settings(settings)]

        field = partial(field_of, curves, summary, times, settings, progress)
        if settings.by_evidence:
            found = by_evidence(curves, field(), summary, settings, progress)
        else:
            together = curves.shared or acts_together(field())
            found = by_sweep(curves, together, settings, progress, self._client, on_fit)
        notices += structure_notices(curves, settings, together=found.together)
        signal = curves.signal
        shown = {name: summary.images[name] for name in ("mean", "sd")}
        shown.setdefault(settings.mask_by, summary.image(settings.mask_by))
        fit = Fit(
            source=source,
            versions=versions(),
            grid=grid,
            times=times,
            time_unit=unit,
            frame_times=unbinned,
            recorded_frames=self.movie.recorded_frames,
            images=shown,
            mask=chosen.mask,
            threshold=chosen.threshold,
            left_out=chosen.left_out,
            n_basis=curves.n_basis,
            basis=curves.projection.orthonormal,
            r_squared=curves.r_squared,
            baseline=signal.baseline,
            scale=signal.scale,
            fading=signal.fading,
            bleaching=signal.bleaching,
            shifts=None if frames.shifts is None else frames.shifts * grid.bin,
            quality=prepared.quality,
            notices=(*notices, *found.notices),
            **found.fields,
        )
        if fit.recorded is not None:
            levels = unbinned_levels(frames, prepared.quality.steps)
            fit = replace(fit, recorded=replace(fit.recorded, levels=levels))
        fit = applied(fit, stimulus)
        result = _viewed(fit, settings.updated(**self._reading(settings)), found.together)
        if settings.stability and found.together and not settings.by_evidence:
            stability = measure_stability(result, curves, result.settings, progress, self._client)
            result = Result(replace(result.fit, stability=stability), result.settings)
        return result

    def pixel_trace(
        self, result: Result, index: tuple[int, ...], progress: Progress = silent
    ) -> NDArray[np.float64]:
        """Return a binned pixel's unsmoothed signal; its plain intensity outside the mask."""
        fit, cleaning, kept = result.fit, _cleaning(result.settings), self._frames
        pixel = np.ravel_multi_index(index, fit.grid.shape)
        with ExitStack() as stack:
            if kept is not None and kept[0] == cleaning and kept[1].grid == fit.grid:
                frames = kept[1]
            else:
                again = Preparation(self.movie, replace(fit.grid, excluded=()))
                frames = stack.enter_context(closing(again)).run(cleaning, progress).frames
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

    def _prepared(self, grid: Grid, settings: Settings, progress: Progress) -> Prepared:
        if self._preparation is None or self._preparation.grid != grid:
            self.close()
            self._preparation = Preparation(self.movie, grid, self._client)
        cleaning = _cleaning(settings)
        prepared = self._preparation.run(cleaning, progress)
        self._frames = cleaning, prepared.frames
        return prepared

    def _summarised(
        self, settings: Settings, progress: Progress, *, with_coefficients: bool
    ) -> PixelSummary:
        grid = Grid.of(self.movie, settings.bin, settings.time_bin)
        check_frames(grid)
        check_memory(grid, settings)
        key = frames = self._prepared(grid, settings, progress).frames
        grid = frames.grid
        fitted = _fitted_in_pass(grid, settings)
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
        summary = summarise(frames, basis, progress)
        self._summary = key, fitted, summary
        return summary

    def _stimulus(self, settings: Settings) -> Stimulus:
        if settings.stimulus is None:
            return NO_STIMULUS
        movie = self.movie
        return load_stimulus(
            settings.stimulus, *frame_times(movie), movie.first_frame, movie.recorded_frames
        )


def _cleaning(settings: Settings) -> Cleaning:
    by_hand = parse_frames(settings.exclude_frames or "")
    return Cleaning(
        settings.bad_frames, by_hand, settings.level_correction, settings.motion_correction
    )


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
    if settings.pick is not None and not settings.by_evidence and not low <= settings.pick <= high:
        raise SettingsError(
            f"pick is {settings.pick}, but only {low} to {high} components are to be fitted. "
            "Change --pick or --clusters."
        )


def _viewed(fit: Fit, settings: Settings, together: bool) -> Result:
    """Apply the user's choice of a count and edits where they fit, and say where they do not."""
    if not together and (settings.by_evidence or settings.clusters[0] == 1):
        # There is nothing to choose among, and the warnings say why.
        return Result(fit, settings.updated(n_clusters=None, pick=None, edits=()))
    lost, most = [], len(fit.levels.parents)
    if settings.pick and settings.pick not in (fit.components or range(most + 1)):
        lost.append(f"the choice of {settings.pick} components")
        settings = settings.updated(pick=None)
    if (settings.n_clusters or 0) > most:
        message = f"{settings.n_clusters} clusters were asked for, but only {most} can be formed."
        fit = replace(fit, notices=(*fit.notices, Notice("fewer_clusters", message)))
        settings = settings.updated(n_clusters=most)
    if settings.edits:
        partitions = {
            partition_digest(labels) for labels in (fit.levels.leaves, *fit.components.values())
        }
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
