"""Time and peak memory of the 1..60 sweep as the points and the basis grow.

    python benchmarks/scaling_sweep.py [N,D ...] [--covariance full]

Each size runs in a new process. The first is the yardstick: the arithmetic of a pass grows as
n (d + 1)(d + 2) / 2, and the last column is the time over that, relative to the first size.
"""

import argparse
import json
import time
from collections.abc import Iterator

import numpy as np
from common import run_measured, table
from sweep_workload import COUNTS, enlarged, workload

from zclust.mixture import estimate_memory, fit_sweep

SIZES = ["23406,20", "200000,20", "2000000,20", "23406,60", "200000,60"]


def measure(n: int, d: int, covariance: str) -> None:
    points, reports = enlarged(n, d), []

    def progress(*_: object) -> None:
        reports.append(time.perf_counter())

    fit_sweep(points[:200], [2], covariance=covariance).allocate_all(points[:200])
    progress()
    sweep = fit_sweep(points, COUNTS, covariance=covariance, progress=progress)
    fitted = time.perf_counter()
    sweep.allocate_all(points, progress)
    progress()
    times = [fitted - reports[0], reports[-1] - fitted, np.diff(reports).max()]
    print(json.dumps([max(sweep.mixtures), *times]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sizes", nargs="*", default=SIZES)
    parser.add_argument("--covariance", default="full")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    sizes = [tuple(map(int, size.split(","))) for size in args.sizes]
    if args.here:
        measure(*sizes[0], args.covariance)
        return

    def rows() -> Iterator[list[object]]:
        yardstick = None
        for n, d in sizes:
            workload(d=d)
            run = run_measured(__file__, f"{n},{d}", "--here", f"--covariance={args.covariance}")
            reached, fit, allocate, silence = json.loads(run.output)
            cost = fit / (n * (d + 1) * (d + 2))
            yardstick = yardstick or cost
            memory = round(run.megabytes), round((estimate_memory(n, d, 60) + 4 * n * d) / 1e6)
            yield [n, d, reached, fit, allocate, silence, *memory, cost / yardstick]

    header = ["n", "d", "g", "Fit (s)", "Allocate (s)", "Longest without progress (s)"]
    table([*header, "Peak (MB)", "Estimate (MB)", "Time over arithmetic"], rows())


if __name__ == "__main__":
    main()
