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
from zclust.imaging.tiles import tile_sums
from zclust.jit import kernel
from zclust.jit.loops import add_products, add_scaled, add_to, dot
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
    (planes, _, height, width), side = probes.shape, tile_side(probes.shape)
    shapes = {
        "scores": (2, -(-height // side), -(-width // side)),
        "rows": (height, 2),
        "columns": (2, width),
        "blocks": (-(-height // block), -(-width // block)),
    }
    sums = {name: np.zeros((planes, len(span), *each), np.float32) for name, each in shapes.items()}
    total, lines = np.zeros((planes, height, width), np.float32), np.zeros((3, width), np.float32)
    weights = np.ascontiguousarray(thirds(width).T), thirds(height)
    for z, own in enumerate(np.ascontiguousarray(probes, np.float32)):
        outputs = *(each[z] for each in sums.values()), total[z]
        _project(span.plane(z), own, *weights, side, block, lines, *outputs)
    sums["columns"] = sums["columns"].swapaxes(2, 3)
    by_frame = {name: each.swapaxes(0, 1) for name, each in sums.items()}
    return {"span": span.rows, "margins": span.margins, "total": total, **by_frame}


@kernel(
    "float32[:, :, :], float32[:, :, :], float32[:, :], float32[:, :], int, int, float32[:, :], "
    "float32[:, :, :, :], float32[:, :, :], float32[:, :, :], float32[:, :, :], float32[:, :]"
)
def _project(
    frames: Array,
    probes: Array,
    across: Array,
    down: Array,
    side: int,
    block: int,
    lines: Array,
    scores: Array,
    rows: Array,
    columns: Array,
    blocks: Array,
    total: Array,
) -> None:
    """Add each line of one plane's frames to every sum. ``lines`` sum the unfinished bands."""
    last = frames.shape[1] - 1
    for t in range(len(frames)):
        for y in range(last + 1):
            line = frames[t, y]
            add_to(total[y], line)
            add_to(lines[2], line)
            if (y + 1) % block == 0 or y == last:
                _finish_band(lines[2], block, blocks[t, y // block])
            for k in range(2):
                rows[t, y, k] = dot(line, across[k])
                add_scaled(columns[t, k], down[y, k], line)
                add_products(lines[k], line, probes[k, y])
                if (y + 1) % side == 0 or y == last:
                    _finish_band(lines[k], side, scores[t, k, y // side])


def _finish_band(line: Array, side: int, tiles: Array) -> None:
    """Add each run of ``side`` values to its tile, and clear the line."""
    for offset in range(side):
        values = line[offset::side]
        for tile in range(len(values)):
            tiles[tile] += values[tile]
    for i in range(len(line)):
        line[i] = 0


def thirds(length: int) -> Array:
    """Return the weights (length, 2) that average the first and the last third of a line."""
    third = max(length // 3, 1)
    first = (np.arange(length) < third) / third
    return np.column_stack([first, first[::-1]]).astype(np.float32)
