"""The analysis of one movie, as stages that are recomputed only when their settings change."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.imaging.grid import Grid, frame_times
from zclust.imaging.mask import mask_on_grid
from zclust.imaging.movie import Movie
from zclust.imaging.signal import Signal
from zclust.imaging.summary import PixelSummary, summarise
from zclust.imaging.traces import Traces
from zclust.mixture import Mixture
from zclust.mixture.threads import serial_blas
from zclust.pipeline.averaging import unbinned_levels
from zclust.pipeline.cache import StageCache
from zclust.pipeline.cell_edits import apply_edits
from zclust.pipeline.cell_result import Context, cell_result
from zclust.pipeline.checks import check_chunks, check_frames, check_memory, check_settings
from zclust.pipeline.curves import MaskedPixels, read_pixels
from zclust.pipeline.evidence import by_evidence, outline_cells
from zclust.pipeline.finish import finish
from zclust.pipeline.found import Method
from zclust.pipeline.mean_traces import average_clusters, kept_mixtures
from zclust.pipeline.notices import movie_notices, structure_notices
from zclust.pipeline.outlined import cells_in_movie, found_footprints, given_footprints
from zclust.pipeline.preparation import Prepared, prepare_movie, preview_movie
from zclust.pipeline.provenance import source_of, versions
from zclust.pipeline.response_types import by_types, check_saved_types, with_saved_types
from zclust.pipeline.selection import ChosenPixels, choose_pixels, given_mask
from zclust.pipeline.sweep import by_sweep
from zclust.pipeline.unused import unused_settings
from zclust.progress import Progress, silent
from zclust.result import Acquisition, Fit, Pixels, Result, Source
from zclust.result.footprints import Footprints
from zclust.result.stimulus import protocol_of, read_stimulus
from zclust.settings import Settings

_SCALING = "baseline", "scale", "fading", "bleaching"
_WHOLE_FRAME = {"mask_by": "mean", "threshold": "0%", "min_area": 1}  # the cells' surroundings too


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
        rois: Any = None,
        progress: Progress = silent,
        on_fit: Callable[[Mixture], None] | None = None,
    ) -> Result:
        """Cluster the movie.

        A ``mask`` replaces both the threshold and ``settings.mask``. ``rois`` replaces
        ``settings.rois``: a label image on the unbinned pixels, or anything else that
        :func:`read_outlines` takes.
        """
        cached, grid = self._cached, Grid.of(self.movie, settings.bin, settings.time_bin)
        check_settings(grid, settings)
        given = given_mask(settings, grid) if mask is None else mask_on_grid(mask, grid)
        if rois is not None and not isinstance(rois, Footprints):
            settings = settings.updated(rois=None)
        outlines, about_outlines = self._outlines(settings.rois if rois is None else rois, grid)
        outlined = outlines is not None and "given" in outlines.found_by
        unbinned, unit = frame_times(self.movie)
        whole = Acquisition(grid, unbinned, unit, unbinned, self.movie.recorded_frames)
        stimulus = read_stimulus(settings.stimulus, whole)
        check_saved_types(settings, stimulus.events, unit)
        rank = 0 if settings.n_basis == "auto" or outlined else settings.n_basis
        check_memory(grid, settings, 0 if given is None or outlined else int(given.sum()), rank)
        source = self.source

        prepared = self.prepared(settings, progress)
        frames, grid = prepared.frames, prepared.frames.grid
        summary = self.summary(settings, progress)
        chosen = choose_pixels(
            summary, settings.updated(**_WHOLE_FRAME) if outlined else settings, given
        )
        check_memory(grid, settings, 0 if outlined else int(chosen.mask.sum()), rank)
        check_frames(grid, settings)
        times = grid.bin_frames(unbinned)
        pixels = cached(read_pixels, frames, summary, chosen.mask, times, progress=progress)
        notices = (
            *self.movie.notices,
            *prepared.notices,
            *movie_notices(pixels, chosen, settings),
            *about_outlines,
            *stimulus.notices,
            *unused_settings(settings, outlined=outlined),
        )
        shifts = None if frames.correction.shifts is None else frames.correction.shifts * grid.bin
        recording = replace(whole, grid=grid, times=times, shifts=shifts, quality=prepared.quality)
        protocol = protocol_of(stimulus, grid)
        known = Context(source, notices, recording, _described(pixels, chosen, settings), protocol)
        settings = settings.updated(**self._reading(settings))
        if outlines is None and not settings.find_cells:
            return _pixel_result(cached, known, pixels, settings, progress, on_fit)
        return _cell_result(cached, known, pixels, outlines, settings, progress, on_fit)

    @property
    def source(self) -> Source:
        """The identity of the movie."""
        return source_of(self.movie)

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

    def _outlines(self, rois: Any, grid: Grid) -> tuple[Footprints | None, tuple[Notice, ...]]:
        if rois is None or isinstance(rois, Footprints):
            return rois, ()
        from zclust.readers.outlines import read_outlines

        outlines = read_outlines(rois, self.movie)
        footprints = given_footprints(outlines, grid)
        if not outlines.files:  # so that an export can repeat the run
            names = outlines.ids if all(map(str.isdecimal, outlines.ids)) else None
            numbers = np.array(names, np.int64) if names else np.arange(len(outlines.ids)) + 1
            footprints = replace(footprints, given_image=np.append(0, numbers)[outlines.labels])
        return footprints, outlines.notices

    def _reading(self, settings: Settings) -> dict[str, Any]:
        """Return the options that the movie was opened with, for the result to repeat."""
        return {
            name: value
            for name, value in self.movie.reading
            if value is not None and value is not False and name not in settings.reading()
        }


def _described(pixels: MaskedPixels, chosen: ChosenPixels, settings: Settings) -> Pixels:
    """Return the mask and the images, with the pixels' scaling before any fading is fitted."""
    summary, mean = pixels.summary, pixels.traces.mean
    shown = {name: summary.images[name] for name in ("mean", "sd")}
    shown.setdefault(settings.mask_by, summary.image(settings.mask_by))
    unfaded = np.zeros_like(mean), np.zeros(len(pixels.times))
    signal = Signal.of(settings, mean, summary.images["sd"][chosen.mask], *unfaded)
    scaling = (getattr(signal, name) for name in _SCALING)
    return Pixels(chosen.mask, shown, chosen.threshold, chosen.left_out, *scaling)


