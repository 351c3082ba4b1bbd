"""The mean-function panels, as a picture beside the movie."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from napari.utils.events import Event
from napari.utils.theme import get_theme
from numpy.typing import ArrayLike, NDArray
from PIL import Image
from psygnal import Signal

from zclust.figures.panels import Panels, render_panels
from zclust.plugin.layers.managed import ManagedLayers, update
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.placement import Placement
from zclust.plugin.model.session import Session
from zclust.plugin.model.worker import BackgroundJob, Worker
from zclust.result import Result

# Seconds for which a slider or the zoom must rest before drawing starts to compete with it.
_REST = 0.4
# Picture pixels per screen pixel. napari drops thin lines from a picture much finer than this.
_OVERSAMPLING = 1.5
_DPI = 200
# Screen pixels per pixel of the full picture, at which its smallest text can still be read.
_LEGIBLE = 0.46

Box = tuple[NDArray[np.float64], ...]


@dataclass(frozen=True, eq=False)
class _Drawing:
    """The panels of a result, in full and as reduced to suit the zoom."""

    result: Result
    panels: Panels
    reduced: NDArray[np.uint8]


class PanelsLayer:
    """Draws the panels in the background. They start hidden, and fill the canvas when shown.

    Attributes
    ----------
    pixel_ratio
        Returns the screen's pixels per pixel of the canvas.
    """

    toggled = Signal()

    def __init__(self, managed: ManagedLayers, session: Session, movies: MovieLayers) -> None:
        self.managed, self.session, self.movies = managed, session, movies
        self.viewer, self.exploration = managed.viewer, session.exploration
        self.worker = Worker(session.mailbox)
        self.resizer = Worker(session.mailbox)
        self.pixel_ratio: Callable[[], float] = lambda: 1
        self._drawing: _Drawing | None = None
        self._wanted = False
        managed.remove("panels")  # An earlier panel's, which nothing would keep up to date.
        self.exploration.changed.connect(self._draw)
        self.exploration.selection_changed.connect(self._highlight)
        self.exploration.hidden_changed.connect(self._highlight)
        movies.moved.connect(self._place)
        managed.listen(self.viewer.events.theme, self._draw)
        managed.listen(self.viewer.scene.camera.events.zoom, self._zoomed)
        managed.listen(self.viewer.dims.events.ndisplay, self._display_changed)
        managed.listen(self.viewer.layers.events.removed, self._removed)

    @property
    def visible(self) -> bool:
        """Whether the panels are on show, or will be once they are drawn."""
        return self._wanted

    def set_visible(self, wanted: bool) -> None:
        """Turn to the panels, or back to the map."""
        if wanted:
            self.viewer.dims.ndisplay = 2
        self._wanted = wanted
        self.managed.show("panels", wanted)
        if wanted and (drawing := self._current()) is not None:
            self._show(drawing)
        self.toggled.emit()
        self.frame()
        self._reduce(0)

    def frame(self) -> None:
        """Fill the canvas with the map, or with as much of the panels as can be read."""
        if (result := self.session.result) is None:
            return
        if not self._wanted or (drawing := self._drawing) is None:
            self.managed.frame(self._map_box(result))
            return
        corner, size = self._box(drawing)
        canvas = np.array(self.viewer.canvas.viewbox_size(self.viewer.layers))
        readable = canvas / _LEGIBLE * size[0] / len(drawing.panels.rgb)
        self.managed.frame((corner, np.minimum(size, readable)))

    def click(self, position: ArrayLike, *, add: bool) -> None:
        """Select the cluster whose panel is at a position; beside the panels, select none."""
        layer, drawing, label = self.managed.get("panels"), self._current(), 0
        if layer is not None and layer.visible:
            if drawing is None:
                return  # These panels are about to be replaced, and their numbers with them.
            index = Placement.of_layer(layer, 2).to_index(np.asarray(position)[-2:])
            label = drawing.panels.cluster_at(*((index + 0.5) / _reduction(drawing)))
        self.exploration.click(label, add=add)

    def boxes(self) -> NDArray[np.intp]:
        """Return the top, left, bottom and right of each panel in the layer's pixels."""
        if (drawing := self._drawing) is None:
            return np.empty((0, 4), np.intp)
        return np.asarray(np.rint(drawing.panels.boxes * np.tile(_reduction(drawing), 2)), np.intp)

    def _current(self) -> _Drawing | None:
        drawing = self._drawing
        return drawing if drawing is not None and drawing.result is self.session.result else None

    def _draw(self, event: Event | None = None) -> None:
        result, last = self.session.result, self._drawing
        self.resizer.cancel()
        if result is None:
            self.worker.cancel()
            self._drawing, self._wanted = None, False
            self.managed.remove("panels")
            return
        dark = get_theme(self.viewer.theme).type == "dark"
        exploring = last is not None and last.result.fit is result.fit

        def work(job: BackgroundJob) -> _Drawing:
            job.pause(_REST if exploring else 0)
            panels = render_panels(result, dark=dark, dpi=_DPI, progress=job.progress)
            return _Drawing(result, panels, panels.rgb)

        def done(drawing: _Drawing) -> None:
            self._show(drawing)
            if self._wanted and (last is None or last.panels.rgb.shape != drawing.reduced.shape):
                self.frame()
            self._reduce(0)

        self.worker.start("Drawing the mean functions", work, done)

    def _zoomed(self, event: Event) -> None:
        if self.worker.job is None:
            self._reduce(_REST)

    def _reduce(self, rest: float) -> None:
        if (drawing := self._current()) is None or not self._wanted:
            return
        fineness = _OVERSAMPLING * self.viewer.scene.camera.zoom * self.pixel_ratio()
        size = fineness * self._box(drawing)[1]

        def work(job: BackgroundJob) -> _Drawing:
            job.pause(rest)
            return replace(drawing, reduced=_resized(drawing.panels.rgb, size))

        self.resizer.start("Drawing the mean functions", work, self._show)

    def _show(self, drawing: _Drawing) -> None:
        self._drawing = drawing
        options = {"name": "mean functions", "rgb": True, "interpolation2d": "linear"}
        options |= {"visible": self._wanted, **self._placement(drawing).options()}
        layer = self.managed.put("panels", (self._highlighted(drawing), options, "image"))
        self.managed.listen(layer.events.visible, self._toggled)

    def _toggled(self, event: Event) -> None:
        self._wanted = event.source.visible
        self._place()
        self._highlight()
        self.toggled.emit()
        self.frame()
        self._reduce(0)

    def _removed(self, event: Event) -> None:
        if self._wanted and self._drawing is not None and self.managed.get("panels") is None:
            self.resizer.cancel()
            self.session.mailbox.post(lambda: self.set_visible(False))

    def _highlighted(self, drawing: _Drawing) -> NDArray[np.uint8]:
        rgb, state = drawing.reduced, self.exploration
        if not self._wanted:
            return rgb
        picture, bright = rgb.copy(), set(state.selected or state.visible)
        width = max(2, len(rgb) // 250)
        for label, (top, left, bottom, right) in enumerate(self.boxes(), 1):
            panel = picture[top:bottom, left:right]
            if label in state.selected:
                color = np.rint(255 * state.colors[label - 1])
                panel[:width] = panel[-width:] = panel[:, :width] = panel[:, -width:] = color
            elif label not in bright:
                panel[...] = panel // 2 + rgb[0, 0] // 2
        return picture

    def _highlight(self) -> None:
        layer, drawing = self.managed.get("panels"), self._current()
        if layer is not None and drawing is not None:
            update(layer, self._highlighted(drawing), {})

    def _map_box(self, result: Result) -> Box:
        grid = result.fit.grid
        return self.movies.binned(grid).bounds(grid.shape)

    def _box(self, drawing: _Drawing) -> Box:
        """Return the corner and size. napari frames hidden layers too, so these lie on the map."""
        corner, extent = self._map_box(drawing.result)
        shape = np.array(drawing.panels.rgb.shape[:2])
        beside = np.array([0, 1.02 * extent[1] * self._wanted])
        return corner + beside, shape * np.min(extent / shape)

    def _placement(self, drawing: _Drawing) -> Placement:
        corner, size = self._box(drawing)
        steps = size / drawing.reduced.shape[:2]
        units = self.movies.placement(drawing.result.fit.grid).units[-2:]
        return Placement(np.diag(steps), corner + steps / 2, units)

    def _place(self) -> None:
        if self._drawing is not None and (layer := self.managed.get("panels")) is not None:
            update(layer, layer.data, self._placement(self._drawing).options())

    def _display_changed(self, event: Event) -> None:
        """A flat picture would only be in the way of a volume."""
        if self.viewer.dims.ndisplay == 3 and self._wanted:
            self.set_visible(False)


def _reduction(drawing: _Drawing) -> NDArray[np.float64]:
    return np.divide(drawing.reduced.shape[:2], drawing.panels.rgb.shape[:2])


def _resized(rgb: NDArray[np.uint8], size: NDArray[np.float64]) -> NDArray[np.uint8]:
    if size[0] >= len(rgb):
        return rgb
    height, width = np.maximum(size, 64 * size / size.min()).astype(int).tolist()
    return np.asarray(Image.fromarray(rgb).resize((width, height), Image.Resampling.LANCZOS))
