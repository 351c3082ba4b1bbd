"""The binned movie, as something to make passes over."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.correction import Correction
from zclust.imaging.grid import Grid
from zclust.imaging.movie import Movie
from zclust.imaging.spans import Chunks, Source, Span, SpanReader, is_persisted
from zclust.imaging.store import SpanStore
from zclust.imaging.workers import in_order
from zclust.progress import Progress

T = TypeVar("T")
Binned = tuple[NDArray[np.float32], NDArray[np.intp]]
"""Binned frames, and the margins of each."""


@dataclass(frozen=True, eq=False)
class Frames:
    """A movie's binned frames, read span by span on local threads or on a cluster's workers.

    Attributes
    ----------
    store, registered
        Keep the frames as they were read and, where motion is corrected, as they are given.
    """

    grid: Grid
    chunks: Chunks
    readers: list[SpanReader]
    store: SpanStore | None
    client: Any = None
    correction: Correction = field(default_factory=Correction)
    registered: SpanStore | None = None

    @classmethod
    def of(cls, movie: Movie, grid: Grid, client: Any = None) -> Self:
        """Plan the passes over a movie. Nothing is read."""
        chunks = Chunks(movie.data)
        if client is None or is_persisted(movie.data):
            return cls(grid, chunks, chunks.span_readers(grid), SpanStore(grid))
        return cls(grid, chunks, chunks.span_readers(grid), None, client)

    @property
    def shifts(self) -> NDArray[np.float64] | None:
        """The rigid part of any motion correction: (m, 2), as (y, x) in binned pixels."""
        return self.correction.shifts

    def without(self, excluded: Sequence[int]) -> Self:
        """Return the uncorrected frames that are left without these unbinned ones."""
        grid = replace(self.grid, excluded=tuple(sorted(excluded)))
        readers = self.chunks.span_readers(grid)
        return replace(self.corrected(Correction()), grid=grid, readers=readers)

    def alternate(self) -> Self:
        """Return the frames that average only every other unbinned frame of each time bin."""
        readers = [
            self.chunks.reader(self.grid, [source[::2] for source in each.sources], each.start)
            for each in self.readers
        ]
        return replace(self, readers=readers, store=None, registered=None)

    def corrected(self, correction: Correction) -> Self:
        """Return the frames with this correction in place of any other."""
        keep = correction.moves and self.store is not None
        registered = SpanStore(self.grid, costly=True) if keep else None
        return replace(self, correction=correction, registered=registered)

    def map(
        self,
        function: Callable[[Span], T],
        stage: str,
        progress: Progress,
        spans: slice = slice(None),
    ) -> AbstractContextManager[Iterator[T]]:
        """Give a function's value on each span, in order. It must not change the frames."""
        return self._map(function, self.readers[spans], stage, progress)

    def take(self, indices: Sequence[int], stage: str, progress: Progress) -> list[Span]:
        """Return a few binned frames, each as a span of one."""
        sources = [source for reader in self.readers for source in reader.sources]
        readers = [self.chunks.reader(self.grid, [sources[i]], i) for i in indices]
        with self._map(_itself, readers, stage, progress) as spans:
            return list(spans)

    def inspect(
        self,
        jobs: Sequence[tuple[Callable[[Binned], T], list[Source]]],
        stage: str,
        progress: Progress,
    ) -> list[T]:
        """Return each function's value on the uncorrected averages of any unbinned frames."""
        tasks = [
            partial(_inspect, function, self.chunks.reader(self.grid, sources), self.store)
            for function, sources in jobs
        ]
        if not tasks:
            return []
        with in_order(tasks, stage, progress, self.client) as results:
            return list(results)

    def close(self) -> None:
        """Drop the frames that were kept."""
        for store in (self.store, self.registered):
            if store is not None:
                store.close()

    def _map(
        self, function: Callable[[Span], T], readers: list[SpanReader], stage: str, report: Progress
    ) -> AbstractContextManager[Iterator[T]]:
        stores = self.store, self.registered
        tasks = [
            partial(_apply, function, each, self.correction.part(each.start, each.count), *stores)
            for each in readers
        ]
        return in_order(tasks, stage, report, self.client)


def _itself(span: Span) -> Span:
    return span


def _inspect(
    function: Callable[[Binned], T],
    reader: SpanReader,
    store: SpanStore | None,
    stopped: Callable[[], bool],
) -> T:
    return function(_read(reader, store, stopped, keep=False))


def _apply(
    function: Callable[[Span], T],
    reader: SpanReader,
    correction: Correction,
    store: SpanStore | None,
    registered: SpanStore | None,
    stopped: Callable[[], bool],
) -> T:
    # Pixels that are not finite are found afterwards, and left out.
    with np.errstate(invalid="ignore", over="ignore"):
        frames, margins, missing = _kept(reader, registered)
        if missing:
            frames, margins = _read(reader, store, stopped)
            frames = correction.apply(frames)
            margins = margins + correction.uncovered() * reader.grid.bin
            if registered is not None:
                registered.put(reader.sources, frames, margins)
        return function(Span(reader.start, frames, margins.max(axis=0)))


def _kept(
    reader: SpanReader, store: SpanStore | None
) -> tuple[NDArray[np.float32], NDArray[np.intp], list[int]]:
    """Return the frames and margins that a store has, and the indices of those that it lacks."""
    frames = np.empty((reader.count, *reader.grid.shape), np.float32)
    margins = np.zeros((reader.count, int(np.prod(frames.shape[1:-2])), 4), np.intp)
    missing = []
    for index, source in enumerate(reader.sources):
        found = store.get(source, frames[index]) if store else None
        if found is None:
            missing.append(index)
        else:
            margins[index] = found
    return frames, margins, missing


def _read(
    reader: SpanReader, store: SpanStore | None, stopped: Callable[[], bool], *, keep: bool = True
) -> Binned:
    frames, margins, missing = _kept(reader, store)
    if not missing:
        return frames, margins
    rest = replace(reader, sources=[reader.sources[index] for index in missing])
    fresh = rest(stopped)
    if store and keep:
        store.put(rest.sources, *fresh)
    if len(missing) == reader.count:
        return fresh
    frames[missing], margins[missing] = fresh
    return frames, margins
