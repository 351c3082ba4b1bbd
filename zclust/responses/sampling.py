"""Values between frames, on a time axis that may be uneven or have gaps."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError

# Frames further apart than this many usual intervals have a gap between them: it lies halfway
# between no lost frame and one.
GAP = 1.5
# Values that are worked on at once: they stay in the processor's cache, however many traces
# there are.
BLOCK_VALUES = 2**18


def frame_step(times: NDArray[np.float64]) -> float:
    """Return the usual interval between frames."""
    steps = np.diff(times)
    if len(steps) == 0 or not (steps > 0).all():
        raise InputError("The frames' times must rise. Give two or more, in order, each once.")
    return float(np.median(steps))


def check_traces(traces: NDArray[np.floating], times: NDArray[np.float64]) -> None:
    """Refuse traces that are not (c, m) for m times."""
    if traces.ndim != 2 or traces.shape[1:] != times.shape:
        raise InputError(
            f"The traces have shape {traces.shape}, and the times {times.shape}. "
            "Give a row per trace and a column per time."
        )


def interpolate(
    values: NDArray[np.floating], times: NDArray[np.float64], wanted: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Interpolate values (..., m) linearly at the wanted times.

    In a gap or beyond the ends, a time within a quarter of a frame interval of a frame has that
    frame's value, and any other has NaN.
    """
    step = frame_step(times)
    position = np.interp(wanted, times, np.arange(len(times), dtype=np.float64))
    nearest = np.rint(position).astype(np.intp)
    distance = np.abs(wanted - times[nearest])
    unbridged = np.append(np.diff(times) > GAP * step, True)[position.astype(np.intp)]
    unbridged |= wanted < times[0]
    # Rounding must not blend a frame with its neighbour, which may be NaN.
    position = np.where(unbridged | (distance < 1e-6 * step), nearest, position)
    before = position.astype(np.intp)
    weight = position - before
    low, high = values[..., before].astype(np.float64), values[..., before + (weight > 0)]
    return np.where(unbridged & (distance > step / 4), np.nan, low + weight * (high - low))


def known_mean(values: NDArray[np.floating], axis: int = -1) -> NDArray[np.float64]:
    """Return the mean of the finite values along an axis: NaN, and no warning, without any."""
    known = np.isfinite(values)
    count = known.sum(axis=axis)
    total = np.where(known, values, 0).sum(axis=axis, dtype=np.float64)
    return np.asarray(total / np.where(count > 0, count, np.nan))


def row_blocks(rows: int, width: int) -> list[slice]:
    """Split rows into blocks of about ``BLOCK_VALUES`` values. No rows give one empty block."""
    size = max(1, BLOCK_VALUES // max(width, 1))
    return [slice(first, first + size) for first in range(0, max(rows, 1), size)]


def by_missing_samples(
    traces: NDArray[np.floating], wanted: NDArray[np.bool_] | bool = True
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.bool_], NDArray[np.float64]]]:
    """Yield a few rows that miss the same samples, the wanted frames that they have, and those."""
    for block in row_blocks(*traces.shape):
        values = traces[block]
        known = np.isfinite(values) & wanted
        alike = defaultdict(list)
        for row, frames in enumerate(known):
            alike[frames.tobytes()].append(row)
        for rows in alike.values():
            frames = known[rows[0]]
            kept = values[rows].compress(frames, axis=1).astype(np.float64)
            yield block.start + np.array(rows), frames, kept
