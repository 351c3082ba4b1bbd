"""Each pixel's neighbours within its plane."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

REACH = 2  # pixels: about the radius of the smallest cells

Window = tuple[Any, slice, slice]


def neighbour_sum(images: NDArray[Any]) -> NDArray[Any]:
    """Return the sum of the 24 other pixels in the 5 x 5 square about each pixel."""
    rows = images.copy()
    for step in range(1, REACH + 1):
        rows[..., step:, :] += images[..., :-step, :]
        rows[..., :-step, :] += images[..., step:, :]
    total = rows - images
    for step in range(1, REACH + 1):
        total[..., step:] += rows[..., :-step]
        total[..., :-step] += rows[..., step:]
    return np.asarray(total)


def neighbour_pairs(radius: int) -> Iterator[tuple[Window, Window]]:
    """Yield two windows on an image for each offset within a disc; each pair of pixels once."""
    for down in range(radius + 1):
        for right in range(-radius if down else 1, radius + 1):
            if down**2 + right**2 <= radius**2 + 1:
                yield (..., _cut(-down), _cut(-right)), (..., _cut(down), _cut(right))


def _cut(offset: int) -> slice:
    return slice(offset, None) if offset >= 0 else slice(offset)
