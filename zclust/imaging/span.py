"""The unit of work in a pass: consecutive frames, which are corrected a part at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import runs_of
from zclust.imaging.artefacts.terms import Where
from zclust.imaging.chunks import Blocks
from zclust.imaging.defects.correction import Correction
from zclust.jit import kernel

BAND_PIXELS = 2**14  # so that a span of them stays in cache
SPARSE = 8  # a band with fewer than 1 wanted pixel in so many is not worth correcting whole
_FRAMES_AT_ONCE = 8  # frames lie a power of 2 apart, and a cache holds few such addresses

Values = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Span:
    """Consecutive binned frames.

    They are held as they were read, often in 16 bits, and only the part that is asked for becomes
    corrected floats. That part stays in the cache, which a whole corrected span would not.

    Attributes
    ----------
    correction
        What is still to be done to these frames: anything but a shift.
    margins : (planes, 4)
        Unbinned pixels at the top, bottom, left and right that are padding in some frame, or that
        motion correction has uncovered.
    """

    start: int
    blocks: Blocks
    correction: Correction
    margins: NDArray[np.intp]

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    @property
    def rows(self) -> slice:
        """Which of the movie's binned frames these are."""
        return slice(self.start, self.start + len(self))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a frame: (Y, X) or (Z, Y, X)."""
        return self.blocks[0].shape[1:]

    @property
    def frames(self) -> Values:
        """All the frames, as a new array."""
        return np.stack([*map(self.plane, range(len(self.margins)))], 1).reshape(-1, *self.shape)

    def plane(self, plane: int) -> Values:
        """Return the frames (frames, Y, X) of one plane, as a new array."""
        return self._corrected(plane, slice(None)).reshape(-1, *self.shape[-2:])

    def traces(self, pixels: NDArray[np.intp], mean: Values) -> Iterator[tuple[slice, Values]]:
        """Yield which of the pixels lie in each band, and their traces (n, frames) less ``mean``.

        ``pixels`` are rising indices into the flattened frame.
        """
        planes, places = np.divmod(pixels, size := math.prod(self.shape[-2:]))
        for band in runs_of(planes * size + places // BAND_PIXELS):
            own, plane = places[band], int(planes[band.start])
            if SPARSE * len(own) < own[-1] - own[0]:
                values, columns = self._corrected(plane, own), np.arange(len(own))
            else:
                values, columns = self._corrected(plane, slice(own[0], own[-1] + 1)), own - own[0]
            block = np.empty((len(own), len(values)), np.float32)
            _gather(values, columns.astype(np.uint32), mean[band], block)
            yield band, block

    def _corrected(self, plane: int, where: Where) -> Values:
        """Return the values (frames, pixels) at some pixels of a flattened plane."""
        flat = (block.reshape(len(block), len(self.margins), -1) for block in self.blocks)
        parts = [block[:, plane][:, where] for block in flat]
        values = np.empty((len(self), parts[0].shape[1]), np.float32)
        np.concatenate(parts, out=values, casting="unsafe")
        self.correction.level(values, plane, where)
        self.correction.subtract(values, plane, where)
        return values


@kernel("float32[:, :], uint32[:], float32[:], float32[:, :]")
def _gather(values: Values, columns: NDArray[np.uint32], mean: Values, out: Values) -> None:
    """Fill ``out`` with ``(values[:, columns] - mean).T``."""
    for first in range(0, len(values), _FRAMES_AT_ONCE):
        some = values[first : first + _FRAMES_AT_ONCE]
        for k in range(len(columns)):
            trace, column, level = out[k, first:], columns[k], mean[k]
            for t in range(len(some)):
                trace[t] = some[t, column] - level
