"""Run tasks on local threads or on a dask cluster, and hand back their results in order."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from zclust.mixture.threads import serial_blas, thread_count
from zclust.progress import Progress

T = TypeVar("T")
Task = Callable[[Callable[[], bool]], T]
"""Takes a function that says whether its result is no longer wanted."""

MAX_THREADS = 4  # each holds a span in memory, and few disks feed more
TICK = 0.1


def n_threads() -> int:
    """Return how many tasks run at once on this machine."""
    return min(thread_count(), MAX_THREADS)


@contextmanager
def in_order(
    tasks: Sequence[Task[T]], stage: str, progress: Progress, client: Any = None
) -> Iterator[Iterator[T]]:
    """Give the tasks' results in order, with few held at once. No work outlives the block."""
    stop = threading.Event()
    pending: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(n_threads(), "zclust")

    def submit(task: Task[T]) -> Any:
        if client is None:
            return pool.submit(task, stop.is_set)
        return client.submit(_on_worker, _Opaque(task), pure=False)

    def results() -> Iterator[T]:
        width = 1 + (n_threads() if client is None else sum(client.nthreads().values()))
        pending.extend(map(submit, tasks[:width]))
        for done in range(len(tasks)):
            progress(stage, done, len(tasks))
            while not _finished(pending[0]):
                progress(stage, done, len(tasks))
            result = pending.popleft().result()
            pending.extend(map(submit, tasks[done + width : done + width + 1]))
            yield result
        progress(stage, len(tasks), len(tasks))

    # One BLAS thread per task is faster here, and rounds alike on any number of cores.
    with serial_blas(), pool:
        try:
            yield results()
        finally:
            stop.set()
            for future in pending:
                future.cancel()


def _finished(future: Future[Any]) -> bool:
    try:
        future.exception(TICK)
    except TimeoutError:
        return False
    return True


class _Opaque:
    """Keeps dask from taking the graphs inside a task for dependencies of it."""

    def __init__(self, task: Task[Any]) -> None:
        self.task = task


def _on_worker(wrapped: _Opaque) -> Any:
    return wrapped.task(bool)
