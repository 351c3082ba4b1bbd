"""The 1..60 sweep with full covariances, side by side with scikit-learn and R's mclust.

    python benchmarks/sweep.py [--full] [--data standard] [--mclust] [--alone]

By default scikit-learn fits a few g, and its time for all sixty is interpolated. With --full it
fits them all, which takes about ten minutes. Each of our runs is the first in a new process.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
import warnings
from unittest import mock

import numpy as np
from common import SCRATCH, SHARED, run_measured, table
from sweep_workload import COUNTS, peak_gflops, workload

from zclust.mixture import fit_sweep, kernel

FEW = (1, 2, 3, 5, 7, 12, 20, 40, 60)
MCLUST = """
suppressMessages(library(mclust)); set.seed(0)
args <- commandArgs(TRUE); x <- as.matrix(read.csv(args[1], header = FALSE))
seconds <- system.time(fit <- Mclust(x, as.integer(args[2]), "VVV", verbose = FALSE))[["elapsed"]]
cat(seconds, if (is.null(fit)) NaN else fit$loglik / nrow(x))
"""


def time_here(data: str, covariance: str, seed: int) -> None:
    points, start = workload(data)[0], time.perf_counter()
    sweep = fit_sweep(points, COUNTS, covariance=covariance, seed=seed)
    fitted = time.perf_counter()
    sweep.allocate_all(points)
    print(json.dumps([fitted - start, time.perf_counter() - fitted]))


def time_afresh(data: str, covariance: str, seed: int) -> np.ndarray:
    """The seconds (runs, 2) to fit and to allocate."""
    options = f"--data={data}", f"--seed={seed}", f"--here={covariance}"
    return np.array([json.loads(run_measured(__file__, *options).output) for _ in range(5)])


def inspect(data: str, seed: int) -> tuple[dict[int, float], float, float]:
    """Return the likelihoods, their largest error, and the GFLOP in the two matrix products."""
    (points, projection), work = workload(data), []

    def counted(function):
        def wrapper(blocks, rows):
            work.append(2 * blocks.size * len(rows))
            return function(blocks, rows)

        return wrapper

    products = {name: counted(getattr(kernel, name)) for name in ("log_joint", "accumulate")}
    with mock.patch.multiple(kernel, **products):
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
    ours = {g: m.log_likelihood + projection.log_jacobian for g, m in sweep.mixtures.items()}
    return ours, max(errors), sum(work) / 1e9


def scikit_learn(coefficients: np.ndarray, counts: list[int]) -> tuple[int, np.ndarray]:
    """Return the faster thread setting, and under it the seconds and likelihood for each g."""
    from sklearn.mixture import GaussianMixture
    from threadpoolctl import threadpool_limits

    def fit(g: int, threads: int | None) -> tuple[float, float]:
        with threadpool_limits(threads), warnings.catch_warnings(action="ignore"):
            start = time.perf_counter()
            model = GaussianMixture(g, random_state=0).fit(coefficients)
            return time.perf_counter() - start, model.score(coefficients)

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


def gains(ours: dict[int, float], counts: list[int], theirs: np.ndarray) -> str:
    differences = np.array([ours[g] for g in counts]) - theirs
    return f"mean {differences.mean():+.3f}, least {differences[1:].min():+.3f} (g > 1)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", default="standard", help="or seed1, zebrafish, mouse_cortex")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--full", action="store_true", help="scikit-learn on every g")
    parser.add_argument("--alone", action="store_true", help="no scikit-learn")
    parser.add_argument("--mclust", action="store_true")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.here:
        time_here(args.data, args.here, args.seed)
        return
    points, projection = workload(args.data)
    full, auto = (time_afresh(args.data, family, args.seed) for family in ("full", "auto"))
    (seconds, allocating), peak = np.median(full, axis=0), peak_gflops()
    ours, error, gflop = inspect(args.data, args.seed)
    rows = [
        ["Traces, largest g", f"{len(points)}, {max(ours)}"],
        [
            "Sweep (s), median of 5",
            f"{seconds:.2f} ({full[:, 0].min():.2f} to {full[:, 0].max():.2f})",
        ],
        ["With covariance auto (s)", np.median(auto[:, 0])],
        ["Allocating for every g (s)", allocating],
        [
            "Matrix products",
            f"{gflop:.0f} GFLOP, {gflop / seconds / peak:.0%} of {peak:.0f} GFLOP/s",
        ],
        ["Largest error against float64", error],
        ["Smallest rise from g to g + 1", np.diff(list(ours.values())).min()],
    ]
    if args.data == "standard":
        path = SHARED / "reference" / "sklearn_sweep.csv"
        reference = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        rows.append(["Gain over sklearn_sweep.csv", gains(ours, list(COUNTS), reference)])
    coefficients = points @ projection.to_basis
    if not args.alone:
        counts = list(ours) if args.full else sorted({min(g, max(ours)) for g in FEW})
        threads, theirs = scikit_learn(coefficients, counts)
        total = np.interp(list(ours), counts, theirs[:, 0]).sum()
        how = "every g" if args.full else f"interpolated from {len(counts)} g"
        rows += [
            [f"scikit-learn (s), threads: {threads}, {how}", total],
            ["Times faster", round(total / seconds)],
            ["Gain over this scikit-learn run", gains(ours, counts, theirs[:, 1])],
        ]
    table([args.data, "Measured"], rows)
    if args.mclust:
        mclust(coefficients, ours)


if __name__ == "__main__":
    main()
