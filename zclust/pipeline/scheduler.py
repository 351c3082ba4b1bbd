"""Find the dask cluster to work on, if any."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from zclust.errors import InputError, ZclustError
from zclust.imaging.movie import Movie

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Give a client of the scheduler at an address; with none, the active client or None."""
    if address is None:
        yield _active_client()
        return
    try:
        from distributed import Client
    except ImportError:
        raise ZclustError(
            "A scheduler needs dask.distributed. Install it with: pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ZclustError(
            f"No dask scheduler answers at {address} ({error}). Check the address and that the "
            "scheduler is running, or leave out --scheduler to work on this machine."
        ) from None
    try:
        yield client
    finally:
        client.close()


def _active_client() -> Any:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            # A task that is itself on a worker works there, rather than wait for other workers.
            distributed.get_worker()
            return None
        with suppress(ValueError):
            return distributed.default_client()
    return None


def check_workers(client: Any, movie: Movie | None = None) -> None:
    """Refuse a cluster without workers, or whose workers lack zclust or the movie's files."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise ZclustError(
            f"The dask scheduler has had no workers for {WORKER_SECONDS} s. Start some, or wait "
            "for their jobs to begin, and run again."
        ) from None
    files = [] if movie is None else [str(path) for path in movie.files[:1] + movie.files[-1:]]

    def inspect(paths: list[str]) -> tuple[bool, list[str]]:  # sent by value: needs no zclust
        from importlib.util import find_spec

        return find_spec("zclust") is not None, [p for p in paths if not Path(p).exists()]

    for worker, answer in client.run(inspect, files, on_error="ignore").items():
        installed, unseen = answer
        if not installed:
            raise ZclustError(f"The worker at {worker} lacks zclust. Install it there too.")
        if unseen:
            raise InputError(
                f"The worker at {worker} cannot see {unseen[0]}. Put the recording on storage "
                "that all workers share under the same path, or leave out --scheduler."
            )


@contextmanager
def cluster_failures(client: Any) -> Iterator[None]:
    """Turn the loss of a cluster into an error that says so."""
    if client is None:
        yield
        return
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm.core import CommClosedError

    try:
        yield
    except KilledWorker:
        raise ZclustError(
            "Several workers died on the same task, most likely for lack of memory. Give each "
            "worker more memory, or raise --bin."
        ) from None
    except (CancelledError, ClosedClientError, CommClosedError):
        raise ZclustError(
            "The connection to the dask scheduler was lost. Check the cluster, and run again."
        ) from None
