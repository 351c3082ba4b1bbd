"""Passes on dask.distributed workers: the points stay there, and only statistics travel."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any

import numpy as np

from zclust.errors import ZclustError
from zclust.mixture import kernel
from zclust.mixture.families import Array
from zclust.mixture.kernel import Floats, Totals
from zclust.mixture.passes import Table, add_up, tiles_of
from zclust.mixture.threads import ThreadPool, serial_blas

MIN_FEATURES = 40_000_000
"""Points times features, below which a pass takes less time than the trip to the workers."""

_POLL = 0.2
_ATTEMPTS = 6
_PATIENCE = 60.0
"""The seconds to wait for a worker when there is none."""


def _step(tiles: list[Table], natural: Floats) -> Totals:
    with serial_blas():
        return add_up(kernel.tile_step(tile, natural) for tile in tiles)


def _divide(tiles: list[Table], natural: Floats, component: int, odds: Floats) -> Array:
    with serial_blas():
        parts = (kernel.tile_divide(tile, natural, component, odds) for tile in tiles)
        return sum(parts, np.zeros((2, len(odds))))


class Remote:
    """Points in a share per worker thread. A share that is lost with its worker is sent again.

    The shares never change, so neither do the sums, whichever worker makes them.
    """

    incremental = False

    def __init__(self, client: Any, table: Table, n_features: int, pool: ThreadPool) -> None:
        self._client, self._pool = client, pool
        tiles = tiles_of(table, n_features)
        count = min(sum(self._workers().values()), len(tiles))
        ends = [len(tiles) * share // count for share in range(count + 1)]
        self._shares = [tiles[start:stop] for start, stop in pairwise(ends)]
        self.held: dict[int, tuple[str, Any]] = {}

    def step(self, natural: Floats) -> Totals:
        return add_up(self._map(_step, natural))

    def divide(self, natural: Floats, component: int, odds: Floats) -> Array:
        return sum(self._map(_divide, natural, component, odds), np.zeros((2, len(odds))))

    def _workers(self) -> dict[str, int]:
        deadline = time.monotonic() + _PATIENCE
        while not (threads := dict(self._client.nthreads())):
            if time.monotonic() > deadline:
                raise ZclustError("The dask cluster has no workers. Start some, or run without it.")
            self._pool.tick()
            time.sleep(_POLL)
        return threads

    def _send_missing(self) -> None:
        for index, tiles in enumerate(self._shares):
            if index not in self.held:
                self._pool.tick()
                threads, homes = self._workers(), [home for home, _ in self.held.values()]
                home = min(threads, key=lambda worker: (homes.count(worker) + 1) / threads[worker])
                share = [np.ascontiguousarray(tile) for tile in tiles]
                (future,) = self._client.scatter([share], workers=[home], hash=False, timeout=5)
                self.held[index] = home, future

    def _map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        from distributed import KilledWorker

        for _ in range(_ATTEMPTS):
            try:
                self._send_missing()
                return self._gather(function, arguments)
            except (CancelledError, KilledWorker, OSError) as error:
                failure = error
            except (ImportError, MemoryError) as error:
                raise ZclustError(
                    f"A dask worker could not fit the mixtures ({error!r}). Each needs the same "
                    "version of zclust, and memory for its share of the pixels."
                ) from error
            if self._client.status != "running":
                break
            time.sleep(_POLL)
            with suppress(OSError):
                alive = self._workers()
                self.held = {
                    index: (home, future)
                    for index, (home, future) in self.held.items()
                    if home in alive and future.status == "finished"
                }
        raise ZclustError(
            f"The dask cluster failed while fitting the mixtures ({failure!r}). Check that the "
            "scheduler is running and that the workers have enough memory, or run without it."
        ) from failure

    def _gather(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        if self._client.status != "running":
            raise ConnectionError("the client is closed")
        futures = [
            self._client.submit(function, share, *arguments, workers=[home], pure=False)
            for _, (home, share) in sorted(self.held.items())
        ]
        while waiting := [future for future in futures if not future.done()]:
            self._pool.tick()
            try:
                waiting[-1].exception(timeout=_POLL)  # Waits without fetching.
            except TimeoutError:
                # A task that is tied to a worker would wait for ever for it to come back.
                if {home for home, _ in self.held.values()} - set(self._client.nthreads()):
                    raise ConnectionError("a worker has left") from None
        return list(self._client.gather(futures))


@contextmanager
def passes_on_workers(
    client: Any, table: Table, n_features: int, pool: ThreadPool
) -> Iterator[Remote | None]:
    """Provide passes on the client's workers, or None if there is nothing to gain by them."""
    if client is None or table.shape[1] * n_features < MIN_FEATURES:
        yield None
        return
    remote = Remote(client, table, n_features, pool)
    try:
        yield remote
    finally:
        remote.held.clear()
