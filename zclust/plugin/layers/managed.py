"""The layers that the panel made, known by their role whatever the user calls them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from numpy.typing import NDArray
from psygnal import Signal

from zclust.plugin.layers.layer_data import ROLE, LayerData
from zclust.plugin.model.worker import Mailbox

# From the bottom of the list to the top.
_ORDER = (
    *("movie", "mean", "masked image", "sd", "r_squared", "confidence", "response", "types"),
    *("mask", "paint", "unclustered", "clusters", "cells", "panels", "ring"),
)
# The user's to change: these are set only when a layer is made.
_SET_ONCE = {"name", "opacity", "visible", "rgb", "interpolation2d", "blending"}
FILL = 0.98
"""The share of the canvas's height or width that what is framed takes."""

Box = tuple[NDArray[np.float64], NDArray[np.float64]]
"""A top left corner and a size, in the world."""


class ManagedLayers:
    """Makes each layer when it is first needed, or has been deleted, and otherwise updates it.

    Attributes
    ----------
    busy
        Whether the layer list is changing because of the panel, not the user.
    """

    resized = Signal()

    def __init__(self, viewer: ViewerModel, mailbox: Mailbox) -> None:
        self.viewer = viewer
        self.busy = False
        self._layers = {one.metadata[ROLE]: one for one in viewer.layers if ROLE in one.metadata}
        self._connections: list[tuple[Any, Callable[..., None]]] = []
        self._framed: tuple[Box, ...] = ()
        # napari tells of a new size before its canvas has taken it on.
        self.listen(viewer.canvas.events.size, lambda _: mailbox.post_once(self._resized))

    def get(self, role: str) -> Layer | None:
        layer = self._layers.get(role)
        return layer if layer is not None and layer in self.viewer.layers else None

    def owns(self, layer: Layer) -> bool:
        return any(layer is mine for mine in self._layers.values())

    def put(self, role: str, description: LayerData, *, visible: bool | None = None) -> Layer:
        """Show this data in the role's layer. With ``visible`` None it stays as the user set it."""
        data, options, kind = description
        options = {**options, "metadata": {**options.get("metadata", {}), ROLE: role}}
        layer = self.get(role)
        # napari 0.9 stops drawing a Labels layer whose data changes its type.
        if layer is None or (layer.data.ndim, layer.data.dtype) != (data.ndim, data.dtype):
            self.remove(role)
            if visible is not None:
                options["visible"] = visible
            return self._add(role, Layer.create(data, options, kind))
        update(layer, data, options)
        if visible is not None:
            self.show(role, visible)
        return layer

    def show(self, role: str, visible: bool) -> None:
        if (layer := self.get(role)) is not None and layer.visible != visible:
            layer.visible = visible

    def remove(self, *roles: str) -> None:
        self.discard(*(layer for layer in map(self.release, roles) if layer is not None))

    def discard(self, *layers: Layer) -> None:
        if not layers:
            return
        self.busy = True
        try:
            # napari collects garbage after each removal, or once after a batch.
            with self.viewer.layers.batched_update():
                for layer in layers:
                    self.viewer.layers.remove(layer)
        finally:
            self.busy = False

    def release(self, role: str) -> Layer | None:
        """Leave a layer to the user."""
        layer = self.get(role)
        self._layers.pop(role, None)
        if layer is not None:
            layer.metadata.pop(ROLE, None)
        return layer

    def insert(self, layer: Layer, index: int) -> None:
        """Add a layer without taking the brush or the pen out of the user's hand."""
        layers = self.viewer.layers
        active = layers.selection.active
        self.busy = True
        try:
            # Inserting below the top makes Qt's list view print warnings.
            layers.append(layer)
            if index < len(layers) - 1:
                layers.move(len(layers) - 1, index)
        finally:
            self.busy = False
        if active is not None:
            layers.selection.active = active

    @property
    def canvas_size(self) -> NDArray[np.float64]:
        """The height and width of the canvas, in its own pixels."""
        return np.array(self.viewer.canvas.viewbox_size(self.viewer.layers), float)

    @property
    def still_framed(self) -> bool:
        """Whether the user has left the camera where :meth:`frame` put it."""
        if not self._framed or self.viewer.dims.ndisplay == 3:
            return False
        corner, size = _around(self._framed)
        away = np.abs(corner + size / 2 - self.viewer.scene.camera.center[-2:])
        return bool((away < 1e-3 * size).all())

    def frame(self, *boxes: Box) -> None:
        """Fill the canvas with some boxes, and keep it so as its size changes."""
        viewer, self._framed = self.viewer, boxes
        if viewer.dims.displayed != (viewer.dims.ndim - 2, viewer.dims.ndim - 1):
            solids = [layer for layer in viewer.layers if layer.ndim > 2]
            viewer.fit_to_view(layers=solids or None)
            return
        corner, size = _around(boxes)
        camera = viewer.scene.camera
        camera.center, camera.zoom = (
            tuple(corner + size / 2),
            FILL * np.min(self.canvas_size / size),
        )
        # A canvas that was resized has zoomed by itself, and must be told even of the same value.
        camera.events.zoom(value=camera.zoom)

    def bring_into_view(self, world: NDArray[np.float64]) -> None:
        """Turn to a point's plane, and move the camera to it if it is off the canvas."""
        camera, dims = self.viewer.scene.camera, self.viewer.dims
        if dims.ndisplay == 3:
            return
        if len(world) == 3:
            dims.set_point(dims.ndim - 3, world[0])
        if (
            np.abs(world[-2:] - camera.center[-2:]) * camera.zoom > FILL * self.canvas_size / 2
        ).any():
            camera.center = tuple(world[-2:])

    def _resized(self) -> None:
        if self.still_framed:
            self.frame(*self._framed)
        self.resized.emit()

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect to a napari event until :meth:`close`."""
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    def close(self) -> None:
        while self._connections:
            emitter, callback = self._connections.pop()
            emitter.disconnect(callback)

    def _add(self, role: str, layer: Layer) -> Layer:
        above = [self.get(other) for other in _ORDER[_ORDER.index(role) + 1 :]]
        layers = self.viewer.layers
        self._layers[role] = layer
        places = [layers.index(other) for other in above if other is not None]
        self.insert(layer, min(places, default=len(layers)))
        return layer


def _around(boxes: tuple[Box, ...]) -> Box:
    low = np.min([corner for corner, _ in boxes], axis=0)
    return low, np.max([corner + size for corner, size in boxes], axis=0) - low


def update(layer: Layer, data: Any, options: dict[str, Any]) -> None:
    """Change a layer in place, and its data unless that is None.

    napari redraws for each assignment, so equal values are skipped.
    """
    if "metadata" in options:
        layer.metadata.update(options["metadata"])
    if data is not None and data is not layer.data:
        layer.data = data
    for name, value in options.items():
        if name in _SET_ONCE or name == "metadata":
            continue
        if name == "contrast_limits":
            layer.contrast_limits_range = value
        if name == "affine" and np.array_equal(layer.affine.affine_matrix, value):
            continue
        if name in ("scale", "translate") and np.array_equal(getattr(layer, name), value):
            continue
        if name == "units" and tuple(layer.units) == tuple(value):
            continue
        setattr(layer, name, value)