def _pixel_result(
    cached: StageCache,
    known: Context,
    pixels: MaskedPixels,
    settings: Settings,
    progress: Progress,
    on_fit: Callable[[Mixture], None] | None,
) -> Result:
    methods: dict[str, Method] = {
        "evidence": by_evidence,
        "sweep": partial(by_sweep, on_fit=on_fit),
        "types": partial(by_types, events=known.protocol.events),
    }
    found = methods[settings.method](cached, pixels, settings, progress)
    clustering, signal = found.clustering, found.signal
    kept = kept_mixtures(pixels, clustering, settings)
    traces, recorded = cached(average_clusters, pixels, signal, clustering, kept, progress=progress)
    notices = *_nothing_found(known, pixels, settings, together=found.together), *found.notices
    fit = Fit(
        known.source,
        versions(),
        (*known.notices, *notices),
        known.recording,
        replace(known.pixels, **{name: getattr(signal, name) for name in _SCALING}),
        found.curves,
        clustering,
        traces,
        replace(recorded, levels=_levels(known, pixels)),
        protocol=known.protocol,
    )
    if settings.types:
        return finish(with_saved_types(fit, settings), settings, None, together=found.together)
    return finish(fit, settings, found.reruns, together=found.together)


def _cell_result(
    cached: StageCache,
    known: Context,
    pixels: MaskedPixels,
    outlines: Footprints | None,
    settings: Settings,
    progress: Progress,
    on_fit: Callable[[Mixture], None] | None,
) -> Result:
    notices = list(known.notices)
    if outlines is None:
        found = outline_cells(cached, pixels, settings, progress)
        outlines = found_footprints(found, pixels.mask)
        notices += found.notices
        notices += _nothing_found(known, pixels, settings, together=not found.silent.all())
    edited = apply_edits(outlines, settings.cell_edits, known.recording.grid)
    cells = cells_in_movie(pixels, edited, _levels(known, pixels), settings, progress=progress)
    known = replace(known, notices=(*notices, *edited.notices))
    settings = settings.updated(cell_edits=edited.applied)
    return cell_result(known, cells, outlines, settings, progress, on_fit)


def _nothing_found(
    known: Context, pixels: MaskedPixels, settings: Settings, *, together: bool
) -> list[Notice]:
    explained = any(notice.code == "alternating_frames" for notice in known.notices)
    return [] if explained else list(structure_notices(pixels, settings, together=together))


def _levels(known: Context, pixels: MaskedPixels) -> NDArray[np.float32] | None:
    quality = known.recording.quality
    return unbinned_levels(pixels.traces.frames, quality.steps if quality else ())
