"""The 1..60 sweep with full covariances, side by side with scikit-learn and R's mclust.

    python benchmarks/sweep.py [standard | seed1 | MOVIE.tif] [--traces N] [--full] [--mclust]

By default scikit-learn fits a few g, and its time for all sixty is interpolated. With --full it
fits them all, which takes about ten minutes. Each of our runs is the first sweep of a new process,
so it includes loading the compiled code.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from unittest import mock

import numpy as np
from common import SCRATCH, run_measured, table
from sweep_workload import COUNTS, peak_gflops, workload

from zclust.mixture import compiled, fit_sweep

FEW = (1, 2, 3, 5, 7, 12, 20, 40, 60)
MCLUST = """
suppressMessages(library(mclust)); set.seed(0)
args <- commandArgs(TRUE); x <- as.matrix(read.csv(args[1], header = FALSE))
seconds <- system.time(fit <- Mclust(x, as.integer(args[2]), "VVV", verbose = FALSE))[["elapsed"]]
cat(seconds, if (is.null(fit)) NaN else fit$loglik / nrow(x))
"""


def time_here(points: np.ndarray, seed: int) -> None:
    times = [time.perf_counter()]
    for covariance in ("full", "full", "auto"):
        sweep = fit_sweep(points, COUNTS, covariance=covariance, seed=seed)
        times.append(time.perf_counter())
    sweep.allocate_all(points)
    print(json.dumps(np.diff([*times, time.perf_counter()]).tolist()))


def time_afresh(runs: int) -> np.ndarray:
    """The seconds (runs, 4) of the first sweep, a second, one with "auto", and allocating."""
    outputs = (run_measured(__file__, *sys.argv[1:], "--here").output for _ in range(runs))
    return np.array([json.loads(output) for output in outputs])


def time_to_compile() -> float:
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        return time_afresh(1)[0, 0]


def inspect(points: np.ndarray, seed: int) -> tuple[dict[int, float], float, float]:
    """Return the likelihoods, their largest error, and the GFLOP in densities and moments."""
    e_step, pairs = compiled.e_step, []

    def counted(table, weights, r, natural, fitted_to, changed, negligible, blocks, *held):
        found = e_step(table, weights, r, natural, fitted_to, changed, negligible, blocks, *held)
        n = np.count_nonzero(weights[blocks[0] * compiled.BLOCK : blocks[1] * compiled.BLOCK])
        pairs.append((len(natural) * len(changed) * n + found[2][:, 2].sum()) * natural.shape[2])
        return found

    with mock.patch.object(compiled, "e_step", counted):
        sweep = fit_sweep(points, COUNTS, covariance="full", seed=seed)
    errors = []
    for g, mixture in sweep.mixtures.items():
        density = np.full(len(points), -np.inf)
        for weight, mean, cov in zip(
            mixture.weights, sweep.means(g), sweep.covariances(g), strict=True
        ):
            root = np.linalg.cholesky(2 * np.pi * cov)
            squares = np.square((points - mean) @ np.linalg.inv(root).T).sum(1)
            joint = np.log(weight) - np.log(root.diagonal()).sum() - np.pi * squares
            density = np.logaddexp(density, joint)
        errors.append(abs(density.mean() - mixture.log_likelihood))
    ours = {g: mixture.log_likelihood for g, mixture in sweep.mixtures.items()}
    return ours, max(errors), 2 * sum(pairs) / 1e9


def scikit_learn(coefficients: np.ndarray, counts: list[int]) -> tuple[int, np.ndarray]:
    """Return the faster thread setting, and for each g the seconds, likelihood and least size."""
    from sklearn.mixture import GaussianMixture
    from threadpoolctl import threadpool_limits

    def fit(g: int, threads: int | None) -> tuple[float, float, float]:
        with threadpool_limits(threads), warnings.catch_warnings(action="ignore"):
            start = time.perf_counter()
            model = GaussianMixture(g, random_state=0).fit(coefficients)
            seconds = time.perf_counter() - start
            return seconds, model.score(coefficients), model.weights_.min() * len(coefficients)

    fit(1, None)
    threads = min((1, None), key=lambda setting: fit(14, setting)[0])
    return threads or "all", np.array([fit(g, threads) for g in counts])


def mclust(coefficients: np.ndarray, ours: dict[int, float]) -> None:
    if not shutil.which("Rscript"):
        sys.exit("--mclust needs R with the mclust package (Debian: r-cran-mclust).")
    path = SCRATCH / "coefficients.csv"
    np.savetxt(path, coefficients, delimiter=",")

    def row(g: int) -> list[object]:
        output = subprocess.check_output(["Rscript", "-e", MCLUST, path, str(g)], text=True)
        seconds, likelihood = map(float, output.split())
        return [g, seconds, ours[g] - likelihood]

    table(["g", "mclust (s)", "Our gain in log-likelihood"], map(row, (5, 10, 20)))


def summary(gains: np.ndarray) -> str:
    return f"mean {gains.mean():+.3f}, least {gains[1:].min(initial=np.inf):+.3f} (g > 1)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", default="standard", help="or seed1, or a TIFF movie")
    parser.add_argument("--traces", type=int, help="use so many, chosen at random")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--full", action="store_true", help="scikit-learn on every g")
    parser.add_argument("--alone", action="store_true", help="no scikit-learn")
    parser.add_argument("--mclust", action="store_true")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    points, projection = workload(args.data)
    points = points[np.sort(np.random.default_rng(0).permutation(len(points))[: args.traces])]
    if args.here:
        time_here(points, args.seed)
        return
    ours, error, gflop = inspect(points, args.seed)
    stretch = np.linalg.slogdet(projection.to_basis)[1]
    ours = {g: value - stretch for g, value in ours.items()}
    runs, peak = time_afresh(5), peak_gflops()
    first, seconds, auto, allocating = np.median(runs, axis=0)
    rows = [
        ["Traces, largest g", f"{len(points)}, {max(ours)}"],
        ["First sweep (s), median of 5", f"{first:.2f}, from {np.sort(runs[:, 0]).round(2)}"],
        ["A later sweep (s)", seconds],
        ["With covariance auto (s)", auto],
        ["Allocating for every g (s)", allocating],
        ["Compiling, once (s)", time_to_compile() - first],
        ["Densities and moments (GFLOP)", gflop],
        [f"Their rate, of a peak of {peak:.0f} GFLOP/s", f"{gflop / seconds / peak:.0%}"],
        ["Largest error against float64", error],
        ["Smallest rise from g to g + 1", np.diff(list(ours.values())).min()],
    ]
    coefficients = points @ projection.to_basis
    if not args.alone:
        counts = list(ours) if args.full else sorted({min(g, max(ours)) for g in FEW})
        threads, theirs = scikit_learn(coefficients, counts)
        total = np.interp(list(ours), counts, theirs[:, 0]).sum()
        how = "every g" if args.full else f"interpolated from {len(counts)} g"
        gains = np.array([ours[g] for g in counts]) - theirs[:, 1]
        bounded = theirs[:, 2] > points.shape[1] + 0.5
        rows += [
            [f"scikit-learn (s), threads: {threads}, {how}", total],
            ["Times faster, loading included", round(total / first)],
            ["The same for a later sweep", round(total / seconds)],
            ["Gain in log-likelihood per trace", summary(gains)],
            [f"At the {bounded.sum()} g with no singular component", summary(gains[bounded])],
        ]
    table([args.data, "Measured"], rows)
    if args.mclust:
        mclust(coefficients, ours)


if __name__ == "__main__":
    main()
