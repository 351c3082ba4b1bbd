"""The label map and the evidence for it, and clicks on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils import Colormap
from numpy.typing import NDArray
from psygnal import Signal

from zclust.figures.palette import cluster_colors
from zclust.plugin.layers.cells import CellLayers
from zclust.plugin.layers.layer_data import (
    OPACITY,
    RESULT,
    cluster_colormap,
    clusters_layer,
    outline_width,
    still_layer,
)
from zclust.plugin.layers.managed import ManagedLayers, update
from zclust.plugin.layers.mask import MaskLayers
from zclust.plugin.layers.panels import Arrangement, PanelsLayer
from zclust.plugin.model.maps import has_map, in_own_units, maps_of, response_map
from zclust.plugin.model.session import Session
from zclust.result import Result
from zclust.wording import counted

_MAPS = {"both": "Map + mean functions", "clusters": "Map alone"}
_IMAGES = {"confidence": "Confidence", "r_squared": "Quality of fit (R²)", "sd": "SD image"}
# These have a layer only while they are the view, in place of the map of clusters.
_TEMPORARY = ("cells", "response", "types", *_IMAGES)
_ARRANGEMENTS: dict[str, Arrangement] = {
    **dict.fromkeys(("clusters", "cells", "types"), "hidden"),
    "panels": "alone",
}
_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue to red")
_CLICK_SLACK = 4
_SELECTED_OPACITY = 0.9  # so that a single cell stands out from the anatomy


class ResultLayers:
    """Shows the result being explored, in the same layers from run to run."""

    changed = Signal()

    def __init__(self, managed: ManagedLayers, session: Session, masks: MaskLayers) -> None:
        movies = masks.movies
        self.managed, self.session, self.movies, self.masks = managed, session, movies, masks
        self.viewer, self.exploration = managed.viewer, session.exploration
        self.desk = movies.opener.desk
        managed.remove("unclustered", *_TEMPORARY)
        self.panels = PanelsLayer(managed, session, movies)
        self.cells = CellLayers(managed, movies, self.panels)
        self._event = ""
        self._usual_opacity: float | None = None
        self.exploration.changed.connect(self._show)
        self.exploration.started.connect(self._introduce)
        self.exploration.selection_changed.connect(self._highlight)
        self.exploration.hidden_changed.connect(self._highlight)
        movies.moved.connect(self._place)
        managed.listen(self.viewer.layers.events, self._layer_changed)
        self.panels.changed.connect(self.changed.emit)
        self.viewer.mouse_drag_callbacks.append(self._clicked)

    def close(self) -> None:
        if self._clicked in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._clicked)

    def views(self) -> dict[str, str]:
        """Return what the canvas can show of the result, each by the role of its layer.

        A response map is "response:" and the kind of event.
        """
        if (result := self.session.result) is None:
            return {}
        if not has_map(result):
            return {"panels": "Mean functions"}
        views = {**_MAPS, "panels": "Mean functions alone"}
        if (recording := self.desk.recording) is not None and recording.types.any():
            views["types"] = "Types of the study"
        if result.n_cells:
            views["cells"] = "Cells"
        peak = "Peak" if in_own_units(result) else "Peak ΔF/F (%)"
        views |= {f"response:{kind}": f"{peak}: {kind}" for kind in result.event_responses}
        return views | _IMAGES if result.has_pixels else views

    @property
    def view(self) -> str | None:
        """The view on the canvas; None if its layer has been deleted or hidden."""
        if self.panels.arrangement == "alone":
            return "panels"
        layers = {role: self.managed.get(role) for role in (*_TEMPORARY, "clusters")}
        role = next((r for r, one in layers.items() if one is not None and one.visible), None)
        if role == "response":
            return f"response:{self._event}"
        return "both" if role == "clusters" and self.panels.arrangement == "beside" else role

    def show_view(self, view: str) -> None:
        """Fill the canvas with one of the ``views``, and bring back any layer that it needs."""
        if (result := self.session.result) is None:
            return
        role, _, self._event = (view if has_map(result) else "panels").partition(":")
        self.cells.take(None)
        self.managed.remove(*(other for other in _TEMPORARY if other != role))
        if role in _TEMPORARY:
            self._put_temporary(role, result)
            self.managed.show(role, True)
        self.masks.show_anatomy()
        self._show()
        self.managed.show("clusters", role not in _TEMPORARY)
        self.viewer.layers.selection.active = (
            self.managed.get(role) if role in _TEMPORARY else self.managed.get("clusters")
        )
        self.panels.arrange(_ARRANGEMENTS.get(role, "beside"))

    def keep(self, result: Result) -> Layer:
        """Copy a label map to a layer that later runs leave alone, unless one holds it."""
        if (layer := self.kept(result)) is not None:
            return layer
        colors = cluster_colormap(cluster_colors(result) / 255)
        data, options, kind = clusters_layer(result, colors, self.movies.map_placement(result))
        count = counted(result.n_clusters, "cluster")
        name = f"{result.fit.source.name}: {count}, {result.settings.preset}"
        layer = Layer.create(data, {**options, "name": name, "visible": False}, kind)
        layer.editable = False
        self.managed.insert(layer, len(self.viewer.layers))
        return layer

    def kept(self, result: Result) -> Layer | None:
        """Return the layer of the user's that holds a result."""
        theirs = (one for one in self.viewer.layers if not self.managed.owns(one))
        return next((layer for layer in theirs if layer.metadata.get(RESULT) is result), None)

    def _layer_changed(self, event: Any) -> None:
        if event.type == "visible":
            if (layer := self.managed.get("clusters")) is not None:
                self.managed.show("unclustered", layer.visible)
            self.changed.emit()

    def _introduce(self) -> None:
        """Show a new result: an animal's types, or else the map with the mean functions."""
        result, layer = self.session.result, self.managed.get("clusters")
        if result is None or layer is None:
            return
        if layer.contour != (width := outline_width(result)):
            layer.contour, layer.opacity, self._usual_opacity = width, 1 if width else OPACITY, None
        views = self.views()
        self.show_view("types" if "types" in views else self.view or "both")

    def _show(self) -> None:
        result = self.session.result
        if result is None:
            self.managed.remove("clusters", "unclustered", *_TEMPORARY)
            return
        place = self.movies.map_placement(result)
        data, options, kind = clusters_layer(result, self._colormap(), place)
        last = self.managed.get("clusters")
        if last is not None and (last.data.shape, last.data.dtype) == (data.shape, data.dtype):
            # The new colours redraw the layer; new data would have napari do that twice.
            last.data[...] = data
            data = last.data
        layer = self.managed.put("clusters", (data, options, kind))
        layer.editable = False
        self._bind_undo(layer)
        self.cells.put_unclustered(result, visible=layer.visible)
        views = self.views()
        for role in _TEMPORARY:
            if (f"response:{self._event}" if role == "response" else role) not in views:
                self.managed.remove(role)
            elif self.managed.get(role) is not None:
                self._put_temporary(role, result)
        self._bring_forward(layer)

    def _bind_undo(self, layer: Layer) -> None:
        layer.bind_key("Control-Z", lambda _: self.exploration.undo(), overwrite=True)
        layer.bind_key("Control-Shift-Z", lambda _: self.exploration.redo(), overwrite=True)

    def _set_opacity(self, layer: Layer) -> None:
        """Make a selection nearly opaque, and afterwards return to the user's opacity."""
        usual, selected = self._usual_opacity, bool(self.exploration.selected)
        if selected and usual is None and layer.opacity < _SELECTED_OPACITY:
            self._usual_opacity, layer.opacity = layer.opacity, _SELECTED_OPACITY
        elif not selected and usual is not None:
            self._usual_opacity = None
            if layer.opacity == _SELECTED_OPACITY:
                layer.opacity = usual

    def _bring_forward(self, layer: Layer) -> None:
        self._set_opacity(layer)
        if (self.view or "").partition(":")[0] not in _TEMPORARY:
            self.managed.show("clusters", True)
        self.managed.show("mask", False)
        if (paint := self.managed.get("paint")) is not None and paint.visible:
            paint.mode, paint.visible = "pan_zoom", False

    def _put_temporary(self, role: str, result: Result) -> None:
        place = self.movies.map_placement(result)
        if role == "cells":
            self._bind_undo(self.cells.put(result))
        elif role == "types":
            labels, colors = self.desk.type_map(), self.desk.colors
            options = {"name": "types", "colormap": cluster_colormap(colors), "opacity": 0.75}
            self.managed.put(role, (labels, options | place.options(), "labels")).editable = False
        elif role == "sd":
            self.managed.put(role, still_layer(role, result.fit.pixels.images[role], place))
        elif role == "response":
            # One scale for all kinds of event, so that their maps can be compared.
            images = {kind: response_map(result, kind) for kind in result.event_responses}
            top = max(float(np.nanmax(np.abs(one), initial=1e-9)) for one in images.values())
            name = self.views()[f"response:{self._event}"]
            self._put_image(role, name, images[self._event], _DIVERGING, (-top, top))
        else:
            self._put_image(role, _IMAGES[role], getattr(result, role), "viridis", (0, 1))

    def _put_image(
        self, role: str, name: str, image: NDArray[Any], colors: Any, limits: tuple[float, float]
    ) -> None:
        assert self.session.result is not None
        options = {"rgb": False, **self.movies.map_placement(self.session.result).options()}
        if new := self.managed.get(role) is None:
            options["colormap"] = colors
        layer = self.managed.put(role, (image, options | {"contrast_limits": limits}, "image"))
        layer.name = name
        if new:
            layer.colorbar.position, layer.colorbar.visible = "top_left", True

    def _colormap(self) -> Any:
        state = self.exploration
        outlined = state.result is not None and outline_width(state.result) > 0
        return cluster_colormap(state.colors, state.selected, state.visible, outlined=outlined)

    def _highlight(self) -> None:
        if (layer := self.managed.get("clusters")) is not None:
            layer.colormap = self._colormap()
            self._bring_forward(layer)

    def _place(self) -> None:
        if (result := self.session.result) is not None:
            for role in ("clusters", "unclustered", *_TEMPORARY):
                if (layer := self.managed.get(role)) is not None:
                    update(layer, layer.data, self.movies.map_placement(result).options())

    def _clicked(self, viewer: Any, event: Any) -> Iterator[None]:
        active = self.viewer.layers.selection.active
        if event.button != 1 or (active is not None and active.mode != "pan_zoom"):
            return
        start = np.array(event.pos)
        add = any(key in event.modifiers for key in ("Shift", "Control", "Meta"))
        position, direction, axes = event.position, event.view_direction, event.dims_displayed
        yield
        while event.type == "mouse_move":
            if np.abs(np.subtract(event.pos, start)).max() > _CLICK_SLACK:
                return
            yield
        if (result := self.session.result) is None:
            return
        place, shape = self.movies.map_placement(result), maps_of(result).clusters.shape
        if self.viewer.dims.ndisplay == 3 and len(shape) == 3:
            if (layer := self.managed.get("clusters")) is not None:
                ray = {"view_direction": direction, "dims_displayed": axes}
                label = layer.get_value(position, **ray, world=True)
                self.exploration.click(int(label or 0), add=add)
        elif (index := place.pixel_at(position, shape)) is not None:
            self.exploration.click_pixel(index, add=add)
        else:
            self.panels.click(position, add=add)
