"""Find the borders that registration padded with a constant."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.grid import Grid

RAGGED_LINES = 3  # piecewise registration leaves an uneven edge
RARE = 0.02  # of a line: so few pixels have the padding's value by chance
PROBES = 16  # pixels along an edge, which rule out most frames without a look at the rest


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
    likely = constant | ((probe == 0).sum(axis=-1) >= PROBES / 4)
    turned = planes.swapaxes(2, 3)
    for side, images in enumerate((planes, planes[:, :, ::-1], turned, turned[:, :, ::-1])):
        t, z = np.nonzero(likely[..., side])
        if t.size:
            values = np.where(constant[t, z, side], images[t, z, 0, 0], 0).astype(block.dtype)
            margins[t, z, side] = _depths(images, t, z, values)
    return margins


@cache
def _probes(height: int, width: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the rows and columns of a few pixels along each edge: (4, PROBES) each."""
    down, across = (np.linspace(0, side - 1, PROBES, dtype=np.intp) for side in (height, width))
    first = np.zeros_like(down)
    return np.array([first, first - 1, down, down]), np.array([across, across, first, first - 1])


def _depths(
    images: NDArray[Any], frames: NDArray[np.intp], planes: NDArray[np.intp], values: NDArray[Any]
) -> NDArray[np.intp]:
    """Return how many of the first lines of some images (frames, planes, Y, X) are padding."""
    whole, deepest = np.zeros(len(values), np.intp), images.shape[2] // 3
    going = np.arange(len(values))
    for line in range(deepest + 1):
        filled = (images[frames[going], planes[going], line] == values[going, None]).all(axis=1)
        if not (going := going[filled]).size:
            break
        whole[going] += 1
    after = images[frames[:, None], planes[:, None], whole[:, None] + np.arange(RAGGED_LINES + 1)]
    share = (after == values[:, None, None]).mean(axis=2)
    # Where the value is common in the picture too, only whole lines are evidence.
    sharp = np.where(share[:, 0] < 0.5, whole, 0)
    depths = np.where(share[:, -1] < RARE, whole + (share < RARE).argmax(axis=1), sharp)
    return np.asarray(depths * (whole <= deepest))


def border_mask(margins: NDArray[np.intp], grid: Grid) -> NDArray[np.bool_]:
    """Return the binned pixels that overlap the margins."""
    border = np.zeros((len(margins), *grid.shape[-2:]), bool)
    height, width = grid.movie_shape[-2:]
    for plane, (top, bottom, left, right) in zip(border, margins, strict=True):
        plane[: -(-top // grid.bin)] = plane[(height - bottom) // grid.bin :] = True
        plane[:, : -(-left // grid.bin)] = plane[:, (width - right) // grid.bin :] = True
    return border.reshape(grid.shape)
