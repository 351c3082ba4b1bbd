"""Each row stored once: a mixture shares most of its components with the next of a sweep."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]

_GROUPS = "sweep/covariances", "component_traces", "recorded/components"


def pooled(arrays: Arrays) -> Arrays:
    """Replace each group by ``distinct/GROUP``, and each of its arrays by ``rows/NAME``."""
    arrays = dict(arrays)
    for group in _GROUPS:
        places: dict[bytes, int] = {}
        for name in [name for name in arrays if name.startswith(group)]:
            array = arrays.pop(name)
            rows = [places.setdefault(row.tobytes(), len(places)) for row in array]
            arrays[f"rows/{name}"] = np.array(rows, np.int32)
        if places:
            values = np.frombuffer(b"".join(places), array.dtype)
            arrays[f"distinct/{group}"] = values.reshape(len(places), -1)
    return arrays


def unpooled(arrays: Arrays) -> Arrays:
    """Add the arrays that :func:`pooled` replaced."""
    return arrays | {
        name.removeprefix("rows/"): arrays[f"distinct/{group}"][rows]
        for group in _GROUPS
        for name, rows in arrays.items()
        if name.startswith(f"rows/{group}")
    }
