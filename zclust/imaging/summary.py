"""One pass over the movie: the summary images, and every pixel's least-squares fit."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.borders import border_mask
from zclust.imaging.frames import Frames
from zclust.imaging.grid import Grid
from zclust.imaging.moments import Plan, Sums, accumulate, span_sums
from zclust.imaging.motion import MotionProbe
from zclust.imaging.scores import activity, local_correlation, noise_coupling
from zclust.imaging.shifts import uncovered_margins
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
    motion
        The largest displacement seen between frames, in binned pixels.
    coefficients : (r, P)
        Each trace, less its mean, in the orthonormal basis that the pass was given.
    """

    grid: Grid
    images: dict[str, NDArray[np.float32]]
    noise: NDArray[np.float32]
    usable: NDArray[np.bool_]
    left_out: dict[str, int]
    motion: float
    coefficients: NDArray[np.float32] | None
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    def image(self, name: str) -> NDArray[np.float32]:
        """Return a summary image with NaN at the pixels that cannot be analysed."""
        if name not in self.cache:
            self.cache[name] = np.where(self.usable, self.images[name], np.nan)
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
    probe = MotionProbe(grid, len(frames.readers))
    with (
        frames.map(partial(span_sums, plan=plan), STAGE, progress) as shares,
        np.errstate(all="ignore"),
    ):
        for reader, share in zip(frames.readers, shares, strict=True):
            accumulate(total, share)
            probe.add(plan.reference + share["x"] / reader.count, share["jolt"])
            if len(fast) * plan.reference.size < NOISE_SAMPLE:
                fast.append(share["fast"])

    with np.errstate(all="ignore"):
        change = total["x"] / m
        variance = ((total["xx"] - m * change**2) / (m - 1)).clip(0).reshape(grid.shape)
        noise = total["steps"].reshape(grid.shape) / (2 * (m - 1))
        usable, left_out = _usable(frames, total, variance)
        images = {
            "mean": plan.reference + change,
            "sd": np.sqrt(variance),
            "max": total["max"],
            "correlation": local_correlation(total, m, usable),
            "activity": activity(total, plan, noise, noise_coupling(fast, usable), usable),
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
    motion = probe.largest(finite & ~_border(frames, total), partial(progress, STAGE, 1, 1))
    return PixelSummary(grid, shown, noise_image, usable, left_out, motion, coefficients)


def _first_frame(span: Span) -> NDArray[np.float32]:
    return np.array(span.frames[0])


def _at_start(progress: Progress, frames: Frames) -> Progress:
    return lambda stage, done, total: progress(stage, 0, len(frames.readers))


def _border(frames: Frames, total: Sums) -> NDArray[np.bool_]:
    margins = total["margins"]
    if frames.shifts is not None:
        margins = margins + uncovered_margins(frames.shifts) * frames.grid.bin
    return border_mask(margins, frames.grid)


def _usable(
    frames: Frames, total: Sums, variance: NDArray[np.float64]
) -> tuple[NDArray[np.bool_], dict[str, int]]:
    usable = np.ones(variance.shape, bool)
    left_out = {}
    causes = {"nan": ~np.isfinite(variance), "constant": variance == 0}
    for cause, pixels in {**causes, "border": _border(frames, total)}.items():
        left_out[cause] = int(np.count_nonzero(usable & pixels))
        usable &= ~pixels
    return usable, left_out
