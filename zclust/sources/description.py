"""The search in sentences, for the methods paragraph of a paper."""

from zclust.clustering.assemblies import ERROR_RATE
from zclust.sources.cells import Cells
from zclust.sources.tissue import TissueModel

_SET_ASIDE = {
    "none": "",
    "global": "For clustering only, the mean trace of the mask was regressed out of each pixel. ",
    "local": "For clustering only, the median trace was regressed out of each pixel, and a robust "
    "mean of its surroundings was subtracted. ",
}
_WHITENED = "The noise was correlated in time, so traces were first whitened by its spectrum. "
_TESTS = (
    "were found in overlapping tiles, by a mixture of time courses with a Potts prior. Each had to "
    f"exceed those found after rotating every pixel's trace in time (false discovery rate "
    f"{ERROR_RATE:.0%}), and to be found again in the odd and in the even frames."
)


def describe_clusters(model: TissueModel, *, filtered: bool) -> str:
    """Return how the pixels were clustered."""
    text = (
        f"{_WHITENED * filtered}{_SET_ASIDE[model.background]}Sources of activity {_TESTS} They "
        f"were joined by average linkage if their traces correlated at {model.join:g} or more "
        "after correction for noise, and more than by coincidence (block bootstrap, false "
        f"discovery rate {ERROR_RATE:.0%} over all pairs)."
    )
    if model.filled:
        text += " Each pixel was then allocated to the cluster that it followed best, if any."
    if model.gradual:
        text += " Activity varied smoothly in space, so the number of clusters is not unique."
    return text


def describe_cells(cells: Cells, diameter: float, *, filtered: bool) -> str:
    """Return how the cells were outlined, given their diameter in unbinned pixels."""
    text = f"{_WHITENED * filtered}Active cells, of about {diameter:.1f} pixels across, {_TESTS}"
    if cells.silent.any():
        text += " Cell bodies without such activity were outlined from the mean image alone."
    return text
