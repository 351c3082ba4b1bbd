"""The foot of the panel, always in sight: progress, Cancel, errors, and a stale result."""

import logging
from collections.abc import Sequence
from functools import partial

from qtpy.QtWidgets import QProgressBar, QWidget

from zclust.errors import ZclustError, describe_failure, fault_report
from zclust.plugin.model.opening import UnopenedInput
from zclust.plugin.model.saving import run_command
from zclust.plugin.model.session import Session
from zclust.plugin.model.worker import Worker
from zclust.plugin.widgets.form import in_panel_words
from zclust.plugin.widgets.parts import Attempt, Banner, button, column, copy_text, row

_LOG = logging.getLogger("zclust")


class Status(QWidget):
    """Shows the first of ``workers`` that has a job."""

    def __init__(self, session: Session, workers: Sequence[Worker], attempt: Attempt) -> None:
        super().__init__()
        self.session, self.workers = session, workers
        self._job: object = None
        self.error = Banner("error", attempt)
        self.news = Banner("advice", attempt)
        self.stale = Banner("warning", attempt)
        self.bar = QProgressBar()
        self.cancel = button("Cancel", "Stop. What was there before stays.", self._cancel, attempt)
        column(self, self.error, self.news, self.stale, row(self.bar, self.cancel, stretch=[0]))
        for worker in workers:
            worker.changed.connect(self.refresh)
            worker.progressed.connect(partial(self._progressed, worker))
        runner = session.runner
        for signal in (session.settings_changed, session.masking.changed, runner.movie_changed):
            signal.connect(self.refresh)
        self.refresh()

    def clear(self) -> None:
        """Take down the last message, now that the user has moved on."""
        self.error.say("")
        self.news.say("")

    def report(self, error: Exception) -> None:
        if isinstance(error, UnopenedInput):
            help = "Turn to this file, so that the settings under Movie can say how to read it."
            take = partial(self.session.opener.take, error.chosen)
            self.error.say(in_panel_words(str(error)), "Set how to read it", take, help)
        elif isinstance(error, OSError):
            self.error.say(str(error))
        elif isinstance(error, ZclustError | MemoryError):
            self.error.say(in_panel_words(describe_failure(error)))
        else:
            _LOG.error("zclust failed unexpectedly", exc_info=error)
            request = run_command(self.session.source_paths, self.session.settings)
            copy = partial(copy_text, fault_report(error, request))
            self.error.say(describe_failure(error, "This copies them all."), "Copy details", copy)

    def refresh(self) -> None:
        worker, session = self._busy(), self.session
        job = None if worker is None else worker.job
        if job is not None and job is not self._job:
            self._show(job.title, 0, 1)
        self._job = job
        self.bar.setVisible(job is not None)
        self.cancel.setVisible(job is not None)
        if session.stale and not session.runner.running:
            run = session.runner.run if session.input is not None else None
            self.stale.say(
                "The result is out of date: the settings have changed.", "Run again", run
            )
        else:
            self.stale.say("")

    def _busy(self) -> Worker | None:
        return next((worker for worker in self.workers if worker.job is not None), None)

    def _progressed(self, worker: Worker, stage: str, done: int, total: int) -> None:
        if worker is self._busy():
            self._show(stage, done, total)

    def _show(self, stage: str, done: int, total: int) -> None:
        self.bar.setValue(round(100 * done / max(total, 1)))
        self.bar.setFormat(f"{stage}: %p%" if done else f"{stage}…")

    def _cancel(self) -> None:
        if (worker := self._busy()) is self.session.runner.worker:
            self.session.runner.cancel()
        elif worker is not None:
            worker.cancel()
