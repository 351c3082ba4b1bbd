"""Apply the user's corrections to the outlines of cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from zclust.clustering.labels import regrouped
from zclust.errors import Notice
from zclust.imaging.grid import Grid
from zclust.result.footprints import Footprints, FoundBy
from zclust.settings import CellEdit
from zclust.wording import counted, listing


@dataclass(frozen=True, eq=False)
class Edited:
    """Outlines after the edits.

    Attributes
    ----------
    rejected : (n_cells,)
        Rejected cells keep their outlines here, since their light still reaches their neighbours.
    applied, refused
        The edits that fit these cells, with their anchors, and the others.
    """

    footprints: Footprints
    rejected: NDArray[np.bool_]
    applied: tuple[CellEdit, ...]
    refused: tuple[CellEdit, ...]

    @property
    def notices(self) -> list[Notice]:
        """The warning that some edits were refused, if any were."""
        if not self.refused:
            return []
        named = listing(f"{edit.action} {' '.join(edit.cells)}".strip() for edit in self.refused)
        message = (
            f"{counted(len(self.refused), 'correction')} of cells could not be applied ({named}): "
            "those cells are not there, or the binning or the crop has changed. Make them again."
        )
        return [Notice("edits_not_applied", message)]


def apply_edits(footprints: Footprints, edits: Sequence[CellEdit], grid: Grid) -> Edited:
    """Replay the edits in their order."""
    if not edits:
        return Edited(footprints, np.zeros(len(footprints.ids), bool), (), ())
    editor, applied, refused = _Editor(footprints, grid), [], []
    for edit in edits:
        if (done := editor.apply(edit)) is None:
            refused.append(edit)
        else:
            applied.append(done)
    return Edited(*editor.finished(), tuple(applied), tuple(refused))


@dataclass
class _Cell:
    id: str
    found_by: FoundBy
    pixels: NDArray[Any]
    weights: NDArray[np.float32]
    rejected: bool = False
    merged: bool = False

    def keep(self, kept: NDArray[np.bool_]) -> None:
        self.pixels, self.weights = self.pixels[kept], self.weights[kept]


class _Editor:
    def __init__(self, footprints: Footprints, grid: Grid) -> None:
        matrix, self.original = footprints.weights, footprints
        rows = (np.split(part, matrix.indptr[1:-1]) for part in (matrix.indices, matrix.data))
        self.cells = list(map(_Cell, footprints.ids, footprints.found_by, *rows))
        self.labels, self.grid = footprints.labels.copy(), (grid.bin, *grid.origin, *grid.shape)
        self.numbers = {name: number for number, name in enumerate(footprints.ids)}
        self.searched = "given" not in footprints.found_by

    def apply(self, edit: CellEdit) -> CellEdit | None:
        """Make an edit and return it as it was made, or None if it does not fit."""
        runs = [np.arange(a, a + n) for a, n in zip(edit.runs[::2], edit.runs[1::2], strict=True)]
        drawn = np.concatenate([np.zeros(0, np.intp), *runs])
        needs_grid = len(drawn) or (self.searched and edit.anchors)
        if needs_grid and (edit.grid not in ((), self.grid) or (drawn >= len(self.labels)).any()):
            return None
        places = zip(edit.cells, edit.anchors or [-1] * len(edit.cells), strict=True)
        found = [self._find(*place) for place in places]
        chosen = list(dict.fromkeys(number for number in found if number is not None))
        if None in found or not (len(self.labels) or edit.action == "reject"):
            return None
        names = tuple(self.cells[number].id for number in chosen)
        anchors = tuple(self._anchor(number) for number in chosen) if len(self.labels) else ()
        if edit.action == "reject":
            for number in chosen:
                self.cells[number].rejected = True
        elif edit.action == "merge":
            self._merge(chosen)
        elif not self._draw(edit.action, chosen, drawn):
            return None
        return edit.model_copy(update={"cells": names, "anchors": anchors, "grid": self.grid})

    def finished(self) -> tuple[Footprints, NDArray[np.bool_]]:
        """Return the cells that are left, and which of them are rejected."""
        alive = np.array([len(cell.pixels) > 0 for cell in self.cells], bool)
        alive[: len(self.original.ids)] |= np.diff(self.original.weights.indptr) == 0  # as given
        alive &= np.array([not cell.merged for cell in self.cells], bool)
        cells = [cell for cell, kept in zip(self.cells, alive, strict=True) if kept]
        values = np.concatenate([np.zeros(0, np.float32), *(cell.weights for cell in cells)])
        columns = np.concatenate([np.zeros(0, np.intp), *(cell.pixels for cell in cells)])
        starts = np.cumsum([0, *(len(cell.pixels) for cell in cells)])
        footprints = replace(
            self.original,
            weights=sparse.csr_array((values, columns, starts), (len(cells), len(self.labels))),
            labels=regrouped(self.labels, np.cumsum(alive) - 1).astype(np.int32),
            ids=tuple(cell.id for cell in cells),
            found_by=tuple(cell.found_by for cell in cells),
        )
        return footprints, np.array([cell.rejected for cell in cells], bool)

    def _find(self, name: str, anchor: int) -> int | None:
        number = self.numbers.get(name)
        if self.searched and 0 <= anchor < len(self.labels):
            number = int(self.labels[anchor]) if self.labels[anchor] >= 0 else None
        gone = number is None or self.cells[number].rejected or self.cells[number].merged
        return None if gone else number

    def _anchor(self, number: int) -> int:
        """Return the cell's pixel that is nearest to its centre."""
        pixels = self.cells[number].pixels
        pixels = pixels[self.labels[pixels] == number]
        if not len(pixels):
            return -1
        places = np.transpose(np.unravel_index(pixels, self.grid[3:]))
        return int(pixels[np.square(places - places.mean(axis=0)).sum(axis=1).argmin()])

    def _merge(self, numbers: list[int]) -> None:
        cells = [self.cells[number] for number in numbers]
        pixels, index = np.unique(np.concatenate([c.pixels for c in cells]), return_inverse=True)
        weights = np.zeros(len(pixels), np.float32)
        np.maximum.at(weights, index, np.concatenate([cell.weights for cell in cells]))
        for cell in cells[1:]:
            cell.keep(np.zeros(len(cell.pixels), bool))
            cell.merged = True
        self.cells[numbers[0]] = _Cell(cells[0].id, "drawn", pixels, weights)
        self.labels[np.isin(self.labels, numbers)] = numbers[0]

    def _draw(self, action: str, chosen: list[int], drawn: NDArray[np.intp]) -> bool:
        if action == "split":
            whole = self.cells[chosen[0]]
            inside = np.isin(whole.pixels, drawn)
            if inside.all() or not inside.any():
                return False
            part = _Cell(self._new_id(f"{whole.id}."), "drawn", whole.pixels, whole.weights)
            part.keep(inside)
            whole.keep(~inside)
            whole.found_by = "drawn"
            self.labels[part.pixels[self.labels[part.pixels] == chosen[0]]] = self._add(part)
            return True
        if not len(drawn):
            return False
        for number in set(self.labels[drawn].tolist()) - {-1}:  # what is drawn over is taken
            self.cells[number].keep(~np.isin(self.cells[number].pixels, drawn))
        name = self.cells[chosen[0]].id if chosen else self._new_id("drawn ")
        cell = _Cell(name, "drawn", drawn, np.ones(len(drawn), np.float32))
        if chosen:
            self.cells[chosen[0]] = cell
            self.labels[self.labels == chosen[0]] = -1
        self.labels[drawn] = chosen[0] if chosen else self._add(cell)
        return True

    def _add(self, cell: _Cell) -> int:
        self.numbers[cell.id] = len(self.cells)
        self.cells.append(cell)
        return self.numbers[cell.id]

    def _new_id(self, stem: str) -> str:
        names = (f"{stem}{number}" for number in range(1, len(self.cells) + 2))
        return next(name for name in names if name not in self.numbers)
