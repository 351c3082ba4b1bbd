"""A pass over the movie as a dask graph, which runs on threads or on a cluster unchanged."""

import uuid
from bisect import insort
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from operator import itemgetter
from types import TracebackType
from typing import Any, NoReturn, TypeVar

import dask
import dask.threaded
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.optimization import cull
from dask.typing import Key
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.mixture.threads import serial_blas, thread_count
from zclust.progress import Progress, silent

T = TypeVar("T")
U = TypeVar("U")

MAX_THREADS = 4  # each holds a span in memory, and few disks feed more
POLL_SECONDS = 0.1


def n_threads() -> int:
    """Return how many tasks run at once on this machine."""
    return min(thread_count(), MAX_THREADS)


class Graph:
    """Tasks that are added to those of a dask array, and take their results by key.

    Tasks are started in the order in which they were added. Adding them in the order of time
    therefore keeps few chunks in memory, however long the movie is.
    """

    def __init__(self, tasks: Mapping[Key, Any] | None = None, client: Any = None) -> None:
        self._tasks, self._client = dict(tasks or {}), client
        self._name = f"zclust-{uuid.uuid4().hex}"
        self._added: list[Key] = []

    def add(self, function: Callable[..., Any], *inputs: Key | list[Key]) -> Key:
        """Add a task that calls a function on the results of others, and return its key."""
        key = self._name, len(self._added)
        self._tasks[key] = (partial(_call, function), *inputs)
        self._added.append(key)
        return key

    def constant(self, value: object) -> Key:
        """Add a value that many tasks take, so that it travels to each worker only once."""
        return self.add(partial(_identity, value))

    def gather(self, keys: Sequence[Key], stage: str, progress: Progress) -> list[Any]:
        """Compute the tasks, and return their results."""
        results: list[Any] = []
        self.stream(keys, results.append, stage, progress)
        return results

    def stream(
        self, keys: Sequence[Key], consume: Callable[[Any], object], stage: str, progress: Progress
    ) -> None:
        """Compute the tasks, and hand each result to ``consume``, in order and on this thread.

        Sums that it forms are thus the same on any number of threads or workers. An exception
        from it, or from ``progress``, cancels the tasks that are left.
        """
        if not keys:
            return
        tasks, priority = self._needed(keys)

        def report(done: int) -> None:
            progress(stage, done, len(keys))

        report(0)
        if self._client is None:
            _on_threads(tasks, priority, keys, consume, report)
        else:
            _collect(_submit(tasks, priority, keys, self._client), consume, report)

    def fold(
        self, add: Callable[[T, T], T], keys: Iterable[Key], n: int, stage: str, progress: Progress
    ) -> list[T]:
        """Return the n totals of tasks that each give n parts, which are added in order.

        The workers add them, and only the totals come here. ``add`` must not change its inputs.
        """
        steps: list[Key] = []
        totals: list[Key] = []
        for key in keys:
            parts = (self.add(itemgetter(k), key) for k in range(n))
            if totals:
                parts = (self.add(add, *pair) for pair in zip(totals, parts, strict=True))
            totals = list(parts)
            # This reports progress, and keeps the task out of the chain of totals, which is serial.
            steps.append(self.add(_drop, key))
        return self.gather([*steps, *totals], stage, progress)[len(steps) :]

    def persist(
        self, keys: Sequence[Key], steps: Sequence[Key], stage: str, progress: Progress
    ) -> dict[Key, Any]:
        """Start tasks on the cluster, which keeps their results for as long as these futures live.

        Another graph can begin with them. This waits only for the ``steps``, to report progress.
        """
        wanted = [*(self.add(_drop, step) for step in steps), *keys]
        futures = _submit(*self._needed(wanted), wanted, self._client)
        _collect(futures[: len(steps)], _drop, lambda done: progress(stage, done, len(steps)))
        return dict(zip(keys, futures[len(steps) :], strict=True))

    def _needed(self, keys: Sequence[Key]) -> tuple[dict[Key, Any], dict[Key, int]]:
        """Return the tasks that these need, and their priorities."""
        tasks, dependencies = cull(self._fused(keys), list(keys))
        priority: dict[Key, int] = {}
        stack = [key for key in reversed(self._added) if key in tasks]
        while stack:
            if (key := stack.pop()) not in priority:
                priority[key] = -len(priority)
                stack.extend(dependencies[key])
        return tasks, priority

    def _fused(self, keys: Sequence[Key]) -> dict[Key, Any]:
        """Make one task of each chain, with the chunks that only it reads.

        Frames then stay with the core, or the worker, that read them. Branches still run side by
        side, and the tasks of a user's own array are left as they are.
        """
        tasks: dict[Key, Any]
        tasks, dependencies = cull(self._tasks, list(keys))
        users = Counter([*keys, *(key for needed in dependencies.values() for key in needed)])
        for user in (key for key in self._added if key in tasks):
            own = {k: tasks[k] for k in dependencies[user] if users[k] == 1}
            branches = sum(bool(dependencies[key]) for key in own)
            inner = {
                key: task
                for key, task in own.items()
                if type(task) is tuple and (branches < 2 or not dependencies[key])
            }
            function, *inputs = tasks[user]
            tasks[user] = function, *(_replaced(each, inner) for each in inputs)
        return tasks


