"""What is done to each binned frame to undo changes of brightness, motion and artefacts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.artefacts.terms import Term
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
    terms
        The artefacts to subtract from the frames once they are levelled and moved.
    """

    levels: NDArray[np.float32] | None = None
    constant: NDArray[np.bool_] | None = None
    fields: NDArray[np.float32] | None = None
    terms: tuple[Term, ...] = ()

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

    def part(self, rows: slice | list[int] | NDArray[np.intp]) -> Self:
        """Return the correction of some frames."""
        return replace(
            self,
            levels=None if self.levels is None else self.levels[rows],
            fields=None if self.fields is None else self.fields[rows],
            terms=tuple(replace(term, traces=term.traces[rows]) for term in self.terms),
        )

    def for_unbinned(self, bins: NDArray[np.intp]) -> Self:
        """Return the correction of unbinned frames that lie in these bins, but for their levels."""
        part = self.part(bins)
        gain = np.ones(len(bins), np.float32) if part.levels is None else part.levels[:, 0]
        terms = (replace(term, traces=(term.traces.T * gain).T) for term in part.terms)
        return replace(part, levels=None, terms=tuple(terms))

    def uncovered(self) -> NDArray[np.intp]:
        """Return the margins left without data, in binned pixels: broadcasts to (m, planes, 4)."""
        return np.zeros(4, np.intp) if self.fields is None else uncovered_margins(self.fields)

    def apply(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the m frames corrected. They may be overwritten, which saves a copy."""
        return self.subtract(self.level_and_move(frames))

    def subtract(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the m frames without the terms. They may be overwritten."""
        if not self.terms:
            return frames
        planes = _writable(frames).reshape(len(frames), -1, *frames.shape[-2:])
        for term in self.terms:
            term.subtract_from(planes)
        return planes.reshape(frames.shape)

    def level_and_move(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the m frames with their levels and shifts undone. They may be overwritten."""
        if self.levels is not None:
            frames = _writable(frames)
            for frame, (gain, offset) in zip(frames, self.levels, strict=True):
                kept = None if self.constant is None else frame[self.constant]
                frame -= offset
                frame /= gain
                if kept is not None:
                    frame[self.constant] = kept
        if self.fields is None or not self.moves:
            return frames
        images = frames.reshape(-1, *frames.shape[-2:])
        moved = np.empty_like(images)
        for index, field in enumerate(self.fields.reshape(-1, *self.fields.shape[2:])):
            moved[index] = warp(images[index], field)
        return moved.reshape(frames.shape)


def _writable(frames: NDArray[np.float32]) -> NDArray[np.float32]:
    """Frames that came from another worker of a cluster can be read-only."""
    return np.require(frames, requirements=["C", "W"])
