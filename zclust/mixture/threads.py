"""EM's threads, with BLAS kept to one thread each.

A pass can take a tenth of a millisecond, which is less than dask needs to schedule one task.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from zclust.progress import Progress

_Item = TypeVar("_Item")
_Out = TypeVar("_Out")

_MOST_THREADS = 8  # Beyond this they wait for the interpreter lock.
_LEAST_SHARED_WORK = 4_000_000
"""Points times dimensions squared. On less, waking a thread costs more than it saves."""

_REPORT_INTERVAL = 0.05

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_users: list[None] = []
_limit = ExitStack()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread. The limit is process-wide, so the last user to leave lifts it."""
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _limit.close()


def thread_count() -> int:
    """The number of cores that this process may use, up to a limit."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(_MOST_THREADS, len(affinity(0)) if affinity else os.cpu_count() or 1)


class ThreadPool:
    """Threads that work through lists of tasks, and the progress report that can stop them."""

    def __init__(self, executor: ThreadPoolExecutor, size: int, progress: Progress) -> None:
        self._executor, self._size, self._progress = executor, size, progress
        self._state, self._reported = ("Preparing to fit", 0, 1), -float("inf")

    def report(self, stage: str, done: int, total: int) -> None:
        """Report a new position."""
        self._state, self._reported = (stage, done, total), -float("inf")
        self.tick()

    def tick(self) -> None:
        """Repeat the last report if it is due, which gives the caller a chance to cancel."""
        if time.monotonic() - self._reported >= _REPORT_INTERVAL:
            self._progress(*self._state)
            self._reported = time.monotonic()

    def map(
        self, function: Callable[[_Item], _Out], items: Sequence[_Item], per_report: int = 8
    ) -> Iterator[_Out]:
        """Yield the results in order, so that their sum is the same for any number of threads."""
        batch = self._size * per_report
        for start in range(0, len(items), batch):
            self.tick()
            yield from self._batch(function, items[start : start + batch])

    def map_points(
        self, function: Callable[[_Item], _Out], items: Sequence[_Item], n: float, r: int
    ) -> Iterator[_Out]:
        """:meth:`map`, but on this thread alone if n points in r dimensions are little work."""
        self.tick()
        small = n * r * r < _LEAST_SHARED_WORK
        return map(function, items) if small else self.map(function, items)

    def _batch(self, function: Callable[[_Item], _Out], items: Sequence[_Item]) -> list[_Out]:
        if len(items) == 1:
            return [function(items[0])]
        waiting, results = list(enumerate(items))[::-1], {}

        def work() -> None:
            while True:
                try:
                    index, item = waiting.pop()
                except IndexError:
                    return
                results[index] = function(item)

        helpers = [self._executor.submit(work) for _ in range(min(self._size, len(items)) - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():  # One that has not even woken need not be waited for.
                helper.result()
        return [results[index] for index in range(len(items))]


@contextmanager
def thread_pool(progress: Progress) -> Iterator[ThreadPool]:
    """Provide a pool, and leave no thread behind."""
    size = thread_count()
    with serial_blas(), ThreadPoolExecutor(size, "zclust-em") as executor:
        yield ThreadPool(executor, size, progress)
