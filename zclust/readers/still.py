"""Still images, such as masks."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.paths import with_home
from zclust.readers import binary
from zclust.readers.files import Stamp, explained
from zclust.readers.recording import Recording
from zclust.readers.tiff import imagej, plain
from zclust.readers.tiff.store import SUFFIXES, TiffStore
from zclust.settings.reading import Reading

_PICTURES = (".png", ".bmp", ".gif")
IMAGE_SUFFIXES = (*SUFFIXES, ".npy", *_PICTURES)
_MAX_BYTES = 2**31


def read_image(path: str | Path, *, grey_only: bool = False) -> NDArray[Any]:
    """Read a still image as (Y, X), or a stack of planes as (Z, Y, X).

    A colour picture gives its brightest colour at each pixel, and 0 where it is transparent.
    With ``grey_only`` it is refused, since two colours may be equally bright.
    """
    path = Path(with_home(path)).absolute()
    stamp, suffix = Stamp.of(path), path.suffix.lower()
    if suffix in SUFFIXES:
        return _read_tiff(path, grey_only)
    if suffix == ".npy":
        return _read_stack(binary.read_npy(path, Reading()), path)
    if suffix in _PICTURES:
        return _read_picture(stamp, grey_only)
    raise InputError(
        f"{path.name} is not a TIFF, PNG or .npy image. Save it as one of those; JPEG would blur "
        "the edge between zero and the rest."
    )


def _read_tiff(path: Path, grey_only: bool) -> NDArray[Any]:
    store = TiffStore()
    index = store.index(path)
    recording = imagej.read(index, store, Reading()) or plain.read(index, store, Reading())
    if not index.layouts[0].interleaved:
        return _read_stack(recording, path)
    count, samples = len(index), index.samples
    recording = plain.stack("TIFF", index, store, {"T": max(count, index.claimed)})
    pages = _read_stack(recording, path)
    pages = np.moveaxis(pages.reshape(-1, samples, *pages.shape[1:]), 1, -1)
    pages = _flatten_colours(pages, path.name, grey_only)
    return pages[0] if len(pages) == 1 else pages


def _read_stack(recording: Recording, path: Path) -> NDArray[Any]:
    file, image = recording.entries["file"], recording.entries["image"]
    if recording.damage or not recording.images.present(file, image).all():
        raise InputError(f"{path.name} is cut off. Copy or save it again.")
    if sum(recording.size(axis) > 1 for axis in "PTZC") > 1:
        raise InputError(
            f"{path.name} has more than three axes. Save one picture, or one stack of planes."
        )
    height, width, dtype = recording.images.geometry(file, image)
    if len(file) * height * width * dtype.itemsize > _MAX_BYTES:
        raise InputError(f"{path.name} is over 2 GiB, so it is a movie rather than a still image.")
    stack = recording.images.block(file, image, slice(0, height), slice(0, width))()
    return stack[0] if len(stack) == 1 else stack


def _read_picture(stamp: Stamp, grey_only: bool) -> NDArray[Any]:
    from PIL import Image

    with stamp.open() as file, explained(stamp.path), Image.open(file) as picture:
        pixels = np.array(picture)  # A palette's indices are the labels; its colours are for show.
    return (
        _flatten_colours(pixels, Path(stamp.path).name, grey_only) if pixels.ndim == 3 else pixels
    )


def _flatten_colours(pixels: NDArray[Any], name: str, grey_only: bool) -> NDArray[Any]:
    if grey_only and pixels.shape[-1] > 2 and np.ptp(pixels[..., :3], axis=-1).any():
        raise InputError(
            f"{name} is a colour picture. Save the labels themselves, as a grey image in which "
            "each cell's pixels hold its number."
        )
    if pixels.shape[-1] in (2, 4):
        return np.where(pixels[..., -1] > 0, pixels[..., :-1].max(axis=-1), 0)
    return np.asarray(pixels.max(axis=-1))
