"""What the user changed by hand, in a form that settings can hold and repeat."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, model_validator


class Edit(BaseModel):
    """The user's word that some components are one cluster, and what it is called.

    ``partition`` is a digest of the allocation that the user was looking at, so that an edit is
    never applied to components that it was not made on. An ``isolated`` edit joins nothing: it
    marks the components whose clusters are shown alone. A ``rejected`` one takes its components
    out of every cluster.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    partition: str
    components: tuple[Annotated[int, Field(ge=0)], ...] = Field(min_length=1)
    name: str = ""
    isolated: bool = False
    rejected: bool = False

    @property
    def joins(self) -> bool:
        """Whether it makes its components one cluster."""
        return not (self.isolated or self.rejected)


class CellEdit(BaseModel):
    """One correction of the cells. Make it with one of the class methods.

    Attributes
    ----------
    cells
        The ids of the cells that it changes.
    runs
        The pixels that it draws, as pairs of a first pixel and a length in the flattened image.
    grid
        The binning, the crop's origin and the shape of the image that it was made on.
    anchors
        A pixel of each of the ``cells``, or -1. A new search numbers its cells anew, and they are
        then known by these.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    action: Literal["reject", "add", "redraw", "split", "merge"]
    cells: tuple[str, ...] = ()
    runs: tuple[NonNegativeInt, ...] = ()
    grid: tuple[int, ...] = ()
    anchors: tuple[int, ...] = ()

    @classmethod
    def reject(cls, cells: Iterable[object]) -> Self:
        """Leave cells out."""
        return cls(action="reject", cells=_ids(cells))

    @classmethod
    def merge(cls, cells: Iterable[object]) -> Self:
        """Make cells one, under the first id."""
        return cls(action="merge", cells=_ids(cells))

    @classmethod
    def draw(cls, cell: object | None, inside: Any) -> Self:
        """Give a cell, or a new one if None, the outline that a boolean image has."""
        if cell is None:
            return cls(action="add", runs=_runs(inside))
        return cls(action="redraw", cells=(str(cell),), runs=_runs(inside))

    @classmethod
    def split(cls, cell: object, part: Any) -> Self:
        """Make a new cell of the part of one that lies inside a boolean image."""
        return cls(action="split", cells=(str(cell),), runs=_runs(part))

    @model_validator(mode="after")
    def _check(self) -> Self:
        counts = {"add": (0,), "redraw": (1,), "split": (1,)}.get(self.action)
        named = len(self.cells) in counts if counts else bool(self.cells)
        if not named or len(self.runs) % 2 or len(self.anchors) not in (0, len(self.cells)):
            raise ValueError("its cells, runs and anchors do not fit together")
        return self


def _ids(cells: Iterable[object]) -> tuple[str, ...]:
    return (cells,) if isinstance(cells, str) else tuple(dict.fromkeys(map(str, cells)))


def _runs(inside: Any) -> tuple[int, ...]:
    import numpy as np  # the command line starts without it

    edges = np.flatnonzero(np.diff(np.ravel(inside) != 0, prepend=False, append=False))
    edges[1::2] -= edges[::2]
    return tuple(edges.tolist())
