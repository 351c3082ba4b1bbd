"""What is done to each binned frame to undo changes of brightness, motion and artefacts."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.artefacts.terms import Term, Where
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

    def move(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """Undo the levels and then the shifts of the m frames, in place, and return them."""
        assert self.fields is not None
        planes = frames.reshape(len(frames), -1, *frames.shape[-2:])
        for plane, images in enumerate(planes.swapaxes(0, 1)):
            self.level(images.reshape(len(images), -1), plane, slice(None))
            for image, field in zip(images, self.fields[:, plane], strict=True):
                image[:] = warp(image, field)
        return frames

    def after_moving(self) -> Self:
        """Return what is left to do to frames that :meth:`move` has returned."""
        return type(self)(terms=self.terms)

    def level(self, values: NDArray[np.float32], plane: int, where: Where) -> None:
        """Undo the levels of the values (m, pixels) at some pixels of a plane, in place."""
        if self.levels is None:
            return
        constant = None
        if self.constant is not None:
            size = math.prod(self.constant.shape[-2:])
            constant = np.flatnonzero(self.constant.reshape(-1, size)[plane, where])
            kept = values[:, constant]
        values -= self.levels[:, 1:]
        values /= self.levels[:, :1]
        if constant is not None:
            values[:, constant] = kept

    def subtract(self, values: NDArray[np.float32], plane: int, where: Where) -> None:
        """Subtract the terms from such values, in place."""
        for term in self.terms:
            if term.plane == plane:
                term.subtract_from(values, where)
