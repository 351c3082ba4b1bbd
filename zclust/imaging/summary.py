"""One pass over the movie: the summary images, and every pixel's least-squares fit."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.borders import border_mask
from zclust.imaging.coactivity import coactivity, surround_score
from zclust.imaging.frames import Frames
from zclust.imaging.grid import Grid
from zclust.imaging.moments import Plan, Sums, accumulate, span_sums
from zclust.imaging.scores import activity, local_correlation
from zclust.imaging.spans import Span
from zclust.imaging.workers import n_threads
from zclust.progress import Progress

STAGE = "Reading the movie"
NOISE_SAMPLE = 2**20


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
    coefficients : (r, P)
        Each trace, less its mean, in the orthonormal basis that the pass was given.
    """

    grid: Grid
    images: dict[str, NDArray[np.float32]]
    noise: NDArray[np.float32]
    usable: NDArray[np.bool_]
    left_out: dict[str, int]
    surround: NDArray[np.float32]
    coefficients: NDArray[np.float32] | None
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


def summarise(
    frames: Frames, basis: NDArray[np.float64] | None, progress: Progress
) -> PixelSummary:
    """Pass over the frames once. Each span adds its share to every sum and coefficient."""
    grid, m = frames.grid, frames.grid.n_frames
    # Only the first span is needed, but spans that are kept may as well load beside it.
    opening = slice(n_threads() if frames.store and frames.store.keeps else 1)
    with frames.map(_first_frame, STAGE, _at_start(progress, frames), opening) as firsts:
        first, *_ = firsts
    plan = Plan.of(first, m, basis)
    total: Sums = {}
    fast: list[NDArray[np.float32]] = []
    with (
        frames.map(partial(span_sums, plan=plan), STAGE, progress) as shares,
        np.errstate(all="ignore"),
    ):
        for share in shares:
            accumulate(total, share)
            if len(fast) * plan.reference.size < NOISE_SAMPLE:
                fast.append(share["fast"])

    with np.errstate(all="ignore"):
        change = total["x"] / m
        variance = ((total["xx"] - m * change**2) / (m - 1)).clip(0).reshape(grid.shape)
        noise = total["steps"].reshape(grid.shape) / (2 * (m - 1))
        usable, left_out = _usable(frames, total, variance)
        quick = np.where(usable, np.stack(fast).reshape(-1, *grid.shape), 0)
        surround = surround_score(total, plan, noise, quick, usable)
        images = {
            "mean": plan.reference + change,
            "sd": np.sqrt(variance),
            "max": total["max"],
            "correlation": local_correlation(total, m, usable),
            "activity": activity(total, plan, noise, quick, usable),
        }
        coefficients = total.get("coefficients")
        if basis is not None and coefficients is not None:
            coefficients -= np.outer(basis.sum(axis=0), change).astype(np.float32)
        finite = np.isfinite(variance)
        shown = {
            name: np.where(finite, image.reshape(grid.shape), np.nan).astype(np.float32)
            for name, image in images.items()
        }
        noise_image = noise.astype(np.float32)
    return PixelSummary(grid, shown, noise_image, usable, left_out, surround, coefficients)


def _first_frame(span: Span) -> NDArray[np.float32]:
    return np.array(span.frames[0])


def _at_start(progress: Progress, frames: Frames) -> Progress:
    return lambda stage, done, total: progress(stage, 0, len(frames.readers))


def _usable(
    frames: Frames, total: Sums, variance: NDArray[np.float64]
) -> tuple[NDArray[np.bool_], dict[str, int]]:
    usable = np.ones(variance.shape, bool)
    left_out = {}
    causes = {"nan": ~np.isfinite(variance), "constant": variance == 0}
    for cause, pixels in {**causes, "border": border_mask(total["margins"], frames.grid)}.items():
        left_out[cause] = int(np.count_nonzero(usable & pixels))
        usable &= ~pixels
    return usable, left_out
