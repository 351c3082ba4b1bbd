"""The mean-function panels and the criterion curve, as pictures beside the movie."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from napari.utils.events import Event
from napari.utils.theme import get_theme
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from zclust.figures.panels import Panels, render_panels
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.placement import Placement
from zclust.plugin.layers.shelf import Shelf, update
from zclust.plugin.model.session import Session
from zclust.plugin.model.worker import Job, Worker
from zclust.result import Result

_NAMES = {"criterion": "criterion curve", "panels": "mean functions"}
# Seconds for which a slider or the zoom must rest before drawing starts to compete with it.
_REST = 0.25
# Picture pixels per screen pixel. napari drops thin lines from a picture much finer than this.
_OVERSAMPLING = 1.5

Pictures = dict[str, NDArray[np.uint8]]


@dataclass(frozen=True, eq=False)
class _Drawing:
    """The figures of a result, in full and as reduced to suit the zoom."""

    result: Result
    dark: bool
    panels: Panels
    full: Pictures
    reduced: Pictures


class FigureLayers:
    """Draws the figures in the background, after the label map is up.

    Attributes
    ----------
    pixel_ratio
        Returns the screen's pixels per pixel of the canvas.
    """

    def __init__(self, shelf: Shelf, session: Session, movies: MovieLayers) -> None:
        self.shelf, self.session, self.movies = shelf, session, movies
        self.viewer, self.exploration = shelf.viewer, session.exploration
        self.worker = Worker(session.worker.mailbox)
        self.resizer = Worker(session.worker.mailbox)
        self.pixel_ratio: Callable[[], float] = lambda: 1
        self._drawing: _Drawing | None = None
        self._hidden_for_3d: list[str] = []
        self.exploration.changed.connect(self._draw)
        self.exploration.selection_changed.connect(self._highlight)
        movies.moved.connect(self._place)
        shelf.listen(self.viewer.events.theme, self._draw)
        shelf.listen(self.viewer.scene.camera.events.zoom, self._zoomed)
        shelf.listen(self.viewer.dims.events.ndisplay, self._display_changed)

    def click(self, position: ArrayLike, *, add: bool) -> None:
        """Select the cluster whose panel is at a position; beside the panels, select none."""
        layer, drawing, label = self.shelf.get("panels"), self._drawing, 0
        if drawing is not None and layer is not None and layer.visible:
            if drawing.result is not self.session.result:
                return  # These panels are about to be replaced, and their numbers with them.
            index = Placement.of_layer(layer, 2).to_index(np.asarray(position)[-2:])
            label = drawing.panels.cluster_at(*((index + 0.5) / self._reduction(drawing)))
        self.exploration.click(label, add=add)

    def zoom_to(self, *roles: str) -> None:
        """Fill the canvas with some of "clusters", "panels" and "criterion"."""
        if (result := self.session.result) is not None:
            boxes = {} if self._drawing is None else self._layout(self._drawing)
            self.shelf.frame(*(boxes.get(role) or self._map_box(result) for role in roles))

    def panel_boxes(self) -> NDArray[np.intp]:
        """Return the top, left, bottom and right of each panel in its layer's pixels."""
        if (drawing := self._drawing) is None:
            return np.empty((0, 4), np.intp)
        boxes = drawing.panels.boxes * np.tile(self._reduction(drawing), 2)
        return np.asarray(np.rint(boxes), np.intp)

    def _reduction(self, drawing: _Drawing) -> NDArray[np.float64]:
        return np.divide(drawing.reduced["panels"].shape[:2], drawing.full["panels"].shape[:2])

    def _draw(self, event: Event | None = None) -> None:
        result, last = self.session.result, self._drawing
        self.resizer.cancel()
        if result is None:
            self.worker.cancel()
            self._drawing = None
            self.shelf.remove(*_NAMES)
            return
        dark = get_theme(self.viewer.theme).type == "dark"
        exploring = last is not None and last.result.fit is result.fit

        def work(job: Job) -> _Drawing:
            from zclust.figures.criterion import render_criterion

            job.pause(_REST if exploring else 0)
            panels = render_panels(result, dark=dark, progress=job.progress)
            job.pause(0)
            full = {"criterion": render_criterion(result, dark=dark), "panels": panels.rgb}
            return _Drawing(result, dark, panels, full, full)

        self.worker.start("Drawing the mean functions", work, self._drawn)

    def _drawn(self, drawing: _Drawing) -> None:
        if self._drawing is None and self.viewer.dims.ndisplay == 2:
            self.shelf.frame(self._map_box(drawing.result), *self._layout(drawing).values())
        self._reduce(drawing, 0)

    def _zoomed(self, event: Event) -> None:
        drawing = self._drawing
        if drawing is not None and drawing.result is self.session.result and not self.worker.job:
            self._reduce(drawing, _REST)

    def _reduce(self, drawing: _Drawing, rest: float) -> None:
        fineness = _OVERSAMPLING * self.viewer.scene.camera.zoom * self.pixel_ratio()
        sizes = {role: fineness * size for role, (_, size) in self._layout(drawing).items()}

        def work(job: Job) -> _Drawing:
            job.pause(rest)
            reduced = {role: _resized(drawing.full[role], size) for role, size in sizes.items()}
            return replace(drawing, reduced=reduced)

        self.resizer.start("Drawing the mean functions", work, self._show)

    def _show(self, drawing: _Drawing) -> None:
        last, self._drawing = self._drawing, drawing
        redrawn = last is None or last.full is not drawing.full
        pictures = {**drawing.reduced, "panels": self._highlighted(drawing)}
        flat = self.viewer.dims.ndisplay == 2
        for role, place in self._placements(drawing).items():
            missing = self.shelf.get(role) is None
            if missing and not flat:
                self._hidden_for_3d.append(role)
            # A deleted picture returns with the next result, not with the next zoom.
            if redrawn or not missing:
                options = {"name": _NAMES[role], "rgb": True, "interpolation2d": "linear"}
                options |= {"visible": flat, **place.options()}
                self.shelf.put(role, (pictures[role], options, "image"))

    def _highlighted(self, drawing: _Drawing) -> NDArray[np.uint8]:
        rgb = drawing.reduced["panels"]
        chosen = self.exploration.selected or self.exploration.isolated
        picture = rgb.copy()
        width = max(2, len(rgb) // 250)
        for label, (top, left, bottom, right) in enumerate(self.panel_boxes() if chosen else (), 1):
            panel = picture[top:bottom, left:right]
            if label in chosen:
                color = np.rint(255 * self.exploration.colors[label - 1])
                panel[:width] = panel[-width:] = panel[:, :width] = panel[:, -width:] = color
            else:
                panel[...] = panel // 2 + rgb[0, 0] // 2
        return picture

    def _highlight(self) -> None:
        layer, drawing = self.shelf.get("panels"), self._drawing
        if layer is not None and drawing is not None and drawing.result is self.session.result:
            update(layer, self._highlighted(drawing), {})

    def _map_box(self, result: Result) -> tuple[NDArray[np.float64], ...]:
        grid = result.fit.grid
        return self.movies.placement(grid).binned(grid).bounds(grid.shape)

    def _layout(self, drawing: _Drawing) -> dict[str, tuple[NDArray[np.float64], ...]]:
        """Return each picture's corner and size: the curve under the movie, the panels beside."""
        (top, left), (height, width) = self._map_box(drawing.result)
        gap = 0.02 * max(height, width)
        curve, panels = (np.array(drawing.full[role].shape[:2], float) for role in _NAMES)
        curve *= min(width / curve[1], 0.62 * max(height, width) / curve[0])
        column = height + gap + curve[0]
        panels *= min(column / panels[0], max(0.95 * column, width) / panels[1])
        return {
            "criterion": (np.array([top + height + gap, left + (width - curve[1]) / 2]), curve),
            "panels": (np.array([top, left + width + gap]), panels),
        }

    def _placements(self, drawing: _Drawing) -> dict[str, Placement]:
        units, places = self.movies.placement(drawing.result.fit.grid).units[-2:], {}
        for role, (corner, size) in self._layout(drawing).items():
            steps = size / drawing.reduced[role].shape[:2]
            places[role] = Placement(np.diag(steps), corner + steps / 2, units)
        return places

    def _place(self) -> None:
        if self._drawing is not None:
            for role, place in self._placements(self._drawing).items():
                if (layer := self.shelf.get(role)) is not None:
                    update(layer, layer.data, place.options())

    def _display_changed(self, event: Event) -> None:
        """Flat pictures would only be in the way of a volume."""
        if self.viewer.dims.ndisplay == 3:
            layers = {role: self.shelf.get(role) for role in _NAMES}
            self._hidden_for_3d = [
                role for role, layer in layers.items() if layer is not None and layer.visible
            ]
        for role in self._hidden_for_3d:
            self.shelf.show(role, self.viewer.dims.ndisplay == 2)
        if self._hidden_for_3d:
            self.zoom_to("clusters", *self._hidden_for_3d)


def _resized(rgb: NDArray[np.uint8], size: NDArray[np.float64]) -> NDArray[np.uint8]:
    if size[0] >= len(rgb):
        return rgb
    height, width = np.maximum(size, 64 * size / size.min()).astype(int).tolist()
    return np.asarray(Image.fromarray(rgb).resize((width, height), Image.Resampling.LANCZOS))
