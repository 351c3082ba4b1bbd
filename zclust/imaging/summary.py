"""One pass over the movie: the summary images."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from dask.typing import Key
from numpy.typing import NDArray

from zclust.imaging.coactivity import coactivity, surround_score
from zclust.imaging.dark_field import dark_field
from zclust.imaging.defects.borders import border_mask
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.graph import by_plane, side_by_side
from zclust.imaging.grid import Grid
from zclust.imaging.moments import Plan, Sums, first_frame, joined, span_sums, stacked, sum_plane
from zclust.imaging.scores import activity, local_correlation
from zclust.imaging.span import Span
from zclust.progress import Progress

STAGE = "Reading the movie"
NOISE_SAMPLE = 2**20  # values of the frames that show how the noise of neighbours is correlated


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
    scattered
        The dark field about the tissue, where only scattered light changes.
    """

    grid: Grid
    images: dict[str, NDArray[np.float32]]
    noise: NDArray[np.float32]
    usable: NDArray[np.bool_]
    left_out: dict[str, int]
    surround: NDArray[np.float32]
    scattered: NDArray[np.bool_]
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    def image(self, name: str) -> NDArray[np.float32]:
        """Return a summary image with NaN at the pixels that cannot be analysed."""
        if name not in self.cache:
            if name == "coactivity":
                images = self.surround, self.images["mean"], self.noise, self.usable
                image = by_plane(coactivity, *images)
            else:
                image = self.images[name]
            self.cache[name] = np.where(self.usable, image, np.nan)
        return np.asarray(self.cache[name])


def summarise(frames: BinnedMovie, *, progress: Progress) -> PixelSummary:
    """Pass over the frames once. Each span adds its share to every sum."""
    grid, m, graph = frames.grid, frames.grid.n_frames, frames.chunks.graph()
    sum_plane.prepare(progress)
    plan, spans = Plan.of(grid), grid.spans()
    n_fast = min(-(-NOISE_SAMPLE // math.prod(grid.shape)), len(spans))
    shares = partial(_shares, plan, spans[n_fast - 1].stop)

    def keys() -> Iterator[Key]:
        first = None
        for span in frames.spans(graph):
            first = first or graph.add(first_frame, span)
            yield graph.add(shares, first, span)

    total = stacked(graph.fold(joined, keys(), grid.planes_shape[0], STAGE, progress))
    with np.errstate(all="ignore"):
        change = total["x"] / m
        variance = ((total["xx"] - m * change**2) / (m - 1)).clip(0).reshape(grid.shape)
        noise = total["steps"].reshape(grid.shape) / (2 * (m - 1))
        usable, left_out = _usable(frames, total, variance)
        quick = np.where(usable, total["fast"].reshape(-1, *grid.shape), 0)
        mean, scored = total["ends"][0] + change, (total, plan, noise, quick, usable)
        surround, active, correlation, scattered = side_by_side(
            np.errstate(all="ignore")(image)
            for image in (
                partial(surround_score, *scored),
                partial(activity, *scored),
                partial(local_correlation, total, m, usable),
                partial(_scattered, total, plan, mean, noise, usable),
            )
        )
        images = {
            "mean": mean,
            "sd": np.sqrt(variance),
            "max": total["max"],
            "correlation": correlation,
            "activity": active,
        }
        finite = np.isfinite(variance)
        shown = {
            name: np.where(finite, image.reshape(grid.shape), np.nan).astype(np.float32)
            for name, image in images.items()
        }
        noise_image = noise.astype(np.float32)
    return PixelSummary(grid, shown, noise_image, usable, left_out, surround, scattered)


def _shares(plan: Plan, n_fast: int, first: NDArray[np.float32], span: Span) -> list[Sums]:
    return [span_sums(plan, plane, n_fast, first, span) for plane in range(len(span.margins))]


def _scattered(
    total: Sums, plan: Plan, mean: NDArray[Any], noise: NDArray[Any], usable: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    if plan.block is None:
        return np.zeros_like(usable)
    slow = total["blocks"]
    slow -= np.tensordot(plan.trend, np.tensordot(plan.trend.T, slow, 1), 1)
    shape = total["x"].shape
    run_noise = plan.slow_bin * noise.reshape(shape)
    field = dark_field(slow, plan.block, mean.reshape(shape), run_noise, usable.reshape(shape))
    return field.reshape(usable.shape)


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
