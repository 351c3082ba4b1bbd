"""The workbench's state: an input, settings, a mask and a result, kept true to one another."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.errors import Notice, ZclustError
from zclust.imaging.movie import Movie
from zclust.pipeline import with_stimulus
from zclust.plugin import FIRST_PRESET
from zclust.plugin.model.exploration import Exploration, TraceReader
from zclust.plugin.model.inputs import Input, check_table, reading_of
from zclust.plugin.model.masking import MASK_SETTINGS, Masking
from zclust.plugin.model.opening import Opener
from zclust.plugin.model.recipe import EVIDENCE_SETTINGS, Recipe, differences
from zclust.plugin.model.runner import Runner
from zclust.plugin.model.worker import Mailbox, Worker
from zclust.result import Result
from zclust.settings import VIEW_SETTINGS, Settings
from zclust.settings.reading import Reading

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
    clustering waits for the runner's ``run``.

    Attributes
    ----------
    saved
        The result as it was last saved, or opened.
    """

    settings_changed = Signal()
    result_leaving = Signal()
    failed = Signal(Exception)

    def __init__(self, mailbox: Mailbox) -> None:
        self.mailbox = mailbox
        self.settings = Settings(preset=FIRST_PRESET)
        self.masking = Masking()
        self.runner = Runner(mailbox, self.masking, lambda: self.settings, self._finished)
        self.exploration = Exploration(mailbox)
        self.opener = Opener(self)
        self.saved: Result | None = None
        self._recipe: Recipe | None = None
        self._count_is_explored = False
        self.exploration.changed.connect(self._follow_exploration)
        self.masking.changed.connect(self._follow_exploration)
        for failed in (self.runner.failed, *(worker.failed for worker in self.workers[1:])):
            failed.connect(self.failed.emit)

    @property
    def workers(self) -> tuple[Worker, ...]:
        state = self.exploration
        return self.runner.worker, self.opener.worker, state.switcher, state.tracer

    @property
    def input(self) -> Input | None:
        return self.runner.input

    @property
    def movie(self) -> Movie | None:
        return self.runner.movie

    @property
    def result(self) -> Result | None:
        return self.exploration.result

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
        self.masking.saved = None
        self.runner.turn_to(chosen, movie)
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

    def attach_movie(self, chosen: Input, movie: Movie) -> None:
        """Take up the movie that the result came from, and keep the result."""
        self.settings = self.settings.updated(**reading_of(movie.reading))
        self.runner.turn_to(chosen, movie)
        self._offer_traces()
        self.settings_changed.emit()

    def close_movie(self) -> None:
        """Let go of the movie, and keep the result with the settings that gave it."""
        self.exploration.read_trace = None
        if self._recipe is not None and self.result is not None:
            self.settings, self.masking.saved = self.result.settings, self._recipe.mask
            self._recipe = replace(self._recipe, settings=self.settings)
        self.runner.turn_to(None)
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
            self.runner.run()

    def _finished(self, recipe: Recipe, result: Result, colors: NDArray[np.float64]) -> None:
        self.result_leaving.emit()
        self._recipe, latest = recipe, self.settings
        self._offer_traces()
        self.exploration.show(result, colors)
        try:
            if latest.stimulus != recipe.settings.stimulus:
                self._take_table(latest)
        except ZclustError as error:
            self.failed.emit(error)
        self.settings_changed.emit()

    def _offer_traces(self) -> None:
        pipeline = self.runner.pipeline
        self.exploration.read_trace = None if pipeline is None else pipeline.pixel_trace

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
                self.runner.reopen()
            elif changed & set(SUMMARY_SETTINGS):
                self.runner.summarise()
            elif changed & {*MASK_SETTINGS, "find_cells"}:
                self.masking.update(settings)
        finally:
            self._follow_exploration()
            self.settings_changed.emit()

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
        mask = self._recipe.mask if self.masking.summary is None else self.masking.custom_mask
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
