"""The sums of a bilateral filter (Tomasi and Manduchi 1998), which pools only like pixels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zclust.jit import kernel
from zclust.jit.vectors import exp, full, load, multiply_add, store, where_above

LANES = 32
MOST_UNLIKE = 20  # a smaller weight counts for nothing, and its square would be a slow subnormal

Image = NDArray[np.float32]


def bilateral_sums(
    values: Image, trust: Image, guides: Sequence[tuple[Image, Image | float]], radius: int
) -> Image:
    """Return the sums (3, Y, X) of weight times value, of the weights, and of their squares.

    A pixel has the weight 1 itself. Each other one within the disc has the product of their
    ``trust``, times ``exp(-(g - g') ** 2 / (v + v'))`` for each guide g of variance v.
    """
    height, width = values.shape
    images = [values, trust, *(image for guide in guides for image in guide)]
    wide = -(-width // LANES) * LANES
    padded = np.ones((len(images), height + 2 * radius, wide + 2 * radius), np.float32)
    padded[1] = 0
    for plane, image in zip(padded, images, strict=True):
        plane[radius : radius + height, radius : radius + width] = image
    sums = np.empty((3, height, wide), np.float32)
    _sum_discs(padded, radius, sums)
    return sums[..., :width]


@kernel("float32[:, :, :], int, float32[:, :, :]")
def _sum_discs(images: Image, radius: int, sums: Image) -> None:
    for y in range(radius, radius + sums.shape[1]):
        for x in range(radius, radius + sums.shape[2], LANES):
            total, trust = load(images, (0, y, x), LANES), load(images, (1, y, x), LANES)
            weights = squares = full(np.float32(1), LANES)
            for down in range(-radius, radius + 1):
                for right in range(-radius, radius + 1):
                    if not 0 < down**2 + right**2 <= radius**2 + 1:
                        continue
                    v, u, unlike = y + down, x + right, full(np.float32(0), LANES)
                    for k in range(2, len(images), 2):
                        gap = load(images, (k, y, x), LANES) - load(images, (k, v, u), LANES)
                        own = load(images, (k + 1, y, x), LANES)
                        unlike = unlike + gap * gap / (own + load(images, (k + 1, v, u), LANES))
                    unlike = where_above(unlike, MOST_UNLIKE, MOST_UNLIKE, unlike)
                    weight = exp(0 - unlike) * trust * load(images, (1, v, u), LANES)
                    total = multiply_add(weight, load(images, (0, v, u), LANES), total)
                    weights, squares = weights + weight, multiply_add(weight, weight, squares)
            for k, each in enumerate((total, weights, squares)):
                store(sums, (k, y - radius, x - radius), each)
