"""What a result of format version 1 lacks, worked out from what it holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from zclust.clustering import Tree
from zclust.imaging.grid import Grid


def missing_arrays(arrays: dict[str, NDArray[Any]], fit: dict[str, Any]) -> dict[str, NDArray[Any]]:
    """Return a tree over the chosen components. To split them would need the movie's traces."""
    g, grid = fit["selection"]["g"], TypeAdapter(Grid).validate_python(fit["grid"])
    components, traces = arrays[f"components/{g}"].astype(np.intp), arrays[f"component_traces/{g}"]
    levels = Tree.of(components, arrays.get("features", arrays["coefficients"]), spare=0)
    of_leaves = np.zeros(levels.count, np.intp)
    of_leaves[levels.leaves] = components
    sizes = np.bincount(components, minlength=len(traces))
    return {
        "levels/leaves": levels.leaves,
        "levels/parents": levels.parents,
        "levels/count": np.array(levels.count),
        "frame_times": _frame_times(arrays["times"], grid),
        "leaf_traces": traces[of_leaves],
        "background": (sizes @ traces / len(components)).astype(np.float32),
    }


def _frame_times(times: NDArray[np.float64], grid: Grid) -> NDArray[np.float64]:
    """Return the unbinned frames' times: exact if they are evenly spaced, or were not binned."""
    frames = np.arange(grid.movie_shape[0], dtype=np.float64)
    middles = grid.bin_frames(frames)
    beyond = frames - frames.clip(middles[0], middles[-1])
    step = np.median(np.diff(times)) / grid.time_bin
    return np.asarray(np.interp(frames, middles, times) + beyond * step)
