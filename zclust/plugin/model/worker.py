"""Run work off the main thread, and hand its reports back to the main thread."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from psygnal import Signal

from zclust.errors import ZclustError
from zclust.progress import Cancelled

T = TypeVar("T")
_REPORT_INTERVAL = 0.2


class Mailbox:
    """Calls that wait for the main thread. ``wake`` is told of each, on the sender's thread."""

    def __init__(self, wake: Callable[[], None] = lambda: None) -> None:
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._due: set[Callable[[], None]] = set()
        self._wake = wake

    def post(self, call: Callable[[], None]) -> None:
        self._calls.put(call)
        self._wake()

    def post_once(self, call: Callable[[], None]) -> None:
        """Post a call unless it is waiting already. Only the main thread may."""

        def make() -> None:
            self._due.discard(call)
            call()

        if call not in self._due:
            self._due.add(call)
            self.post(make)

    @property
    def empty(self) -> bool:
        return self._calls.empty()

    def deliver(self) -> None:
        """Make the waiting calls. Only the main thread may."""
        while not self.empty:
            self._calls.get()()


@dataclass(eq=False)
class BackgroundJob:
    """What running work holds: the means to report, which also stop it once it is cancelled."""

    title: str
    worker: "Worker"
    stop: threading.Event = field(default_factory=threading.Event)
    _next_report: float = 0

    @property
    def cancelled(self) -> bool:
        return self.stop.is_set()

    def progress(self, stage: str, done: int, total: int) -> None:
        self.pause(0)
        # Each report repaints the window, which takes time from the work.
        if (now := time.monotonic()) >= self._next_report:
            self._next_report = now + _REPORT_INTERVAL
            self.tell(self.worker.progressed.emit, stage, done, total)

    def pause(self, seconds: float) -> None:
        """Wait, and stop if cancelled meanwhile."""
        if self.stop.wait(seconds):
            raise Cancelled

    def give_way(self) -> None:
        """Wait until the main thread has done what it was told, so as not to slow it."""
        done = threading.Event()
        self.tell(done.set)
        while not done.wait(0.05):
            self.pause(0)

    def tell(self, call: Callable[..., object], *arguments: Any) -> None:
        """Have the main thread make a call, unless the job has been cancelled by then."""
        if self.cancelled:
            raise Cancelled

        def deliver() -> None:
            if not self.cancelled:
                call(*arguments)

        self.worker.mailbox.post(deliver)


class Worker:
    """One job at a time, of which the newest wins. It has a thread only while it has work."""

    changed = Signal()
    progressed = Signal(str, int, int)
    failed = Signal(Exception)
    abandoned = Signal()

    def __init__(self, mailbox: Mailbox) -> None:
        self.mailbox = mailbox
        self.job: BackgroundJob | None = None
        self._waiting: Callable[[], None] | None = None
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()

    def start(
        self, title: str, work: Callable[[BackgroundJob], T], done: Callable[[T], object]
    ) -> None:
        """Cancel the present job, then call ``work`` on a thread and ``done`` on the main one."""
        if self.job is not None:
            self.job.stop.set()
        job = self.job = BackgroundJob(title, self)

        def finish(call: Callable[[Any], object], value: object) -> None:
            self.job = None
            try:
                call(value)
            except (ZclustError, OSError) as error:
                self.failed.emit(error)
            finally:
                self.changed.emit()

        def attempt() -> None:
            with suppress(Cancelled):
                try:
                    if not job.cancelled:
                        job.tell(finish, done, work(job))
                except Exception as error:
                    job.tell(finish, self.failed.emit, error)

        with self._lock:
            self._waiting = attempt
            if self._thread is None:
                self._thread = threading.Thread(target=self._serve, name="zclust")
                self._thread.start()
        self.changed.emit()

    def cancel(self) -> None:
        """Forget the job at once. Its thread stops at its next report."""
        if self.job is not None:
            self.job.stop.set()
            self.job = None
            self.changed.emit()

    def abandon(self) -> None:
        """Cancel at the user's word, so that whatever waited for the job is given up too."""
        self.abandoned.emit()
        self.cancel()

    @property
    def idle(self) -> bool:
        """Whether there is no job, and no cancelled one still on its way out."""
        return self.job is None and self._thread is None

    def _serve(self) -> None:
        while True:
            with self._lock:
                attempt, self._waiting = self._waiting, None
                if attempt is None:
                    self._thread = None
                    return
            attempt()
