"""Values between frames, on a time axis that may be uneven or have gaps."""

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError

# Frames further apart than this many usual intervals have a gap between them.
GAP = 1.5


def frame_step(times: NDArray[np.float64]) -> float:
    """Return the usual interval between frames."""
    steps = np.diff(times)
    if len(steps) == 0 or not (steps > 0).all():
        raise InputError("The frames' times must rise. Give two or more, in order, each once.")
    return float(np.median(steps))


def check_traces(traces: NDArray[np.float64], times: NDArray[np.float64]) -> None:
    """Refuse traces that are not (c, m) for m times."""
    if traces.ndim != 2 or traces.shape[1:] != times.shape:
        raise InputError(
            f"The traces have shape {traces.shape}, and the times {times.shape}. "
            "Give a row per trace and a column per time."
        )


def interpolate(
    values: NDArray[np.float64], times: NDArray[np.float64], wanted: NDArray[np.float64]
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
    low, high = values[..., before], values[..., before + (weight > 0)]
    return np.where(unbridged & (distance > step / 4), np.nan, low + weight * (high - low))
