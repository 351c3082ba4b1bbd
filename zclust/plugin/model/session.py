"""The workbench's state: an input, settings, a mask and a result."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.errors import InputError, Notice, ZclustError
from zclust.imaging.mask import resolve_threshold
from zclust.imaging.movie import Movie
from zclust.imaging.summary import PixelSummary
from zclust.mixture import Mixture
from zclust.pipeline import Pipeline, with_stimulus
from zclust.pipeline.provenance import fingerprint
from zclust.plugin import FIRST_PRESET
from zclust.plugin.model.exploration import Exploration, TraceReader, prepared
from zclust.plugin.model.inputs import (
    Input,
    reading_of,
)
from zclust.plugin.model.masking import MASK_SETTINGS, Masking
from zclust.plugin.model.opening import Opener
from zclust.plugin.model.recipe import EVIDENCE_SETTINGS, Recipe, differences
from zclust.plugin.model.stimulus import check_table
from zclust.plugin.model.worker import BackgroundJob, Mailbox, Worker
from zclust.result import Result
from zclust.settings import VIEW_SETTINGS, Settings
from zclust.settings.reading import Reading

CLUSTERING = "Clustering"

SUMMARY_SETTINGS = (
    *("bin", "time_bin", "motion_correction"),
    *("level_correction", "bad_frames", "exclude_frames"),
)
"""A change to these means reading the movie again."""


@dataclass(frozen=True, eq=False)
class Handover:
    """What a closed panel leaves for the next one."""

    settings: Settings
    result: Result | None
    saved: Result | None
    recipe: Recipe | None
    saved_mask: NDArray[np.bool_] | None
    read_trace: TraceReader | None


class Session:
    """Everything that the panel and the layers show. They change it only through its methods.

    Changing a setting redoes the cheap stages after it at once, or in the background; the
    clustering waits for :meth:`run`.

    Attributes
    ----------
    input
        What the user chose. It stays when an option makes it unreadable, so that can be mended.
    curve
        The BIC of each model fitted so far by the run in progress.
    saved
        The result as it was last saved, or opened.
    """

    settings_changed = Signal()
    movie_changed = Signal()
    summary_changed = Signal()
    curve_changed = Signal()
    result_leaving = Signal()
    failed = Signal(Exception)

    def __init__(self, mailbox: Mailbox) -> None:
        self.settings = Settings(preset=FIRST_PRESET)
        self.input: Input | None = None
        self.movie: Movie | None = None
        self.masking = Masking()
        self.exploration = Exploration(mailbox)
        self.worker = Worker(mailbox)
        self.opener = Opener(self, mailbox)
        self.saved: Result | None = None
        self.curve: dict[int, float] = {}
        self._pipeline: Pipeline | None = None
        self._recipe: Recipe | None = None
        self._run_wanted = False
        self._count_is_explored = False
        self.exploration.changed.connect(self._follow_exploration)
        self.masking.changed.connect(self._follow_exploration)
        self.worker.failed.connect(self._fail)
        for worker in self.workers[1:]:
            worker.failed.connect(self.failed.emit)

    @property
    def workers(self) -> tuple[Worker, ...]:
        return self.worker, self.opener.worker, self.exploration.switcher, self.exploration.tracer

    @property
    def result(self) -> Result | None:
        return self.exploration.result

    @property
    def running(self) -> bool:
        """Whether a run is in progress, or waits for the movie to be read."""
        job = self.worker.job
        return job is not None and (self._run_wanted or job.title == CLUSTERING)

    @property
    def custom_mask(self) -> NDArray[np.bool_] | None:
        """The mask, if the settings alone do not give it."""
        if self.masking.summary is None:
            return self.masking.saved
        return self.masking.mask if self.masking.custom else None

    @property
    def stale(self) -> bool:
        """Whether running again would give something other than the result on show."""
        return bool(self._outdated())

    @property
    def used(self) -> bool:
        """Whether the settings belong to an input, and not to whichever comes first."""
        return self.result is not None or self.input is not None

    def choose(self, chosen: Input | None, movie: Movie | None = None) -> None:
        """Turn to another input, or to none; ``movie`` is that input, where it is open already."""
        used = self.used
        self.opener.worker.cancel()
        self._drop_result()
        if used:
            # What was said of the last recording is not true of this one.
            level = self.settings.threshold
            self.settings = self.settings.updated(
                **reading_of(Reading()),
                threshold=level if isinstance(level, str) else "auto",
                **dict.fromkeys(("mask", "stimulus", "pick", "n_clusters", "exclude_frames")),
                edits=(),
            )
        if movie is not None:
            self.settings = self.settings.updated(**reading_of(movie.reading))
        self.input, self._run_wanted, self.masking.saved = chosen, False, None
        self._reopen(movie)
        self.settings_changed.emit()

    def adopt_result(self, result: Result, colors: NDArray[np.float64] | None = None) -> None:
        """Explore a result that was saved or kept, with the settings that gave it."""
        self.choose(None)
        self.settings, self.saved = result.settings, result
        self.masking.saved = result.fit.mask if result.fit.threshold is None else None
        self._recipe = Recipe(result.settings, self.masking.saved)
        self.exploration.show(result, colors)
        self.settings_changed.emit()

    def handover(self) -> Handover:
        state = self.exploration
        return Handover(
            self.settings,
            state.wanted,
            self.saved,
            self._recipe,
            self.masking.saved,
            state.read_trace,
        )

    def resume(self, left: Handover) -> None:
        """Take up a closed panel's result, once its settings and its movie are in place."""
        self.saved, self._recipe, self.masking.saved = left.saved, left.recipe, left.saved_mask
        self.exploration.read_trace = left.read_trace
        self.exploration.show(left.result)
        self.settings_changed.emit()

    @property
    def source_paths(self) -> tuple[Path, ...]:
        """The files that the movie comes from, or that the result came from."""
        if self.input is not None:
            return self.input.paths
        return () if self.result is None else tuple(map(Path, self.result.fit.source.paths))

    def open_source(self) -> None:
        """Open the movie of a reopened result, and keep the result."""
        if (result := self.result) is None:
            return
        chosen, reading = Input(self.source_paths), result.settings.reading()

        def work(job: BackgroundJob) -> Movie:
            movie = chosen.open(reading)
            if fingerprint(movie.files) != result.fit.source.fingerprint:
                raise InputError(
                    f"{chosen.paths[0]} is no longer the movie that this result came from. "
                    "Drop it on the panel to analyse it afresh."
                )
            return movie

        def done(movie: Movie) -> None:
            self.input, self.settings = chosen, self.settings.updated(**reading_of(result.settings))
            self._opened(movie)
            if self._pipeline is not None:
                self.exploration.read_trace = self._pipeline.pixel_trace
            self.settings_changed.emit()

        self.worker.start("Opening", work, done)

    def close_movie(self) -> None:
        """Let go of the movie, and keep the result with the settings that gave it."""
        self.input = self.exploration.read_trace = None
        if self._recipe is not None and self.result is not None:
            self.settings, self.masking.saved = self.result.settings, self._recipe.mask
            self._recipe = replace(self._recipe, settings=self.settings)
        self.cancel()
        self._reopen()
        self.settings_changed.emit()

    def edit(self, **changes: Any) -> None:
        """Change some settings, or raise a SettingsError and change none."""
        if "mask_by" in changes or "preset" in changes:
            after = self.settings.updated(**changes)
            if after.mask_by != self.settings.mask_by and not isinstance(after.threshold, str):
                changes.setdefault("threshold", "auto")  # A level means nothing on another image.
        if changes.get("pick") is not None:
            changes.setdefault("n_clusters", None)  # It would overrule the choice.
        if "stimulus" in changes:  # The file may have changed, if its name has not.
            self._take_table(self.settings.updated(**changes))
        self._apply(self.settings.updated(**changes), view=bool(changes.keys() & {*VIEW_SETTINGS}))

    def load_settings(self, settings: Settings) -> None:
        """Replace all the settings. A result that fits them takes on their count and edits."""
        if settings.stimulus != self.settings.stimulus:
            self._take_table(settings)
        had_saved, self.masking.saved = self.masking.saved is not None, None
        self._apply(settings, view=True)
        if had_saved:
            self.masking.update(settings)

    def remedy(self, notice: Notice) -> None:
        """Do as a warning advises, and run again if there is a result to replace."""
        self.edit(**notice.remedy)
        if self.result is not None and self.input is not None:
            self.run()

    def run(self) -> None:
        """Cluster the movie, as soon as it has been read."""
        if self.input is None:
            raise InputError("There is no movie to analyse. Drop one on the panel.")
        pipeline, settings, mask = self._pipeline, self.settings, self.custom_mask
        if pipeline is None or self.masking.summary is None:
            self._run_wanted = True
            if self.worker.job is None:
                self._reopen(self.movie)
            self.worker.changed.emit()
            return
        self._run_wanted, self.curve = False, {}
        count = 0 if self.masking.mask is None else np.count_nonzero(self.masking.mask)

        def fitted(mixture: Mixture) -> None:
            penalty = mixture.n_parameters * np.log(max(count, 1))
            self.curve[mixture.g] = float(penalty - 2 * count * mixture.log_likelihood)
            self.curve_changed.emit()

        def work(job: BackgroundJob) -> tuple[Result, NDArray[np.float64]]:
            return prepared(
                pipeline.run(
                    settings,
                    mask=mask,
                    progress=job.progress,
                    on_fit=lambda mixture: job.tell(fitted, mixture),
                )
            )

        def done(ready: tuple[Result, NDArray[np.float64]]) -> None:
            self.result_leaving.emit()
            self._recipe, latest = Recipe(settings, mask), self.settings
            self.exploration.read_trace = pipeline.pixel_trace
            self.exploration.show(*ready)
            try:
                if latest.stimulus != settings.stimulus:
                    self._take_table(latest)
            except ZclustError as error:
                self._fail(error)
            self.settings_changed.emit()

        self.worker.start(CLUSTERING, work, done)

    def cancel(self) -> None:
        self._run_wanted = False
        self.worker.cancel()

    def _take_table(self, settings: Settings) -> None:
        """Apply the settings' table to the result if it has their frames, or else check it."""
        now, recipe, path = self.exploration.wanted, self._recipe, settings.stimulus
        if (
            now is not None
            and recipe is not None
            and recipe.settings.reading() == settings.reading()
        ):
            result = with_stimulus(now, path)
            self._recipe = replace(recipe, settings=recipe.settings.updated(stimulus=path))
            self.exploration.set_stimulus(result)
        elif path is not None:
            check_table(path, self.movie if self.settings.reading() == settings.reading() else None)

    def _apply(self, settings: Settings, *, view: bool) -> None:
        changed, self.settings = differences(self.settings, settings), settings
        if changed & set(MASK_SETTINGS):
            self.masking.saved = None
        try:
            if view:
                self._count_is_explored = False
                if not self._outdated() - EVIDENCE_SETTINGS:
                    self.exploration.set_view(settings)
            if self.input is not None and changed & set(Reading.model_fields):
                self._reopen()
            elif changed & set(SUMMARY_SETTINGS):
                self._summarise()
            elif changed & {*MASK_SETTINGS, "find_cells"}:
                self.masking.update(settings)
        finally:
            self._follow_exploration()
            self.settings_changed.emit()

    def _reopen(self, movie: Movie | None = None) -> None:
        self.worker.cancel()
        chosen, reading = self.input, self.settings.reading()
        self._opened(movie)
        if chosen is not None and movie is None:
            self.worker.start("Opening", lambda job: chosen.open(reading), self._opened)

    def _opened(self, movie: Movie | None) -> None:
        # The last pipeline may still serve a thread. It frees its frames when that lets go.
        self.movie, self._pipeline = movie, None if movie is None else Pipeline(movie)
        self._summarised(None)
        self.movie_changed.emit()
        self._summarise()

    def _summarise(self) -> None:
        pipeline, settings = self._pipeline, self.settings
        if pipeline is not None:
            self._summarised(None)

            def work(job: BackgroundJob) -> PixelSummary:
                summary = pipeline.summary(settings, job.progress)
                resolve_threshold(summary, settings)  # Slow the first time, and then remembered.
                return summary

            self.worker.start("Reading the movie", work, self._summarised)

    def _summarised(self, summary: PixelSummary | None) -> None:
        if summary is None and self.masking.summary is None:
            return
        self.masking.set_summary(summary, self._painting_key())
        self.summary_changed.emit()
        try:
            self.masking.update(self.settings)
        except ZclustError as error:
            self._fail(error)
        if summary is not None and self._run_wanted:
            self.run()

    def _painting_key(self) -> Hashable:
        """Strokes carry over between channels, crops and binnings, but not to other tissue."""
        if self.input is None or self.movie is None:
            return None
        settings = self.settings
        planes = self.movie.data.shape[1:-2]
        return self.input.key, settings.plane, settings.position, settings.axes, planes

    def _drop_result(self) -> None:
        if self.result is not None:
            self.result_leaving.emit()
            self._recipe = self.saved = self.exploration.read_trace = None
            self.exploration.show(None)

    def _outdated(self) -> set[str]:
        """Return what has changed since the result on show was fitted."""
        if self._recipe is None:
            return set()
        # While the movie is being read, the mask is not known to have changed.
        mask = self._recipe.mask if self.masking.summary is None else self.custom_mask
        return self._recipe.changes(Recipe(self.settings, mask))

    def _follow_exploration(self) -> None:
        """Keep the settings such that they repeat the result on show, for as long as they can."""
        if (wanted := self.exploration.wanted) is None:
            return
        view = {name: getattr(wanted.settings, name) for name in VIEW_SETTINGS}
        if not self._outdated() - EVIDENCE_SETTINGS:
            self._count_is_explored = True
        elif self._count_is_explored:
            # Another fit needs a count of its own.
            view = {"pick": None, "n_clusters": None, "edits": view["edits"]}
        else:
            return
        if (settings := self.settings.updated(**view)) != self.settings:
            self.settings = settings
            self.settings_changed.emit()

    def _fail(self, error: Exception) -> None:
        self._run_wanted = False
        self.failed.emit(error)
