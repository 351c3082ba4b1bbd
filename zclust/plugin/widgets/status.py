"""The foot of the panel, always in sight: progress, Cancel, errors, and a stale result."""

import logging
from collections.abc import Sequence
from functools import partial

from qtpy.QtWidgets import QProgressBar, QWidget

from zclust.errors import ZclustError, describe_failure, fault_report
from zclust.plugin.model.opening import Opener, OpeningError
from zclust.plugin.model.saving import run_command
from zclust.plugin.model.worker import Worker
from zclust.plugin.widgets.form import in_panel_words
from zclust.plugin.widgets.parts import Attempt, Banner, button, column, copy_text, row

_LOG = logging.getLogger("zclust")


def explain(banner: Banner, error: Exception, request: str) -> None:
    """Show an error, with any way on. ``request`` is the command for the report of a fault."""
    if isinstance(error, OpeningError):
        banner.ask(in_panel_words(str(error)), error.choices)
    elif isinstance(error, OSError):
        banner.say(str(error))
    elif isinstance(error, ZclustError | MemoryError):
        banner.say(in_panel_words(describe_failure(error)))
    else:
        _LOG.error("zclust failed unexpectedly", exc_info=error)
        copy = partial(copy_text, fault_report(error, request))
        banner.say(describe_failure(error, "This copies them all."), "Copy details", copy)


class Progress(QWidget):
    """A bar and Cancel for the first of ``workers`` that has a job; otherwise out of sight."""

    def __init__(self, workers: Sequence[Worker], attempt: Attempt) -> None:
        super().__init__()
        self.workers = workers
        self._job: object = None
        self.bar = QProgressBar()
        self.cancel = button("Cancel", "Stop. What was there before stays.", self._cancel, attempt)
        self.setLayout(row(self.bar, self.cancel, stretch=[0]))
        for worker in workers:
            worker.changed.connect(self.refresh)
            worker.progressed.connect(partial(self._progressed, worker))
        self.hide()

    def refresh(self) -> None:
        job = None if (worker := self._busy()) is None else worker.job
        if job is not None and job is not self._job:
            self._show(job.title, 0, 1)
        self._job = job
        self.setVisible(job is not None)

    def _busy(self) -> Worker | None:
        return next((worker for worker in self.workers if worker.job is not None), None)

    def _progressed(self, worker: Worker, stage: str, done: int, total: int) -> None:
        if worker is self._busy():
            self._show(stage, done, total)

    def _show(self, stage: str, done: int, total: int) -> None:
        self.bar.setValue(round(100 * done / max(total, 1)))
        self.bar.setFormat(f"{stage}: %p%" if done else f"{stage}…")

    def _cancel(self) -> None:
        if (worker := self._busy()) is not None:
            worker.abandon()


class Status(QWidget):
    """The last error or piece of news, and the progress of ``workers``."""

    def __init__(self, opener: Opener, workers: Sequence[Worker], attempt: Attempt) -> None:
        super().__init__()
        self.opener = opener
        self.session = session = opener.session
        self.error = Banner("error", attempt)
        self.news = Banner("advice", attempt)
        self.stale = Banner("warning", attempt)
        self.progress = Progress(workers, attempt)
        column(self, self.error, self.news, self.stale, self.progress)
        runner = session.runner
        for signal in (session.settings_changed, session.masking.changed, runner.movie_changed):
            signal.connect(self.refresh)
        runner.worker.changed.connect(self.refresh)
        self.refresh()

    def clear(self) -> None:
        """Take down the last message, now that the user has moved on."""
        self.error.say("")
        self.news.say("")

    def report(self, error: Exception) -> None:
        explain(self.error, error, run_command(self.session.source_paths, self.session.settings))

    def refresh(self) -> None:
        session = self.session
        if session.stale and not session.runner.running:
            run = partial(self.opener.with_input, session.runner.run)
            text = "The result is out of date: the settings have changed."
            self.stale.say(
                text, "Run again", run if session.input or session.source_paths else None
            )
        else:
            self.stale.say("")
