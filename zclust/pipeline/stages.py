"""The analysis of one movie, as stages that are recomputed only when their settings change."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import SettingsError
from zclust.functional.basis import design_matrix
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
from zclust.pipeline.curves import read_pixels
from zclust.pipeline.evidence import by_evidence
from zclust.pipeline.finish import finish
from zclust.pipeline.found import Method
from zclust.pipeline.mean_traces import average_clusters, kept_mixtures
from zclust.pipeline.notices import movie_notices, structure_notices
from zclust.pipeline.preparation import Prepared, prepare_movie, preview_movie
from zclust.pipeline.provenance import source_of, versions
from zclust.pipeline.selection import choose_pixels, given_mask
from zclust.pipeline.sweep import by_sweep
from zclust.pipeline.unused import unused_settings
from zclust.progress import Progress, silent
from zclust.result import Fit, Pixels, Recording, Result
from zclust.result.stimulus import read_stimulus, with_protocol
from zclust.settings import Settings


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
        return prepare_movie(self._cached, self.movie, self._client, settings, progress)

    def preview(self, settings: Settings, progress: Progress = silent) -> PixelSummary | None:
        """Estimate the summary images from a sample of frames; None if that would save no time."""
        check_frames(Grid.of(self.movie, settings.bin, settings.time_bin))
        return preview_movie(self.movie, self._client, settings, progress)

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
        unbinned, unit = frame_times(self.movie)
        whole = Recording(grid, unbinned, unit, unbinned, self.movie.recorded_frames)
        stimulus = read_stimulus(settings.stimulus, whole)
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
        times = grid.bin_frames(unbinned)
        pixels = cached(read_pixels, frames, summary, chosen.mask, times, progress=progress)
        notices = [*self.movie.notices, *prepared.notices]
        notices += movie_notices(cached, pixels, chosen, settings, progress)

        found = _method(settings, on_fit)(cached, pixels, settings, progress)
        clustering, signal = found.clustering, found.signal
        kept = kept_mixtures(pixels, clustering, settings)
        averages = cached(
            average_clusters, pixels, signal, clustering, kept, found.cells, progress=progress
        )
        notices += unused_settings(settings)
        if not any(notice.code == "alternating_frames" for notice in notices):  # which explains it
            notices += structure_notices(pixels, settings, together=found.together)

        shown = {name: summary.images[name] for name in ("mean", "sd")}
        shown.setdefault(settings.mask_by, summary.image(settings.mask_by))
        scaling = signal.baseline, signal.scale, signal.fading, signal.bleaching
        shifts = None if frames.correction.shifts is None else frames.correction.shifts * grid.bin
        fit = Fit(
            source,
            versions(),
            (*notices, *found.notices),
            replace(whole, grid=grid, times=times, shifts=shifts, quality=prepared.quality),
            Pixels(chosen.mask, shown, chosen.threshold, chosen.left_out, *scaling),
            found.curves,
            clustering,
            averages.traces,
            replace(averages.recorded, levels=unbinned_levels(frames, prepared.quality.steps)),
            averages.rois,
        )
        settings = settings.updated(**self._reading(settings))
        return finish(with_protocol(fit, stimulus), settings, found.reruns, together=found.together)

    def pixel_trace(
        self, result: Result, index: tuple[int, ...], progress: Progress = silent
    ) -> NDArray[np.float64]:
        """Return a binned pixel's unsmoothed signal; its plain intensity outside the mask."""
        fit, cached = result.fit, self._cached.copy()
        frames = prepare_movie(cached, self.movie, self._client, result.settings, progress).frames
        pixel = np.ravel_multi_index(index, fit.grid.shape)
        traces = Traces(frames, np.array([pixel]), np.zeros(1, np.float32))
        trace = traces.take(np.array([0]), progress).astype(np.float64).ravel()
        if not fit.mask[index]:
            return trace
        row = np.count_nonzero(fit.mask.ravel()[:pixel])
        trace -= fit.pixels.baseline[row] + fit.pixels.fading[row] * fit.pixels.bleaching
        return np.asarray(trace / fit.pixels.scale[row])

    def _reading(self, settings: Settings) -> dict[str, Any]:
        """Return the options that the movie was opened with, for the result to repeat."""
        return {
            name: value
            for name, value in self.movie.reading
            if value is not None and value is not False and name not in settings.reading()
        }


def _method(settings: Settings, on_fit: Callable[[Mixture], None] | None) -> Method:
    return by_evidence if settings.by_evidence else partial(by_sweep, on_fit=on_fit)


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
