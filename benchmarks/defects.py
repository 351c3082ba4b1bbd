"""The activity preset on a simulated recording with each defect of spoil.py.

python benchmarks/defects.py [DEFECT ...] [--seeds N] [--size N] [--photons N]
"""

import argparse

from activity import ACTIVITY, scores
from common import table
from spoil import DEFECTS, spoil

import zclust
from zclust.simulation import standard_scene

MOVING = ("shaking", "warping")


def rows(defects, seeds, size, photons):
    for seed in range(seeds):
        clean = standard_scene(size=size, assemblies=8, photons=photons, seed=seed).record()
        for name in defects or ["clean", *DEFECTS]:
            movie = clean.movie if name == "clean" else spoil(clean.movie, name, seed)
            result = zclust.analyze(movie, ACTIVITY.updated(motion_correction=name in MOVING))
            ari, excess, background = scores(result.labels, clean.labels)
            warnings = ", ".join(notice.code for notice in result.warnings)
            left_out = len(result.fit.grid.excluded)
            yield name, seed, f"{ari:.3f}", 8 + excess, f"{background:.1%}", left_out, warnings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("defects", nargs="*", help=f"clean, {', '.join(DEFECTS)}; default: all")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--size", type=int, default=224)
    parser.add_argument("--photons", type=float, default=30)
    options = parser.parse_args()
    table(
        ["Defect", "Seed", "ARI", "Clusters (of 8)", "Background", "Frames left out", "Warnings"],
        rows(options.defects, options.seeds, options.size, options.photons),
    )
