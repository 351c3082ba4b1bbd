"""Move frames by fractions of a pixel."""

import math

import numpy as np
from numpy.typing import NDArray


def shift_frames(frames: NDArray[np.float32], shifts: NDArray[np.float64]) -> NDArray[np.float32]:
    """Shift each frame by its (y, x), interpolating linearly and repeating the edge."""
    moved = np.empty_like(frames)
    for index, (frame, (down, right)) in enumerate(zip(frames, shifts, strict=False)):
        moved[index] = _shift_axis(_shift_axis(frame, down, -2), right, -1)
    return moved


def _shift_axis(frame: NDArray[np.float32], shift: float, axis: int) -> NDArray[np.float32]:
    if shift == 0:
        return frame
    whole = math.floor(shift)
    source = np.arange(frame.shape[axis]) - whole
    near = frame.take(source, axis, mode="clip")
    if shift != whole:
        near += np.float32(shift - whole) * (frame.take(source - 1, axis, mode="clip") - near)
    return near


def uncovered_margins(shifts: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return how deep the shifts leave the top, bottom, left and right edges without data."""
    reach = np.stack([shifts.max(axis=0), -shifts.min(axis=0)], axis=1).ravel()
    return np.asarray(np.ceil(reach.clip(0)), np.intp)
