"""The warnings that depend on which labelling of a fit is shown."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from zclust.clustering import Stability
from zclust.clustering.reproducibility import STABLE
from zclust.errors import Notice
from zclust.result.fit import Fit
from zclust.wording import counted

NAMED = 20  # clusters in one message, which should stay a few lines long


def cluster_notices(
    fit: Fit, reproducibility: NDArray[np.float64], stability: Stability | None, silent: int
) -> Iterator[Notice]:
    """Yield the notices on some clusters, of which ``silent`` holds the silent cells."""
    sentences, weak = [], (np.flatnonzero(reproducibility < STABLE) + 1).tolist()
    if weak:
        listed = ", ".join(map(str, weak[:NAMED]))
        listed += f" and {len(weak) - NAMED} more" * (len(weak) > NAMED)
        which = (
            f"Clusters {listed} (of {len(reproducibility)}) do"
            if weak[1:]
            else f"Cluster {listed} does"
        )
        sentences.append(
            f"{which} not repeat well in half of the {fit.clustering.halves} "
            f"(reproducibility under {STABLE})."
        )
    if stability and (worst := min(stability.halves, *stability.seeds)) < STABLE:
        sentences.append(f"Repeats agree only to an adjusted Rand index of {worst:.2f}.")
    if sentences:
        advice = "Report only the clusters that repeat, or ask for fewer with --n-clusters."
        yield Notice("unstable", " ".join([*sentences, advice]))
    if fit.clustering.gradual:
        yield Notice(
            "no_true_count",
            "Activity changes smoothly across this tissue, so there is no true number of clusters, "
            "and their borders are no borders in the tissue. The recommended map is a coarse one. "
            "Use --n-clusters for others, and watch their reproducibility.",
        )
    if fit.rois is not None and silent:
        yield Notice(
            "silent_cells",
            f"Cluster {silent} is no assembly. It holds "
            f"{counted(int((~fit.rois.active).sum()), 'cell-like shape')} from the mean image, "
            "with no activity found. Check by eye, or leave out silent cells with "
            "--no-silent-cells.",
            {"silent_cells": False},
        )