def _replaced(keys: Key | list[Key], tasks: dict[Key, Any]) -> Any:
    return (
        [tasks.get(key, key) for key in keys] if isinstance(keys, list) else tasks.get(keys, keys)
    )


def in_parallel(
    function: Callable[[T], U], items: Iterable[T], stage: str = "", progress: Progress = silent
) -> list[U]:
    """Map a function over values that are in this machine's memory."""
    return side_by_side((partial(function, item) for item in items), stage, progress)


def side_by_side(
    functions: Iterable[Callable[[], Any]], stage: str = "", progress: Progress = silent
) -> list[Any]:
    """Call functions of values that are in this machine's memory, and return their results."""
    graph = Graph()
    return graph.gather([graph.add(function) for function in functions], stage, progress)


def by_plane(function: Callable[..., NDArray[Any]], *images: NDArray[Any]) -> NDArray[Any]:
    """Apply a function of images to each plane of volumes. A plane stays in the cache."""
    if images[0].ndim == 2:
        return function(*images)
    return np.stack(in_parallel(lambda z: function(*(x[z] for x in images)), range(len(images[0]))))


def _on_threads(
    tasks: dict[Key, Any],
    priority: dict[Key, int],
    keys: Sequence[Key],
    consume: Callable[[Any], object],
    report: Callable[[int], None],
) -> None:
    # dask keeps every result that it is asked for, so it is asked only for tasks that drop them.
    drops: dict[Key, Any] = {("drop", index): (_drop, key) for index, key in enumerate(keys)}
    places = {key: index for index, key in enumerate(keys)}
    arrived: dict[int, Any] = {}
    done = 0

    class Ready(list[Key]):
        """The threaded scheduler knows no priorities, and pops the last task from this list."""

        def append(self, key: Key) -> None:
            insort(self, key, key=rank)

    def rank(key: Key) -> int:
        return priority.get(key, 1)

    def start_state(_: object, state: dict[str, Any]) -> None:
        state["ready"] = Ready(sorted(state["ready"], key=rank))

    def posttask(key: Key, result: Any, *_: object) -> None:
        nonlocal done
        if key in places:
            arrived[places[key]] = result
        while done in arrived:
            consume(arrived.pop(done))
            done += 1
        report(done)

    # One BLAS thread per task is faster here, and rounds alike on any number of cores. dask's
    # shared pool, and its global callbacks, would also serve the arrays that napari is drawing.
    with serial_blas(), ThreadPoolExecutor(n_threads(), "zclust") as pool:
        dask.threaded.get(
            tasks | drops,
            list(drops),
            cache={},
            pool=pool,
            callbacks=[(None, start_state, None, posttask, None)],
            raise_exception=_raise,
        )


def _collect(
    futures: list[Any], consume: Callable[[Any], object], report: Callable[[int], None]
) -> None:
    try:
        for done, future in enumerate(futures):
            while not future.done():
                report(done)
                with suppress(TimeoutError):
                    future.exception(POLL_SECONDS)
            if future.status == "error":
                _raise(future.exception(), future.traceback())
            consume(future.result())
            future.release()
            report(done + 1)
    finally:
        for future in futures:
            future.release()  # the scheduler cancels what no client wants


def _submit(
    tasks: dict[Key, Any], priority: dict[Key, int], keys: Sequence[Key], client: Any
) -> list[Any]:
    layer = MaterializedLayer(tasks, annotations={"priority": priority.get})
    graph = HighLevelGraph({"pass": layer}, {"pass": set()})
    # The constants of a volume are large, and scattered ones would be lost with their worker.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return list(client.get(graph, list(keys), sync=False))


def _raise(error: BaseException, traceback: TracebackType | None) -> NoReturn:
    """Raise the error of a task."""
    if isinstance(error, OSError):
        raise InputError(
            f"The movie cannot be read: {error}. Check that its files are still in place."
        ) from error
    raise error.with_traceback(traceback)


def _call(function: Callable[..., T], *inputs: Any) -> T:
    # Pixels that are not finite are found afterwards, and left out.
    with np.errstate(invalid="ignore", over="ignore"):
        return function(*inputs)


def _identity(value: T) -> T:
    return value


def _drop(result: object) -> None:
    return None
