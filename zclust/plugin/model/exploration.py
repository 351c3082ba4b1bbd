"""The result on show, and what the user has done with it."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.clustering.reproducibility import STABLE
from zclust.figures.palette import cluster_colors
from zclust.plugin.model.worker import BackgroundJob, Mailbox, Worker
from zclust.progress import Progress
from zclust.result import Result
from zclust.settings import VIEW_SETTINGS, Settings

UNDO_DEPTH = 100
_SHOWN = "labels", "mean_functions", "traces", "agreement", "reproducibility", "responses"

TraceReader = Callable[[Result, tuple[int, ...], Progress], NDArray[np.float64]]


@dataclass(frozen=True, eq=False)
class Pixel:
    """A masked pixel, its fitted curve and, once it has been read, its unsmoothed signal.

    ``cell`` is the cell that it lies in, from 1, or 0.
    """

    index: tuple[int, ...]
    fitted: NDArray[np.float64]
    cell: int
    trace: NDArray[np.float64] | None = None


def prepared(result: Result) -> tuple[Result, NDArray[np.float64]]:
    """Compute all that is shown of a result, so that the main thread finds it ready."""
    for name in _SHOWN:
        getattr(result, name)
    return result, cluster_colors(result) / 255


class Exploration:
    """A result, the clusters picked out in it, and the way back.

    Attributes
    ----------
    wanted
        The result that is on show, or is being made ready to take its place.
    colors : (n_clusters, 3)
        Red, green and blue from 0 to 1.
    recommended
        The number of clusters in the recommended map, before any merge by hand.
    hides_doubtful
        Whether clusters that do not repeat are out of sight.
    selected
        The highlighted clusters.
    read_trace
        Reads a pixel's unsmoothed signal, while the result's movie is open.
    """

    changed = Signal()
    selection_changed = Signal()
    pixel_changed = Signal()
    hidden_changed = Signal()

    def __init__(self, mailbox: Mailbox) -> None:
        self.result: Result | None = None
        self.colors: NDArray[np.float64] = np.empty((0, 3))
        self.recommended = 0
        self.hides_doubtful = False
        self.selected: tuple[int, ...] = ()
        self.pixel: Pixel | None = None
        self.read_trace: TraceReader | None = None
        self.switcher = Worker(mailbox)
        self.tracer = Worker(mailbox)
        self.wanted: Result | None = None
        self._past: deque[Result] = deque(maxlen=UNDO_DEPTH)
        self._future: list[Result] = []
        self._gesture = ""

    def show(self, result: Result | None, colors: NDArray[np.float64] | None = None) -> None:
        """Start again on the result of another run."""
        self.switcher.cancel()
        self.tracer.cancel()
        self._past.clear()
        self._future.clear()
        self._gesture, self.pixel, self.selected = "", None, ()
        if result is not None and colors is None:
            colors = prepared(result)[1]
        self._set(result, np.empty((0, 3)) if colors is None else colors)
        self.pixel_changed.emit()

    def set_stimulus(self, result: Result) -> None:
        """Go on with the same labelling, and its way back, under another stimulus table."""

        def carried(other: Result) -> Result:
            return Result(result.fit, other.settings.updated(stimulus=result.settings.stimulus))

        self._past = deque(map(carried, self._past), UNDO_DEPTH)
        self._future = list(map(carried, self._future))
        self._switch(result)

    def set_count(self, count: int | None) -> None:
        """Switch to the nested map with ``count`` clusters; None is the recommended one."""
        if (now := self.wanted) is None or not now.max_clusters:
            return
        level = None if count is None else min(max(count, 1), now.max_clusters)
        # Clusters that the user has merged count as one, so a finer level may be needed.
        if count is not None and any(len(e.components) > 1 for e in now.settings.edits):
            while level and level < now.max_clusters:
                if (missing := count - now.with_n_clusters(level).n_clusters) <= 0:
                    break
                level = min(level + missing, now.max_clusters)
        self._step(now.with_n_clusters(None if level == self.recommended else level), "count")

    def set_components(self, g: int) -> None:
        """Switch to the fitted mixture nearest to ``g`` components."""
        if self.wanted is not None and (fitted := self.wanted.fit.components):
            self._step(self.wanted.with_g(min(fitted, key=lambda other: abs(other - g))), "count")

    def set_view(self, settings: Settings) -> None:
        """Take on the count, the merge level and the edits of some settings."""
        if self.wanted is not None:
            view = {name: getattr(settings, name) for name in VIEW_SETTINGS}
            self._step(Result(self.wanted.fit, self.wanted.settings.updated(**view)))

    def join_selected(self) -> None:
        if self.result is not None and len(self.selected) > 1:
            self._step(self.result.with_joined(self.selected))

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

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        return bool(self._future)

    def undo(self) -> None:
        if self._past and self.wanted is not None:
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

    def click(self, label: int, *, add: bool = False) -> None:
        """Select a cluster; with ``add``, put it into the selection or take it out."""
        if not add:
            self.select([label])
        elif label in self.selected:
            self.select(other for other in self.selected if other != label)
        else:
            self.select([*self.selected, label])

    def click_pixel(self, index: tuple[int, ...], *, add: bool = False) -> None:
        """Select a pixel's cluster, and fetch its trace from the movie if that is open."""
        result, read = self.result, self.read_trace
        if result is None:
            return
        label = int(result.labels[index])
        self.click(label if label in self.visible else 0, add=add)
        self.tracer.cancel()
        self.pixel = None
        if label in self.selected:
            fit = result.fit
            row = np.count_nonzero(fit.mask.flat[: np.ravel_multi_index(index, fit.mask.shape)])
            cell = 0 if fit.cells is None else int(fit.cells[row]) + 1
            pixel = self.pixel = Pixel(index, fit.basis @ fit.coefficients[row], cell)
            if read is not None and not cell:
                self.tracer.start(
                    "Reading a trace",
                    lambda job: replace(pixel, trace=read(result, index, job.progress)),
                    self._traced,
                )
        self.pixel_changed.emit()

    @property
    def pixel_label(self) -> int:
        """The cluster of the pixel last clicked, or 0."""
        if self.result is None or self.pixel is None:
            return 0
        return int(self.result.labels[self.pixel.index])

    def _among_listed(self, labels: Iterable[int]) -> tuple[int, ...]:
        listed = set(self.listed)
        return tuple(dict.fromkeys(int(label) for label in labels if label in listed))

    def _traced(self, pixel: Pixel) -> None:
        self.pixel = pixel
        self.pixel_changed.emit()

    def _step(self, result: Result, gesture: str = "") -> None:
        if self.wanted is not None and result.fit is not self.wanted.fit:
            # The edit was made on the map on show, while another table was being applied.
            table = self.wanted.settings.stimulus
            result = Result(self.wanted.fit, result.settings.updated(stimulus=table))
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
        if result is not None and not _same_recommendation(before, result):
            self.recommended = _recommended(result)
        self.changed.emit()


def _same_recommendation(before: Result | None, after: Result) -> bool:
    if before is None:
        return False
    return before.fit is after.fit and before.settings.merge == after.settings.merge


def _recommended(result: Result) -> int:
    if result.fit.selection is None or result.settings.merge != "auto":
        return result.recommended_clusters
    # The criterion chose components, of which merging leaves fewer.
    return Result(result.fit, result.settings.updated(edits=())).with_n_clusters(None).n_clusters


def _successors(before: Result, after: Result, labels: tuple[int, ...]) -> tuple[int, ...]:
    """Return the clusters that took most of each of these clusters' pixels."""
    found = (np.bincount(after.pixel_labels[before.pixel_labels == k]).argmax() for k in labels)
    return tuple(dict.fromkeys(map(int, found)))
