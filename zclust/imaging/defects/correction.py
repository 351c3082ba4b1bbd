"""What is done to each binned frame to undo changes of brightness, and motion."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.defects.shifts import uncovered_margins, warp


@dataclass(frozen=True, eq=False)
class Correction:
    """Plain arrays, each None where there is nothing to do.

    Attributes
    ----------
    levels : (m, 2)
        Each frame's gain and offset: it is given as ``(frame - offset) / gain``.
    constant : bool array of a binned frame's shape
        Pixels that record no light, being clipped or blanked, and so keep their level.
    fields : (m, planes, rows, columns, 2)
        The shifts to apply, in binned pixels, as :func:`.shifts.warp` takes them.
    """

    levels: NDArray[np.float32] | None = None
    constant: NDArray[np.bool_] | None = None
    fields: NDArray[np.float32] | None = None

    @property
    def moves(self) -> bool:
        """Whether any pixel is moved."""
        return self.fields is not None and bool(self.fields.any())

    @property
    def shifts(self) -> NDArray[np.float64] | None:
        """Each frame's mean (y, x) shift: (m, 2)."""
        if self.fields is None:
            return None
        return np.asarray(self.fields.mean(axis=(1, 2, 3), dtype=np.float64))

    def part(self, rows: slice) -> Self:
        """Return the correction of a run of frames."""
        return replace(
            self,
            levels=None if self.levels is None else self.levels[rows],
            fields=None if self.fields is None else self.fields[rows],
        )

    def for_unbinned(self, bins: NDArray[np.intp]) -> Self:
        """Return the correction of unbinned frames that lie in these bins, but for their levels."""
        return replace(self, levels=None, fields=None if self.fields is None else self.fields[bins])

    def uncovered(self) -> NDArray[np.intp]:
        """Return the margins left without data, in binned pixels: broadcasts to (m, planes, 4)."""
        return np.zeros(4, np.intp) if self.fields is None else uncovered_margins(self.fields)

    def apply(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the m frames corrected. The input is left as it is."""
        if self.levels is not None:
            gain, offset = self.levels.T.reshape(2, -1, *[1] * (frames.ndim - 1))
            levelled = frames - offset
            levelled /= gain
            if self.constant is not None:
                np.copyto(levelled, frames, where=self.constant)
            frames = levelled
        if self.fields is None or not self.moves:
            return frames
        images = frames.reshape(-1, *frames.shape[-2:])
        moved = np.empty_like(images)
        for index, field in enumerate(self.fields.reshape(-1, *self.fields.shape[2:])):
            moved[index] = warp(images[index], field)
        return moved.reshape(frames.shape)
