"""The binned movie, as something to make passes over."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.grid import Grid
from zclust.imaging.movie import Movie
from zclust.imaging.shifts import shift_frames
from zclust.imaging.spans import Span, SpanReader, is_persisted, span_length, span_readers
from zclust.imaging.store import SpanStore
from zclust.imaging.workers import in_order
from zclust.progress import Progress

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Frames:
    """A movie's binned frames, read span by span on local threads or on a cluster's workers.

    Attributes
    ----------
    shifts : (m, 2)
        The (y, x) shift to apply to each frame, in binned pixels, if any.
    """

    grid: Grid
    readers: list[SpanReader]
    store: SpanStore | None
    client: Any = None
    shifts: NDArray[np.float64] | None = None

    @classmethod
    def of(cls, movie: Movie, grid: Grid, client: Any = None) -> Self:
        """Plan the passes over a movie. Nothing is read."""
        readers = span_readers(movie.data, grid, span_length(grid), grid.n_frames)
        if client is None or is_persisted(movie.data):
            return cls(grid, readers, SpanStore(grid))
        return cls(grid, readers, None, client)

    def map(
        self,
        function: Callable[[Span], T],
        stage: str,
        progress: Progress,
        spans: slice = slice(None),
    ) -> AbstractContextManager[Iterator[T]]:
        """Give a function's value on each span, in order. It must not change the frames."""
        tasks = [
            partial(_apply, function, reader, self.store, self.shifts)
            for reader in self.readers[spans]
        ]
        return in_order(tasks, stage, progress, self.client)

    def close(self) -> None:
        """Drop the frames that were kept."""
        if self.store is not None:
            self.store.close()


def _apply(
    function: Callable[[Span], T],
    reader: SpanReader,
    store: SpanStore | None,
    shifts: NDArray[np.float64] | None,
    stopped: Callable[[], bool],
) -> T:
    span = store.get(reader.start) if store else None
    if span is None:
        span = reader(stopped)
        if store:
            store.put(span)
    # Pixels that are not finite are found afterwards, and left out.
    with np.errstate(invalid="ignore", over="ignore"):
        if shifts is not None:
            span = replace(span, frames=shift_frames(span.frames, shifts[span.start :]))
        return function(span)
