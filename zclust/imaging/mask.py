"""Which pixels to analyse: by a threshold on a summary image, or by a given image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.errors import InputError
from zclust.imaging.grid import Grid
from zclust.imaging.summary import PixelSummary
from zclust.imaging.tiles import tile_sums
from zclust.settings import Settings

SCORE_THRESHOLDS = {"coactivity": 3.09, "activity": 0.6}
"""The automatic threshold on each score: what noise passes once in a thousand pixels."""

THRESHOLD_SAMPLE = 2**18  # pixels: a histogram of more gives the same threshold, later


def resolve_threshold(summary: PixelSummary, settings: Settings) -> float:
    """Return the number that the threshold setting means on this movie."""
    choice = settings.threshold
    if not isinstance(choice, str):
        return choice
    if choice == "auto" and settings.mask_by in SCORE_THRESHOLDS:
        return SCORE_THRESHOLDS[settings.mask_by]
    if choice == "auto" and settings.find_cells:
        choice = "0%"
    key = settings.mask_by, choice
    if key not in summary.cache:
        values = summary.image(settings.mask_by)[summary.usable].astype(np.float64)
        summary.cache[key] = _threshold(values, choice)
    return float(summary.cache[key])


def _threshold(values: NDArray[np.float64], choice: str) -> float:
    from skimage import filters

    if not values.size:
        return 0.0
    if choice.endswith("%") and choice != "0%":
        return float(np.percentile(values, float(choice[:-1])))
    if choice == "0%" or values.min() == values.max():
        return float(np.nextafter(np.float32(values.min()), np.float32(-np.inf)))
    if values.size > THRESHOLD_SAMPLE:
        values = np.random.default_rng(0).choice(values, THRESHOLD_SAMPLE)
    if choice != "auto":
        return float(getattr(filters, f"threshold_{choice}")(values))
    # A few hot pixels must not become the whole foreground.
    ceiling = np.percentile(values, 99.9)
    return float(
        filters.threshold_li(values.clip(max=ceiling) if ceiling > values.min() else values)
    )


def threshold_mask(summary: PixelSummary, settings: Settings) -> NDArray[np.bool_]:
    """Return the usable pixels above the threshold, without specks.

    An automatic mask of activity, or for finding cells, also leaves out the dark field.
    """
    mask = summary.image(settings.mask_by) > np.float64(resolve_threshold(summary, settings))
    if settings.threshold == "auto" and (
        settings.mask_by in SCORE_THRESHOLDS or settings.find_cells
    ):
        mask &= ~summary.scattered
    if settings.min_area > 1:
        mask = _large_patches(mask, settings.min_area)
    return np.asarray(mask)


def _large_patches(mask: NDArray[np.bool_], min_area: int) -> NDArray[np.bool_]:
    patches, _ = ndimage.label(mask)
    return np.asarray((np.bincount(patches.ravel()) >= min_area)[patches] & mask)


def mask_on_grid(image: NDArray[Any], grid: Grid) -> NDArray[np.bool_]:
    """Return a given mask on the binned grid. A block is inside if half of its pixels are.

    The image has the size of the binned or the unbinned frames. One plane serves for a volume.
    """
    inside = np.nan_to_num(image) != 0
    full = grid.movie_shape[1:]
    while inside.ndim > len(full) and len(inside) == 1:
        inside = inside[0]
    if inside.shape in (grid.shape, grid.shape[-2:]):
        return np.broadcast_to(inside, grid.shape).copy()
    if inside.shape not in (full, full[-2:]):
        sizes = [" x ".join(map(str, shape)) for shape in (image.shape, full, grid.shape)]
        binned = f", or {sizes[2]} after binning" if full != grid.shape else ""
        raise InputError(
            f"The mask is {sizes[0]} pixels, but the frames are {sizes[1]}{binned}. "
            "Give a mask of the frames' size, after any crop."
        )
    height, width = (side * grid.bin for side in grid.shape[-2:])
    counts = tile_sums(inside[..., :height, :width].astype(np.int32), grid.bin)
    return np.broadcast_to(2 * counts >= grid.bin**2, grid.shape).copy()
