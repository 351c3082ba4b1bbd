"""What each step of the search adds to the log-likelihood per trace, by leaving it out.

python benchmarks/sweep_steps.py [standard | MOVIE.tif]
"""

import sys
from unittest import mock

import numpy as np
from common import table
from sklearn.metrics import adjusted_rand_score
from sweep_workload import workload

from zclust.mixture import fit_sweep, search, splitting

partitions = splitting.initial_partitions
WITHOUT = {
    "All starts of a split but the principal axis": (
        splitting,
        "initial_partitions",
        lambda *arguments: partitions(*arguments)[:1],
    ),
    "Merging": (search.Search, "_start_from_merges", lambda *_: None),
    "Spare components past a short range": (search, "_SPARE_COMPONENTS", 0),
}
PROBLEMS = {
    "full, g = 1..40": ("full", range(1, 41)),
    "full, g = 8": ("full", [8]),
    "tied, g = 1..30": ("tied", range(1, 31)),
    "tied, g = 5": ("tied", [5]),
}


def likelihoods(points: np.ndarray) -> np.ndarray:
    """For each problem, the mean over its sizes and two seeds."""

    def mean(covariance: str, counts: list[int]) -> float:
        sweeps = (fit_sweep(points, counts, covariance=covariance, seed=seed) for seed in (0, 1))
        return np.mean([m.log_likelihood for sweep in sweeps for m in sweep.mixtures.values()])

    return np.array([mean(*problem) for problem in PROBLEMS.values()])


def accuracy_on_few_points() -> float:
    """Three groups of ten points, well apart along one of five axes, under a tied covariance."""
    truth, scores = np.arange(30) % 3, []
    for seed in range(100):
        points = np.random.default_rng(seed).normal(size=(30, 5))
        points[:, 0] += 8 * truth
        (labels,) = fit_sweep(points, [3], covariance="tied").allocate_all(points).values()
        scores.append(adjusted_rand_score(truth, labels))
    return float(np.mean(scores))


def main() -> None:
    points = workload(*sys.argv[1:2])[0]
    whole = likelihoods(points)

    def row(name: str) -> list[str]:
        with mock.patch.object(*WITHOUT[name]):
            return [name, *(f"{gain:+.2f}" for gain in whole - likelihoods(points))]

    table(["Step", *PROBLEMS], map(row, WITHOUT))
    with mock.patch.object(search.Search, "_start_from_kmeans"):
        without = accuracy_on_few_points()
    table(["ARI with k-means starts", "Without"], [[accuracy_on_few_points(), without]])


if __name__ == "__main__":
    main()
