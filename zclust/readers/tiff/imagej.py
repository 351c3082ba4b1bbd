"""Stacks and hyperstacks saved by ImageJ or Fiji."""

import math

from zclust.errors import InputError, Notice
from zclust.readers import units
from zclust.readers.recording import Recording, pair, positive
from zclust.readers.tiff import plain
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading

_AXES = {"T": "frames", "Z": "slices", "C": "channels"}


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read a file with an ImageJ description."""
    fields = index.imagej
    if not fields:
        return None
    # ImageJ itself always stores channels fastest; other writers may name another order.
    order = fields.get("order", "").upper().replace("XY", "")[::-1]
    order = order if sorted(order) == sorted(_AXES) else "TZC"
    sizes = {axis: int(positive(fields.get(_AXES[axis])) or 1) or 1 for axis in order}
    pages = len(index) // index.samples
    if index.is_cut:
        pages = max(pages, index.claimed // index.samples)
    announced = math.prod(sizes.values())
    stale = announced not in (1, pages)
    if announced != pages:
        sizes = _sizes_of_what_exists(index, sizes, pages, reading)
    if index.samples > 1:
        sizes["C"] = sizes.pop("C", 1) * index.samples
    recording = plain.stack("ImageJ TIFF", index, store, sizes)
    if stale:
        index.claimed = announced * index.samples
        recording.notices += plain.stale_header(index)
    if index.is_cut and not index.claimed:
        recording.damage.append(f"{index.path.name} is cut off.")
    elif index.is_cut and index.claimed <= len(index):
        message = f"{index.path.name} is cut off, but only after the last of its frames."
        recording.notices.append(Notice("cut_after_frames", message))
    _calibrate(recording, index)
    return recording


def _sizes_of_what_exists(
    index: Index, sizes: dict[str, int], pages: int, reading: Reading
) -> dict[str, int]:
    """Return the axes of a file that was shortened or lengthened under an old header."""
    outer = next((axis for axis, size in sizes.items() if size > 1), "T")
    inner = {axis: size for axis, size in sizes.items() if axis != outer and size > 1}
    if pages == 1 or not inner or reading.n_channels or reading.n_planes:
        return {"T": pages}
    if pages % math.prod(inner.values()):
        layout = " and ".join(f"{size} {_AXES[axis]}" for axis, size in inner.items())
        raise InputError(
            f"The header of {index.path.name} says {layout}, which does not fit its {pages:,} "
            "images. Give the layout with --n-channels and --n-planes."
        )
    return {outer: pages // math.prod(inner.values()), **inner}


def _calibrate(recording: Recording, index: Index) -> None:
    fields = index.imagej
    # `fps` is the speed of playback, not of recording.
    recording.interval = positive(fields.get("finterval"), units.seconds(fields.get("tunit", "s")))
    unit = fields.get("unit")
    x, y, z = (units.micrometres(fields.get(key, unit)) for key in ("unit", "yunit", "zunit"))
    per_unit = plain.resolution(index)
    # Opening a file with a filler resolution makes ImageJ measure in inches or centimetres.
    if per_unit and x and x < 1e4:
        recording.pixel_size = pair(positive(1 / per_unit[0], y), positive(1 / per_unit[1], x))
    elif per_unit and x and plain.tagged_pixel_size(index):
        recording.pixel_size = x / per_unit[0], x / per_unit[1]
    recording.plane_spacing = positive(fields.get("spacing", "").lstrip("-"), z)
    if index.rescale:
        recording.remarks.append("ImageJ's calibration is applied to the values.")
    elif fields.get("cf", "0") != "0":
        message = (
            f"{index.path.name} has a curved ImageJ calibration, which is not applied. To use it, "
            "convert the stack to 32-bit in ImageJ."
        )
        recording.notices.append(Notice("calibration_ignored", message))
