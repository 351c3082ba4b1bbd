"""The binned movie, as something to make passes over."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, Self, TypeVar

import numpy as np
from dask.typing import Key

from zclust.imaging.artefacts.terms import Term
from zclust.imaging.chunks import Binned, Chunks, Run, as_array
from zclust.imaging.defects.correction import Correction
from zclust.imaging.graph import Graph
from zclust.imaging.grid import Grid, Source
from zclust.imaging.movie import Movie
from zclust.imaging.span import Span
from zclust.imaging.store import FrameStore, is_costly
from zclust.progress import Progress

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class BinnedMovie:
    """A movie's binned and corrected frames. Nothing is read until a pass is made.

    Attributes
    ----------
    sources
        The unbinned frames that each binned frame averages.
    store, registered
        Keep the frames as they were read and, where motion is corrected, as they were moved. They
        lie on this machine, so a cluster has none.
    """

    grid: Grid
    chunks: Chunks
    sources: list[Source]
    store: FrameStore | None
    correction: Correction = field(default_factory=Correction)
    registered: FrameStore | None = None

    @classmethod
    def of(cls, movie: Movie, grid: Grid, client: Any = None) -> Self:
        """Plan the passes over a movie."""
        chunks = Chunks(movie.data, client)
        store = None if chunks.client else FrameStore.of(grid, costly=is_costly(movie))
        return cls(grid, chunks, grid.sources(), store)

    def without(self, excluded: Sequence[int]) -> Self:
        """Return the uncorrected frames that are left without these unbinned ones."""
        grid = replace(self.grid, excluded=tuple(sorted(excluded)))
        return replace(self.corrected(Correction()), grid=grid, sources=grid.sources())

    def alternate(self) -> Self:
        """Return the frames that average only every other unbinned frame of each time bin."""
        sources = [source[::2] for source in self.sources]
        return replace(self, sources=sources, store=None, registered=None)

    def corrected(self, correction: Correction) -> Self:
        """Return the frames with this correction in place of any other."""
        keep = correction.moves and not self.chunks.client
        registered = FrameStore.of(self.grid, costly=True) if keep else None
        return replace(self, correction=correction, registered=registered)

    def less(self, terms: Sequence[Term]) -> Self:
        """Return the frames with these terms subtracted too."""
        correction = replace(self.correction, terms=(*self.correction.terms, *terms))
        return replace(self, correction=correction)

    def spans(self, graph: Graph, groups: Sequence[list[int]] | None = None) -> Iterator[Key]:
        """Add the tasks that give each :class:`Span`, as its key is asked for.

        With ``groups``, each span is instead a group of any binned frames, in order.
        """
        correction = graph.constant(self.correction)
        wanted = (
            [list(range(s.start, s.stop)) for s in self.grid.spans()] if groups is None else groups
        )
        return (self._span(graph, correction, rows) for rows in wanted)

    def stream(
        self,
        function: Callable[[Span], T],
        consume: Callable[[T], object],
        stage: str,
        progress: Progress,
        groups: Sequence[list[int]] | None = None,
    ) -> None:
        """Make a pass, and hand a function's value on each span to ``consume``, in order."""
        graph = self.chunks.graph()
        shared = graph.constant(function)
        keys = [graph.add(operator.call, shared, span) for span in self.spans(graph, groups)]
        graph.stream(keys, consume, stage, progress)

    def map(self, function: Callable[[Span], T], stage: str, progress: Progress) -> list[T]:
        """Make a pass, and return a function's value on each span. It must not change them."""
        values: list[T] = []
        self.stream(function, values.append, stage, progress)
        return values

    def take(
        self, indices: Sequence[int], function: Callable[[Span], T], stage: str, progress: Progress
    ) -> list[T]:
        """Return a function's value on a few binned frames, each as a span of one."""
        values: list[T] = []
        self.stream(function, values.append, stage, progress, [[i] for i in indices])
        return values

    def inspect(
        self,
        jobs: Sequence[tuple[Callable[[Binned], T], list[Source]]],
        stage: str,
        progress: Progress,
    ) -> list[T]:
        """Return each function's value on the uncorrected averages of any unbinned frames."""
        graph = self.chunks.graph()
        keys = [
            graph.add(job, graph.add(as_array, self.read(graph, sources, keep=False)))
            for job, sources in jobs
        ]
        return graph.gather(keys, stage, progress)

    def read(
        self,
        graph: Graph,
        sources: list[Source],
        *,
        keep: bool = True,
        visit: Callable[[int, Key], object] | None = None,
    ) -> Key:
        """Add the tasks that give a run of uncorrected frames, from the store or the chunks.

        ``visit`` is that of :meth:`Chunks.binned`, and makes every frame come from the chunks.
        """
        store = self.store
        unread = [i for i, each in enumerate(sources) if visit or not (store and each in store)]
        runs = self.chunks.binned(graph, self.grid, [sources[i] for i in unread], visit)
        return graph.add(partial(_joined, self.grid, sources, unread, store, keep), runs)

    def _span(self, graph: Graph, correction: Key, rows: list[int]) -> Key:
        sources, registered = [self.sources[row] for row in rows], self.registered
        if registered and all(source in registered for source in sources):
            run = graph.add(partial(_joined, self.grid, sources, [], registered, False, []))
        else:
            run = self.read(graph, sources)
            if self.correction.moves:
                run = graph.add(partial(_moved, rows, self.grid.bin), correction, run)
            if registered:
                run = graph.add(partial(registered.put, sources), run)
        return graph.add(partial(_as_span, rows), correction, run)


def _joined(
    grid: Grid,
    sources: list[Source],
    unread: list[int],
    store: FrameStore | None,
    keep: bool,
    runs: list[Run],
) -> Run:
    """Put together the frames that were ``unread`` and are now in ``runs``, and the stored ones."""
    blocks = [block for run in runs for block in run[0]]
    margins = np.empty((len(sources), math.prod(grid.shape[:-2]), 4), np.intp)
    if runs:
        margins[unread] = np.concatenate([run[1] for run in runs])
    if store and len(unread) < len(sources):
        frames = np.empty((len(sources), *grid.shape), np.float32)
        fresh = dict(zip(unread, chain(*blocks), strict=True))
        for index, source in enumerate(sources):
            if index in fresh:
                frames[index] = fresh[index]
            else:
                margins[index] = store.get(source, frames[index])
        blocks = [frames]
    return store.put(sources, (blocks, margins)) if store and keep else (blocks, margins)


def _moved(rows: list[int], bin: int, correction: Correction, run: Run) -> Run:
    part, (frames, margins) = correction.part(rows), as_array(run)
    return [part.move(frames)], margins + part.uncovered() * bin


def _as_span(rows: list[int], correction: Correction, run: Run) -> Span:
    part = correction.part(rows)
    return Span(
        rows[0], run[0], part.after_moving() if correction.moves else part, run[1].max(axis=0)
    )
