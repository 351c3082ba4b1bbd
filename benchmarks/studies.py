"""Rerun the paper's simulation studies S1 and S2 beside its tables.

    python benchmarks/studies.py [--replications 100] [--covariance auto]

Exits with 1 if a cell misses its target.
"""

import argparse
import csv
import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
from common import SHARED, table
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from zclust.errors import ZclustWarning
from zclust.functional.basis import design_matrix
from zclust.functional.estimator import FunctionalGMM

S1_MEANS = np.outer([0, 1, -1], np.eye(5)[1])
S2_MEANS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) @ np.eye(2, 9)
# Basis, interval, mean coefficients, SD of the random effects, SD of the noise: section 4.
STUDIES = {
    "S1": ("polynomial", (-1, 1), S1_MEANS, 0.05, 0.1),
    "S2": ("fourier", (0, 2 * np.pi), S2_MEANS, 0.25, 0.5),
}


def replicate(study: str, m: int, n: int, seed: int, covariance: str) -> tuple[float, float]:
    """Return the adjusted Rand index and the seconds of one replication."""
    basis, interval, means, effect, noise = STUDIES[study]
    (g, d), rng = means.shape, np.random.default_rng([m, n, seed])
    times, truth = np.linspace(*interval, m), np.arange(n) % g
    coefficients = means[truth] + rng.normal(0, effect, (n, d))
    traces = coefficients @ design_matrix(basis, d, times).T + rng.normal(0, noise, (n, m))
    model = FunctionalGMM(g, basis=basis, n_basis=d, covariance=covariance, random_state=seed)
    start = time.perf_counter()
    model.fit(traces, times=times)
    seconds = time.perf_counter() - start
    return adjusted_rand_score(truth, model.labels_), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--covariance", default="auto")
    parser.add_argument("--cells", default=":", help="a slice of the 32 cells, such as 16:32")
    args = parser.parse_args()
    with (SHARED / "reference" / "paper_tables.csv").open(encoding="utf-8") as file:
        cells = list(csv.DictReader(file))
    cells = cells[slice(*(int(end) if end else None for end in args.cells.split(":")))]
    missed = []

    def rows() -> Iterator[list[object]]:
        for cell in cells:
            study, m, n = cell["study"], int(cell["m"]), int(cell["n"])
            runs = [replicate(study, m, n, i, args.covariance) for i in range(args.replications)]
            ari, seconds = np.mean(runs, axis=0)
            published = [cell["mlmm_ari"], cell["mclust_ari"]]
            target = max(max(map(float, published)) - 0.01, 0.85 if n == 250 else 0)
            target = 0.995 if study == "S1" else target
            if ari < target:
                missed.append(f"{study} m={m} n={n}")
            yield [study, m, n, *published, f"{target:.3f}", f"{ari:.3f}", f"{seconds:.2f}"]

    warnings.simplefilter("ignore", ZclustWarning)
    with threadpool_limits(1):
        table(["Study", "m", "n", "MLMM", "mclust", "Target", "zclust", "Seconds"], rows())
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
