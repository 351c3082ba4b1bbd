"""What EM would gain from dask workers: a sweep's E-steps on threads, and on worker processes.

    python benchmarks/sweep_workers.py [N ...] [--workers 2]

The workers keep their share of the points, and only parameters and sums travel. The last column is
an E-step on next to no points.
"""

import argparse
import time
from unittest import mock

import numpy as np
from common import table
from distributed import Client, get_worker
from sweep_workload import COUNTS, enlarged

from zclust.mixture import fit_sweep, threads
from zclust.mixture.compiled import empty_table
from zclust.mixture.e_step import EStep


def on_threads(points: np.ndarray) -> tuple[float, float, list[tuple], np.ndarray]:
    """Return the seconds of the sweep and of its E-steps, their parameters, and the table."""
    step, calls = EStep.run, []

    def timed(e_step, *mixture):
        start = time.perf_counter()
        totals = step(e_step, *mixture)
        calls.append((time.perf_counter() - start, mixture, e_step.table))
        return totals

    with mock.patch.object(EStep, "run", timed):
        start = time.perf_counter()
        fit_sweep(points, COUNTS, covariance="full")
        seconds = time.perf_counter() - start
    times, mixtures, tables = zip(*calls, strict=True)
    return seconds, sum(times), mixtures, tables[0][: len(points)]


def keep(rows: np.ndarray, r: int) -> None:
    padded = empty_table(len(rows), r, rows.dtype)
    padded[: len(rows)] = rows
    pool = threads.ThreadPool(None, 1, lambda *_: None)
    get_worker().e_step = EStep(lambda _: padded, r, COUNTS[-1], pool)


def step(natural: np.ndarray, fitted_to: np.ndarray) -> tuple:
    return tuple(get_worker().e_step.run(natural, fitted_to))


def on_workers(client: Client, rows: np.ndarray, r: int, mixtures: list[tuple]) -> float:
    workers = list(client.nthreads())

    def everywhere(mixture: tuple) -> None:
        client.gather([client.submit(step, *mixture, workers=[w], pure=False) for w in workers])

    for worker, share in zip(workers, np.array_split(rows, len(workers)), strict=True):
        sent = client.scatter(share, workers=[worker])
        client.submit(keep, sent, r, workers=[worker], pure=False).result()
    everywhere(mixtures[0])  # Loads the compiled code.
    start = time.perf_counter()
    for mixture in mixtures:
        everywhere(mixture)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sizes", nargs="*", type=int, default=[23_406, 250_000, 2_000_000])
    parser.add_argument("--workers", type=int, default=threads.thread_count())
    args = parser.parse_args()
    fit_sweep(enlarged(100, 20), [2], covariance="full")

    def row(client: Client, n: int) -> list[object]:
        seconds, passes, mixtures, rows = on_threads(enlarged(n, 20))
        remote = on_workers(client, rows, 20, mixtures)
        trip = on_workers(client, rows[: 64 * args.workers], 20, mixtures) / len(mixtures)
        return [n, seconds, len(mixtures), passes, remote, remote / passes, 1000 * trip]

    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=args.workers, set_as_default=False, **local) as client:
        header = ["n", "Sweep (s)", "E-steps", "On threads (s)", "On workers (s)", "Ratio"]
        table([*header, "One trip (ms)"], (row(client, n) for n in args.sizes))


if __name__ == "__main__":
    main()
