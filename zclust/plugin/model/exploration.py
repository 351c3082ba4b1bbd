"""The result on show, and what the user has done with it."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from zclust.figures.palette import cluster_colors
from zclust.plugin.model.worker import Job, Mailbox, Worker
from zclust.progress import Progress
from zclust.result import Result
from zclust.settings import VIEW_SETTINGS, Settings

UNDO_DEPTH = 100

TraceReader = Callable[[Result, tuple[int, ...], Progress], NDArray[np.float64]]


@dataclass(frozen=True, eq=False)
class Pixel:
    """A masked pixel, its fitted curve and, once it has been read, its unsmoothed signal."""

    index: tuple[int, ...]
    fitted: NDArray[np.float64]
    trace: NDArray[np.float64] | None = None


def prepared(result: Result) -> tuple[Result, NDArray[np.float64]]:
    """Compute all that is shown of a result, so that the main thread finds it ready."""
    for name in ("labels", "mean_functions", "traces", "agreement", "stimulus_correlations"):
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
    selected
        The highlighted clusters.
    read_trace
        Reads a pixel's unsmoothed signal, while the result's movie is open.
    """

    changed = Signal()
    selection_changed = Signal()
    pixel_changed = Signal()

    def __init__(self, mailbox: Mailbox) -> None:
        self.result: Result | None = None
        self.colors: NDArray[np.float64] = np.empty((0, 3))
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

    def set_g(self, g: int | None) -> None:
        """Switch to the fitted model nearest to ``g``; None is the criterion's choice."""
        if self.wanted is not None:
            fitted = self.wanted.fit.components
            near = None if g is None else min(fitted, key=lambda other: abs(other - g))
            self._step(self.wanted.with_g(near), "g")

    def set_merge(self, level: float | Literal["auto", "none"]) -> None:
        if self.wanted is not None:
            self._step(self.wanted.with_merge(level), "merge")

    def set_view(self, settings: Settings) -> None:
        """Take on the choice of g, the merge level and the edits of some settings."""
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
        chosen = tuple(dict.fromkeys(int(label) for label in labels if label))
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
        hidden = bool(self.isolated) and label not in self.isolated
        self.click(0 if hidden else label, add=add)
        self.tracer.cancel()
        self.pixel = None
        if label in self.selected:
            fit = result.fit
            row = np.count_nonzero(fit.mask.flat[: np.ravel_multi_index(index, fit.mask.shape)])
            pixel = self.pixel = Pixel(index, fit.basis @ fit.coefficients[row])
            if read is not None:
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

    def _traced(self, pixel: Pixel) -> None:
        self.pixel = pixel
        self.pixel_changed.emit()

    def _step(self, result: Result, gesture: str = "") -> None:
        if self.wanted is not None and result.settings != self.wanted.settings:
            self._remember(self.wanted, gesture)
            self._switch(result, self.result if gesture == "g" else None)

    def _remember(self, result: Result, gesture: str) -> None:
        # All the positions that a slider passes through are one step back.
        if not gesture or gesture != self._gesture:
            self._past.append(Result(result.fit, result.settings))
        self._gesture = gesture
        self._future.clear()

    def _switch(self, result: Result, before: Result | None = None) -> None:
        """Show a result once it is ready, with the heirs of what was isolated ``before``."""
        self.wanted = result

        def work(job: Job) -> tuple[Result, NDArray[np.float64]]:
            if before is not None and before.isolated:
                return prepared(result.with_isolated(_heirs(before, result, before.isolated)))
            return prepared(result)

        self.switcher.start("Switching", work, lambda ready: self._set(*ready))

    def _set(self, result: Result | None, colors: NDArray[np.float64]) -> None:
        before, self.result, self.wanted, self.colors = self.result, result, result, colors
        if before is not None and result is not None:
            follows_pixel = self.pixel is not None and len(self.selected) == 1
            heirs = _heirs(before, result, self.selected)
            self.selected = (self.pixel_label,) if follows_pixel else heirs
        self.changed.emit()


def _heirs(before: Result, after: Result, labels: tuple[int, ...]) -> tuple[int, ...]:
    """Return the clusters that took most of each of these clusters' pixels."""
    heirs = (np.bincount(after.pixel_labels[before.pixel_labels == k]).argmax() for k in labels)
    return tuple(dict.fromkeys(map(int, heirs)))
