"""The result on show, and what the user has done with it."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.clustering.reproducibility import STABLE
from zclust.errors import InputError
from zclust.figures.palette import cluster_colors
from zclust.figures.signals import comparable_signal
from zclust.pipeline import Pipeline, edit_cells, edits_between
from zclust.plugin.model.maps import maps_of
from zclust.plugin.model.worker import BackgroundJob, Mailbox, Worker
from zclust.result import Result
from zclust.settings import VIEW_SETTINGS, CellEdit, Settings

UNDO_DEPTH = 100
_SHOWN = (
    *("mean_functions", "traces", "agreement", "reproducibility", "recommended_after_edits"),
    *("responses", "event_responses", "follows_movement"),
)
NO_CLUSTER = 0.6, 0.6, 0.6  # the colour of a cell that is in none


@dataclass(frozen=True, eq=False)
class Pixel:
    """A masked pixel, its fitted curve if that was kept, and its signal once that has been read."""

    index: tuple[int, ...]
    fitted: NDArray[np.float64] | None
    trace: NDArray[np.float64] | None = None


def prepared(result: Result) -> tuple[Result, NDArray[np.float64]]:
    """Compute all that is shown of a result, so that the main thread finds it ready."""
    for name in _SHOWN:
        getattr(result, name)
    maps_of(result)
    comparable_signal(result)
    return result, cluster_colors(result) / 255


class Exploration:
    """A result, the clusters and cells picked out in it, and the way back.

    Attributes
    ----------
    wanted
        The result that is on show, or is being made ready to take its place.
    colors : (n_clusters, 3)
        Red, green and blue from 0 to 1.
    hides_doubtful
        Whether clusters that do not repeat are out of sight.
    selected, cells
        The highlighted clusters and cells, counted from 1.
    pipeline
        That of the result's movie, while it is open: it reads pixels and measures corrected cells.
    """

    changed = Signal()
    started = Signal()
    selection_changed = Signal()
    pixel_changed = Signal()
    hidden_changed = Signal()
    order_changed = Signal()

    def __init__(self, mailbox: Mailbox) -> None:
        self.result: Result | None = None
        self.colors: NDArray[np.float64] = np.empty((0, 3))
        self.hides_doubtful = False
        self.selected: tuple[int, ...] = ()
        self.cells: tuple[int, ...] = ()
        self.pixel: Pixel | None = None
        self.pipeline: Pipeline | None = None
        self.switcher = Worker(mailbox)
        self.editor = Worker(mailbox)
        self.tracer = Worker(mailbox)
        self.wanted: Result | None = None
        self._past: deque[Result] = deque(maxlen=UNDO_DEPTH)
        self._future: list[Result] = []
        self._gesture = ""
        self._order: list[int] = []

    def show(self, result: Result | None, colors: NDArray[np.float64] | None = None) -> None:
        """Start again on the result of another run."""
        for worker in (self.switcher, self.editor, self.tracer):
            worker.cancel()
        self._past.clear()
        self._future.clear()
        self._gesture, self.pixel, self.selected, self.cells = "", None, (), ()
        if result is not None and colors is None:
            colors = prepared(result)[1]
        self.result = None  # Nothing carries over from it.
        self._set(result, np.empty((0, 3)) if colors is None else colors)
        self.started.emit()
        self.pixel_changed.emit()

    def set_stimulus(self, result: Result) -> None:
        """Go on with the same labelling, and its way back, under another stimulus table."""
        path = result.settings.stimulus
        fits = {} if self.wanted is None else {self.wanted.fit: result.fit}

        def carried(other: Result) -> Result:
            if other.fit not in fits:  # It has other cells.
                fits[other.fit] = other.with_stimulus(path).fit
            return Result(fits[other.fit], other.settings.updated(stimulus=path))

        self._past = deque(map(carried, self._past), UNDO_DEPTH)
        self._future = list(map(carried, self._future))
        self._switch(result)

    def set_count(self, count: int | None) -> None:
        """Switch to the nested map with ``count`` clusters; None is the recommended one."""
        if (now := self.wanted) is None or not now.max_clusters:
            return
        if count is None or (now.nested and count == now.recommended_after_edits):
            self._step(now.with_n_clusters(None), "count")
            return
        level = min(max(count, 1), now.max_clusters)
        # Merged clusters count as one and rejected ones as none, so a finer level may be needed.
        while now.settings.edits and level < now.max_clusters:
            if (missing := count - now.with_n_clusters(level).n_clusters) <= 0:
                break
            level = min(level + missing, now.max_clusters)
        self._step(now.with_n_clusters(level), "count")

    def set_curve_point(self, count: int) -> None:
        """Switch to the map that the nearest point of the count's curve was measured on."""
        if self.wanted is not None and (counts := self.wanted.count_curve.values):
            nearest = min(counts, key=lambda other: abs(other - count))
            self._step(self.wanted.with_curve_point(nearest), "count")

    def set_view(self, settings: Settings) -> None:
        """Take on the count, the merge level and the edits of some settings."""
        if self.wanted is not None:
            view = {name: getattr(settings, name) for name in VIEW_SETTINGS}
            self._step(Result(self.wanted.fit, self.wanted.settings.updated(**view)))

    def join_selected(self) -> None:
        if self.result is not None and len(self.selected) > 1:
            self._step(self.result.with_joined(self.selected))

    @property
    def can_unjoin(self) -> bool:
        """Whether the selection is one cluster that was merged by hand."""
        one = self.result is not None and len(self.selected) == 1
        return self.result is not None and one and bool(self.result.joined[self.selected[0] - 1])

    def unjoin_selected(self) -> None:
        if self.result is not None and self.can_unjoin:
            self._step(self.result.with_unjoined(self.selected[0]))

    def reject_selected(self) -> None:
        if self.result is not None and self.selected:
            self._step(self.result.with_rejected(self.selected))

    def restore(self) -> None:
        """Bring back all the rejected clusters."""
        if self.result is not None:
            self._step(self.result.with_restored())

    def reject_cells(self) -> None:
        if ids := self._cell_ids():
            self._correct(lambda _: [CellEdit.reject(ids)])

    def merge_cells(self) -> None:
        if len(ids := self._cell_ids()) > 1:
            self._correct(lambda _: [CellEdit.merge(ids)])

    def repaint_cells(self, painted: NDArray[Any], holds: Callable[[], bool]) -> None:
        """Take up a changed label image of the cells.

        ``holds`` says, once they are measured, whether the user has painted no further.
        """
        if self.pipeline is None:
            self.editor.abandon()
            raise InputError("Drawn cells are measured in the movie. Open it, and run again.")
        self._correct(lambda result: edits_between(result, painted), holds)

    def rename(self, label: int, name: str) -> None:
        if self.result is not None and name.strip() != self.result.names[label - 1]:
            self._step(self.result.with_name(label, name.strip()))

    def isolate(self, labels: Iterable[int]) -> None:
        """Show these clusters alone, or all of them if there are none."""
        if self.result is not None:
            self._step(self.result.with_isolated(labels))

    @property
    def isolated(self) -> tuple[int, ...]:
        """The only clusters on show; empty shows all."""
        return () if self.result is None else self.result.isolated

    @property
    def doubtful(self) -> NDArray[np.bool_]:
        """Whether each cluster repeats too poorly to be trusted."""
        return np.empty(0, bool) if self.result is None else self.result.reproducibility < STABLE

    def hide_doubtful(self, hidden: bool) -> None:
        self.hides_doubtful = hidden
        self.select(self.selected)
        self.hidden_changed.emit()

    @property
    def listed(self) -> list[int]:
        """The clusters, but for the doubtful ones while those are hidden."""
        return [int(k) + 1 for k in np.flatnonzero(~(self.doubtful & self.hides_doubtful))]

    @property
    def visible(self) -> list[int]:
        """The listed clusters that isolation leaves on the map."""
        isolated = set(self.isolated)
        return [label for label in self.listed if not isolated or label in isolated]

    def set_order(self, labels: list[int]) -> None:
        """Take note of how the table is sorted."""
        if labels != self._order:
            self._order = labels
            self.order_changed.emit()

    def in_order(self, labels: Iterable[int]) -> list[int]:
        """Return some clusters as the table sorts them."""
        places = {label: place for place, label in enumerate(self._order)}
        return sorted(labels, key=lambda label: places.get(label, len(places)))

    @property
    def can_undo(self) -> bool:
        return bool(self._past) or self.editor.job is not None

    @property
    def can_redo(self) -> bool:
        return bool(self._future)

    def undo(self) -> None:
        if self.editor.job is not None:
            self.editor.abandon()
        elif self._past and self.wanted is not None:
            self._future.append(self.wanted)
            self._gesture = ""
            self._switch(self._past.pop())

    def redo(self) -> None:
        if self._future and self.wanted is not None:
            self._past.append(self.wanted)
            self._gesture = ""
            self._switch(self._future.pop())

    def select(self, labels: Iterable[int]) -> None:
        """Highlight these clusters, and let go of a pixel that belongs to none of them."""
        chosen = self._among_listed(labels)
        if chosen != self.selected:
            self.selected = chosen
            if self.pixel is not None and self.pixel_label not in chosen:
                self.tracer.cancel()
                self.pixel = None
            self.selection_changed.emit()
            if self.cells:
                self.cells = ()
                self.pixel_changed.emit()

    def select_cells(self, cells: Iterable[int]) -> None:
        """Highlight these cells, and their clusters."""
        if self.result is not None:
            chosen, self.cells, self.pixel = tuple(cells), (), None
            self.select(self.result.cell_clusters[k - 1] for k in chosen)
            self.cells = chosen
            self.pixel_changed.emit()

    @property
    def cell_colors(self) -> NDArray[np.float64]:
        """The colour of each cell's cluster: (n_cells, 3)."""
        clusters = np.zeros(0, np.intp) if self.result is None else self.result.cell_clusters
        return np.asarray(np.vstack([NO_CLUSTER, self.colors])[clusters])

    def click(self, label: int, *, add: bool = False) -> None:
        """Select a cluster; with ``add``, put it into the selection or take it out."""
        if not add:
            self.select([label])
        elif label in self.selected:
            self.select(other for other in self.selected if other != label)
        else:
            self.select([*self.selected, label])

    def click_pixel(self, index: tuple[int, ...], *, add: bool = False) -> None:
        """Select the cell at a pixel, or else its cluster, and fetch its trace from the movie."""
        result, pipeline = self.result, self.pipeline
        if result is None:
            return
        maps = maps_of(result)
        label = int(maps.clusters[index])
        self.tracer.cancel()
        cell = 0 if maps.cells is None else int(maps.cells[index])
        if cell and (not label or label in self.visible):
            others = [k for k in self.cells if add and k != cell]
            self.select_cells(others + [cell] * (not add or cell not in self.cells))
            return
        self.click(label if label in self.visible else 0, add=add)
        self.pixel, self.cells = None, self.cells * add
        if label in self.selected:
            pixel = self.pixel = Pixel(index, _fitted_curve(result, index))
            if pipeline is not None:
                self.tracer.start(
                    "Reading a trace",
                    lambda job: replace(
                        pixel, trace=pipeline.pixel_trace(result, index, job.progress)
                    ),
                    self._traced,
                )
        self.pixel_changed.emit()

    @property
    def pixel_label(self) -> int:
        """The cluster of the pixel last clicked, or 0."""
        if self.result is None or self.pixel is None:
            return 0
        return int(maps_of(self.result).clusters[self.pixel.index])

    def _among_listed(self, labels: Iterable[int]) -> tuple[int, ...]:
        listed = set(self.listed)
        return tuple(dict.fromkeys(int(label) for label in labels if label in listed))

    def _cell_ids(self) -> list[str]:
        return [] if self.result is None else [self.result.cell_ids[k - 1] for k in self.cells]

    def _correct(
        self,
        edits: Callable[[Result], Sequence[CellEdit]],
        holds: Callable[[], bool] = lambda: True,
    ) -> None:
        """Measure and cluster the cells as some edits leave them, as one step."""
        if (base := self.result) is None:
            return
        pipeline = self.pipeline

        def work(job: BackgroundJob) -> tuple[Result, NDArray[np.float64]] | None:
            if not (made := edits(base)):
                return None
            return prepared(edit_cells(base, made, pipeline, progress=job.progress))

        def done(ready: tuple[Result, NDArray[np.float64]] | None) -> None:
            if not holds():
                return
            if ready is None or self.wanted is not base:  # Their numbers may mean other cells now.
                self.editor.abandon()
                if ready is not None:
                    raise InputError("The map changed while the cells were measured. Do it again.")
                return
            self._remember(base, "")
            self._set(*ready)

        self.editor.start("Measuring the cells", work, done)

    def _traced(self, pixel: Pixel) -> None:
        self.pixel = pixel
        self.pixel_changed.emit()

    def _step(self, result: Result, gesture: str = "") -> None:
        if self.wanted is not None and result.settings.stimulus != self.wanted.settings.stimulus:
            # The edit was made on the map on show, while another table was being applied.
            result = result.with_stimulus(self.wanted.settings.stimulus)
        if self.wanted is not None and result.settings != self.wanted.settings:
            self._remember(self.wanted, gesture)
            self._switch(result, self.result if gesture == "count" else None)

    def _remember(self, result: Result, gesture: str) -> None:
        # All the positions that a slider passes through are one step back.
        if not gesture or gesture != self._gesture:
            self._past.append(Result(result.fit, result.settings))
        self._gesture = gesture
        self._future.clear()

    def _switch(self, result: Result, before: Result | None = None) -> None:
        """Show a result once it is ready, with the successors of what was isolated ``before``."""
        self.wanted = result

        def work(job: BackgroundJob) -> tuple[Result, NDArray[np.float64]]:
            if before is not None and before.isolated:
                return prepared(result.with_isolated(_successors(before, result, before.isolated)))
            return prepared(result)

        self.switcher.start("Switching", work, lambda ready: self._set(*ready))

    def _set(self, result: Result | None, colors: NDArray[np.float64]) -> None:
        before, self.result, self.wanted, self.colors = self.result, result, result, colors
        if before is not None and result is not None:
            follows_pixel = self.pixel is not None and len(self.selected) == 1
            successors = _successors(before, result, self.selected)
            self.selected = self._among_listed((self.pixel_label,) if follows_pixel else successors)
            self.cells = _heirs(before, result, self.cells)
            if self.cells:
                self.selected = self._among_listed(result.cell_clusters[k - 1] for k in self.cells)
        self.changed.emit()


