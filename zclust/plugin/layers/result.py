"""The label map and the evidence for it, and clicks on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Layer
from psygnal import Signal

from zclust.plugin.layers.figures import FigureLayers
from zclust.plugin.layers.looks import RESULT, cluster_colormap, clusters_layer
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.placement import Placement
from zclust.plugin.layers.shelf import Shelf, update
from zclust.plugin.model.session import Session
from zclust.result import Fit, Result

EVIDENCE = {"confidence": "confidence", "r_squared": "R²"}
"""The optional layers, by the attribute of a Result that fills them."""

_CLICK_SLACK = 4


class ResultLayers:
    """Shows the result being explored, in the same layers from run to run."""

    changed = Signal()

    def __init__(self, shelf: Shelf, session: Session, movies: MovieLayers) -> None:
        self.shelf, self.session, self.movies = shelf, session, movies
        self.viewer, self.exploration = shelf.viewer, session.exploration
        self.figures = FigureLayers(shelf, session, movies)
        self._fit: Fit | None = None
        # A result that an earlier panel left behind becomes a kept one.
        shelf.release("clusters")
        self.exploration.changed.connect(self._show)
        self.exploration.selection_changed.connect(self._highlight)
        session.result_leaving.connect(self._keep_if_edited)
        movies.moved.connect(self._place)
        self.viewer.mouse_drag_callbacks.append(self._clicked)

    def close(self) -> None:
        if self._clicked in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._clicked)

    def show_evidence(self, role: str, wanted: bool) -> None:
        """Add or remove one of the optional layers."""
        result = self.session.result
        if not wanted or result is None:
            self.shelf.remove(role)
        else:
            self._put_evidence(role, result)
        shown = [other for other in EVIDENCE if self.shelf.get(other) is not None]
        for other in shown:
            self.shelf.show(other, other == role or not wanted)
        self.shelf.show("clusters", not shown)
        self.changed.emit()

    def keep(self) -> Layer | None:
        """Copy the label map to a layer that later runs leave alone."""
        if (result := self.session.result) is None:
            return None
        data, options, kind = clusters_layer(result, self.exploration.colors, self._where(result))
        name = f"kept: {result.n_clusters} clusters, {result.settings.signal}"
        layer = Layer.create(data, {**options, "name": name, "visible": False}, kind)
        layer.editable = False
        self.shelf.insert(layer, len(self.viewer.layers))
        return layer

    def _keep_if_edited(self) -> None:
        """Names and merges are the user's work, and may not fit the next result."""
        result = self.session.result
        if result is not None and result.settings.edits and (any(result.names) or _joined(result)):
            kept = (one for one in self.viewer.layers if not self.shelf.owns(one))
            if not any(layer.metadata.get(RESULT) is result for layer in kept):
                self.keep()

    def _where(self, result: Result) -> Placement:
        return self.movies.placement(result.fit.grid).binned(result.fit.grid)

    def _show(self) -> None:
        result = self.session.result
        if result is None:
            self._fit = None
            self.shelf.remove("clusters", *EVIDENCE)
            return
        fresh, self._fit = result.fit is not self._fit, result.fit
        data, options, kind = clusters_layer(result, self.exploration.colors, self._where(result))
        options["colormap"] = self._colormap()
        last = self.shelf.get("clusters")
        if not fresh and last is not None and last.data.dtype == data.dtype:
            # The new colours redraw the layer; new data would have napari do that twice.
            last.data[...] = data
            data = last.data
        layer = self.shelf.put("clusters", (data, options, kind))
        layer.editable = False
        layer.bind_key("Control-Z", lambda _: self.exploration.undo(), overwrite=True)
        layer.bind_key("Control-Shift-Z", lambda _: self.exploration.redo(), overwrite=True)
        for role in EVIDENCE:
            if self.shelf.get(role) is not None:
                self._put_evidence(role, result)
        self._bring_forward()
        if fresh:
            self.viewer.layers.selection.active = layer

    def _bring_forward(self) -> None:
        evidence = (self.shelf.get(role) for role in EVIDENCE)
        if not any(layer is not None and layer.visible for layer in evidence):
            self.shelf.show("clusters", True)
        self.shelf.show("mask", False)
        if (paint := self.shelf.get("paint")) is not None and paint.visible:
            paint.mode, paint.visible = "pan_zoom", False

    def _put_evidence(self, role: str, result: Result) -> None:
        options: dict[str, Any] = {"name": EVIDENCE[role], "rgb": False}
        if new := self.shelf.get(role) is None:
            options |= {"colormap": "viridis", "contrast_limits": (0, 1)}
        options |= self._where(result).options()
        layer = self.shelf.put(role, (getattr(result, role), options, "image"))
        if new:
            layer.colorbar.position, layer.colorbar.visible = "top_left", True

    def _colormap(self) -> Any:
        state = self.exploration
        return cluster_colormap(state.colors, state.selected, state.isolated)

    def _highlight(self) -> None:
        if (layer := self.shelf.get("clusters")) is not None:
            layer.colormap = self._colormap()
            self._bring_forward()

    def _place(self) -> None:
        if (result := self.session.result) is not None:
            for role in ("clusters", *EVIDENCE):
                if (layer := self.shelf.get(role)) is not None:
                    update(layer, layer.data, self._where(result).options())

    def _clicked(self, viewer: Any, event: Any) -> Iterator[None]:
        active = self.viewer.layers.selection.active
        if event.button != 1 or (active is not None and active.mode != "pan_zoom"):
            return
        start, add = (
            np.array(event.pos),
            any(k in event.modifiers for k in ("Shift", "Control", "Meta")),
        )
        position, direction, axes = event.position, event.view_direction, event.dims_displayed
        yield
        while event.type == "mouse_move":
            if np.abs(np.subtract(event.pos, start)).max() > _CLICK_SLACK:
                return
            yield
        if (result := self.session.result) is None:
            return
        if self.viewer.dims.ndisplay == 3 and result.labels.ndim == 3:
            if (layer := self.shelf.get("clusters")) is not None:
                ray = {"view_direction": direction, "dims_displayed": axes}
                self.exploration.click(
                    int(layer.get_value(position, **ray, world=True) or 0), add=add
                )
        elif (index := self._where(result).pixel_at(position, result.labels.shape)) is not None:
            self.exploration.click_pixel(index, add=add)
        else:
            self.figures.click(position, add=add)


def _joined(result: Result) -> bool:
    plain = Result(result.fit, result.settings.updated(edits=()))
    return plain.n_clusters != result.n_clusters
