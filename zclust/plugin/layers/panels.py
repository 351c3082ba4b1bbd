"""The mean-function panels, as a picture beside the map."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from napari.utils.events import Event
from napari.utils.theme import get_theme
from numpy.typing import ArrayLike, NDArray
from psygnal import Signal

from zclust.figures.panels import Panels, render_panels
from zclust.plugin.layers.managed import FILL, Box, ManagedLayers, update
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.placement import Placement
from zclust.plugin.model.maps import maps_of
from zclust.plugin.model.panel_layout import PanelGrid, Room, panel_grid, share_canvas
from zclust.plugin.model.session import Session
from zclust.plugin.model.worker import BackgroundJob, Worker
from zclust.result import Result

# Seconds for which a slider or the window's edge must rest before drawing competes with it.
_REST = 0.2
# Points of the figure per screen pixel: its smallest text is then 10 pixels high.
_POINTS = 0.6
# Picture pixels per screen pixel. napari drops thin lines from a picture finer than this.
_OVERSAMPLING = 2

Arrangement = Literal["beside", "alone", "hidden"]


@dataclass(frozen=True)
class _Page:
    """All that a picture depends on."""

    result: Result
    labels: tuple[int, ...]
    grid: PanelGrid
    caption: str
    dark: bool


class PanelsLayer:
    """Draws, in the background, as many panels as can be read on the canvas, a page at a time.

    Attributes
    ----------
    arrangement
        Whether they share the canvas with the map, fill it, or leave it to the map.
    page, pages
        The page on show, from 0, and how many there are.
    pixel_ratio
        Returns the screen's pixels per pixel of the canvas.
    """

    changed = Signal()

    def __init__(self, managed: ManagedLayers, session: Session, movies: MovieLayers) -> None:
        self.managed, self.session, self.movies = managed, session, movies
        self.viewer, self.exploration = managed.viewer, session.exploration
        self.worker = Worker(session.mailbox)
        self.pixel_ratio: Callable[[], float] = lambda: 1
        self.arrangement: Arrangement = "beside"
        self.page, self.pages = 0, 1
        self._asked: _Page | None = None
        self._drawn: tuple[_Page, Panels] | None = None
        self._before_3d: Arrangement = "hidden"
        managed.remove("panels")  # An earlier panel's, which nothing would keep up to date.
        state = self.exploration
        for signal in (state.changed, state.selection_changed, state.hidden_changed):
            signal.connect(self._follow_selection)
        state.order_changed.connect(self._reordered)
        movies.moved.connect(self._place)
        managed.listen(self.viewer.events.theme, self._draw)
        managed.resized.connect(self._resized)
        managed.listen(self.viewer.dims.events.ndisplay, self._display_changed)
        managed.listen(self.viewer.layers.events.removed, self._removed)

    def arrange(self, arrangement: Arrangement) -> None:
        """Show the panels in another way, and fit the canvas to that."""
        self.arrangement, self._before_3d = arrangement, "hidden"
        if arrangement != "hidden":
            self.viewer.dims.ndisplay = 2
        self.changed.emit()  # The plots may make way, which changes the canvas.
        self.managed.show("panels", arrangement != "hidden")
        self._follow_selection()
        self._place()
        self.frame()

    def turn(self, step: int) -> None:
        """Go some pages on or back, and round from the last to the first."""
        self.page = (self.page + step) % self.pages
        self._draw()

    def frame(self) -> None:
        """Fill the canvas with the map, the panels or both."""
        if (result := self.session.result) is None:
            return
        boxes = [self._map_box(result)] * (self.arrangement != "alone")
        self.managed.frame(*boxes, *[self._box(result)] * (self.arrangement != "hidden"))

    def click(self, position: ArrayLike, *, add: bool) -> None:
        """Select the cluster whose panel is at a position, or none. The caption turns the page."""
        layer, label = self.managed.get("panels"), 0
        if layer is not None and layer.visible and self._drawn is not None:
            page, panels = self._drawn
            if page.result is not self.session.result:
                return  # These panels are about to be replaced, and their numbers with them.
            row, column = Placement.of_layer(layer, 2).to_index(np.asarray(position)[-2:]) + 0.5
            top = panels.boxes[page.labels[0] - 1, 0] if page.labels else 0
            if self.pages > 1 and 0 <= row < top and 0 <= column < panels.rgb.shape[1]:
                self.turn(1)
                return
            label = panels.cluster_at(row, column)
        self.exploration.click(label, add=add)

    def boxes(self) -> dict[int, NDArray[np.intp]]:
        """Return the top, left, bottom and right of each panel on show, in the layer's pixels."""
        if self._drawn is None:
            return {}
        page, panels = self._drawn
        return {label: panels.boxes[label - 1] for label in page.labels}

    def _follow_selection(self) -> None:
        """Turn to the page of the cluster that was selected last."""
        state = self.exploration
        labels = state.in_order(state.visible)
        if state.result is not None and state.selected and state.selected[-1] in labels:
            self.page = labels.index(state.selected[-1]) // self._grid(state.result).capacity
        self._draw()

    def _reordered(self) -> None:
        self.page = 0
        self._follow_selection()

    def _resized(self) -> None:
        if self.session.result is not None:
            framed = self.managed.still_framed
            self._place()
            if framed:
                self.frame()
            self._follow_selection()

    def _draw(self, event: Event | None = None) -> None:
        if (result := self.session.result) is None:
            self.worker.cancel()
            self._asked = self._drawn = None
            self.page, self.arrangement = 0, "beside"
            self.managed.remove("panels")
            return
        last, page = self._asked, self._page_of(result)
        self._asked = page
        self.changed.emit()
        if self._drawn is not None and self._drawn[0] == page:
            self.worker.cancel()
            self._show(self._drawn)
        elif page != last or self.worker.job is None:
            turned = last is None or (last.result, last.grid) == (result, page.grid)
            fineness = max(_OVERSAMPLING, self.pixel_ratio())

            def work(job: BackgroundJob) -> tuple[_Page, Panels]:
                job.pause(0 if turned else _REST)
                return page, _rendered(page, fineness, job)

            self.worker.start("Drawing the mean functions", work, self._show)

    def _page_of(self, result: Result) -> _Page:
        grid, labels = self._grid(result), self.exploration.in_order(self.exploration.visible)
        self.pages = max(1, -(-len(labels) // grid.capacity))
        self.page = min(self.page, self.pages - 1)
        caption = "Mean function (black), mean (grey) and members."
        if self.pages > 1:
            caption = f"Mean functions, page {self.page + 1} of {self.pages}. Click for the next."
        shown = labels[self.page * grid.capacity :][: grid.capacity]
        dark = get_theme(self.viewer.theme).type == "dark"
        return _Page(result, tuple(shown), grid, caption, dark)

    def _show(self, drawn: tuple[_Page, Panels]) -> None:
        self._drawn = drawn
        options = {"name": "mean functions", "rgb": True, "interpolation2d": "linear"}
        options |= {"visible": self.arrangement != "hidden", **self._placement(*drawn).options()}
        layer = self.managed.put("panels", (self._highlighted(drawn[1].rgb), options, "image"))
        self.managed.listen(layer.events.visible, self._toggled)

    def _toggled(self, event: Event) -> None:
        if event.source.visible == (self.arrangement == "hidden"):
            self.arrange("beside" if event.source.visible else "hidden")

    def _removed(self, event: Event) -> None:
        if self._drawn is not None and self.managed.get("panels") is None:
            self._drawn = None
            self.changed.emit()

    def _highlighted(self, rgb: NDArray[np.uint8]) -> NDArray[np.uint8]:
        state = self.exploration
        if not state.selected:
            return rgb
        picture, width = rgb.copy(), 2 * _OVERSAMPLING
        for label, (top, left, bottom, right) in self.boxes().items():
            panel = picture[top:bottom, left:right]
            if label in state.selected:
                color = np.rint(255 * state.colors[label - 1])
                panel[:width] = panel[-width:] = panel[:, :width] = panel[:, -width:] = color
            else:
                panel[...] = panel // 2 + rgb[0, 0] // 2
        return picture

    def _map_box(self, result: Result) -> Box:
        return self.movies.map_placement(result).bounds(maps_of(result).clusters.shape)

    def _room(self, result: Result) -> Room:
        canvas = FILL * np.maximum(self.managed.canvas_size, 100)
        room = share_canvas(canvas, self._map_box(result)[1])
        if self.arrangement != "alone":
            return room
        # Further off, so that no edge of the map shows.
        return Room(room.zoom, room.offset + 0.1 * canvas * (room.offset > 0), canvas)

    def _grid(self, result: Result) -> PanelGrid:
        return panel_grid(self._room(result).size, len(self.exploration.visible))

    def _box(self, result: Result) -> Box:
        if self.arrangement == "hidden":  # napari's Reset view frames hidden layers too.
            return self._map_box(result)
        room = self._room(result)
        return self._map_box(result)[0] + room.offset / room.zoom, room.size / room.zoom

    def _placement(self, page: _Page, panels: Panels) -> Placement:
        corner, size = self._box(page.result)
        shape = np.array(panels.rgb.shape[:2])
        step = np.min(size / shape)
        units = self.movies.map_placement(page.result).units[-2:]
        return Placement(step * np.eye(2), corner + (size - step * (shape - 1)) / 2, units)

    def _place(self) -> None:
        if self._drawn is not None and (layer := self.managed.get("panels")) is not None:
            update(layer, None, self._placement(*self._drawn).options())

    def _display_changed(self, event: Event) -> None:
        """A flat picture would only be in the way of a volume."""
        if self.viewer.dims.ndisplay == 3:
            before = self.arrangement
            self.arrange("hidden")
            self._before_3d = before
        elif self._before_3d != "hidden":
            self.arrange(self._before_3d)


def _rendered(page: _Page, fineness: float, job: BackgroundJob) -> Panels:
    height, width = page.grid.size
    return render_panels(
        page.result,
        dark=page.dark,
        dpi=72 * fineness / _POINTS,
        progress=job.progress,
        labels=page.labels,
        grid=(page.grid.rows, page.grid.columns),
        size=(_POINTS * width, _POINTS * height),
        caption=page.caption,
    )
