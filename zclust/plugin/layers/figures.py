"""The mean-function panels and the criterion curve, as pictures beside the movie."""

from dataclasses import dataclass

import numpy as np
from napari.utils.events import Event
from napari.utils.theme import get_theme
from numpy.typing import ArrayLike, NDArray

from zclust.figures.criterion import render_criterion
from zclust.figures.panels import Panels, render_panels
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.placement import Placement
from zclust.plugin.layers.shelf import Shelf, update
from zclust.plugin.model.session import Session
from zclust.plugin.model.worker import Job, Worker
from zclust.result import Result

_NAMES = {"criterion": "criterion curve", "panels": "mean functions"}
# Seconds for which a slider must rest before drawing starts to compete with it.
_REST = 0.25


@dataclass(frozen=True, eq=False)
class _Drawing:
    result: Result
    dark: bool
    panels: Panels
    criterion: NDArray[np.uint8]


class FigureLayers:
    """Draws the figures in the background, after the label map is up."""

    def __init__(self, shelf: Shelf, session: Session, movies: MovieLayers) -> None:
        self.shelf, self.session, self.movies = shelf, session, movies
        self.viewer, self.exploration = shelf.viewer, session.exploration
        self.worker = Worker(session.worker.mailbox)
        self._drawing: _Drawing | None = None
        self._hidden_for_3d: list[str] = []
        self.exploration.changed.connect(self._draw)
        self.exploration.selection_changed.connect(self._highlight)
        movies.moved.connect(self._place)
        shelf.listen(self.viewer.events.theme, self._draw)
        shelf.listen(self.viewer.dims.events.ndisplay, self._display_changed)

    def click(self, position: ArrayLike, *, add: bool) -> None:
        """Select the cluster whose panel is at a position; beside the panels, select none."""
        layer, drawing, label = self.shelf.get("panels"), self._drawing, 0
        if drawing is not None and layer is not None and layer.visible:
            if drawing.result is not self.session.result:
                return  # These panels are about to be replaced, and their numbers with them.
            row, column = Placement.of_layer(layer, 2).to_index(np.asarray(position)[-2:])
            label = drawing.panels.cluster_at(row, column)
        self.exploration.click(label, add=add)

    def _draw(self, event: Event | None = None) -> None:
        result, last = self.session.result, self._drawing
        if result is None:
            self.worker.cancel()
            self._drawing = None
            self.shelf.remove(*_NAMES)
            return
        dark = get_theme(self.viewer.theme).type == "dark"
        exploring = last is not None and last.result.fit is result.fit

        def work(job: Job) -> _Drawing:
            job.pause(_REST if exploring else 0)
            panels = render_panels(result, dark=dark, progress=job.progress)
            job.pause(0)
            return _Drawing(result, dark, panels, render_criterion(result, dark=dark))

        self.worker.start("Drawing the mean functions", work, self._show)

    def _show(self, drawing: _Drawing) -> None:
        first, self._drawing = self._drawing is None, drawing
        images = {"criterion": drawing.criterion, "panels": self._highlighted(drawing)}
        flat = self.viewer.dims.ndisplay == 2
        for role, place in self._layout(drawing).items():
            options = {"name": _NAMES[role], "rgb": True, "interpolation2d": "linear"}
            if not flat and self.shelf.get(role) is None:
                self._hidden_for_3d.append(role)
            description = images[role], {**options, "visible": flat, **place.options()}, "image"
            self.shelf.put(role, description)
        if first and flat:
            self.shelf.frame(self.movies.shown, *map(self.shelf.get, (*_NAMES, "clusters")))

    def _highlighted(self, drawing: _Drawing) -> NDArray[np.uint8]:
        rgb, chosen = drawing.panels.rgb, self.exploration.selected or self.exploration.isolated
        if not chosen:
            return rgb
        faded = rgb // 3 + np.uint8(0 if drawing.dark else 170)
        boxes = drawing.panels.boxes
        picture = rgb.copy()
        for top, left, bottom, right in boxes:
            picture[top:bottom, left:right] = faded[top:bottom, left:right]
        width = max(3, len(rgb) // 300)
        for label in chosen:
            top, left, bottom, right = boxes[label - 1]
            color = np.rint(255 * self.exploration.colors[label - 1])
            panel = picture[top:bottom, left:right]
            panel[...] = rgb[top:bottom, left:right]
            panel[:width] = panel[-width:] = panel[:, :width] = panel[:, -width:] = color
        return picture

    def _highlight(self) -> None:
        layer, drawing = self.shelf.get("panels"), self._drawing
        if layer is not None and drawing is not None and drawing.result is self.session.result:
            layer.data = self._highlighted(drawing)

    def _layout(self, drawing: _Drawing) -> dict[str, Placement]:
        """Put the curve under the movie, and the panels to the right of both."""
        grid = drawing.result.fit.grid
        place = self.movies.placement(grid).binned(grid)
        (top, left), (height, width) = place.bounds(grid.shape)
        gap = 0.03 * max(height, width)
        curve, panels = (
            np.array(drawing.criterion.shape[:2]),
            np.array(drawing.panels.rgb.shape[:2]),
        )
        curve_step = min(width / curve[1], 0.55 * max(height, width) / curve[0])
        column = height + gap + curve_step * curve[0]
        panel_step = min(column / panels[0], max(1.05 * column, width) / panels[1])
        corners = {
            "criterion": (top + height + gap, left + (width - curve_step * curve[1]) / 2),
            "panels": (top, left + width + gap),
        }
        return {
            role: Placement(step * np.eye(2), np.add(corners[role], step / 2), place.units[-2:])
            for role, step in (("criterion", curve_step), ("panels", panel_step))
        }

    def _place(self) -> None:
        if self._drawing is not None:
            for role, place in self._layout(self._drawing).items():
                if (layer := self.shelf.get(role)) is not None:
                    update(layer, layer.data, place.options())

    def _display_changed(self, event: Event) -> None:
        """Flat pictures would only be in the way of a volume."""
        if self.viewer.dims.ndisplay == 3:
            layers = {role: self.shelf.get(role) for role in _NAMES}
            self._hidden_for_3d = [
                k for k, one in layers.items() if one is not None and one.visible
            ]
        for role in self._hidden_for_3d:
            self.shelf.show(role, self.viewer.dims.ndisplay == 2)