def _fitted_curve(result: Result, index: tuple[int, ...]) -> NDArray[np.float64] | None:
    mask, curves = result.fit.mask, result.fit.curves
    pixel = np.count_nonzero(mask.flat[: np.ravel_multi_index(index, mask.shape)])
    rows = np.flatnonzero(curves.sampled(np.arange(result.n_units)) == pixel)
    return curves.basis @ curves.coefficients[rows[0]] if len(rows) else None


def _successors(before: Result, after: Result, labels: tuple[int, ...]) -> tuple[int, ...]:
    """Return the clusters that took most of each of these clusters' pixels, or cells."""
    old: NDArray[Any]
    if before.has_pixels:
        old, new = before.labels, after.labels
    else:
        numbers = dict(zip(after.cell_ids, after.cell_clusters, strict=True))
        old, new = before.cell_clusters, np.array([numbers.get(k, 0) for k in before.cell_ids])
    found = (int(np.bincount(new[old == k], minlength=1).argmax()) for k in labels)
    return tuple(dict.fromkeys(filter(None, found)))


def _heirs(before: Result, after: Result, cells: tuple[int, ...]) -> tuple[int, ...]:
    """Return the cells to highlight: any new ones, or else those of these that remain."""
    if before.cell_ids == after.cell_ids:
        return cells
    old = set(before.cell_ids)
    kept = {before.cell_ids[k - 1] for k in cells}
    numbers = list(enumerate(after.cell_ids, 1))
    return tuple(
        [k for k, id in numbers if id not in old] or [k for k, id in numbers if id in kept]
    )
