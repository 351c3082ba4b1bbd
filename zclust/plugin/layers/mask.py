"""The summary images, the mask's overlay, the brush and the region."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Shapes
from napari.utils.events import Event
from numpy.typing import NDArray
from psygnal import Signal

from zclust.imaging.grid import Grid
from zclust.plugin.layers.layer_data import DRAWN, colormap, still_layer
from zclust.plugin.layers.managed import ManagedLayers, update
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.placement import Placement, labels_on
from zclust.plugin.model.masking import PAINT_IN, PAINT_OUT
from zclust.plugin.model.session import Session

_PAINTING = "zclust_painting"
_STILLS = ("mean", "masked image")
_MASK_COLORS = {1: (1.0, 0.72, 0.1, 1.0)}
_PAINT_COLORS = {PAINT_IN: (0.1, 0.75, 1.0, 1.0), PAINT_OUT: (1.0, 0.15, 0.45, 1.0)}


def _role(still: str) -> str:
    return still if still in _STILLS else "masked image"


class MaskLayers:
    """Shows the session's mask, and tells it what the user paints and draws.

    Attributes
    ----------
    region
        The Shapes or Labels layer that the mask must stay inside.
    outlines
        The Shapes or Labels layer that gives the cells.
    """

    changed = Signal()

    def __init__(self, managed: ManagedLayers, session: Session, movies: MovieLayers) -> None:
        self.managed, self.session, self.movies = managed, session, movies
        self.viewer, self.masking = managed.viewer, session.masking
        self.region: Layer | None = None
        self.outlines: Layer | None = None
        self._images: dict[str, NDArray[np.float32]] = {}
        self._grid: Grid | None = None
        self._input: Hashable = None
        self._backdrop: str | None = None
        self._raised: str | None = None
        self._time: float | None = None
        for layer in self.viewer.layers:
            if _PAINTING in layer.metadata:
                self.masking.paintings[layer.metadata[_PAINTING]] = layer.data
        session.runner.summary_changed.connect(self._new_summary)
        session.masking.changed.connect(self._show_mask)
        session.exploration.changed.connect(self._show_result)
        movies.moved.connect(self._place)
        managed.listen(self.viewer.dims.events.point, self._time_moved)
        managed.listen(self.viewer.layers.events.removed, self._removed)

    def regions(self) -> list[Layer]:
        """Return the layers that could serve as the region, or give the cells."""
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Shapes | Labels)
            and not self.managed.owns(layer)
            and _PAINTING not in layer.metadata
        ]

    def restrict(self, layer: Layer | None) -> None:
        self.region = layer
        self._watch(layer)
        self._read_region()
        self.changed.emit()

    def use_outlines(self, layer: Layer | None) -> None:
        """Take the cells from a layer, as it is at each run, or with None from nowhere."""
        self.outlines = layer
        self._watch(layer)
        self.session.take_outlines(self._outlines_now())
        self.changed.emit()

    def _watch(self, layer: Layer | None) -> None:
        for event in ("data", "paint", "set_data", "scale", "translate", "affine"):
            if layer is not None and hasattr(layer.events, event):
                self.managed.listen(getattr(layer.events, event), self._edited)

    def _outlines_now(self) -> NDArray[np.int32] | None:
        if self.outlines is None or (movie := self.session.movie) is None:
            return None
        grid = Grid.of(movie, 1, 1)
        return labels_on(self.outlines, self.movies.binned(grid), grid.shape)

    def _read_outlines(self) -> None:
        if self.session.settings.rois is not None:  # A file has taken the layer's place.
            self.outlines = None
        if self.outlines is not None:
            self.session.take_outlines(self._outlines_now())

    def draw_region(self) -> None:
        """Hand the user a lasso, on a new Shapes layer if the region is not one already."""
        if self.masking.summary is None:
            return
        layer = self.region
        if not isinstance(layer, Shapes):
            grid = self.masking.summary.grid
            style = {"face_color": "transparent", "edge_color": "white", "opacity": 1}
            width = max(grid.movie_shape[-2:]) / 250
            layer = Shapes(ndim=2, name="region", edge_width=width, **style, **self._flat(grid))
            layer.metadata[DRAWN] = True
            self.managed.insert(layer, len(self.viewer.layers))
            self.restrict(layer)
        self._hand_over(layer, "add_polygon_lasso")

    @property
    def brush(self) -> int | None:
        """What the brush in the user's hand paints: PAINT_IN, PAINT_OUT, or 0 for the eraser."""
        layer = self.managed.get("paint")
        if layer is None or self.viewer.layers.selection.active is not layer:
            return None
        if layer.mode == "erase":
            return 0
        return int(layer.selected_label) if layer.mode in ("paint", "fill", "polygon") else None

    def take_brush(self, value: int | None) -> None:
        """Hand the user a brush, or with None put it down."""
        if value is None:
            if (layer := self.managed.get("paint")) is not None:
                layer.mode = "pan_zoom"
        else:
            layer = self._put_paint()
            layer.selected_label = value or layer.selected_label
            self._hand_over(layer, "paint" if value else "erase")
        self.changed.emit()

    def clear_paint(self) -> None:
        """Erase every stroke, as one step of the paint layer's own undo."""
        layer = self._put_paint()
        layer.visible = True  # napari cannot edit a hidden layer.
        layer.data_setitem(np.nonzero(layer.data), 0)
        self.masking.painted()

    def show_anatomy(self) -> None:
        """Put the mean image under the map, even if it was deleted."""
        if self._grid is not None and "mean" in self._images:
            place = self.movies.binned(self._grid)
            if self.managed.get("mean") is None:
                self.managed.put("mean", still_layer("mean", self._images["mean"], place))
            self._raised, self._time = None, self.movies.time()
            self._raise_still("mean")

    def _flat(self, grid: Grid) -> dict[str, Any]:
        """Place a region on the movie. With two axes, it holds for every frame and plane."""
        place = self.movies.placement(grid)
        return Placement(place.matrix[-2:, -2:], place.offset[-2:], place.units[-2:]).options()

    def _move_region(self, grid: Grid) -> None:
        """Keep an outline on the tissue that it was drawn on, when the calibration changes."""
        if self.region is not None and DRAWN in self.region.metadata:
            update(self.region, None, self._flat(grid))

    def _hand_over(self, layer: Layer, mode: str) -> None:
        self.viewer.dims.ndisplay = 2
        self.viewer.layers.selection.active = layer
        layer.visible, layer.mode = True, mode
        self._focus_on_mask()

    def _focus_on_mask(self) -> None:
        self.managed.show("mask", True)
        self.managed.show("clusters", False)
        self._raise_still(self._backdrop)

    def _raise_still(self, name: str | None) -> None:
        """Put another still under the overlay, unless the user has turned to the movie."""
        if self._time is not None and name is not None and name != self._raised:
            self._raised = name
            for role in _STILLS:
                self.managed.show(role, role == _role(name))

    def _put_paint(self) -> Layer:
        data, new = self.masking.painting(), self.managed.get("paint") is None
        assert self.masking.summary is not None
        grid = self.masking.summary.grid
        for old in [one for one in self.viewer.layers if not self.managed.owns(one)]:
            if old.metadata.get(_PAINTING) == self.masking.key and old.data is data:
                self.managed.discard(old)  # The same strokes, from before a change of movie.
        options = {"name": "painted", "opacity": 0.45, "metadata": {_PAINTING: self.masking.key}}
        options |= {"colormap": colormap(_PAINT_COLORS), **self.movies.placement(grid).options()}
        layer = self.managed.put("paint", (data, options, "labels"))
        if new:
            layer.brush_size = max(2, max(grid.movie_shape[-2:]) // 25)
        # napari's undo sends no paint event, only set_data.
        for event in (layer.events.paint, layer.events.set_data):
            self.managed.listen(event, self._edited)
        for event in (layer.events.mode, layer.events.selected_label):
            self.managed.listen(event, self._tool_changed)
        return layer

    def _tool_changed(self, event: Event) -> None:
        self.changed.emit()

    def _edited(self, event: Event) -> None:
        mine = event.source in (self.region, self.outlines, self.managed.get("paint"))
        # A move of the time slider sends set_data too.
        idle = event.type == "set_data" and self.viewer.layers.selection.active is not event.source
        if mine and not idle:
            self.session.mailbox.post_once(self._recount)

    def _recount(self) -> None:
        self.masking.painted()
        self._read_region()
        self._read_outlines()

    def _read_region(self) -> None:
        layer, summary = self.region, self.masking.summary
        if layer is None or summary is None or (isinstance(layer, Shapes) and not layer.nshapes):
            self.masking.restrict(None)
        else:
            place = self.movies.binned(summary.grid)
            self.masking.restrict(labels_on(layer, place, summary.grid.shape) != 0)

    def _removed(self, event: Event) -> None:
        if event.value is self.region:
            self.region = None
            self.session.mailbox.post(self._read_region)
        if event.value is self.outlines:
            self.outlines = None
            self.session.mailbox.post(lambda: self.session.take_outlines(None))
        self.changed.emit()

    def _new_summary(self) -> None:
        summary, paint = self.masking.summary, self.managed.get("paint")
        chosen = self.session.input
        if (key := None if chosen is None else chosen.key) != self._input:
            self._input, self.outlines = key, None
            self.restrict(None)
        if paint is not None and (summary is None or paint.metadata[_PAINTING] != self.masking.key):
            paint.mode, paint.visible = "pan_zoom", False
            self.managed.release("paint")
            if not paint.data.any():
                self.managed.discard(paint)
        self._images, self._grid, self._backdrop = {}, None, None
        if summary is None:
            self.managed.remove("mask", *_STILLS)
            self._show_result()
            return
        if self.masking.has_strokes:
            self._put_paint()
        self._move_region(summary.grid)
        self._read_region()
        self._read_outlines()

    def _show_result(self) -> None:
        """Clusters lie best on the mean image. Without the movie, that is the result's own."""
        result = self.session.result
        if self.masking.summary is not None:
            self._raise_still(self._backdrop if result is None else "mean")
        elif result is None or not result.has_pixels or self.session.input is not None:
            self._images = {}
            self.managed.remove(*_STILLS)
        else:
            self._show_stills({"mean": result.fit.pixels.images["mean"]}, result.fit.grid, "mean")

    def _show_stills(self, images: dict[str, NDArray[np.float32]], grid: Grid, top: str) -> None:
        if top == self._backdrop and grid is self._grid and self._images:
            return
        roles = {_role(name): name for name in images}
        if "masked image" not in roles:
            self.managed.remove("masked image")
        place = self.movies.binned(grid)
        for role, name in roles.items():
            still = still_layer(name, images[name], place)
            layer = self.managed.put(role, still, visible=name == top)
            if role == "masked image":
                layer.name = still[1]["name"]
        self._images, self._grid, self._backdrop = images, grid, top
        self._raised, self._time = top, self.movies.time()

    def _time_moved(self, event: Event) -> None:
        """Someone who moves the time slider wants to see the movie, not a still on top of it."""
        if self._time is not None and self.movies.time() not in (None, self._time):
            self._time = None
            for role in _STILLS:
                self.managed.show(role, False)

    def _show_mask(self) -> None:
        summary, mask = self.masking.summary, self.masking.mask
        if summary is None or mask is None:
            self.managed.remove("mask")
            return
        first, by = not self._images, self.session.settings.mask_by
        if first or by != self._backdrop:
            # Each layer takes napari 0.2 s, and the mean image can wait for all the frames.
            names = [str(by)] if self.session.runner.estimated else ["mean", str(by)]
            images = {name: summary.image(name) for name in names}
            self._show_stills(images, summary.grid, by)
        layer = self.managed.get("mask")
        if layer is not None and not first:
            layer.data[...] = mask
            layer.refresh(thumbnail=False, extent=False, highlight=False)
        else:
            options = {"name": "mask", "opacity": 0.4, "colormap": colormap(_MASK_COLORS)}
            options |= self.movies.binned(summary.grid).options()
            description = mask.astype(np.uint8), options, "labels"
            self.managed.put("mask", description, visible=False).editable = False
        if self.session.result is None or not first:
            self._focus_on_mask()

    def _place(self) -> None:
        if (grid := self._grid) is not None:
            recording = self.movies.placement(grid)
            for role in (*_STILLS, "mask", "paint"):
                if (layer := self.managed.get(role)) is not None:
                    place = recording if role == "paint" else recording.binned(grid)
                    update(layer, layer.data, place.options())
            self._move_region(grid)
            self._read_region()
