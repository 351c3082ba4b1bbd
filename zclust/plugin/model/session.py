"""The workbench's state: an input, settings, a mask and a result, kept true to one another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.errors import InputError, Notice, ZclustError
from zclust.imaging.movie import Movie
from zclust.pipeline import Pipeline
from zclust.plugin import FIRST_PRESET
from zclust.plugin.model.exploration import Exploration, prepared
from zclust.plugin.model.inputs import (
    CALIBRATION,
    Input,
    Recording,
    check_table,
    for_any_recording,
    reading_of,
)
from zclust.plugin.model.masking import MASK_SETTINGS, Masking
from zclust.plugin.model.recipe import EVIDENCE_SETTINGS, Recipe, differences
from zclust.plugin.model.runner import Runner
from zclust.plugin.model.unsaved import is_edited, is_saved, left_behind
from zclust.plugin.model.worker import Mailbox, Worker
from zclust.readers.outlines import read_outlines
from zclust.result import Result
from zclust.settings import VIEW_SETTINGS, Settings
from zclust.settings.reading import Reading

SUMMARY_SETTINGS = (
    *("bin", "time_bin", "motion_correction", "remove_artefacts"),
    *("level_correction", "bad_frames", "exclude_frames"),
)
"""A change to these means reading the movie again."""


@dataclass(frozen=True, eq=False)
class Handover:
    """What a closed panel leaves for the next one."""

    settings: Settings
    result: Result | None
    recipe: Recipe | None
    saved_mask: NDArray[np.bool_] | None
    pipeline: Pipeline | None


class Session:
    """Everything that the panel and the layers show. They change it only through its methods.

    Changing a setting redoes the cheap stages after it at once, or in the background; the
    clustering waits for the runner's ``run``.

    Attributes
    ----------
    exported_mask
        The mask that was last saved beside a settings file.
    keeps_protocol
        Whether the next movie gets the calibration that was typed for this one, and its stimulus.
    opening
        The worker that opens what is to replace the input.
    confirm
        Asks the user whether an unsaved result may be given up.
    """

    settings_changed = Signal()
    result_leaving = Signal()
    edits_left_behind = Signal(object, tuple)
    failed = Signal(Exception)

    def __init__(self, mailbox: Mailbox) -> None:
        self.mailbox = mailbox
        self.settings = Settings(preset=FIRST_PRESET)
        self.masking = Masking()
        self.runner = Runner(mailbox, self.masking, lambda: self.settings, self._finished)
        self.exploration = Exploration(mailbox)
        self.opening = Worker(mailbox)
        self.confirm: Callable[[Result], bool] = lambda _: True
        self.exported_mask: NDArray[np.bool_] | None = None
        self.keeps_protocol = False
        self._recipe: Recipe | None = None
        self._count_is_explored = False
        self.exploration.changed.connect(self._follow_exploration)
        self.masking.changed.connect(self._follow_exploration)
        for failed in (self.runner.failed, *(worker.failed for worker in self.workers[1:])):
            failed.connect(self.failed.emit)

    @property
    def workers(self) -> tuple[Worker, ...]:
        state = self.exploration
        return self.runner.worker, self.opening, state.editor, state.switcher, state.tracer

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

    @property
    def holds_traces(self) -> bool:
        """Whether the input, or the result's, is a table of traces and so has no pixels."""
        if self.input is not None:
            return self.input.holds_traces
        return self.result is not None and not self.result.has_pixels

    @property
    def may_be_study(self) -> bool:
        """Whether the input is several files, of which only one is read as the movie."""
        movie, paths = self.movie, self.source_paths
        if movie is None or not paths or (len(paths) == 1 and not paths[0].is_dir()):
            return False
        return max(movie.choices.get(part, 1) for part in ("cycle", "position")) > 1

    @property
    def mask_is_unsaved(self) -> bool:
        """Whether the user has painted or drawn a mask that is in no result and no file."""
        if not self.masking.custom or (mask := self.masking.mask) is None:
            return False
        held = self.exported_mask, None if self._recipe is None else self._recipe.mask
        return not any(other is not None and np.array_equal(mask, other) for other in held)

    def may_replace(self) -> bool:
        """Say whether the result may be given up, and ask if it is unsaved."""
        now = self.exploration.wanted
        return now is None or is_saved(now) or self.confirm(now)

    def choose(
        self,
        chosen: Input | None,
        recording: Recording | None = None,
        reading: Mapping[str, Any] | None = None,
    ) -> None:
        """Turn to another input, or to none.

        ``recording`` is that input where it is open already, and ``reading`` how it was opened.
        """
        used = self.used
        kept = {name: getattr(self.settings, name) for name in (*CALIBRATION, "stimulus")}
        kept = {name: value for name, value in kept.items() if value and self.keeps_protocol}
        self.opening.cancel()
        self._drop_result()
        if used:
            self.settings = for_any_recording(self.settings)
        if isinstance(recording, Movie):
            reading = reading_of(recording.reading)
        self.settings = self.settings.updated(**{**(reading or {}), **kept})
        self.masking.saved = self.runner.outlines = None
        self.runner.turn_to(chosen, None if kept.keys() & CALIBRATION else recording)
        self.settings_changed.emit()

    def adopt_result(self, result: Result, colors: NDArray[np.float64] | None = None) -> None:
        """Explore a result that was saved or kept, with the settings that gave it."""
        if self.used:
            self.choose(None)
        self.settings = result.settings
        self.masking.saved = result.fit.mask if result.fit.pixels.threshold is None else None
        self.runner.outlines = result.given_outlines
        self._recipe = Recipe(result.settings, self.masking.saved, self.runner.outlines)
        self.exploration.show(result, colors)
        self.settings_changed.emit()

    def handover(self) -> Handover:
        state = self.exploration
        return Handover(
            self.settings,
            state.wanted,
            self._recipe,
            self.masking.saved,
            state.pipeline,
        )

    def resume(self, left: Handover) -> None:
        """Take up a closed panel's result, once its settings and its movie are in place."""
        self._recipe, self.masking.saved = left.recipe, left.saved_mask
        self.exploration.pipeline = left.pipeline
        self.runner.outlines = None if left.recipe is None else left.recipe.outlines
        self.exploration.show(left.result)
        self.settings_changed.emit()

    @property
    def source_paths(self) -> tuple[Path, ...]:
        """The files that the movie comes from, or that the result came from."""
        if self.input is not None:
            return self.input.paths
        return () if self.result is None else tuple(map(Path, self.result.fit.source.paths))

    def attach(self, chosen: Input, recording: Recording) -> None:
        """Take up the recording that the result came from, and keep the result."""
        if self.result is not None:
            self.settings = self.settings.updated(**reading_of(self.result.settings))
        self.runner.turn_to(chosen, recording)
        self.exploration.pipeline = self.runner.pipeline
        self.settings_changed.emit()

    def close_movie(self) -> None:
        """Let go of the movie, and keep the result with the settings that gave it."""
        self.exploration.pipeline = None
        if self._recipe is not None and self.result is not None:
            self.settings, self.masking.saved = self.result.settings, self._recipe.mask
            self.runner.outlines = self._recipe.outlines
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

    def take_outlines(self, outlines: Path | NDArray[Any] | None) -> None:
        """Use the cells in a file, or in a label image on the movie's pixels, or no given ones."""
        if isinstance(outlines, Path):
            if self.movie is None:
                raise InputError(f"{outlines.name} holds outlines. Open their movie first.")
            read_outlines(outlines, self.movie)  # Those that do not fit are refused now.
        self.runner.outlines = outlines if isinstance(outlines, np.ndarray) else None
        self.edit(rois=outlines if isinstance(outlines, Path) else None)

    def set_level(self, level: float) -> None:
        """Set the threshold to a value of the image on show."""
        threshold: float | str = level
        if self.runner.estimated and (summary := self.masking.summary) is not None:
            # Scores grow with the number of frames, but their order stays.
            values = summary.image(self.settings.mask_by)[summary.usable]
            threshold = f"{100 * np.mean(values <= level):.1f}%"
        self.edit(threshold=threshold, mask=None)

    def mask_to_save(self) -> NDArray[np.bool_] | None:
        """Return the mask, if the settings alone do not give it."""
        if self.runner.estimated and self.masking.custom:
            raise InputError("The mask is still an estimate. Wait until the movie has been read.")
        return self.masking.custom_mask

    def load_settings(self, settings: Settings) -> None:
        """Replace all the settings. A result that fits them takes on their count and edits."""
        if settings.stimulus != self.settings.stimulus:
            self._take_table(settings)
        self.runner.outlines = None if settings.rois else self.runner.outlines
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
        before, latest = self.exploration.wanted, self.settings
        # Edits that came with a settings file were made for this very run.
        loaded = recipe.settings.edits and before and before.settings.edits != latest.edits
        if before is not None and is_edited(before):
            if not loaded:
                result, colors = prepared(result.with_edits_from(before))
            if lost := left_behind(before, result):
                self.edits_left_behind.emit(before, lost)
        self._recipe, self.exploration.pipeline = recipe, self.runner.pipeline
        self.exploration.show(result, colors)
        try:
            if latest.stimulus != recipe.settings.stimulus:
                self._take_table(latest)
        except ZclustError as error:
            self.failed.emit(error)
        self.settings_changed.emit()

    def _take_table(self, settings: Settings) -> None:
        """Apply the settings' table to the result if it has their frames, or else check it."""
        now, recipe, path = self.exploration.wanted, self._recipe, settings.stimulus
        if (
            now is not None
            and recipe is not None
            and recipe.settings.reading() == settings.reading()
        ):
            result = now.with_stimulus(path)
            self._recipe = replace(recipe, settings=recipe.settings.updated(stimulus=path))
            self.exploration.set_stimulus(result)
        elif path is not None:
            check_table(path, self.movie if self.settings.reading() == settings.reading() else None)

    def _apply(self, settings: Settings, *, view: bool) -> None:
        changed = differences(self.settings, settings)
        # A ratio is another movie, while the other signals are made from the same one.
        other_frames = "signal" in changed and "ratio" in (self.settings.signal, settings.signal)
        self.settings = settings
        if changed & set(MASK_SETTINGS):
            self.masking.saved = None
        try:
            if view:
                self._count_is_explored = False
                if not self._outdated() - EVIDENCE_SETTINGS:
                    self.exploration.set_view(settings)
            if self.input is not None and changed & set(Reading.model_fields):
                self.runner.reopen()
            elif other_frames or changed & {*SUMMARY_SETTINGS, "offset"}:
                self.runner.summarise()
            elif changed & {*MASK_SETTINGS, "find_cells"}:
                self.masking.update(settings)
        finally:
            self._follow_exploration()
            self.settings_changed.emit()

    def _drop_result(self) -> None:
        if self.result is not None:
            self.result_leaving.emit()
            self._recipe = self.exploration.pipeline = None
            self.exploration.show(None)

    def _outdated(self) -> set[str]:
        """Return what has changed since the result on show was fitted."""
        if self._recipe is None:
            return set()
        # While the movie is being read, the mask is not known to have changed.
        mask = self.masking.custom_mask if self.runner.ready else self._recipe.mask
        return self._recipe.changes(Recipe(self.settings, mask, self.runner.outlines))

    def _follow_exploration(self) -> None:
        """Keep the settings such that they repeat the result on show, for as long as they can."""
        if (wanted := self.exploration.wanted) is None:
            return
        view = {name: getattr(wanted.settings, name) for name in VIEW_SETTINGS}
        recipe, corrections = self._recipe, wanted.settings.cell_edits
        if recipe is not None and recipe.settings.cell_edits != corrections:
            self._recipe = replace(recipe, settings=recipe.settings.updated(cell_edits=corrections))
            self.settings = self.settings.updated(cell_edits=corrections)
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
