"""Find the borders that registration padded with a constant."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.grid import Grid

RAGGED_LINES = 3  # piecewise registration leaves an uneven edge
RARE = 0.02
PROBES = 16


def padded_margins(block: NDArray[Any]) -> NDArray[np.intp]:
    """Return the padding at the top, bottom, left and right: (frames, planes, 4).

    Padding is one value that fills whole lines along an edge, or zeros that fill a good part of
    one. It ends sharply, within a third of the frame, as a dark background does not.
    """
    planes = block.reshape(len(block), -1, *block.shape[-2:])
    margins = np.zeros((*planes.shape[:2], 4), np.intp)
    if min(block.shape[-2:]) < PROBES:  # so short a line can be constant by chance
        return margins
    probe = planes[:, :, *_probes(*block.shape[-2:])]
    constant = (probe == probe[..., :1]).all(axis=-1)
    for frame, plane, side in np.argwhere(constant | ((probe == 0).sum(axis=-1) >= PROBES / 4)):
        image = planes[frame, plane]
        image = (image, image[::-1], image.T, image.T[::-1])[side]
        value = image[0, 0] if constant[frame, plane, side] else 0
        margins[frame, plane, side] = _depth(image, value)
    return margins


@cache
def _probes(height: int, width: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the rows and columns of a few pixels along each edge: (4, PROBES) each."""
    down, across = (np.linspace(0, side - 1, PROBES, dtype=np.intp) for side in (height, width))
    first = np.zeros_like(down)
    return np.array([first, first - 1, down, down]), np.array([across, across, first, first - 1])


def _depth(image: NDArray[Any], value: float) -> int:
    whole = 0
    while whole <= len(image) // 3 and (image[whole] == value).all():
        whole += 1
    if whole > len(image) // 3:
        return 0
    share = (image[whole : whole + RAGGED_LINES + 1] == value).mean(axis=1)
    if share[-1] < RARE:
        return whole + int(np.argmax(share < RARE))
    # Where the value is common in the picture too, only whole lines are evidence.
    return whole if share[0] < 0.5 else 0


def border_mask(margins: NDArray[np.intp], grid: Grid) -> NDArray[np.bool_]:
    """Return the binned pixels that overlap the margins."""
    border = np.zeros((len(margins), *grid.shape[-2:]), bool)
    height, width = grid.movie_shape[-2:]
    for plane, (top, bottom, left, right) in zip(border, margins, strict=True):
        plane[: -(-top // grid.bin)] = plane[(height - bottom) // grid.bin :] = True
        plane[:, : -(-left // grid.bin)] = plane[:, (width - right) // grid.bin :] = True
    return border.reshape(grid.shape)
