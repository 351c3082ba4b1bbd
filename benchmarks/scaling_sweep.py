"""Time and peak memory of the 1..60 sweep as the points and the basis grow.

    python benchmarks/scaling_sweep.py [N,D ...] [--covariance full] [--workers 2]

Each size runs in a new process. The first is the yardstick: the arithmetic of a pass grows as
n (d + 1)(d + 2) / 2, and the last column is the time over that, relative to the first size.
"""

import argparse
import json
import time
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
from common import run_measured, table
from sweep_workload import COUNTS, enlarged, workload

from zclust.mixture import estimate_memory, fit_sweep

SIZES = ["23406,20", "23406,60", "250000,20", "250000,60", "2000000,20"]


def measure(n: int, d: int, covariance: str, workers: int) -> None:
    points, reports = enlarged(n, d), []

    def progress(*_: object) -> None:
        reports.append(time.perf_counter())

    with ExitStack() as stack:
        client = None
        if workers:
            from distributed import Client

            options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            client = stack.enter_context(Client(n_workers=workers, **options))
        progress()
        sweep = fit_sweep(points, COUNTS, covariance=covariance, progress=progress, client=client)
        fitted = time.perf_counter()
        sweep.allocate_all(points, progress)
        progress()
    times = [fitted - reports[0], reports[-1] - fitted, np.diff(reports).max()]
    print(json.dumps([max(sweep.mixtures), *times]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sizes", nargs="*", default=SIZES)
    parser.add_argument("--covariance", default="full")
    parser.add_argument("--workers", type=int, default=0, help="dask processes on this machine")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    sizes = [tuple(map(int, size.split(","))) for size in args.sizes]
    if args.here:
        measure(*sizes[0], args.covariance, args.workers)
        return

    def rows() -> Iterator[list[object]]:
        yardstick = None
        for n, d in sizes:
            workload(d=d)
            options = f"--covariance={args.covariance}", f"--workers={args.workers}"
            run = run_measured(__file__, f"{n},{d}", "--here", *options)
            reached, fit, allocate, silence = json.loads(run.output)
            cost = fit / (n * (d + 1) * (d + 2))
            yardstick = yardstick or cost
            memory = round(run.megabytes), round((estimate_memory(n, d, 60) + 4 * n * d) / 1e6)
            yield [n, d, reached, fit, allocate, silence, *memory, cost / yardstick]

    header = ["n", "d", "g", "Fit (s)", "Allocate (s)", "Longest without progress (s)"]
    table([*header, "Peak (MB)", "Estimate (MB)", "Time over arithmetic"], rows())


if __name__ == "__main__":
    main()
