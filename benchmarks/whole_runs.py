"""The time and peak memory of whole `zclust run` processes on real movies, tiled and stacked.

    python benchmarks/whole_runs.py FOLDER [CASE ...] [--against CHECKOUT] [--runs N]
    python benchmarks/whole_runs.py FOLDER --workers N

FOLDER holds zebrafish.tif and cortex_cells.tif. Each copy of the cortex is rotated in time.
--against also runs another checkout of zclust, in turns, and gives the ratio of the median times.
--workers runs the volume on a local cluster of 1 to N worker processes, each with one thread:
as dask sets them up, and without its trimming of freed memory.
"""

import argparse
import os
import time
from itertools import product
from pathlib import Path

import dask
import numpy as np
import tifffile
from common import SCRATCH, run_measured, table

import zclust

TRIM_THRESHOLD = "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"
CASES = {
    "zebrafish": ("zebrafish", "activity"),
    "zebrafish-paper": ("zebrafish", "paper"),
    "activity": ("field", "activity"),
    "cells": ("field", "cells"),
    "paper": ("field", "paper"),
    "volume": ("volume16", "activity"),
    "volume-x4": ("volume64", "activity"),
}


def recording(folder, name):
    """Return the path of a movie, which is made once."""
    path = folder / "zebrafish.tif" if name == "zebrafish" else SCRATCH / f"real-{name}.tif"
    if not path.exists():
        cortex = tifffile.imread(folder / "cortex_cells.tif")
        count = 4 if name == "field" else int(name.removeprefix("volume"))
        copies = (np.roll(cortex, k * len(cortex) // count, axis=0) for k in range(count))
        if name == "field":
            a, b, c, d = copies
            movie = np.block([[a, b[..., ::-1]], [c[:, ::-1], d[:, ::-1, ::-1]]])
        else:
            movie = np.stack([copy[:300].copy() for copy in copies], axis=1)
        SCRATCH.mkdir(parents=True, exist_ok=True)
        axes = "TYX" if movie.ndim == 3 else "TZYX"
        tifffile.imwrite(path, movie, photometric="minisblack", metadata={"axes": axes})
        os.sync()  # or writing it out slows the first run
    return path


def measured(checkout, path, preset):
    start = f"import sys; sys.path.insert(0, {str(checkout)!r}); from zclust.cli import main"
    flags = "-o", SCRATCH / "whole-output", "--overwrite", "--preset", preset
    return run_measured("-c", f"{start}; sys.exit(main())", "run", path, *flags)


def rows(arguments):
    checkouts = [Path(zclust.__file__).parents[1], *filter(None, [arguments.against])]
    for checkout in checkouts:  # so that nothing is compiled during a measurement
        for preset in {CASES[case][1] for case in arguments.cases}:
            measured(checkout, recording(arguments.folder, "zebrafish"), preset)
    for case in arguments.cases:
        name, preset = CASES[case]
        path = recording(arguments.folder, name)
        turns = [
            [measured(each, path, preset) for each in checkouts] for _ in range(arguments.runs)
        ]
        seconds = np.median([[run.seconds for run in turn] for turn in turns], axis=0)
        peaks = np.max([[round(run.megabytes) for run in turn] for turn in turns], axis=0)
        figures = [figure for pair in zip(seconds, peaks, strict=True) for figure in pair]
        yield case, *figures, *([seconds[1] / seconds[0]] if arguments.against else [])


def on_workers(path, most):
    """Time the analysis alone, without imports or writing, after one that has loaded the code."""
    from distributed import Client, LocalCluster

    def timed():
        zclust.analyze(zclust.simulate(frames=100, size=48).movie, preset="activity")
        start, used = time.perf_counter(), time.process_time()
        labels = zclust.analyze(path, preset="activity").labels
        return time.perf_counter() - start, time.process_time() - used, labels

    *seconds, local = timed()
    yield "Threads", "", *seconds, True
    # dask leaves its setting in the environment, so the clusters without it come first.
    for trims, count in product((False, True), range(1, most + 1)):
        with (
            dask.config.set({} if trims else {TRIM_THRESHOLD: None}),
            LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1") as cluster,
            Client(cluster),
        ):
            *seconds, labels = timed()
        yield count, trims, *seconds, np.array_equal(labels, local)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--against", type=Path)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if given.workers:
        header = ["Workers", "Trimming", "Seconds", "CPU of the caller (s)", "Same labels"]
        table(header, on_workers(recording(given.folder, "volume16"), given.workers))
    else:
        other = ["Other (s)", "Other (MB)", "Times faster"] if given.against else []
        table(["Case", "Seconds", "Peak memory (MB)", *other], rows(given))
