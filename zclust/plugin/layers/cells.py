"""The cells' outlines, which napari's tools correct, and the ring around the chosen ones."""

from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.events import Event
from numpy.typing import NDArray
from psygnal import Signal

from zclust.plugin.layers.layer_data import colormap, outline_width
from zclust.plugin.layers.managed import ManagedLayers
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.panels import PanelsLayer
from zclust.plugin.model.exploration import NO_CLUSTER
from zclust.plugin.model.maps import has_map, maps_of
from zclust.result import Fit, Result

TOOLS = {
    "Add": "Paint a new cell, in one stroke.",
    "Redraw": "Paint more of the selected cell. napari's eraser takes pixels away.",
    "Split": "Paint over the part of the selected cell that is another cell.",
}
"""What each tool does."""

_NEW_COLOR = 1.0, 1.0, 1.0, 1.0
_SPARE_LABELS = 50  # for cells that are drawn while the last one is being measured
_RING = 1.8  # times the cell's longest side
_LEAST_RING, _RING_WIDTH = 0.07, 0.007  # of the map's side
_SMALL = 0.08  # of the map's side: a cluster narrower than this is ringed like a cell
_MOST_RINGS = 50


class CellLayers:
    """Passes each stroke on the outlines to the exploration, and shows what comes of it.

    Attributes
    ----------
    tool
        Which of ``TOOLS`` is in the user's hand, if any.
    """

    changed = Signal()

    def __init__(self, managed: ManagedLayers, movies: MovieLayers, panels: PanelsLayer) -> None:
        self.panels = panels
        self.managed, self.movies, self.viewer = managed, movies, managed.viewer
        self.exploration = state = movies.session.exploration
        self.tool: str | None = None
        self._fit: Fit | None = None
        managed.remove("ring")
        state.started.connect(lambda: managed.remove("ring"))
        for signal in (state.selection_changed, state.pixel_changed):
            signal.connect(lambda: movies.session.mailbox.post_once(self._chosen))
        state.changed.connect(self.ring)
        movies.moved.connect(self.ring)
        state.editor.failed.connect(self._restore)
        state.editor.abandoned.connect(self._restore)

    def put(self, result: Result) -> Layer:
        """Show the outlines in their clusters' colours. Strokes that await measuring stay."""
        cells, layer = maps_of(result).cells, self.managed.get("cells")
        assert cells is not None
        new = layer is None
        count = result.n_cells + _SPARE_LABELS
        stays = layer is not None and result.fit is self._fit
        data = layer.data if layer is not None and stays else cells.astype(_label_type(count))
        colors: dict[int, tuple[float, ...]] = dict.fromkeys(range(1, count), _NEW_COLOR)
        colors |= {k: (*color, 1.0) for k, color in enumerate(self.exploration.cell_colors, 1)}
        options = {"name": "cells", "colormap": colormap(colors), "opacity": 1}
        options |= self.movies.map_placement(result).options()
        layer, self._fit = self.managed.put("cells", (data, options, "labels")), result.fit
        layer.editable = result.has_pixels
        if new:
            layer.contour = outline_width(result)
            sizes = result.cell_sizes if result.has_pixels else [1]
            layer.brush_size = max(2, round(0.7 * np.sqrt(np.median(sizes))))
        if not stays:
            self._dip_brush(layer)
        self.managed.listen(layer.events.paint, self._painted)
        self.managed.listen(layer.events.mode, self._mode_changed)
        return layer

    def put_unclustered(self, result: Result, *, visible: bool) -> None:
        """Show in grey the cells that the map of clusters leaves out."""
        maps = maps_of(result)
        if maps.cells is None or result.cell_clusters.all():
            self.managed.remove("unclustered")
            return
        data = np.where(maps.clusters, 0, maps.cells).astype(_label_type(result.n_cells))
        # A cycle of one colour.
        options = {"name": "cells in no cluster", "colormap": colormap({1: (*NO_CLUSTER, 1)}, 1)}
        options |= {"opacity": 0.7, **self.movies.map_placement(result).options()}
        layer = self.managed.put("unclustered", (data, options, "labels"), visible=visible)
        layer.editable, layer.contour = False, outline_width(result)

    def take(self, tool: str | None) -> None:
        """Hand the user napari's brush, set for one of ``TOOLS``, or with None put it down."""
        if (layer := self.managed.get("cells")) is None:
            return
        self.tool = tool
        if tool is not None:
            self.viewer.dims.ndisplay = 2
            self.viewer.layers.selection.active = layer
            layer.preserve_labels = tool != "Split"
            self._dip_brush(layer)
        layer.mode = "pan_zoom" if tool is None else "paint"
        self.changed.emit()

    def ring(self) -> None:
        """Draw a ring around each selected cell, or cluster that is too small to stand out."""
        result = self.exploration.result
        centres, widths = self._extents()
        if result is None or not len(centres):
            self.managed.show("ring", False)
            return
        side = max(maps_of(result).clusters.shape[-2:])
        options: dict[str, Any] = {
            "name": "ring",
            "size": np.maximum(_RING * widths, _LEAST_RING * side),
        }
        options |= {
            "face_color": "transparent",
            "border_color": "yellow",
            "border_width_is_relative": False,
        }
        options["border_width"] = _RING_WIDTH * side
        options |= self.movies.map_placement(result).options()
        self.managed.put("ring", (centres, options, "points"), visible=True).editable = False

    def _extents(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the middle and the longest side of all that is ringed, in the map's pixels."""
        state = self.exploration
        if state.result is None or not has_map(state.result):
            return np.empty((0, 2)), np.empty(0)
        maps = maps_of(state.result)
        if maps.cells is not None and state.cells:
            found = [np.argwhere(maps.cells == k) for k in state.cells[-_MOST_RINGS:]]
        else:
            small = _SMALL * max(maps.clusters.shape[-2:])
            found = [np.argwhere(maps.clusters == k) for k in state.selected[-_MOST_RINGS:]]
            found = [one for one in found if len(one) and np.ptp(one, axis=0).max() < small]
        found = [pixels for pixels in found if len(pixels)]
        centres = np.array([(pixels.min(axis=0) + pixels.max(axis=0)) / 2 for pixels in found])
        return centres, np.array([np.ptp(pixels[:, -2:], axis=0).max() + 1 for pixels in found])

    def _chosen(self) -> None:
        self.ring()
        result, centres = self.exploration.result, self._extents()[0]
        if result is not None and len(centres) and self.panels.arrangement != "alone":
            self.managed.bring_into_view(self.movies.map_placement(result).to_world(centres[-1]))
        if (layer := self.managed.get("cells")) is not None:
            self._dip_brush(layer)

    def _dip_brush(self, layer: Layer) -> None:
        """Give the brush the selected cell's number, or for a new cell one that is free."""
        state = self.exploration
        if self.tool in ("Add", "Split") and state.result is not None:
            layer.selected_label = max(int(layer.data.max()), state.result.n_cells) + 1
        elif state.cells:
            layer.selected_label = state.cells[-1]

    def _painted(self, event: Event) -> None:
        layer: Any = event.source
        if event.source is not self.managed.get("cells"):
            return
        state, painted = self.exploration, np.array(layer.data)
        wanted = painted
        if self.tool == "Split" and state.result is not None and state.result.cells is not None:
            # The stroke only divides the cell: where it strays, nothing changes.
            cells = state.result.cells
            wanted = np.where(np.isin(cells, state.cells), painted, cells)
        if self.tool in ("Add", "Split"):
            self._dip_brush(layer)

        def holds() -> bool:
            return np.array_equal(layer.data, painted)

        def measure() -> None:
            if holds():
                state.repaint_cells(wanted, holds)

        self.movies.opener.with_input(measure)

    def _mode_changed(self, event: Event) -> None:
        if event.source.mode == "pan_zoom" and self.tool is not None:
            self.tool = None
            self.changed.emit()

    def _restore(self) -> None:
        """Take back the strokes that were not taken up."""
        result, self._fit = self.exploration.result, None
        if result is not None and self.managed.get("cells") is not None:
            self.put(result)


def _label_type(count: int) -> np.dtype[Any]:
    # At least 16 bits: napari makes the layer anew, and takes the brush away, if the type changes.
    return np.promote_types(np.min_scalar_type(count), np.uint16)
