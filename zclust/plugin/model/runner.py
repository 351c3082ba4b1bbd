"""Take an input through the slow stages in the background: open it, summarise it, cluster it."""

from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.errors import InputError, ZclustError
from zclust.imaging.mask import resolve_threshold
from zclust.imaging.movie import Movie
from zclust.imaging.summary import PixelSummary
from zclust.mixture import Mixture
from zclust.pipeline import Pipeline
from zclust.plugin.model.exploration import prepared
from zclust.plugin.model.inputs import Input
from zclust.plugin.model.masking import Masking
from zclust.plugin.model.recipe import Recipe
from zclust.plugin.model.worker import BackgroundJob, Mailbox, Worker
from zclust.result import Result
from zclust.settings import Settings

_CLUSTERING = "Clustering"


class Runner:
    """Each stage starts from the latest ``settings``, and ``finished`` is given each result.

    Attributes
    ----------
    input
        What the user chose. It stays when an option makes it unreadable, so that can be mended.
    pipeline
        One for as long as the movie is open, so that a run repeats only the stages that changed.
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
        self.curve: dict[int, float] = {}
        self.worker = Worker(mailbox)
        self.worker.failed.connect(self._fail)
        self._run_wanted = False

    @property
    def movie(self) -> Movie | None:
        return None if self.pipeline is None else self.pipeline.movie

    @property
    def clustering(self) -> bool:
        return self.worker.job is not None and self.worker.job.title == _CLUSTERING

    @property
    def running(self) -> bool:
        """Whether a run is in progress, or waits for the movie to be read."""
        return self.clustering or (self._run_wanted and self.worker.job is not None)

    def turn_to(self, chosen: Input | None, movie: Movie | None = None) -> None:
        """Drop all work for another input; ``movie`` is that input, where it is open already."""
        self.input, self._run_wanted = chosen, False
        self.reopen(movie)

    def reopen(self, movie: Movie | None = None) -> None:
        """Open the input under the present reading options, and summarise it."""
        self.worker.cancel()
        chosen, reading = self.input, self._settings().reading()
        self._opened(movie)
        if chosen is not None and movie is None:
            self.worker.start("Opening", lambda job: chosen.open(reading), self._opened)

    def summarise(self) -> None:
        """Make the images that the mask is drawn from."""
        if (pipeline := self.pipeline) is None:
            return
        settings = self._settings()

        def work(job: BackgroundJob) -> PixelSummary:
            summary = pipeline.summary(settings, job.progress)
            resolve_threshold(summary, settings)  # Slow the first time, and then remembered.
            return summary

        self._summarised(None)
        self.worker.start("Reading the movie", work, self._summarised)

    def run(self) -> None:
        """Cluster the movie, as soon as it has been read."""
        if self.input is None:
            raise InputError("There is no movie to analyse. Drop one on the panel.")
        if self.pipeline is not None and self.masking.summary is not None:
            self._cluster(self.pipeline)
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

    def _cluster(self, pipeline: Pipeline) -> None:
        self._run_wanted, self.curve = False, {}
        recipe = Recipe(self._settings(), self.masking.custom_mask)
        count = 0 if self.masking.mask is None else np.count_nonzero(self.masking.mask)

        def fitted(mixture: Mixture) -> None:
            penalty = mixture.n_parameters * np.log(max(count, 1))
            self.curve[mixture.g] = float(penalty - 2 * count * mixture.log_likelihood)
            self.curve_changed.emit()

        def work(job: BackgroundJob) -> tuple[Result, NDArray[np.float64]]:
            result = pipeline.run(
                recipe.settings,
                mask=recipe.mask,
                progress=job.progress,
                on_fit=lambda mixture: job.tell(fitted, mixture),
            )
            return prepared(result)

        self.worker.start(_CLUSTERING, work, lambda ready: self._finished(recipe, *ready))

    def _opened(self, movie: Movie | None) -> None:
        # The last pipeline may still serve a thread. It frees its frames when that lets go.
        self.pipeline = None if movie is None else Pipeline(movie)
        self._summarised(None)
        self.movie_changed.emit()
        self.summarise()

    def _summarised(self, summary: PixelSummary | None) -> None:
        if summary is None and self.masking.summary is None:
            return
        self.masking.set_summary(summary, self._painting_key())
        self.summary_changed.emit()
        try:
            self.masking.update(self._settings())
        except ZclustError as error:
            self._fail(error)
        if summary is not None and self._run_wanted:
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
