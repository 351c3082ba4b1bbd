"""Open what the user drops, and give nothing up until it has opened and they have agreed."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from zclust.errors import InputError, ZclustError
from zclust.export.archive import load_result
from zclust.export.settings_file import load_settings
from zclust.imaging.grid import Grid
from zclust.imaging.movie import Movie
from zclust.pipeline.checks import check_frames
from zclust.pipeline.provenance import fingerprint
from zclust.plugin.model.exploration import prepared
from zclust.plugin.model.inputs import Input, result_file
from zclust.plugin.model.worker import BackgroundJob, Worker
from zclust.responses.tables.spreadsheet import TABLE_SUFFIXES
from zclust.result import Result
from zclust.settings.options import flag
from zclust.settings.reading import Reading

if TYPE_CHECKING:
    from zclust.plugin.model.session import Session

_SETTINGS_SUFFIX = ".toml"

Confirm = Callable[[Result], bool]
"""Asks the user whether an unsaved result may be given up."""


class UnopenedInput(InputError):
    """Files that were not taken up, although reading options might mend them."""

    def __init__(self, message: str, chosen: Input) -> None:
        super().__init__(message)
        self.chosen = chosen


class Opener:
    """Has a worker of its own, so that a failed drop does not even stop a run."""

    def __init__(self, session: "Session") -> None:
        self.session, self.worker = session, Worker(session.mailbox)
        self.confirm: Confirm = lambda _: True

    def open(self, paths: list[Path]) -> None:
        """Open a recording, a result, settings or a stimulus table."""
        session, paths = self.session, [path.absolute() for path in paths]
        if saved := result_file(paths):
            self.worker.start(
                "Opening the result",
                lambda job: prepared(load_result(saved)),
                lambda ready: session.adopt_result(*ready) if self.may_replace() else None,
            )
        elif not accompanies(paths):
            chosen = Input(tuple(paths))
            reading = {} if session.used else session.settings.reading()
            self.worker.start(
                "Opening",
                lambda job: _probed(chosen, reading),
                lambda movie: self.take(chosen, movie),
            )
        elif paths[0].suffix.lower() == _SETTINGS_SUFFIX:
            session.load_settings(load_settings(paths[0]))
        else:
            session.edit(stimulus=paths[0])

    def open_source(self) -> None:
        """Open the movie of a reopened result, and keep the result."""
        if (result := self.session.result) is None:
            return
        chosen = Input(self.session.source_paths)

        def work(job: BackgroundJob) -> Movie:
            movie = chosen.open(result.settings.reading())
            if fingerprint(movie.files) != result.fit.source.fingerprint:
                raise InputError(
                    f"{chosen.paths[0]} is no longer the movie that this result came from. "
                    "Drop it on the panel to analyse it afresh."
                )
            return movie

        self.worker.start("Opening", work, lambda movie: self.session.attach_movie(chosen, movie))

    def take(self, chosen: Input, movie: Movie | None = None) -> None:
        """Turn to an input, unless the user would keep the result."""
        if self.may_replace():
            self.session.choose(chosen, movie)

    def may_replace(self, confirm: Confirm | None = None) -> bool:
        """Say whether the result may be given up, and ask if it is unsaved."""
        now, saved = self.session.exploration.wanted, self.session.saved
        if now is None:
            return True
        if (
            saved is not None
            and saved.fit is now.fit
            and saved.settings.edits == now.settings.edits
        ):
            return True
        return (confirm or self.confirm)(now)


def accompanies(paths: list[Path]) -> bool:
    """Say whether these are settings or a table, which apply to the movie that is open."""
    return len(paths) == 1 and paths[0].suffix.lower() in (_SETTINGS_SUFFIX, *TABLE_SUFFIXES)


def _probed(chosen: Input, reading: dict[str, Any]) -> Movie:
    """Open files and read their ends, so that damage shows before anything is given up."""
    try:
        movie = chosen.open(reading)
        check_frames(Grid.of(movie, 1, 1))
        for end in (0, -1):
            np.asarray(movie.data[end])
    except ZclustError as error:
        if any(flag(name) in str(error) for name in Reading.flag_names()):
            raise UnopenedInput(str(error), chosen) from error
        raise
    return movie
