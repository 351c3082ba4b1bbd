"""Decide which pixels are analysed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.imaging.grid import Grid
from zclust.imaging.mask import mask_on_grid, resolve_threshold, threshold_mask
from zclust.imaging.signal import weak_baseline
from zclust.imaging.summary import PixelSummary
from zclust.readers import read_image
from zclust.settings import Settings
from zclust.wording import counted

SPECK = 3  # patches smaller than this are what noise leaves above an automatic threshold
CAUSES = {"nan": "not finite", "constant": "constant", "border": "in a padded border"}


@dataclass(frozen=True, eq=False)
class ChosenPixels:
    """The pixels to analyse.

    Attributes
    ----------
    threshold
        The value that chose them, or None for a given mask.
    left_out
        How many pixels of the frame cannot be analysed, by cause.
    dropped
        How many of those the given mask asked for.
    """

    mask: NDArray[np.bool_]
    threshold: float | None
    left_out: dict[str, int]
    dropped: int


def given_mask(settings: Settings, grid: Grid) -> NDArray[np.bool_] | None:
    """Return the mask that the settings name, on the binned grid."""
    if settings.mask is None:
        return None
    mask = mask_on_grid(read_image(settings.mask), grid)
    if not mask.any():
        raise InputError(
            f"The mask {settings.mask} is empty on the binned grid. Give an image that is "
            "non-zero over the tissue, or leave out --mask."
        )
    return mask


def choose_pixels(
    summary: PixelSummary, settings: Settings, given: NDArray[np.bool_] | None
) -> ChosenPixels:
    """Apply the threshold or the given mask, and leave out what cannot be analysed."""
    if not summary.usable.any():
        counts = ", ".join(f"{n} {CAUSES[cause]}" for cause, n in summary.left_out.items() if n)
        raise InputError(
            f"No pixel can be analysed: {counts}. Check the channel, and use --frames to leave "
            "out any frames that have no values."
        )
    if given is None:
        threshold, mask = resolve_threshold(summary, settings), threshold_mask(summary, settings)
        above = int(np.sum(summary.image(settings.mask_by) > np.float64(threshold)))
        if not mask.any() and above and settings.min_area > SPECK:
            raise InputError(
                f"The mask is empty: the threshold keeps {counted(above, 'pixel')}, in no patch of "
                f"{settings.min_area}. Lower --min-area."
            )
        if mask.sum() < 2 and settings.threshold == "auto":
            mask = summary.usable  # nothing stands out, which the warnings will say
        if not mask.any():
            highest = np.nanmax(summary.image(settings.mask_by))
            specks = " or --min-area" if highest > threshold else ""
            raise InputError(
                f"The mask is empty: the threshold is {threshold:.4g}, and the "
                f"{settings.mask_by} image reaches {highest:.4g}. Lower --threshold{specks}."
            )
    else:
        threshold, mask = None, given & summary.usable
        if not mask.any():
            raise InputError(
                "The mask is empty, or holds only pixels that are constant, not finite or in a "
                "padded border. Mask another part of the frame."
            )
    weak = mask & weak_baseline(summary, settings)
    if weak.sum() == mask.sum():
        raise InputError(
            f"dF/F is undefined: every pixel's mean is near or below the offset of "
            f"{settings.offset:g}. Correct --offset, or use --signal zscore."
        )
    dropped = 0 if given is None else int(given.sum() - mask.sum())
    left_out = {**summary.left_out, "baseline": int(weak.sum())}
    return ChosenPixels(mask & ~weak, threshold, left_out, dropped)
