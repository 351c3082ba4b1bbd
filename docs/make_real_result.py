"""Draw the README's picture: zclust's map and mean functions of the zebrafish recording.

python docs/make_real_result.py FOLDER     (docs/recordings.md describes the folder)
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import zclust
from zclust.figures.palette import hex_colors

BLOCK, ONSET = 20, 10  # frames: the stimulus is on in the second half of each block
SPACING = 4  # z-scores between curves


def draw(result):
    colors, rows = hex_colors(result), -SPACING * np.arange(result.n_clusters)
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(4, 6))
    left.imshow(result.labels, cmap=ListedColormap(["white", *colors]), interpolation="nearest")
    left.set(title=f"{result.n_clusters} clusters; white is unlabelled", xticks=[], yticks=[])
    for start in range(ONSET, len(result.times), BLOCK):
        right.axvspan(start - 0.5, start - 0.5 + BLOCK - ONSET, color="0.92", linewidth=0)
    for curve, row, color in zip(result.mean_functions, rows, colors, strict=True):
        right.plot(result.times, curve + row, color=color)
    right.set(title="Mean functions (z-score); the stimulus is grey", xlabel="Frame", xmargin=0)
    right.set_yticks(rows, [str(label + 1) for label in range(result.n_clusters)])
    right.set_ylabel("Cluster")
    scores = right.secondary_yaxis("right")
    scores.set_yticks(rows, [f"{score:.2f}" for score in result.reproducibility])
    scores.set_ylabel("Reproducibility")
    return figure


if __name__ == "__main__":
    result = zclust.analyze(Path(sys.argv[1], "zebrafish.tif"), zclust.Settings(preset="activity"))
    draw(result).savefig(Path(__file__).parent / "images" / "zebrafish.png", dpi=110)
