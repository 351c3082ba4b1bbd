"""Label images, in which each cell's pixels hold its number. Cellpose's masks are among them."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.readers.binary import read_npy_header
from zclust.readers.cells.found import Footprint, Segmentation
from zclust.readers.files import Stamp
from zclust.readers.pickles import load_pickled
from zclust.readers.still import read_image


def read_outlines(path: Path, movie_shape: tuple[int, ...]) -> Segmentation:
    """Read a TIFF, PNG or .npy image, or the masks in Cellpose's _seg.npy."""
    if path.suffix.lower() != ".npy" or read_npy_header(Stamp.of(path))[2].kind != "O":
        return from_labels(read_image(path, grey_only=True), path.name, movie_shape)
    saved = load_pickled(path)
    if not isinstance(saved, dict) or not isinstance(saved.get("masks"), np.ndarray):
        raise InputError(
            f"{path.name} holds neither an image nor Cellpose's masks. Give a label image, "
            "Cellpose's _seg.npy, or suite2p's folder."
        )
    return from_labels(saved["masks"], path.name, movie_shape, "Cellpose masks")


def from_labels(
    image: NDArray[Any], name: str, movie_shape: tuple[int, ...], format: str = "Label image"
) -> Segmentation:
    """Return a cell for each number above 0 or, in a mask of one value, for each separate patch."""
    from skimage.measure import label

    if image.shape == movie_shape:  # A layer that was painted over the frames of the movie.
        image = image.max(axis=0)
    while image.ndim > 2 and len(image) == 1:
        image = image[0]
    remedy = "In a label image each cell's pixels hold its number, and the others 0."
    if image.ndim not in (2, 3) or image.dtype.kind not in "buif":
        raise InputError(f"{name} holds {image.dtype} values of shape {image.shape}. {remedy}")
    with np.errstate(invalid="ignore"):
        labels = image.astype(np.int64)
    if (labels != image).any() or (labels < 0).any():
        raise InputError(f"{name} holds values that are negative or not whole. {remedy}")
    patches, patch_count = label(labels, connectivity=1, return_num=True)
    count = len(np.unique(labels[labels > 0]))
    # In a picture of tissue the patches of one value are specks, which share values or fill it.
    area = np.count_nonzero(labels)
    if 3 * patch_count > area and (patch_count > 2 * count or 2 * area > labels.size):
        raise InputError(f"{name} looks like a picture rather than labels. {remedy}")
    notices = []
    if count == 1 < patch_count:
        labels = patches
        message = (
            f"{name} has only one value, so each of its {patch_count:,} separate patches is taken "
            "for a cell. To keep touching cells apart, give each its own number."
        )
        notices.append(Notice("outlines_from_mask", message))
    pixels = np.argwhere(labels)
    owners = labels[labels > 0]
    order = np.argsort(owners, kind="stable")
    ids, starts = np.unique(owners[order], return_index=True)
    footprints = [
        Footprint(str(id), own, np.ones(len(own)))
        for id, own in zip(ids, np.split(pixels[order], starts)[1:], strict=True)
    ]
    return Segmentation(format, footprints, labels.shape, notices=notices)
