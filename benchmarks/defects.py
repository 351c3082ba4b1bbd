"""The activity preset on a simulated recording with each defect of spoil.py.

python benchmarks/defects.py [DEFECT ...] [--seeds N] [--size N] [--photons N]
"""

import argparse
import runpy

import numpy as np
from activity import ACTIVITY, scores
from common import SHARED, table

import zclust

MOVING = ("shaking", "warping")


def rows(defects, seeds, size, photons):
    simulate = runpy.run_path(str(SHARED / "tools" / "make_recording.py"))["simulate"]
    tool = runpy.run_path(str(SHARED / "tools" / "spoil.py"))
    for seed in range(seeds):
        frames, truth = simulate(500, size, 8, photons, seed)
        clean = np.stack(list(frames))
        for name in defects or ["clean", *tool["DEFECTS"]]:
            movie = clean if name == "clean" else tool["spoil"](clean, tool["DEFECTS"][name], seed)
            result = zclust.analyze(movie, ACTIVITY.updated(motion_correction=name in MOVING))
            ari, excess, background = scores(result.labels, truth)
            warnings = ", ".join(notice.code for notice in result.warnings)
            left_out = len(result.fit.grid.excluded)
            yield name, seed, f"{ari:.3f}", 8 + excess, f"{background:.1%}", left_out, warnings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("defects", nargs="*", help="'clean' or names from spoil.py; default: all")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--size", type=int, default=224)
    parser.add_argument("--photons", type=float, default=30)
    options = parser.parse_args()
    table(
        ["Defect", "Seed", "ARI", "Clusters (of 8)", "Background", "Frames left out", "Warnings"],
        rows(options.defects, options.seeds, options.size, options.photons),
    )
