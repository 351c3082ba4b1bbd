"""Rerun the paper's simulation studies S1 and S2 beside its tables.

python benchmarks/studies.py [--replications 100] [--covariance auto]
"""

import argparse
import time
import warnings
from collections.abc import Iterator

import numpy as np
from common import table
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
# The mean adjusted Rand indices of the paper's Tables 1 to 3, by m and then n. S1's second n is 60
# as in its text, where the tables print 50.
SIZES = {"S1": (30, 60, 150, 300), "S2": (250, 500, 1000, 2500)}
MLMM = {
    "S1": dict.fromkeys((10, 20, 50, 100), (1, 1, 1, 1)),
    "S2": {
        50: (0.80, 0.82, 0.85, 0.87),
        100: (0.79, 0.82, 0.86, 0.88),
        200: (0.69, 0.80, 0.85, 0.89),
        500: (0.38, 0.47, 0.70, 0.83),
    },
}
MCLUST = {
    "S1": {10: (0.74, 0.84, 1, 1), 20: (0.91, 0.97, 1, 1), 50: (0.99, 1, 1, 1), 100: (1, 1, 1, 1)},
    "S2": {
        50: (0.75, 0.78, 0.84, 0.87),
        100: (0.76, 0.82, 0.86, 0.88),
        200: (0.78, 0.84, 0.87, 0.89),
        500: (0.77, 0.84, 0.88, 0.90),
    },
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
    cells = [
        (study, m, *cell)
        for study in STUDIES
        for m in MLMM[study]
        for cell in zip(SIZES[study], MLMM[study][m], MCLUST[study][m], strict=True)
    ]
    cells = cells[slice(*(int(end) if end else None for end in args.cells.split(":")))]

    def rows() -> Iterator[list[object]]:
        for study, m, n, *published in cells:
            runs = [replicate(study, m, n, i, args.covariance) for i in range(args.replications)]
            ari, seconds = np.mean(runs, axis=0)
            yield [study, m, n, *published, f"{ari:.3f}", f"{seconds:.2f}"]

    warnings.simplefilter("ignore", ZclustWarning)
    with threadpool_limits(1):
        table(["Study", "m", "n", "MLMM", "mclust", "zclust", "Seconds"], rows())


if __name__ == "__main__":
    main()
