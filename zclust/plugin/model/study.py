"""A study: its table of recordings, its run, and the recording on show."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.errors import InputError
from zclust.export.archive import load_result
from zclust.pipeline import TracePipeline
from zclust.plugin.model.exploration import prepared
from zclust.plugin.model.inputs import for_any_recording
from zclust.plugin.model.maps import maps_of
from zclust.plugin.model.session import Session
from zclust.plugin.model.unsaved import mark_saved
from zclust.plugin.model.worker import BackgroundJob, Worker
from zclust.readers.traces import read_traces
from zclust.result import Result
from zclust.study import Problem, Row, Study, StudyRecording, analyze_study, check_rows

_DESIGN = ("recording", "animal", "condition")
_USUAL = ("stimulus", "frame_interval", "rois")
_SEPARATOR = "; "  # between the files of one recording


class StudyDesk:
    """What the grid of recordings edits, and what the panel steps through.

    Attributes
    ----------
    problems
        What is wrong with ``rows``. A run needs there to be nothing.
    settings
        Those of every recording, unless its row says otherwise.
    folder
        Where the results go.
    study
        The last study that was run or opened.
    unsaved
        Whether ``rows`` were edited since they were last read, written or run.
    confirm
        Says whether the table may be given up, and asks the user if it is unsaved.
    """

    table_changed = Signal()
    table_opened = Signal()
    study_changed = Signal()

    def __init__(self, session: Session) -> None:
        self.session, self.worker = session, Worker(session.mailbox)
        self.rows: list[Row] = []
        self.problems: list[Problem] = []
        self.settings = for_any_recording(session.settings)
        self.folder: Path | None = None
        self.study: Study | None = None
        self.unsaved = False
        self.confirm: Callable[[], bool] = lambda: True
        self._shown: tuple[int, Result] | None = None
        session.result_leaving.connect(self._leave)

    @property
    def columns(self) -> list[str]:
        return [
            *dict.fromkeys([*_DESIGN, *_USUAL, *(k for row in self.rows for k in row.settings)])
        ]

    @property
    def place(self) -> int | None:
        """Which of the study's recordings is on show, if any is."""
        return None if self._shown is None else self._shown[0]

    @property
    def recording(self) -> StudyRecording | None:
        place = self.place
        return None if self.study is None or place is None else self.study.recordings[place]

    @property
    def colors(self) -> NDArray[np.float64]:
        """Each type's red, green and blue, from 0 to 1."""
        return np.empty((0, 3)) if self.study is None else self.study.colors / 255

    def type_map(self) -> NDArray[Any]:
        """Return the map of the types in the recording on show."""
        assert self.study is not None and self._shown is not None  # noqa: PT018
        place, result = self._shown
        recording = self.study.recordings[place]
        labels = recording.type_map
        if labels is None:
            labels = np.r_[0, recording.types][maps_of(result).cells]
        return labels.astype(np.min_scalar_type(self.study.n_types))

    def types_in(self, result: Result, *, cells: bool) -> NDArray[np.float64] | None:
        """Return the type of each cell or cluster of a result, if the study typed those.

        It is NaN for none, and for what the user has changed since.
        """
        recording = self.recording
        if recording is None or self._shown is None or not recording.types.any():
            return None
        if cells != (recording.source_name == "cell"):
            return None
        typed, types = self._shown[1], np.where(recording.types, recording.types, np.nan)
        if cells:
            by_id = dict(zip(typed.cell_ids, types, strict=True))
            return np.array([by_id.get(name, np.nan) for name in result.cell_ids])
        same = np.array_equal(typed.labels, result.labels)
        return types if same else np.full(result.n_clusters, np.nan)

    def text(self, row: int, column: str) -> str:
        entry = self.rows[row]
        if column == "recording":
            return _SEPARATOR.join(map(str, entry.paths))
        return str(getattr(entry, column) if column in _DESIGN else entry.settings.get(column, ""))

    def begin(self, rows: Sequence[Row], source: Path, *, inherit: bool = False) -> None:
        """Start on the rows from a table or a folder.

        With ``inherit``, they get what the panel was told of the movie that is open.
        """
        if not self._give_up():
            return
        settings = self.session.settings
        names = ("stimulus", "frame_interval", "pixel_size", "channel") if inherit else ()
        given = {name: settings.text(name) for name in names if getattr(settings, name) is not None}
        self.settings = for_any_recording(settings)
        self.folder = source.with_name(f"{source.stem}_study")
        self._set_rows([replace(row, settings=given | row.settings) for row in rows], unsaved=False)
        self.table_opened.emit()

    def fill(self, texts: dict[tuple[int, str], str]) -> None:
        """Put texts in some cells, each named by its row and its column."""
        rows = list(self.rows)
        for (place, column), text in texts.items():
            rows[place] = _filled(rows[place], column, text.strip())
        self._set_rows(rows)

    def add(self, paths: Iterable[Path]) -> None:
        added = [Row(path, path.stem, "") for path in paths]
        if added and self.folder is None:
            self.folder = added[0].paths[0].with_name("study")
        self._set_rows([*self.rows, *added])

    def remove(self, places: Iterable[int]) -> None:
        gone = set(places)
        self._set_rows([row for place, row in enumerate(self.rows) if place not in gone])

    def set_preset(self, preset: str) -> None:
        self.settings = self.settings.updated(preset=preset)
        self._set_rows(self.rows, unsaved=self.unsaved)

    def run(self, *, overwrite: bool = False, **options: Any) -> None:
        """Analyse the study. Recordings that an earlier run finished are not analysed again."""
        rows, folder, settings = self.rows, self.folder, self.settings
        if folder is None:
            raise InputError("The study has no recordings. Add some to its table.")

        def work(job: BackgroundJob) -> Study:
            return analyze_study(
                rows, folder, settings, overwrite=overwrite, progress=job.progress, **options
            )

        self.worker.start("Analysing the study", work, lambda study: self._finished(study, rows))

    def adopt(self, study: Study) -> None:
        """Take up a saved study, with its table."""
        if not self._give_up():
            return
        self.folder = study.folder
        self._set_rows(study.rows, unsaved=False)
        self._finished(study, self.rows)

    def show(self, place: int) -> None:
        """Explore one of the study's recordings."""
        if (study := self.study) is None:
            return
        recording = study.recordings[place]
        if recording.status != "done":
            self.study_changed.emit()
            raise InputError(f"{recording.name} is not in the study: {recording.error}")

        def done(ready: tuple[Result, Any]) -> None:
            if study is self.study and self.session.may_replace():
                self.session.choose(None)
                self._shown = place, ready[0]
                self.session.adopt_result(*ready)
            self.study_changed.emit()

        settings = study.rows[place].applied_to(self.settings)

        def work(job: BackgroundJob) -> tuple[Result, Any]:
            if recording.result is not None:
                return prepared(mark_saved(load_result(recording.result)))
            # A study keeps no result for a table of traces, so there is none to lose.
            table = read_traces(recording.paths[0], settings)
            return prepared(mark_saved(TracePipeline(table).run(settings, progress=job.progress)))

        self.session.opening.start(f"Opening {recording.name}", work, done)

    def step(self, direction: int) -> None:
        """Show the next recording that was analysed, or with -1 the one before."""
        recordings = () if self.study is None else self.study.recordings
        if done := [k for k, each in enumerate(recordings) if each.status == "done"]:
            now = self.place
            self.show(done[0] if now is None else done[(done.index(now) + direction) % len(done)])

    def _leave(self) -> None:
        self._shown = None

    def _give_up(self) -> bool:
        if agreed := self.confirm():
            self.worker.cancel()
            self.study = self._shown = None
        return agreed

    def _set_rows(self, rows: Iterable[Row], *, unsaved: bool = True) -> None:
        self.rows, self.unsaved = list(rows), unsaved
        self.problems = check_rows(self.rows, self.settings)
        self.table_changed.emit()

    def _finished(self, study: Study, rows: list[Row]) -> None:
        self.study, self._shown = study, None
        self.unsaved &= rows is not self.rows  # The study's folder holds its table.
        self.study_changed.emit()
        self.step(1)


def _filled(row: Row, column: str, text: str) -> Row:
    if column == "recording":
        return row
    if column in _DESIGN:
        return replace(row, animal=text) if column == "animal" else replace(row, condition=text)
    settings = {**row.settings, column: text}
    return replace(row, settings={name: value for name, value in settings.items() if value})
