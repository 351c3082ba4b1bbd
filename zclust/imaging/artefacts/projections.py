"""One pass that reduces each frame to the sums in which artefacts show."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.artefacts.linear import STAGE
from zclust.imaging.artefacts.probes import tile_side
from zclust.imaging.artefacts.terms import Array
from zclust.imaging.defects.borders import border_mask
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.span import Span
from zclust.imaging.tiles import across_tiles, tile_sums
from zclust.jit import kernel
from zclust.jit.loops import add_products, add_to
from zclust.progress import Progress

BLOCK_VALUES = 2**23  # in the movie of blocks: 32 MB


@dataclass(frozen=True, eq=False)
class Projections:
    """Sums over parts of each of the m frames. What is not finite, or is padding, is zero.

    Attributes
    ----------
    mean, usable : (planes, Y, X)
        The mean image, and the pixels that are finite and no padding.
    scores : (m, planes, 2, rows, columns)
        Each tile's products with two images, which measure its shift along y and x.
    rows, columns : (m, planes, Y, 2) and (m, planes, X, 2)
        The mean of the first and of the last third of each line.
    blocks : (m, planes, rows, columns)
        The sums of squares of ``block`` pixels a side.
    """

    mean: Array
    usable: NDArray[np.bool_]
    scores: Array
    rows: Array
    columns: Array
    blocks: Array
    block: int

    @classmethod
    def of(cls, frames: BinnedMovie, probes: Array, progress: Progress) -> "Projections":
        """Make the pass. ``probes`` (planes, 2, Y, X) are the images that give the scores."""
        grid, m = frames.grid, frames.grid.n_frames
        block = max(math.ceil(math.sqrt(m * math.prod(grid.shape) / BLOCK_VALUES)), 2)
        series: dict[str, Array] = {}
        total = np.zeros(grid.planes_shape)
        margins = np.zeros((len(total), 4), np.intp)

        def add(share: dict[str, Any]) -> None:
            rows = share.pop("span")
            with np.errstate(invalid="ignore"):
                np.add(total, share.pop("total"), out=total)
            np.maximum(margins, share.pop("margins"), out=margins)
            for name, values in share.items():
                if name not in series:
                    series[name] = np.empty((m, *values.shape[1:]), np.float32)
                series[name][rows] = values

        frames.stream(partial(_reduce, probes, block), add, STAGE, progress)
        usable = np.isfinite(total) & ~border_mask(margins, grid).reshape(total.shape)
        for name, side in (("scores", tile_side(grid.shape)), ("blocks", block)):
            spoilt = tile_sums(~usable * np.float32(1), side) > 0
            np.copyto(series[name], 0, where=spoilt[:, None] if name == "scores" else spoilt)
        for name in ("rows", "columns"):
            np.nan_to_num(series[name], copy=False, posinf=0, neginf=0)
        mean = np.where(usable, total / m, 0).astype(np.float32)
        return cls(mean, usable, block=block, **series)


def _reduce(probes: Array, block: int, span: Span) -> dict[str, Any]:
    planes = [_of_plane(own, block, span.plane(z)) for z, own in enumerate(probes)]
    shares = {name: np.stack([each[name] for each in planes], axis=1) for name in planes[0]}
    return {"span": span.rows, "margins": span.margins, **shares, "total": shares["total"][0]}


def _of_plane(probes: Array, block: int, frames: Array) -> dict[str, Array]:
    (count, height, width), side = frames.shape, tile_side(probes.shape)
    scores = np.zeros((count, 2, -(-height // side), width), np.float32)
    bands = np.zeros((count, -(-height // block), width), np.float32)
    total = np.zeros((1, height, width), np.float32)
    _sum_lines(frames, np.ascontiguousarray(probes, np.float32), side, block, scores, bands, total)
    return {
        "total": total,
        "scores": across_tiles(scores, side),
        "rows": frames @ thirds(width),
        "columns": (thirds(height).T @ frames).swapaxes(-1, -2),
        "blocks": across_tiles(bands, block),
    }


@kernel(
    "float32[:, :, :], float32[:, :, :], int, int, "
    "float32[:, :, :, :], float32[:, :, :], float32[:, :, :]"
)
def _sum_lines(
    frames: Array, probes: Array, side: int, block: int, scores: Array, bands: Array, total: Array
) -> None:
    """Add each line to its band of blocks, to the total, and times the probes to its tiles."""
    for t in range(len(frames)):
        for y in range(frames.shape[1]):
            line = frames[t, y]
            add_to(bands[t, y // block], line)
            add_to(total[0, y], line)
            for k in range(2):
                add_products(scores[t, k, y // side], line, probes[k, y])


def thirds(length: int) -> Array:
    """Return the weights (length, 2) that average the first and the last third of a line."""
    third = max(length // 3, 1)
    first = (np.arange(length) < third) / third
    return np.column_stack([first, first[::-1]]).astype(np.float32)
