"""One pass over the movie: the summary images."""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.coactivity import coactivity, surround_score
from zclust.imaging.defects.borders import border_mask
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.imaging.moments import Plan, Sums, accumulate, first_frame, span_sums, zero_sums
from zclust.imaging.scores import activity, local_correlation
from zclust.progress import Progress

STAGE = "Reading the movie"
NOISE_SAMPLE = 2**20  # values of the frames that show how the noise of neighbours is correlated
TASK_PIXELS = 2**18  # in whole planes


@dataclass(frozen=True, eq=False)
class PixelSummary:
    """What one pass tells of each binned pixel.

    Attributes
    ----------
    images
        "mean", "sd", "max", "correlation" and "activity"; NaN where a pixel has no finite trace.
    noise
        The variance of the noise, from differences between successive frames.
    usable
        The pixels that can be analysed.
    left_out
        How many cannot, by cause: "nan", "constant", "border".
    surround
        The score from which :meth:`image` makes "coactivity", when that is first wanted.
    """

    grid: Grid
    images: dict[str, NDArray[np.float32]]
    noise: NDArray[np.float32]
    usable: NDArray[np.bool_]
    left_out: dict[str, int]
    surround: NDArray[np.float32]
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    def image(self, name: str) -> NDArray[np.float32]:
        """Return a summary image with NaN at the pixels that cannot be analysed."""
        if name not in self.cache:
            if name == "coactivity":
                image = coactivity(self.surround, self.images["mean"], self.noise, self.usable)
            else:
                image = self.images[name]
            self.cache[name] = np.where(self.usable, image, np.nan)
        return np.asarray(self.cache[name])


def summarise(frames: BinnedMovie, *, progress: Progress) -> PixelSummary:
    """Pass over the frames once. Each span adds its share to every sum."""
    grid, m, graph = frames.grid, frames.grid.n_frames, frames.chunks.graph()
    step = max(TASK_PIXELS // math.prod(grid.shape[-2:]), 1)
    groups = [slice(start, start + step) for start in range(0, math.prod(grid.shape[:-2]), step)]
    plan, keys, first = Plan.of(m), [], None
    for span in frames.spans(graph):
        first = first or graph.add(first_frame, span)
        keys += [graph.add(partial(span_sums, plan, planes), first, span) for planes in groups]
    n_spans = len(grid.spans())
    total = zero_sums(plan, grid.shape, min(-(-NOISE_SAMPLE // math.prod(grid.shape)), n_spans))
    places = product(range(n_spans), groups)
    graph.stream(keys, lambda share: accumulate(total, share, *next(places)), STAGE, progress)
    with np.errstate(all="ignore"):
        change = total["x"] / m
        variance = ((total["xx"] - m * change**2) / (m - 1)).clip(0).reshape(grid.shape)
        noise = total["steps"].reshape(grid.shape) / (2 * (m - 1))
        usable, left_out = _usable(frames, total, variance)
        quick = np.where(usable, total["fast"].reshape(-1, *grid.shape), 0)
        surround = surround_score(total, plan, noise, quick, usable)
        images = {
            "mean": total["ends"][0] + change,
            "sd": np.sqrt(variance),
            "max": total["max"],
            "correlation": local_correlation(total, m, usable),
            "activity": activity(total, plan, noise, quick, usable),
        }
        finite = np.isfinite(variance)
        shown = {
            name: np.where(finite, image.reshape(grid.shape), np.nan).astype(np.float32)
            for name, image in images.items()
        }
        noise_image = noise.astype(np.float32)
    return PixelSummary(grid, shown, noise_image, usable, left_out, surround)


def _usable(
    frames: BinnedMovie, total: Sums, variance: NDArray[np.float64]
) -> tuple[NDArray[np.bool_], dict[str, int]]:
    usable = np.ones(variance.shape, bool)
    left_out = {}
    causes = {"nan": ~np.isfinite(variance), "constant": variance == 0}
    for cause, pixels in {**causes, "border": border_mask(total["margins"], frames.grid)}.items():
        left_out[cause] = int(np.count_nonzero(usable & pixels))
        usable &= ~pixels
    return usable, left_out
