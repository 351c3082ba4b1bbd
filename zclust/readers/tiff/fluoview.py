"""Olympus FluoView and Andor iQ, whose private header lists the axes from the fastest."""

import math
from contextlib import suppress

import numpy as np

from zclust.readers.arrange import name_axes
from zclust.readers.recording import Recording
from zclust.readers.tiff import plain
from zclust.readers.tiff.directory import CutOffError
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading

_HEADER = 34361


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read a file with a FluoView header that fits its pages."""
    if _HEADER not in index.head.tags:
        return None
    from tifffile import TIFF

    dimensions = []
    with index.parser() as parser, suppress(CutOffError):
        header = np.dtype(TIFF.MM_HEADER).newbyteorder(parser.order)
        data = parser.read(parser.extent(index.head, _HEADER)[0], header.itemsize)
        dimensions = np.frombuffer(data, header)["Dimensions"][0].tolist()
    labels, shape, steps = "", [], {}
    for name, size, _, step, unit in reversed(dimensions):
        label = TIFF.MM_DIMENSIONS.get(_word(name).upper(), "Q")
        steps[label] = abs(step), _word(unit)
        if size > 1 and label not in "YX":
            labels += label
            shape.append(size)
    if not shape or len(index) > math.prod(shape) or len(index) == 1:
        return None
    sizes, notices = name_axes(index.path.name, shape, labels, reading)
    recording = plain.stack("FluoView TIFF", index, store, sizes)
    recording.notices += notices
    recording.calibrate(steps)
    return recording


def _word(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()
