"""TIFF stacks with no vendor's metadata, and what the vendors' readers take from them."""

import math

import numpy as np

from zclust.errors import InputError, Notice
from zclust.readers.arrange import name_axes
from zclust.readers.recording import Recording, pair, positive, stack_entries
from zclust.readers.tiff import directory as tag
from zclust.readers.tiff.index import Index, Shaped
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading
from zclust.wording import counted

_INCH, _CENTIMETRE = 2, 3
# What screens and printers suggest to software that knows no better.
_FILLERS_DPI = (1, 72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200)


def read(index: Index, store: TiffStore, reading: Reading) -> Recording:
    """Read a stack of pages, with the shape that tifffile noted if it did."""
    labelled = _shaped_axes(index, reading)
    if labelled is None:
        labelled = {"T": -(-_total(index) // index.samples)}, []
        _check_samples(index)
        if index.samples > 1:
            labelled[0]["C"] = index.samples
    recording = stack("TIFF", index, store, labelled[0])
    recording.notices += labelled[1]
    recording.pixel_size = tagged_pixel_size(index)
    named = index.batches[0].axes if index.batches else ""
    if recording.size("T") == len(index) > 1 and "T" not in named and not reading.axes:
        recording.remarks.append("Its one unnamed axis is read as time.")
    if index.is_cut and index.claimed <= len(index):
        recording.damage.append(f"{index.path.name} is cut off.")
    if index.lost_description:
        recording.damage.append(
            "Its description is lost, so set --n-channels and --n-planes if it had several."
        )
    if not index.is_cut and index.claimed > len(index) and not _repeats_description(index):
        recording.notices += stale_header(index)
    return recording


def stack(format: str, index: Index, store: TiffStore, sizes: dict[str, int]) -> Recording:
    """Return the recording of one file whose images fill these axes, slowest first."""
    entries = stack_entries(store.number(index.path), len(index), sizes)
    recording = Recording(format, store, entries, "".join(sizes), labels_are_loose=True)
    if len(index.layouts) == 1 and recording.order.endswith("C"):
        merge_grey(recording, index, store)
    return recording


def merge_grey(recording: Recording, index: Index, store: TiffStore) -> None:
    """Keep one channel of colour pages that are really grey."""
    layout, entries = index.layouts[0], recording.entries
    if layout.samples not in (3, 4) or index.numbers(tag.PHOTOMETRIC) not in ((2,), (6,)):
        return
    if recording.size("C") > layout.samples and recording.size("T") * recording.size("Z") == 1:
        # The lone axis of pages is labelled C, and is time.
        entries["T"], entries["C"] = np.divmod(entries["C"], layout.samples)
        recording.order, recording.channel_names = "TC", ()
    if recording.size("C") != layout.samples:
        return
    pages = np.unique(np.linspace(0, len(index) // layout.samples - 1, 5).astype(int))
    image = (pages[:, None] * layout.samples + np.arange(3)).ravel()
    file = np.full_like(image, store.number(index.path))
    colours = store.block(file, image, slice(0, layout.height), slice(0, layout.width))()
    if (colours[0::3] == colours[1::3]).all() and (colours[0::3] == colours[2::3]).all():
        entries["C"][entries["image"] < 0] = 0
        recording.keep(entries["C"] == 0)
        recording.remarks.append("Grey saved as RGB is read as one channel.")
    elif layout.interleaved or len(index) > layout.samples:
        recording.channel_names = ("red", "green", "blue", "alpha")
        message = (
            f"{index.path.name} is stored in colour, and one colour is read: choose it with "
            "--channel (0 red, 1 green, 2 blue). If the colours are planes, set --axes TZYX."
        )
        recording.notices.append(Notice("colour", message))
    if layout.interleaved and len(index) == layout.samples:
        recording.labels_are_loose = False  # A colour picture is not a movie of three frames.


def stale_header(index: Index) -> list[Notice]:
    """Return a notice for a sound file that announces more or fewer images than it has."""
    if len(index) == index.samples:
        return []
    message = (
        f"The header of {index.path.name} announces "
        f"{counted(index.claimed // index.samples, 'image')}, but the file has "
        f"{len(index) // index.samples:,} and is not cut off. Those are read; set --n-channels and "
        "--n-planes if the layout is wrong."
    )
    return [Notice("header_disagrees", message)]


def resolution(index: Index) -> tuple[float, float] | None:
    """Return the pixels per unit along (y, x)."""
    fractions = (index.numbers(code) for code in (tag.Y_RESOLUTION, tag.X_RESOLUTION))
    y, x = (positive(f[0] / f[1]) if len(f) == 2 and f[1] else None for f in fractions)
    return pair(y, x)


def tagged_pixel_size(index: Index) -> tuple[float, float] | None:
    """Return the pixel size that the resolution tags give, unless they are fillers."""
    per_unit = resolution(index)
    unit = (index.numbers(tag.RESOLUTION_UNIT) or (_INCH,))[0]
    if per_unit is None or unit not in (_INCH, _CENTIMETRE):
        return None
    length = 25400 if unit == _INCH else 10000
    for value in (per_unit[1], per_unit[1] * 25400 / length):
        if value < 1 or any(math.isclose(value, dpi, rel_tol=2e-3) for dpi in _FILLERS_DPI):
            return None
    return length / per_unit[0], length / per_unit[1]


def _total(index: Index) -> int:
    return max(len(index), index.claimed) if index.is_cut else len(index)


def _repeats_description(index: Index) -> bool:
    return index.text(tag.DESCRIPTION, len(index) - 1) == index.description and len(index) > 1


def _check_samples(index: Index) -> None:
    for number, layout in enumerate(index.layouts):
        if layout.samples != index.samples:
            page = index.places["page"][np.argmax(index.places["layout"] == number)]
            raise InputError(
                f"Page {page} (from 0) of {index.path.name} has "
                f"{counted(layout.samples, 'colour sample')}, but the first has {index.samples}. "
                "Remove the odd page, or export the file again."
            )


def _shaped_axes(index: Index, reading: Reading) -> tuple[dict[str, int], list[Notice]] | None:
    """Return the axes of a file written by tifffile, in one go or in appended batches."""
    if not index.batches or len({layout.interleaved for layout in index.layouts}) > 1:
        return None
    leading = [_leading(batch, index) for batch in index.batches]
    shape, axes = leading[0]
    layout, total = index.layouts[0], _total(index)
    if layout.interleaved:
        total //= layout.samples
    if total != math.prod(shape):
        # Batches continue their first axis, unless each is one time point.
        if not shape or (axes[:1] in ("Z", "C", "S") and "T" not in axes):
            shape, axes = (1, *shape), "T" + axes
        inner = math.prod(shape[1:])
        if total % inner and not index.is_cut:
            return None
        if any(math.prod(other) % inner for other, _ in leading if inner > 1):
            raise InputError(
                f"{index.path.name} holds arrays of different shapes, such as "
                f"{index.batches[0].shape} and {index.batches[-1].shape}. Save the movie alone."
            )
        shape = (-(-total // inner), *shape[1:])
    if layout.interleaved:
        shape, axes = (*shape, layout.samples), axes + "S"
    elif len(shape) > 1 and axes[-1] == "Q" and shape[-1] == layout.samples > 1:
        axes = axes[:-1] + "S"
    return name_axes(index.path.name, shape, axes, reading)


def _leading(batch: Shaped, index: Index) -> tuple[tuple[int, ...], str]:
    """Return a batch's axes other than those of the page, with Q for the unnamed."""
    layout = index.layouts[0]
    shape, axes = batch.shape, batch.axes or "Q" * len(batch.shape)
    page = (layout.height, layout.width, *([layout.samples] if layout.interleaved else []))
    while len(shape) > len(page) and shape[-len(page) :] != page and shape[-1] == 1:
        shape, axes = shape[:-1], axes[:-1]
    return shape[: -len(page)], axes[: -len(page)]
