"""The sums over time from which every summary image follows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.frames import Span
from zclust.imaging.grid import SPAN_STEP
from zclust.imaging.neighbours import neighbour_sum

TILE = 2**13  # pixels, so that a span of them stays in cache
MIN_SLOW_FRAMES = 24

Sums = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Plan:
    """What to sum.

    Attributes
    ----------
    slow_bin
        The slow movie s is the sums of this many frames of x.
    trend : (m // slow_bin, k)
        Orthonormal polynomials over the slow movie, which bleaching and drift lie in.
    """

    slow_bin: int
    trend: NDArray[np.float32]

    @classmethod
    def of(cls, m: int) -> "Plan":
        """Return the plan for a movie of m frames."""
        slow_bin = SPAN_STEP
        while slow_bin > 2 and m // slow_bin < MIN_SLOW_FRAMES:
            slow_bin //= 2
        count = m // slow_bin
        terms = 3 if count >= MIN_SLOW_FRAMES else 2 if count >= 8 else 1
        trend = np.linalg.qr(np.vander(np.linspace(-1, 1, count), terms))[0]
        return cls(slow_bin, trend.astype(np.float32))


def first_frame(span: Span) -> NDArray[np.float32]:
    """Return the flattened frame that a span begins with."""
    return np.array(span.frames[0]).ravel()


def span_sums(plan: Plan, planes: slice, first: NDArray[np.float32], span: Span) -> Sums:
    """Return one span's share of each sum, per pixel of some planes of the flattened frame.

    The sums are of x = frame - first, which keeps the variance in float32.
    """
    count, (height, width) = len(span.frames), span.frames.shape[-2:]
    frames = span.frames.reshape(count, -1, height * width)[:, planes].reshape(count, -1)
    reference, size = first.reshape(-1, height * width)[planes].ravel(), frames.shape[1]
    names = ("x", "xx", "steps", "right", "below", "max")
    sums: Sums = {name: np.zeros(size, np.float32) for name in names}

    # One product gives the sum, the slow movie, and its first frame again with alternating signs.
    n_slow = count // plan.slow_bin
    blocks = np.arange(count) // plan.slow_bin == np.arange(n_slow)[:, None]
    rows = [np.ones((1, count)), blocks, blocks[:1] * (-1) ** np.arange(count)]
    weights = np.concatenate(rows, dtype=np.float32)
    linear = np.empty((len(weights), size), np.float32)

    for start in range(0, size, TILE):
        tile = slice(start, min(start + TILE, size))
        reach = slice(start, tile.stop + width)
        wide = frames[:, reach] - reference[reach]
        x = wide[:, : tile.stop - start]
        np.matmul(weights, x, out=linear[:, tile])
        frames[:, tile].max(axis=0, out=sums["max"][tile])
        sums["xx"][tile] = _dot(x, x)
        steps = x[1:] - x[:-1]
        sums["steps"][tile] = _dot(steps, steps)
        for name, offset in (("right", 1), ("below", width)):
            other = wide[:, offset : offset + x.shape[1]]
            sums[name][start : start + other.shape[1]] = _dot(x[:, : other.shape[1]], other)

    sums["x"] = linear[0]
    slow = linear[1 : 1 + n_slow]
    if not np.isfinite(sums["x"]).all():
        slow[~np.isfinite(slow)] = 0
    around = neighbour_sum(slow.reshape(-1, height, width)).reshape(slow.shape)
    sums |= {"ss": _dot(slow, slow), "sn": _dot(slow, around), "nn": _dot(around, around)}
    sums["trend"] = plan.trend[span.start // plan.slow_bin :][:n_slow].T @ slow
    sums["fast"] = linear[1 + n_slow].copy() if n_slow else np.zeros(size, np.float32)
    sums["ends"] = frames[[0, -1]]
    sums["margins"] = span.margins[planes]
    return sums


def _dot(a: NDArray[np.float32], b: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.asarray(np.einsum("tp,tp->p", a, b))


ADDITIVE = ("x", "xx", "steps", "right", "below", "ss", "sn", "nn")


def zero_sums(plan: Plan, shape: tuple[int, ...], n_fast: int) -> Sums:
    """Return the sums over no frames, with room for the "fast" frames of so many spans."""
    size = math.prod(shape)
    rows = {"trend": plan.trend.shape[1], "fast": n_fast, "ends": 2}
    return {
        **{name: np.zeros(size) for name in ADDITIVE},
        **{name: np.zeros((count, size), np.float32) for name, count in rows.items()},
        "max": np.full(size, -np.inf, np.float32),
        "margins": np.zeros((math.prod(shape[:-2]), 4), np.intp),
    }


@np.errstate(all="ignore")
def accumulate(total: Sums, share: Sums, index: int, planes: slice) -> None:
    """Add the share of some planes in the span with this index, which is their next, in place."""
    start = planes.start * len(total["x"]) // len(total["margins"])
    part = {name: total[name][..., start : start + len(share["x"])] for name in total}
    part["margins"] = total["margins"][planes]
    for name in (*ADDITIVE, "trend"):
        part[name] += share[name]
    for name in ("max", "margins"):
        np.maximum(part[name], share[name], out=part[name])
    if index:
        part["steps"] += (share["ends"][0] - part["ends"][1]) ** 2
    else:
        part["ends"][0] = share["ends"][0]
    part["ends"][1] = share["ends"][1]
    part["fast"][index : index + 1] = share["fast"]
