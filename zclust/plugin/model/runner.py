"""Take an input through the slow stages in the background: open it, summarise it, cluster it."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.errors import InputError, ZclustError
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.imaging.mask import threshold_mask
from zclust.imaging.movie import Movie
from zclust.imaging.summary import PixelSummary, summarise
from zclust.jit import compile_in_background
from zclust.mixture import Mixture
from zclust.pipeline import Pipeline, TracePipeline
from zclust.plugin.model.exploration import prepared
from zclust.plugin.model.inputs import Input, Recording
from zclust.plugin.model.masking import Masking
from zclust.plugin.model.recipe import Recipe
from zclust.plugin.model.worker import BackgroundJob, Mailbox, Worker
from zclust.progress import silent
from zclust.readers import open_movie
from zclust.readers.traces import CellTraces
from zclust.result import Result
from zclust.settings import Settings

_CLUSTERING = "Clustering"


def warm_up() -> None:
    """Mask a tiny movie, for the first one spends half a second on imports and compiled code."""
    movie = open_movie(np.random.default_rng(0).random((16, 8, 8)))
    np.asarray(movie.data[0])  # as napari reads a frame
    frames = BinnedMovie.of(movie, Grid.of(movie, 1, 1))
    summarise(frames, progress=silent).image("coactivity")


class Runner:
    """Each stage starts from the latest ``settings``, and ``finished`` is given each result.

    Attributes
    ----------
    input
        What the user chose. It stays when an option makes it unreadable, so that can be mended.
    pipeline
        One for as long as the movie is open, so that a run repeats only the stages that changed.
    table
        The traces, where the input is a table of them and there is no ``pipeline``.
    outlines
        A label image of cells on the movie's pixels, where a layer gives them.
    estimated
        Whether the summary is a first estimate from a sample of frames, too rough to run on.
    curve
        The BIC of each model fitted so far by the run in progress.
    """

    movie_changed = Signal()
    summary_changed = Signal()
    curve_changed = Signal()
    failed = Signal(Exception)

    def __init__(
        self,
        mailbox: Mailbox,
        masking: Masking,
        settings: Callable[[], Settings],
        finished: Callable[[Recipe, Result, NDArray[np.float64]], None],
    ) -> None:
        self.masking, self._settings, self._finished = masking, settings, finished
        self.input: Input | None = None
        self.pipeline: Pipeline | None = None
        self.table: CellTraces | None = None
        self.outlines: NDArray[Any] | None = None
        self.estimated = False
        self.curve: dict[int, float] = {}
        self.worker = Worker(mailbox)
        self.worker.failed.connect(self._fail)
        self.worker.abandoned.connect(self.cancel)
        self._run_wanted = False

    @property
    def movie(self) -> Movie | None:
        return None if self.pipeline is None else self.pipeline.movie

    @property
    def ready(self) -> bool:
        """Whether the whole movie has been read, so that the mask is the one that a run uses."""
        return self.masking.summary is not None and not self.estimated

    @property
    def clustering(self) -> bool:
        return self.worker.job is not None and self.worker.job.title == _CLUSTERING

    @property
    def running(self) -> bool:
        """Whether a run is in progress, or waits for the movie to be read."""
        return self.clustering or (self._run_wanted and self.worker.job is not None)

    def turn_to(self, chosen: Input | None, recording: Recording | None = None) -> None:
        """Drop all work for another input; ``recording`` is that, where it is open already."""
        self.input, self._run_wanted = chosen, False
        self.reopen(recording)

    def reopen(self, recording: Recording | None = None) -> None:
        """Open the input under the present reading options, and summarise it."""
        self.worker.cancel()
        chosen, reading = self.input, self._settings().reading()
        self._opened(recording)
        if chosen is not None and recording is None:
            self.worker.start("Opening", lambda job: chosen.open(reading), self._opened)

    def summarise(self) -> None:
        """Make the images that the mask is drawn from."""
        if (pipeline := self.pipeline) is None:
            return
        settings = self._settings()

        def work(job: BackgroundJob) -> PixelSummary:
            if (estimate := pipeline.preview(settings, job.progress)) is not None:
                threshold_mask(estimate, settings)  # Slow the first time, and then remembered.
                job.tell(partial(self._summarised, estimate, estimated=True))
                job.give_way()
            summary = pipeline.summary(settings, job.progress)
            threshold_mask(summary, settings)
            compile_in_background()  # Only now, for it would slow the reading.
            return summary

        self._summarised(None)
        self.worker.start("Reading the movie", work, self._summarised)

    def run(self) -> None:
        """Cluster the movie, as soon as it has been read."""
        if self.input is None:
            raise InputError("There is no movie to analyse. Drop one on the panel.")
        if self.table is not None or self.ready:
            self._cluster()
            return
        self._run_wanted = True
        if self.worker.job is not None:
            self.worker.changed.emit()
        elif self.pipeline is None:
            self.reopen()
        else:
            self.summarise()

    def cancel(self) -> None:
        self._run_wanted = False
        self.worker.cancel()

    def _cluster(self) -> None:
        self._run_wanted, self.curve = False, {}
        recipe = Recipe(self._settings(), self.masking.custom_mask, self.outlines)
        pipeline, table = self.pipeline, self.table
        count = 0 if self.masking.mask is None else np.count_nonzero(self.masking.mask)

        def fitted(mixture: Mixture) -> None:
            penalty = mixture.n_parameters * np.log(max(count, 1))
            self.curve[mixture.g] = float(penalty - 2 * count * mixture.log_likelihood)
            self.curve_changed.emit()

        def work(job: BackgroundJob) -> tuple[Result, NDArray[np.float64]]:
            if table is not None:
                return prepared(TracePipeline(table).run(recipe.settings, progress=job.progress))
            assert pipeline is not None
            result = pipeline.run(
                recipe.settings,
                mask=recipe.mask,
                rois=recipe.outlines,
                progress=job.progress,
                on_fit=lambda mixture: job.tell(fitted, mixture),
            )
            return prepared(result)

        self.worker.start(_CLUSTERING, work, lambda ready: self._finished(recipe, *ready))

    def _opened(self, recording: Recording | None) -> None:
        # The last pipeline may still serve a thread. It frees its frames when that lets go.
        self.pipeline = Pipeline(recording) if isinstance(recording, Movie) else None
        self.table = recording if isinstance(recording, CellTraces) else None
        self._summarised(None)
        self.summarise()  # First, so that the movie is read while napari makes its layer.
        self.movie_changed.emit()
        if self.table is not None and self._run_wanted:
            self.run()

    def _summarised(self, summary: PixelSummary | None, *, estimated: bool = False) -> None:
        self.estimated = estimated
        if summary is None and self.masking.summary is None:
            return
        self.masking.set_summary(summary, self._painting_key())
        self.summary_changed.emit()
        try:
            self.masking.update(self._settings())
        except ZclustError as error:
            self._fail(error)
        if self.ready and self._run_wanted:
            self.run()

    def _painting_key(self) -> Hashable:
        """Strokes carry over between channels, crops and binnings, but not to other tissue."""
        if self.input is None or self.movie is None:
            return None
        settings, planes = self._settings(), self.movie.data.shape[1:-2]
        return self.input.key, settings.plane, settings.position, settings.axes, planes

    def _fail(self, error: Exception) -> None:
        self._run_wanted = False
        self.failed.emit(error)
