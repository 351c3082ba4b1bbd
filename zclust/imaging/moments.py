"""The sums over time from which every summary image follows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.dark_field import block_side
from zclust.imaging.defects.fading import fading_basis
from zclust.imaging.grid import SPAN_STEP, Grid
from zclust.imaging.neighbours import neighbour_sum
from zclust.imaging.span import Span
from zclust.imaging.tiles import tile_sums
from zclust.jit import kernel
from zclust.jit.loops import add_products, add_to

MIN_SLOW_FRAMES = 24  # a correlation over fewer is too uncertain, and runs are shortened instead

Values = NDArray[np.float32]
Sums = dict[str, NDArray[Any]]
"""Images (..., planes, Y, X), of x = frame - first frame, which keeps the variance in float32.

x, xx, max
    The sum of x and of its square, and the largest value of the frames.
steps, right, below
    The sum of squared changes from frame to frame, and of products with two neighbours.
ss, sn, nn, trend
    Sums of products of the slow movie s, its sum n over the pixels around, and the plan's trend.
fast
    The first run of a span with alternating signs, which leaves only its noise.
blocks
    The slow movie, summed in blocks.
ends, margins
    The first and the last frame, and the widest padding.
"""

_OF_FRAMES = ("x", "xx", "steps", "right", "below", "max")
_ADDITIVE = ("x", "xx", "steps", "right", "below", "ss", "sn", "nn")


@dataclass(frozen=True, eq=False)
class Plan:
    """What to sum.

    Attributes
    ----------
    slow_bin
        The slow movie is the sums of runs of this many frames.
    trend : (m // slow_bin, k)
        An orthonormal basis for each pixel's level and fading, over the slow movie.
    block
        The side of the blocks in which the slow movie is kept, if it is.
    """

    slow_bin: int
    trend: NDArray[np.float32]
    block: int | None

    @classmethod
    def of(cls, grid: Grid) -> "Plan":
        """Return the plan for a movie."""
        m, slow_bin = grid.n_frames, SPAN_STEP
        while slow_bin > 2 and m // slow_bin < MIN_SLOW_FRAMES:
            slow_bin //= 2
        count = m // slow_bin
        terms = 3 if count >= MIN_SLOW_FRAMES else 2 if count >= 8 else 1  # one in 4 to 8 values
        trend = fading_basis(count, terms) if count else np.zeros((0, 1))
        return cls(slow_bin, trend.astype(np.float32), block_side(count, grid.shape))


def first_frame(span: Span) -> NDArray[np.float32]:
    """Return the frame that a span begins with."""
    one = replace(span, blocks=[span.blocks[0][:1]], correction=span.correction.part([0]))
    return np.asarray(one.frames[0])


@kernel("float32[:, :, :], float32[:, :], int, float32[:, :, :], float32[:, :, :], float32[:, :]")
def sum_plane(
    frames: Values,
    first: Values,
    slow_bin: int,
    sums: Values,
    slow: Values,
    rows: Values,
) -> None:
    """Add one plane's ``_OF_FRAMES`` to ``sums``, and its slow movie to ``slow``.

    It goes row by row, to stay in cache, and ``rows`` is room for two. Each step is a loop of its
    own, which the compiler vectorises: together they take 2.5 times as long.
    """
    count, height, _ = frames.shape
    x, other = rows[0], rows[1]
    for y in range(height):
        under = min(y + 1, height - 1)
        for t in range(count):
            row = frames[t, y]
            _subtract(x, row, first[y])
            add_to(slow[t // slow_bin, y], x)
            add_to(sums[0, y], x)
            add_products(sums[1, y], x, x)
            _subtract(other, row, frames[max(t - 1, 0), y])
            add_products(sums[2, y], other, other)
            add_products(sums[3, y, :-1], x, x[1:])
            _subtract(other, frames[t, under], first[under])
            add_products(sums[4, y], x, other)
            _raise_to(sums[5, y], row)


def _subtract(out: Values, a: Values, b: Values) -> None:
    for i in range(len(out)):
        out[i] = a[i] - b[i]


def _raise_to(out: Values, a: Values) -> None:
    for i in range(len(out)):
        out[i] = max(out[i], a[i])


def span_sums(plan: Plan, plane: int, n_fast: int, first: NDArray[np.float32], span: Span) -> Sums:
    """Return one plane's share of each sum. Only the first ``n_fast`` frames give a fast one."""
    frames = span.plane(plane)
    count, *shape = frames.shape
    n_slow = count // plan.slow_bin
    images = np.zeros((len(_OF_FRAMES), *shape), np.float32)
    slow = np.zeros((-(-count // plan.slow_bin), *shape), np.float32)
    sums: Sums = dict(zip(_OF_FRAMES, images, strict=True))
    sums["max"][:] = -np.inf
    base = np.ascontiguousarray(first.reshape(-1, *shape)[plane])
    sum_plane(frames, base, plan.slow_bin, images, slow, np.empty((2, shape[1]), np.float32))
    slow = slow[:n_slow]
    if not np.isfinite(sums["x"]).all():
        slow[~np.isfinite(slow)] = 0
    around = neighbour_sum(slow)
    for name, a, b in (("ss", slow, slow), ("sn", slow, around), ("nn", around, around)):
        sums[name] = np.einsum("tyx,tyx->yx", a, b)
    sums["trend"] = np.tensordot(plan.trend[span.start // plan.slow_bin :][:n_slow].T, slow, 1)
    sums["fast"] = sums["blocks"] = np.zeros((0, 0, 0), np.float32)
    if span.start < n_fast:
        run = frames[: plan.slow_bin if n_slow else 0]
        sums["fast"] = (run[::2] - run[1::2]).sum(axis=0, keepdims=True)
    if plan.block and n_slow:
        sums["blocks"] = tile_sums(slow, plan.block)
    return {**sums, "ends": frames[[0, -1]], "margins": span.margins[plane]}


def joined(before: Sums, after: Sums) -> Sums:
    """Return one plane's sums over two stretches of time, of which one follows the other."""
    sums = {name: np.add(before[name], after[name], dtype=np.float64) for name in _ADDITIVE}
    sums["steps"] += (after["ends"][0] - before["ends"][1]) ** 2
    sums["trend"] = before["trend"] + after["trend"]
    sums["ends"] = np.stack([before["ends"][0], after["ends"][1]])
    for name in ("max", "margins"):
        sums[name] = np.maximum(before[name], after[name])
    for name in ("fast", "blocks"):
        grows = len(after[name]) > 0
        sums[name] = np.concatenate([before[name], after[name]]) if grows else before[name]
    return sums


def stacked(planes: list[Sums]) -> Sums:
    """Return the planes' sums as those of the volume. They are taken out, to free their memory."""
    sums = {}
    for name in list(planes[0]):
        axis, dtype = 0 if name == "margins" else -3, np.float64 if name in _ADDITIVE else None
        sums[name] = np.stack([plane.pop(name) for plane in planes], axis, dtype=dtype)
    return sums
