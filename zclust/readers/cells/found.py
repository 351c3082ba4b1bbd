"""What the reader of each format returns, before the user's options are applied."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice

_BLOCK_VALUES = 2**22


class AmbiguousTableError(InputError):
    """Traces can be read in several ways, and the user must choose.

    Attributes
    ----------
    choices
        For each answer, in words, the changes of settings that give it.
    """

    def __init__(self, message: str, choices: dict[str, dict[str, Any]] | None = None) -> None:
        super().__init__(message)
        self.choices = choices or {}


class Footprint(NamedTuple):
    """One cell's id, its pixels as rows of (y, x) or (z, y, x), and their weights."""

    id: str
    pixels: NDArray[np.intp]
    weights: NDArray[Any]

    @property
    def centre(self) -> NDArray[np.float64]:
        """The centre of mass, or NaN if no weight is above 0."""
        weights = np.where(self.weights > 0, self.weights, 0).astype(np.float64)
        return np.asarray(weights @ self.pixels / (weights.sum() or np.nan))


@dataclass(eq=False)
class Segmentation:
    """The accepted cells of a tool, in its order.

    Attributes
    ----------
    shape
        That of the tool's frames or volumes, where the format states it.
    is_drawn
        Whether the outlines are drawn shapes, which may reach over the frame's edge.
    has_tails
        Whether the weights fade out far beyond the cell, rather than end at its outline.
    """

    format: str
    footprints: list[Footprint]
    shape: tuple[int, ...] | None = None
    is_drawn: bool = False
    has_tails: bool = False
    files: list[Path] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


@dataclass(eq=False)
class StoredTraces:
    """The traces of a tool's accepted cells, in its order.

    Attributes
    ----------
    values : (cells, frames)
        NaN where a sample is missing.
    seconds, frames : (frames,)
        Each frame's time and number, where the file gives them.
    interval
        The seconds per frame that the file states.
    positions : (cells, 2) or (cells, 3)
        As (y, x) or (z, y, x).
    """

    format: str
    values: NDArray[np.float32]
    ids: Sequence[str]
    seconds: NDArray[np.float64] | None = None
    frames: NDArray[np.float64] | None = None
    interval: float | None = None
    positions: NDArray[np.float64] | None = None
    files: list[Path] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def numbered(count: int) -> list[str]:
    """Return ids for cells that have none: their indices, from 0."""
    return [str(index) for index in range(count)]


def distinct_ids(ids: Iterable[str]) -> tuple[str, ...]:
    """Return ids of which a repeated one, such as a second "a", has become "a (2)"."""
    found: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for id in ids:
        name = id
        while name in found:
            repeats[id] += 1
            name = f"{id} ({repeats[id] + 1})"
        found[name] = None
    return tuple(found)


def mark_padding(values: NDArray[np.float32], planes: NDArray[Any]) -> None:
    """Make NaN of the zeros with which suite2p fills a last volume that some planes lack."""
    for plane in np.unique(planes) if values.shape[1] > 1 else ():
        cells = planes == plane
        if not values[cells, -1].any() and values[~cells, -1].any() and values[cells, -2].all():
            values[cells, -1] = np.nan


def accepted_remark(accepted: int, total: int) -> list[str]:
    """Return a sentence on the cells that the tool or its user rejected, if there are any."""
    return [f"Left out the {total - accepted:,} rejected of {total:,}."] * (accepted < total)


@dataclass(frozen=True)
class StoredArray:
    """A matrix in a file or in memory, which is read a block of rows at a time.

    Attributes
    ----------
    rows
        Returns a span of the rows as they are stored.
    is_fortran
        Whether what is stored is the transpose of a matrix of this shape.
    """

    shape: tuple[int, ...]
    rows: Callable[[slice], NDArray[Any]]
    is_fortran: bool = False

    def blocks(self) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Yield the stored rows in order, and which they are."""
        height, width = self.shape[::-1] if self.is_fortran else self.shape
        step = max(1, _BLOCK_VALUES // max(1, width))
        for start in range(0, height, step):
            span = slice(start, min(start + step, height))
            yield span, self.rows(span)

    def corner(self, side: int) -> NDArray[Any]:
        """Return the first rows and columns, at most ``side`` of each."""
        blocks = takewhile(lambda block: block[0].start < side, self.blocks())
        corner = np.concatenate([block[:, :side].copy() for _, block in blocks])[:side]
        return corner.T if self.is_fortran else corner

    def copy_traces(
        self,
        *,
        cells_in_rows: bool,
        cells: NDArray[np.intp] | None = None,
        out: NDArray[np.float32] | None = None,
        factor: float | None = None,
    ) -> NDArray[np.float32]:
        """Return the traces as (cells, frames), with NaN for infinity, and make no second copy.

        ``cells`` are the increasing indices of those to keep. With a ``factor``, the traces are
        multiplied by it and added to ``out``.
        """
        count, length = self.shape if cells_in_rows else self.shape[::-1]
        cells = np.arange(count) if cells is None else cells
        out = np.empty((len(cells), length), np.float32) if out is None else out
        for span, block in self.blocks():
            if cells_in_rows != self.is_fortran:
                first, last = np.searchsorted(cells, (span.start, span.stop))
                target, block = out[first:last], block[cells[first:last] - span.start]
            else:
                target, block = out[:, span], block[:, cells].T
            with np.errstate(over="ignore", invalid="ignore"):
                target[:] = block if factor is None else target + factor * block
            target[np.isinf(target)] = np.nan
        return out
