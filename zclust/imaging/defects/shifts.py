"""Move an image by fractions of a pixel, rigidly or by a smooth field of shifts."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

# Half a pixel off, a cubic spline keeps 76% of the noise's variance per axis, and a line 50%.
SPLINE_ORDER = 3


def warp(
    image: NDArray[np.float32], field: NDArray[np.floating], order: int = SPLINE_ORDER
) -> NDArray[np.float32]:
    """Return ``image[p - shift(p)]`` at each pixel p, repeating the edge.

    Parameters
    ----------
    field : (rows, columns, 2)
        The (y, x) shifts at nodes spread evenly from edge to edge, and linear between them. One
        node shifts the whole image.
    """
    if not field.any():
        return image
    unknown = ~np.isfinite(image)
    if unknown.any() and not unknown.all():
        # A spline would carry one missing value along its whole row and column.
        nearest = ndimage.distance_transform_edt(unknown, None, False, True)
        moved = warp(image[tuple(nearest)], field, order)
        return np.where(warp(unknown.astype(np.float32), field, 1) > 0, np.nan, moved)
    if field.shape[:2] == (1, 1):
        return np.asarray(ndimage.shift(image, field[0, 0], order=order, mode="nearest"))
    down, across = map(linear_weights, image.shape, field.shape[:2])
    positions = np.indices(image.shape) - down @ np.moveaxis(field, -1, 0) @ across.T
    return np.asarray(ndimage.map_coordinates(image, positions, order=order, mode="nearest"))


def linear_weights(pixels: int, nodes: int) -> NDArray[np.float64]:
    """Return the matrix that interpolates from the nodes to the pixels."""
    distance = np.linspace(0, nodes - 1, pixels)[:, None] - np.arange(nodes)
    return np.asarray((1 - np.abs(distance)).clip(0))


def uncovered_margins(fields: NDArray[np.floating]) -> NDArray[np.intp]:
    """Return how deep fields (..., rows, columns, 2) uncover the top, bottom, left and right."""
    down, right = fields[..., 0], fields[..., 1]
    edges = down[..., 0, :], -down[..., -1, :], right[..., 0], -right[..., -1]
    reach = np.stack([edge.max(axis=-1) for edge in edges], axis=-1)
    return np.asarray(np.ceil(reach.clip(0)), np.intp)
