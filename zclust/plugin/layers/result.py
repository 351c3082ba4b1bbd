"""The label map and the evidence for it, and clicks on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Layer
from psygnal import Signal

from zclust.plugin.layers.layer_data import RESULT, cluster_colormap, clusters_layer, still_layer
from zclust.plugin.layers.managed import ManagedLayers, update
from zclust.plugin.layers.mask import MaskLayers
from zclust.plugin.layers.panels import PanelsLayer
from zclust.plugin.model.session import Session
from zclust.result import Fit, Result
from zclust.wording import counted

VIEWS = {
    "clusters": "Map of clusters",
    "cells": "Map of cells",
    "panels": "Mean functions",
    "confidence": "Confidence",
    "r_squared": "Quality of fit (R²)",
    "sd": "SD image",
}
"""What the canvas can show of a result, by the role of its layer."""

# These have a layer only while they are the view.
_TEMPORARY = "cells", "confidence", "r_squared", "sd"
_CLICK_SLACK = 4
_SELECTED_OPACITY = 0.9  # so that a single cell stands out from the anatomy


class ResultLayers:
    """Shows the result being explored, in the same layers from run to run."""

    changed = Signal()

    def __init__(self, managed: ManagedLayers, session: Session, masks: MaskLayers) -> None:
        movies = masks.movies
        self.managed, self.session, self.movies, self.masks = managed, session, movies, masks
        self.viewer, self.exploration = managed.viewer, session.exploration
        managed.remove(*_TEMPORARY)
        self.panels = PanelsLayer(managed, session, movies)
        self._fit: Fit | None = None
        self._usual_opacity: float | None = None
        self.exploration.changed.connect(self._show)
        self.exploration.selection_changed.connect(self._highlight)
        self.exploration.hidden_changed.connect(self._highlight)
        session.result_leaving.connect(self._keep_if_edited)
        movies.moved.connect(self._place)
        managed.listen(self.viewer.layers.events, self._layer_changed)
        self.panels.toggled.connect(self.changed.emit)
        self.viewer.mouse_drag_callbacks.append(self._clicked)

    def close(self) -> None:
        if self._clicked in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._clicked)

    def views(self) -> list[str]:
        """Return those of ``VIEWS`` that the result has."""
        if (result := self.session.result) is None:
            return []
        return [view for view in VIEWS if view != "cells" or result.cells is not None]

    @property
    def view(self) -> str | None:
        """The view on the canvas; None if its layer has been deleted or hidden."""
        if self.panels.visible:
            return "panels"
        layers = {role: self.managed.get(role) for role in (*_TEMPORARY, "clusters")}
        return next((r for r, one in layers.items() if one is not None and one.visible), None)

    def show_view(self, role: str) -> None:
        """Fill the canvas with one of ``VIEWS``, and bring back any layer that it needs."""
        if (result := self.session.result) is None:
            return
        self.managed.remove(*(other for other in _TEMPORARY if other != role))
        if role in _TEMPORARY:
            self._put_temporary(role, result)
            self.managed.show(role, True)
        self.masks.show_anatomy()
        self._show()
        self.managed.show("clusters", role not in _TEMPORARY)
        self.panels.set_visible(role == "panels")
        self.changed.emit()

    def keep(self) -> Layer | None:
        """Copy the label map to a layer that later runs leave alone."""
        if (result := self.session.result) is None:
            return None
        colors = cluster_colormap(self.exploration.colors)
        data, options, kind = clusters_layer(result, colors, self.movies.binned(result.fit.grid))
        count = counted(result.n_clusters, "cluster")
        name = f"{result.fit.source.name}: {count}, {result.settings.preset}"
        layer = Layer.create(data, {**options, "name": name, "visible": False}, kind)
        layer.editable = False
        self.managed.insert(layer, len(self.viewer.layers))
        return layer

    def is_kept(self, result: Result) -> bool:
        """Say whether a layer of the user's holds this result."""
        kept = (one for one in self.viewer.layers if not self.managed.owns(one))
        return any(layer.metadata.get(RESULT) is result for layer in kept)

    def _layer_changed(self, event: Any) -> None:
        if event.type == "visible":
            self.changed.emit()

    def _keep_if_edited(self) -> None:
        """Names and merges are the user's work, and may not fit the next result."""
        result = self.session.result
        if result is None or not result.settings.edits or self.is_kept(result):
            return
        if any(result.names) or _joined(result):
            self.keep()

    def _show(self) -> None:
        result = self.session.result
        if result is None:
            self._fit = None
            self.managed.remove("clusters", *_TEMPORARY)
            return
        fresh, self._fit = result.fit is not self._fit, result.fit
        data, options, kind = clusters_layer(
            result, self._colormap(), self.movies.binned(result.fit.grid)
        )
        last = self.managed.get("clusters")
        if not fresh and last is not None:
            # The new colours redraw the layer; new data would have napari do that twice.
            last.data[...] = data
            data = last.data
        layer = self.managed.put("clusters", (data, options, kind))
        layer.editable = False
        layer.bind_key("Control-Z", lambda _: self.exploration.undo(), overwrite=True)
        layer.bind_key("Control-Shift-Z", lambda _: self.exploration.redo(), overwrite=True)
        if result.cells is None:
            self.managed.remove("cells")
        for role in _TEMPORARY:
            if self.managed.get(role) is not None:
                self._put_temporary(role, result)
        self._bring_forward(layer)
        if fresh:
            self.viewer.layers.selection.active = layer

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
        if self.view not in _TEMPORARY:
            self.managed.show("clusters", True)
        self.managed.show("mask", False)
        if (paint := self.managed.get("paint")) is not None and paint.visible:
            paint.mode, paint.visible = "pan_zoom", False

    def _put_temporary(self, role: str, result: Result) -> None:
        place, new = self.movies.binned(result.fit.grid), self.managed.get(role) is None
        options = {"name": VIEWS[role], **place.options()}
        if role == "sd":
            self.managed.put(role, still_layer(role, result.fit.images[role], place))
        elif role == "cells":
            self.managed.put(role, (np.array(result.cells), options, "labels")).editable = False
        else:
            options["rgb"] = False
            if new:
                options |= {"colormap": "viridis", "contrast_limits": (0, 1)}
            layer = self.managed.put(role, (getattr(result, role), options, "image"))
            if new:
                layer.colorbar.position, layer.colorbar.visible = "top_left", True

    def _colormap(self) -> Any:
        state = self.exploration
        return cluster_colormap(state.colors, state.selected, state.visible)

    def _highlight(self) -> None:
        if (layer := self.managed.get("clusters")) is not None:
            layer.colormap = self._colormap()
            self._bring_forward(layer)

    def _place(self) -> None:
        if (result := self.session.result) is not None:
            for role in ("clusters", *_TEMPORARY):
                if (layer := self.managed.get(role)) is not None:
                    update(layer, layer.data, self.movies.binned(result.fit.grid).options())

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
        place = self.movies.binned(result.fit.grid)
        if self.viewer.dims.ndisplay == 3 and result.labels.ndim == 3:
            if (layer := self.managed.get("clusters")) is not None:
                ray = {"view_direction": direction, "dims_displayed": axes}
                label = layer.get_value(position, **ray, world=True)
                self.exploration.click(int(label or 0), add=add)
        elif (index := place.pixel_at(position, result.labels.shape)) is not None:
            self.exploration.click_pixel(index, add=add)
        else:
            self.panels.click(position, add=add)


def _joined(result: Result) -> bool:
    plain = Result(result.fit, result.settings.updated(edits=()))
    return plain.n_clusters != result.n_clusters
