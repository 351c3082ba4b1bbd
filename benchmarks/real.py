"""Score the presets on real recordings, where no simulated truth exists.

    python benchmarks/real.py FOLDER [CHECK ...] [--only NAME] [--preset NAME] [--seed N]

FOLDER holds NAME.tif and, where cells were outlined, NAME_outlines.json.

  seeds    the worst agreement between three seeds, and the number of clusters
  halves   the agreement between analyses of the odd and of the even frames
  null     what is found once each pixel is rotated in time by its own amount
  planted  how well assemblies that were added to the movie are found
  cells    how well the cells preset finds the published outlines
"""

import argparse
import itertools
import json
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, optimize, signal
from sklearn.metrics import adjusted_rand_score

import zclust

CHECKS = ("seeds", "halves", "null", "planted", "cells")


def agreement(first, second):
    """The ARI over the pixels that both maps label, and the Jaccard index of those they label."""
    both, either = (first > 0) & (second > 0), (first > 0) | (second > 0)
    if not both.any():
        return 0.0, 0.0
    return adjusted_rand_score(first[both], second[both]), both.sum() / either.sum()


def rotate_pixels(movie, seed):
    shifts = np.random.default_rng(seed).integers(len(movie), size=movie.shape[1:])
    return np.take_along_axis(
        movie, (np.arange(len(movie))[:, None, None] + shifts) % len(movie), 0
    )


def plant(movie, seed, radius, assemblies=6, cells=5, strength=3.0):
    """Add assemblies of round cells, whose transients peak at `strength` times the noise."""
    rng = np.random.default_rng(seed)
    movie = movie.astype(np.float32)
    noise = np.diff(movie, axis=0).std(0) / np.sqrt(2)
    rows, columns = np.indices(noise.shape)
    free = ndimage.binary_erosion(noise > 0, iterations=radius + 4)
    truth = np.zeros(noise.shape, int)
    for assembly in range(1, assemblies + 1):
        events = np.zeros(len(movie))
        events[rng.choice(len(movie), len(movie) // 50, replace=False)] = 1
        events *= rng.uniform(0.7, 1.3, len(movie))
        trace = signal.lfilter([1], [1, -np.exp(-1 / 6)], events)
        for _ in range(cells):
            y, x = rng.choice(np.argwhere(free))
            distance = np.hypot(rows - y, columns - x)
            cell = distance <= radius
            free &= distance > 2 * radius + 2
            truth[cell] = assembly
            movie[:, cell] += (strength * np.median(noise[cell]) * trace)[:, None]
    return movie, truth


def recovery(labels, truth):
    """Each planted assembly's best Jaccard index with any cluster."""
    table = np.zeros((truth.max() + 1, int(labels.max()) + 1))
    np.add.at(table, (truth, labels), 1)
    jaccard = table / (table.sum(1)[:, None] + table.sum(0) - table).clip(1)
    return jaccard[1:, 1:].max(1, initial=0)


def cell_score(labels, outlines, tolerance=5):
    """F1 of the map's connected pieces, with centres matched one to one."""
    found = []
    for label in np.unique(labels[labels > 0]):
        pieces, count = ndimage.label(labels == label, np.ones((3, 3)))
        found += ndimage.center_of_mass(pieces > 0, pieces, range(1, count + 1))
    true = np.array([np.mean(region["coordinates"], 0) for region in outlines])
    near = np.linalg.norm(true[:, None] - np.reshape(found, (-1, 2)), axis=2) <= tolerance
    hits = near[optimize.linear_sum_assignment(near, maximize=True)].sum()
    return 2 * hits / (len(found) + len(true))


def describe(result):
    evidence = result.fit.evidence
    codes = ", ".join(sorted({notice.code for notice in result.warnings})) or "no warning"
    background = f", {evidence.background} background" if evidence else ""
    return f"{result.n_clusters} clusters of {result.sizes.sum()} pixels{background} ({codes})"


def check(kind, path, arguments):
    movie, seed = tifffile.imread(path), arguments.seed

    def run(movie, seed=seed):
        preset = "cells" if kind == "cells" else arguments.preset
        return zclust.analyze(movie, zclust.Settings(preset=preset, seed=seed))

    if kind == "seeds":
        runs = [run(movie, seed + step) for step in range(3)]
        worst = min(agreement(a.labels, b.labels)[0] for a, b in itertools.combinations(runs, 2))
        return f"worst ARI {worst:.2f}; {describe(runs[0])}"
    if kind == "halves":
        even, odd = run(movie[::2]), run(movie[1::2])
        index, overlap = agreement(even.labels, odd.labels)
        return f"ARI {index:.2f}, overlap {overlap:.2f}; {even.n_clusters} and {odd.n_clusters}"
    if kind == "null":
        return describe(run(rotate_pixels(movie, seed)))
    if kind == "planted" and min(movie.shape[1:]) >= 128:
        planted, truth = plant(movie, seed, arguments.radius)
        result = run(planted)
        return f"mean Jaccard {recovery(result.labels, truth).mean():.2f}; {describe(result)}"
    outlines = path.with_name(f"{path.stem}_outlines.json")
    if kind == "cells" and outlines.exists():
        result, known = run(movie), json.loads(outlines.read_text())
        active = np.where(result.labels == result.silent_cluster, 0, result.labels)
        return (
            f"F1 {cell_score(result.labels, known):.2f}, {cell_score(active, known):.2f} without "
            f"silent cells; {result.cells_active.sum()} active and {(~result.cells_active).sum()} "
            f"silent, {result.fit.evidence.cell_diameter:.1f} pixels across"
        )
    return None


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("checks", nargs="*", default=CHECKS)
    parser.add_argument("--only", action="append")
    parser.add_argument("--preset", default="activity")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--radius", type=int, default=4, help="of the planted cells")
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.glob("*.tif"))
    paths = [path for path in paths if path.stem in (arguments.only or [path.stem])]
    for kind, path in itertools.product(arguments.checks, paths):
        if line := check(kind, path, arguments):
            print(f"{kind:8} {path.stem:13} {line}", flush=True)


if __name__ == "__main__":
    main()
