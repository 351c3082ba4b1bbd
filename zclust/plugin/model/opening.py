"""Open what the user drops, and give nothing up until it has opened and they have agreed."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from zclust.errors import InputError, ZclustError
from zclust.export.archive import load_result
from zclust.export.settings_file import load_settings
from zclust.imaging.grid import Grid
from zclust.imaging.movie import Movie
from zclust.pipeline.checks import check_frames
from zclust.pipeline.provenance import fingerprint
from zclust.plugin.model.exploration import prepared
from zclust.plugin.model.inputs import Input, Recording, result_file
from zclust.plugin.model.session import Session
from zclust.plugin.model.study import StudyDesk
from zclust.plugin.model.unsaved import mark_saved
from zclust.plugin.model.worker import BackgroundJob
from zclust.readers.outlines import read_outlines
from zclust.readers.tables.spreadsheet import TABLE_SUFFIXES
from zclust.readers.traces import AmbiguousTableError, content_of
from zclust.settings.options import flag
from zclust.settings.reading import Reading
from zclust.study import (
    STUDY_SUFFIX,
    Row,
    is_study,
    is_study_table,
    load_study,
    read_rows,
    rows_from_folder,
)

_SETTINGS_SUFFIX, _TYPES_SUFFIX = ".toml", ".zclust-types"
# napari has no reader for these, so the panel takes them from the canvas too.
_PANEL_SUFFIXES = (_SETTINGS_SUFFIX, _TYPES_SUFFIX, STUDY_SUFFIX, ".roi", ".zip", *TABLE_SUFFIXES)
_TOOLS_SUFFIXES = (".hdf5", ".h5", ".nwb")

Action = Callable[[], object]


class OpeningError(InputError):
    """Files that were not taken up. ``choices`` holds the ways on, by the words of a button."""

    def __init__(self, message: str, choices: Mapping[str, Action]) -> None:
        super().__init__(message)
        self.choices = choices


class Opener:
    """Opens files into a session, beside its run, so that a failed drop does not even stop that."""

    def __init__(self, session: Session, desk: StudyDesk) -> None:
        self.session, self.desk = session, desk

    def open(self, paths: Sequence[Path]) -> None:
        """Open a recording, a result, a study, or what goes with the movie that is open."""
        reading = {} if self.session.used else self.session.settings.reading()
        self._start(partial(self._read, tuple(path.absolute() for path in paths), reading))

    def open_study(self, paths: Sequence[Path], *, inherit: bool = False) -> None:
        """Open a saved study, or begin one from a table, a folder or some recordings."""
        self._start(partial(self._read_study, tuple(paths), inherit=inherit))

    def with_input(self, then: Action = lambda: None) -> None:
        """Do something that needs the recording. A reopened result's is opened first."""
        session, result = self.session, self.session.result
        if session.input is not None or result is None or not session.source_paths:
            then()
            return
        chosen = Input(session.source_paths, holds_traces=not result.has_pixels)

        def attach(recording: Recording) -> None:
            session.attach(chosen, recording)
            then()

        def read() -> Action:
            recording = chosen.open(result.settings.reading())
            if fingerprint(recording.files) != result.fit.source.fingerprint:
                raise InputError(
                    f"{chosen.paths[0]} is no longer the recording that this result came from. "
                    "Drop it on the panel to analyse it afresh."
                )
            return partial(attach, recording)

        self._start(read)

    def take(self, chosen: Input, recording: Recording | None = None, **reading: Any) -> None:
        """Turn to an input, unless the user would keep the result."""
        if self.session.may_replace():
            self.session.choose(chosen, recording, reading)

    def _start(self, read: Callable[[], Action]) -> None:
        """Call ``read`` in the background, and what it returns on the main thread."""

        def work(job: BackgroundJob) -> Action:
            return read()

        self.session.opening.start("Opening", work, lambda action: action())

    def _read(self, paths: tuple[Path, ...], reading: dict[str, Any]) -> Action:
        session, first = self.session, paths[0]
        if len(paths) > 1:
            return self._read_recording(Input(paths), reading)
        if is_study(first) or is_study_table(first):
            return self._read_study(paths)
        if saved := result_file(paths):
            ready = prepared(mark_saved(load_result(saved)))
            return lambda: session.adopt_result(*ready) if session.may_replace() else None
        if first.suffix.lower() == _SETTINGS_SUFFIX:
            return partial(session.load_settings, load_settings(first))
        if first.suffix.lower() == _TYPES_SUFFIX:
            return partial(session.edit, types=first)
        content, traces = content_of(first), Input(paths, holds_traces=True)
        as_stimulus = partial(session.edit, stimulus=first)
        as_outlines = partial(self.with_input, partial(session.take_outlines, first))
        if content == "outlines":
            return as_outlines
        chosen = traces if content == "traces" else Input(paths)
        if content in ("traces", "movie") and _has_outlines_for(first, session.movie):
            alone = partial(self._start, partial(self._read_recording, chosen, reading))
            raise OpeningError(
                f"{first.name} has cells that fit the movie that is open.",
                {"Use its outlines on this movie": as_outlines, f"Open its own {content}": alone},
            )
        if content == "traces":
            return self._read_recording(traces, reading)
        if content == "table":
            choices = self._ways_to_read(traces, reading) | {"A stimulus or behaviour": as_stimulus}
            raise OpeningError(f"What does {first.name} hold?", choices)
        if content == "stimulus" or first.suffix.lower() in TABLE_SUFFIXES:
            return as_stimulus
        return self._read_recording(chosen, reading)

    def _read_recording(self, chosen: Input, reading: dict[str, Any]) -> Action:
        try:
            return partial(self.take, chosen, _probed(chosen, reading), **reading)
        except AmbiguousTableError as error:
            question = f"How does {chosen.paths[0].name} hold its traces?"
            raise OpeningError(question, self._ways_to_read(chosen, reading)) from error
        except ZclustError as error:
            choices: dict[str, Action] = {}
            if any(flag(name) in str(error) for name in Reading.flag_names()):
                choices["Set how to read it"] = partial(self.take, chosen)
            if len(chosen.paths) > 1 or chosen.paths[0].is_dir():
                choices["Set up a study of these"] = partial(self.open_study, chosen.paths)
            raise OpeningError(str(error), choices) from error

    def _ways_to_read(self, table: Input, reading: dict[str, Any]) -> dict[str, Action]:
        return {
            f"Traces: a cell in each {each}": partial(
                self._start,
                partial(self._read_recording, table, reading | {"cells_in": f"{each}s"}),
            )
            for each in ("column", "row")
        }

    def _read_study(self, paths: tuple[Path, ...], *, inherit: bool = False) -> Action:
        source = paths[0]
        if len(paths) > 1:
            rows, source = [Row(path, path.stem, "") for path in sorted(paths)], source.parent
        elif is_study(source):
            return partial(self.desk.adopt, load_study(source))
        else:
            rows = rows_from_folder(source) if source.is_dir() else read_rows(source)
        return partial(self.desk.begin, rows, source, inherit=inherit)


def only_for_panel(paths: list[Path]) -> bool:
    """Say whether this is a file that napari itself would not know what to do with."""
    return len(paths) == 1 and (paths[0].suffix.lower() in _PANEL_SUFFIXES or is_study(paths[0]))


def _has_outlines_for(path: Path, movie: Movie | None) -> bool:
    """Say whether another tool's output, which also holds traces or frames, fits a movie."""
    if movie is None or not (path.is_dir() or path.suffix.lower() in _TOOLS_SUFFIXES):
        return False
    try:
        read_outlines(path, movie)
    except ZclustError:
        return False
    return True


def _probed(chosen: Input, reading: dict[str, Any]) -> Recording:
    """Open files and read their ends, so that damage shows before anything is given up."""
    recording = chosen.open(reading)
    if isinstance(recording, Movie):
        check_frames(Grid.of(recording, 1, 1))
        for end in (0, -1):
            np.asarray(recording.data[end])
    return recording
