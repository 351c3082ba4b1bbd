"""Score the presets on real recordings, where no simulated truth exists.

    python benchmarks/real.py FOLDER [CHECK ...] [--only NAME] [--preset NAME] [--kmeans]

FOLDER holds NAME.tif and, where cells were outlined, NAME_outlines.json.

  seeds    the worst agreement between three seeds, and the number of clusters
  halves   the agreement between analyses of the odd and of the even frames
  null     what is found once each pixel is rotated in time by its own amount
  planes   in a volume of six copies, each rotated in time, how much is joined across planes
  planted  how well assemblies that were added to the movie are found
  cells    how well the cells preset finds the published outlines

--kmeans adds PCA and k-means, told zclust's count: once on every pixel that varies, and once,
"helped", on only the pixels that zclust labels.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import tifffile
from kmeans import kmeans_map
from scoring import (
    agreement,
    describe_cells,
    joined_across_planes,
    outline_centres,
    piece_centres,
    plant,
    recovery,
    rotate_pixels,
    unrelated_planes,
)

import zclust

CHECKS = ("seeds", "halves", "null", "planes", "planted", "cells")


def describe(result):
    codes = ", ".join(sorted({notice.code for notice in result.warnings})) or "no warning"
    pixels, background = np.count_nonzero(result.labels), result.background_removed
    return f"{result.n_clusters} clusters of {pixels} pixels, background {background} ({codes})"


def maps(movie, seed, arguments, like=None):
    """Each method's map, and zclust's result. k-means takes its count from that, or from `like`."""
    result = zclust.analyze(movie, zclust.Settings(preset=arguments.preset, seed=seed))
    found, guide = {"zclust": result.labels}, like or result
    if arguments.kmeans:
        varying = np.ptp(movie, axis=0) > 0
        for name, mask in ("k-means", varying), ("k-means, helped", guide.labels > 0):
            found[name] = kmeans_map(movie, mask, guide.n_clusters, seed)
    return found, result


def check(kind, path, arguments):
    """Yield each method's name and score, if the check applies to the recording."""
    movie, seed = tifffile.imread(path), arguments.seed
    if kind == "seeds":
        runs, results = zip(*(maps(movie, seed + i, arguments) for i in range(3)), strict=True)
        yield "zclust", describe(results[0])
        for name in runs[0]:
            pairs = itertools.combinations([run[name] for run in runs], 2)
            yield name, f"worst ARI {min(agreement(*pair)[0] for pair in pairs):.2f}"
    elif kind == "halves":
        even, odd = (maps(movie[start::2], seed, arguments)[0] for start in (0, 1))
        for name in even:
            index, overlap = agreement(even[name], odd[name])
            counts = f"{even[name].max()} and {odd[name].max()} clusters"
            yield name, f"ARI {index:.2f}, overlap {overlap:.2f}; {counts}"
    elif kind == "null":
        settings = zclust.Settings(preset=arguments.preset, seed=seed)
        like = zclust.analyze(movie, settings) if arguments.kmeans else None
        for name, labels in maps(rotate_pixels(movie, seed), seed, arguments, like)[0].items():
            yield name, f"{labels.max()} clusters"
    elif kind == "planes" and len(movie) >= 500:
        result = zclust.analyze(unrelated_planes(movie[:300]), preset=arguments.preset, seed=seed)
        labels = np.where(result.labels == result.silent_cluster, 0, result.labels)
        yield "zclust", f"{joined_across_planes(labels):.1%} falsely joined; {describe(result)}"
    elif kind == "planted" and min(movie.shape[1:]) >= 128:
        planted, truth = plant(movie, seed, arguments.radius)
        for name, labels in maps(planted, seed, arguments)[0].items():
            yield name, f"mean Jaccard {recovery(labels, truth).mean():.2f}"
    elif kind == "cells" and (true := outline_centres(path)) is not None:
        result = zclust.analyze(movie, zclust.Settings(preset="cells", seed=seed))
        active = np.where(result.labels == result.silent_cluster, 0, result.labels)
        yield "zclust", describe_cells(piece_centres(result.labels), true)
        yield "zclust, active", describe_cells(piece_centres(active), true)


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
    parser.add_argument("--kmeans", action="store_true")
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.glob("*.tif"))
    paths = [path for path in paths if path.stem in (arguments.only or [path.stem])]
    if not paths or not set(arguments.checks) <= set(CHECKS):
        parser.error(f"name a folder of TIFF recordings, and checks among {', '.join(CHECKS)}")
    for kind, path in itertools.product(arguments.checks, paths):
        for method, score in check(kind, path, arguments):
            print(f"{kind:8} {path.stem:13} {method:16} {score}", flush=True)


if __name__ == "__main__":
    main()
