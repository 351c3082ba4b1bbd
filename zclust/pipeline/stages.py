"""The analysis of one movie, as stages that are recomputed only when their settings change."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice, SettingsError
from zclust.functional.basis import design_matrix
from zclust.imaging.defects.survey import survey
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid, frame_times
from zclust.imaging.mask import mask_on_grid
from zclust.imaging.movie import Movie
from zclust.imaging.summary import PixelSummary, summarise
from zclust.imaging.traces import Traces
from zclust.mixture import Mixture
from zclust.mixture.threads import serial_blas
from zclust.pipeline.averaging import unbinned_levels
from zclust.pipeline.cache import StageCache
from zclust.pipeline.checks import check_chunks, check_frames, check_memory
from zclust.pipeline.clustering import features_of, measure_stability, refit
from zclust.pipeline.curves import basis_size, fit_curves, read_pixels
from zclust.pipeline.evidence import unused_settings
from zclust.pipeline.labelling import by_evidence, by_sweep
from zclust.pipeline.notices import movie_notices, structure_notices
from zclust.pipeline.preparation import Prepared, excluded_by_hand, prepare
from zclust.pipeline.provenance import source_of, versions
from zclust.pipeline.selection import choose_pixels, given_mask
from zclust.pipeline.stimulus import NO_STIMULUS, applied
from zclust.progress import Progress, silent
from zclust.responses.stimulus import Stimulus, load_stimulus
from zclust.result import Fit, Result
from zclust.result.partitions import partition_digest
from zclust.settings import Settings
from zclust.wording import counted


class Pipeline:
    """Analyses one opened movie. Only ``pixel_trace`` may run beside another method."""

    def __init__(self, movie: Movie, client: Any = None) -> None:
        self.movie = movie
        self._client = client
        self._cached = StageCache()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop what was kept of the movie."""
        self._cached.clear()

    def prepared(self, settings: Settings, progress: Progress = silent) -> Prepared:
        """Return the binned frames, without the defects that the settings say to remove."""
        grid = Grid.of(self.movie, settings.bin, settings.time_bin)
        check_frames(grid)
        check_memory(grid, settings)
        if self._client is None:  # a cluster spreads the chunks, and spills them to disk
            check_chunks(self.movie)
        return self._prepared(self._cached, grid, settings, progress)

    def summary(self, settings: Settings, progress: Progress = silent) -> PixelSummary:
        """Return the summary images of the prepared frames."""
        return self._cached(summarise, self.prepared(settings, progress).frames, progress=progress)

    @serial_blas()  # faster on these small products, and rounds alike on any number of cores
    def run(
        self,
        settings: Settings,
        *,
        mask: NDArray[np.bool_] | None = None,
        progress: Progress = silent,
        on_fit: Callable[[Mixture], None] | None = None,
    ) -> Result:
        """Cluster the movie. A ``mask`` replaces both the threshold and ``settings.mask``."""
        cached, grid = self._cached, Grid.of(self.movie, settings.bin, settings.time_bin)
        _check_settings(grid, settings)
        given = given_mask(settings, grid) if mask is None else mask_on_grid(mask, grid)
        stimulus = self._stimulus(settings)
        rank = 0 if settings.n_basis == "auto" else settings.n_basis
        check_memory(grid, settings, 0 if given is None else int(given.sum()), rank)
        source = source_of(self.movie)

        prepared = self.prepared(settings, progress)
        frames, grid = prepared.frames, prepared.frames.grid
        summary = self.summary(settings, progress)
        chosen = choose_pixels(summary, settings, given)
        n_pixels = int(chosen.mask.sum())
        check_memory(grid, settings, n_pixels, rank)
        check_frames(grid, settings)
        unbinned, unit = frame_times(self.movie)
        times = grid.bin_frames(unbinned)
        pixels = cached(read_pixels, frames, summary, chosen.mask, times, progress=progress)
        n_basis = cached(basis_size, pixels, settings, progress=progress)
        check_memory(grid, settings, n_pixels, n_basis)
        curves = cached(fit_curves, pixels, n_basis, settings, progress=progress)
        if settings.by_evidence:
            found = by_evidence(cached, curves, settings, progress)
        else:
            found = by_sweep(cached, curves, settings, progress, on_fit)

        notices = (
            *self.movie.notices,
            *prepared.notices,
            *movie_notices(summary, chosen, curves, settings),
            *unused_settings(settings),
            *structure_notices(curves, settings, together=found.together),
            *found.notices,
        )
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
            coefficients=curves.coefficients,
            r_squared=curves.r_squared,
            baseline=curves.signal.baseline,
            scale=curves.signal.scale,
            fading=curves.signal.fading,
            bleaching=curves.signal.bleaching,
            shifts=None if (shifts := frames.correction.shifts) is None else shifts * grid.bin,
            quality=prepared.quality,
            notices=notices,
            **found.fields,
        )
        if fit.recorded is not None:
            levels = unbinned_levels(frames, prepared.quality.steps)
            fit = replace(fit, recorded=replace(fit.recorded, levels=levels))
        fit = applied(fit, stimulus)
        result = _viewed(fit, settings.updated(**self._reading(settings)), found.together)
        if settings.stability and found.together and not settings.by_evidence:
            features = cached(features_of, curves, settings, progress=progress)
            fits = cached(refit, curves, features, settings, progress=progress)
            stability = measure_stability(result, curves, fits)
            result = Result(replace(result.fit, stability=stability), result.settings)
        return result

    def pixel_trace(
        self, result: Result, index: tuple[int, ...], progress: Progress = silent
    ) -> NDArray[np.float64]:
        """Return a binned pixel's unsmoothed signal; its plain intensity outside the mask."""
        fit, grid = result.fit, replace(result.fit.grid, excluded=())
        frames = self._prepared(self._cached.copy(), grid, result.settings, progress).frames
        pixel = np.ravel_multi_index(index, grid.shape)
        traces = Traces(frames, np.array([pixel]), np.zeros(1, np.float32))
        trace = traces.take(np.array([0]), progress).astype(np.float64).ravel()
        if not fit.mask[index]:
            return trace
        row = np.count_nonzero(fit.mask.ravel()[:pixel])
        trace -= fit.baseline[row] + fit.fading[row] * fit.bleaching
        return np.asarray(trace / fit.scale[row])

    def _prepared(
        self, cached: StageCache, grid: Grid, settings: Settings, progress: Progress
    ) -> Prepared:
        by_hand = excluded_by_hand(self.movie, grid, settings)
        frames = cached(BinnedMovie.of, self.movie, grid, self._client)
        surveyed = cached(survey, frames, progress=progress)
        return cached(prepare, frames, surveyed, by_hand, settings, progress=progress)

    def _reading(self, settings: Settings) -> dict[str, Any]:
        """Return the options that the movie was opened with, for the result to repeat."""
        return {
            name: value
            for name, value in self.movie.reading
            if value is not None and value is not False and name not in settings.reading()
        }

    def _stimulus(self, settings: Settings) -> Stimulus:
        if settings.stimulus is None:
            return NO_STIMULUS
        movie = self.movie
        return load_stimulus(
            settings.stimulus, *frame_times(movie), movie.first_frame, movie.recorded_frames
        )


def _check_settings(grid: Grid, settings: Settings) -> None:
    check_frames(grid, settings)
    if settings.n_basis != "auto":
        design_matrix(settings.basis, settings.n_basis, [0, 1])
    low, high = settings.sweep_range
    if settings.pick is not None and not settings.by_evidence and not low <= settings.pick <= high:
        raise SettingsError(
            f"pick is {settings.pick}, but the numbers of components to fit are {low} to {high}. "
            "Change --pick or --clusters."
        )


def _viewed(fit: Fit, settings: Settings, together: bool) -> Result:
    """Apply the user's choice of a count and edits where they fit, and say where they do not."""
    if not together and (settings.by_evidence or settings.sweep_range[0] == 1):
        # There is nothing to choose among, and the warnings say why.
        return Result(fit, settings.updated(n_clusters=None, pick=None, edits=()))
    lost, most = [], len(fit.levels.parents)
    if settings.pick and settings.pick not in (fit.components or range(most + 1)):
        lost.append(f"the choice of {counted(settings.pick, 'component')}")
        settings = settings.updated(pick=None)
    if (settings.n_clusters or 0) > most:
        message = f"Only {counted(most, 'cluster')} can be formed, not {settings.n_clusters}."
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
