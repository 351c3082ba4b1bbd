"""The layer that is analysed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Layer
from napari.utils.events import Event
from psygnal import Signal

from zclust.errors import ZclustError
from zclust.imaging.grid import Grid, frame_times
from zclust.imaging.movie import Movie
from zclust.plugin.layers.layer_data import MOVIE, RESULT, ROLE, foreign, movie_layer
from zclust.plugin.layers.managed import ManagedLayers, update
from zclust.plugin.layers.placement import Placement, layer_calibration
from zclust.plugin.model.inputs import CALIBRATION, Input, second_opinion
from zclust.plugin.model.maps import maps_of
from zclust.plugin.model.opening import Opener
from zclust.plugin.model.session import Handover
from zclust.plugin.model.worker import BackgroundJob, Worker
from zclust.readers import is_readable
from zclust.result import Result

# By the layer of a closed panel's movie: the data that it held, and the panel's state.
_LEFT: WeakKeyDictionary[Layer, tuple[Any, Handover]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Offer:
    """A layer to turn to, and why. With a ``path``, that file is to be reopened in its place."""

    layer: Layer
    path: Path | None
    reason: str


class MovieLayers:
    """Keeps the session's movie and the viewer's layers in step, in both directions.

    Attributes
    ----------
    chosen
        The user's layer that holds the input, if the panel did not open it itself.
    shown
        The layer that shows the movie as it is analysed.
    """

    changed = Signal()
    moved = Signal()

    def __init__(self, managed: ManagedLayers, opener: Opener) -> None:
        self.managed, self.opener, self.viewer = managed, opener, managed.viewer
        self.session = session = opener.session
        self.checker = Worker(session.mailbox)
        self.chosen: Layer | None = None
        self.shown: Layer | None = None
        self.offer: Offer | None = None
        self.same_as_file: Path | None = None
        self._superseded: Offer | None = None
        self._input: Input | None = None
        self._origin = (0, 0)
        self._times = np.empty(0)
        self._leftovers = [managed.release(role) for role in ("movie", "clusters")]
        session.runner.movie_changed.connect(self._show_movie)
        managed.listen(self.viewer.layers.events.inserted, self._inserted)
        managed.listen(self.viewer.layers.events.removed, self._removed)

    def hand_over(self) -> None:
        """Leave the session's state with the movie, for the next panel."""
        if (layer := self.shown if self.chosen is None else self.chosen) is not None:
            _LEFT[layer] = layer.data, self.session.handover()

    def adopt_present(self) -> None:
        """Go on where a closed panel left off, or else with the selected or the topmost movie."""
        leftovers, self._leftovers = self._leftovers, []
        for layer in self.candidates():
            data, left = _LEFT.pop(layer, (None, None))
            if left is not None and data is layer.data:
                # The closed panel's own map, and its view of the movie, are made anew.
                self.managed.discard(*(one for one in leftovers if one not in (None, layer)))
                self.session.settings = left.settings
                self.choose(layer)
                self.session.resume(left)
                return
        active = self.viewer.layers.selection.active
        layers = [one for one in (active, *reversed(self.viewer.layers)) if one is not None]
        if movies := [layer for layer in layers if layer in self.candidates()]:
            self.choose(movies[0])
        elif layers:
            self._check_reader(layers[0])

    def candidates(self) -> list[Layer]:
        """Return the layers that hold a movie or a result, but for the panel's own."""
        return [
            layer
            for layer in self.viewer.layers
            if not self.managed.owns(layer) and (RESULT in layer.metadata or _is_movie(layer))
        ]

    def choose(self, layer: Layer) -> None:
        """Analyse a layer's movie, or explore its result, unless the user would keep the last."""
        if self.session.may_replace():
            self._turn_to(layer)
        self.changed.emit()

    def _turn_to(self, layer: Layer) -> None:
        if RESULT in layer.metadata:
            self.session.adopt_result(layer.metadata[RESULT])
            layer.visible = False
            return
        movie = _movie_of(layer)
        if movie is not None and movie.paths:
            chosen = Input(movie.paths)
        else:
            movie, data = None, layer.data[0] if layer.multiscale else layer.data
            chosen = Input(array=data, name=layer.name, calibration=layer_calibration(layer))
        self._let_go(keep=layer)
        self.chosen, self._input = layer, chosen
        self.managed.listen(layer.events.data, self._data_replaced)
        self.session.choose(chosen, movie)
        self._check_reader(layer)

    def accept_offer(self) -> None:
        if (offer := self.offer) is None:
            return
        if offer.path is None:
            self.choose(offer.layer)
        else:
            self._superseded = offer
            self.opener.open([offer.path])
        self.changed.emit()

    def placement(self, grid: Grid) -> Placement:
        """Return where the recording's pixels lie: on the movie if it is on show."""
        if self.shown is None or self.shown.ndim != len(grid.movie_shape):
            return Placement.calibrated(grid, foreign(self.viewer.layers))
        return Placement.of_layer(self.shown, self.shown.ndim - 1).window(np.negative(self._origin))

    def binned(self, grid: Grid) -> Placement:
        """Return where a grid's own pixels lie."""
        return self.placement(grid).binned(grid)

    def map_placement(self, result: Result) -> Placement:
        """Return where the pixels of a result's maps lie."""
        if result.has_pixels:
            return self.binned(result.fit.grid)
        return Placement.of_positions(maps_of(result))

    def time(self) -> float | None:
        """Return the time of the frame on show, as a result's ``times`` count it."""
        if self.shown is None or self.shown.ndim > self.viewer.dims.ndim:
            return None
        frame = round(self.shown.world_to_data(self.viewer.dims.point)[0])
        return float(self._times[np.clip(frame, 0, len(self._times) - 1)])

    def go_to(self, time: float) -> None:
        """Show the frame nearest to a time."""
        if (layer := self.shown) is not None:
            frame = int(np.abs(self._times - time).argmin())
            world = layer.data_to_world([frame, *[0] * (layer.ndim - 1)])
            self.viewer.dims.set_point(self.viewer.dims.ndim - layer.ndim, world[0])

    def _show_movie(self) -> None:
        movie = self.session.movie
        if self.session.input is not self._input:
            self._let_go()
            self._input = self.session.input
        if movie is not None:
            old, self._superseded = self._superseded, None
            if old is not None and movie.paths == (old.path,) and old.layer in self.viewer.layers:
                self.managed.discard(old.layer)
            before = None if self.shown is None else self.shown.extent.world
            self._times, self._origin = frame_times(movie)[0], movie.origin
            layer = self.shown = self._layer_for(movie)
            for event in ("scale", "translate", "rotate", "shear", "affine", "units"):
                self.managed.listen(getattr(layer.events, event), self._moved)
            if before is None or not np.array_equal(before, layer.extent.world):
                self._introduce(layer)
            self.moved.emit()
        self.changed.emit()

    def _layer_for(self, movie: Movie) -> Layer:
        layer, self.shown = self.chosen, None
        others = foreign(self.viewer.layers)
        if layer is not None:
            ours = _movie_of(layer)
            if ours is not None and ours.paths and layer.ndim == movie.data.ndim:
                if ours is not movie:
                    beside = [one for one in others if one is not layer]
                    update(layer, *movie_layer(movie, beside)[:2])
                as_it_is = True
            else:
                reading = self.session.settings.reading().keys() - CALIBRATION
                as_it_is = not reading and layer.ndim == movie.data.ndim
            layer.visible = as_it_is
            if as_it_is:
                self.managed.remove("movie")
                return layer
        return self.managed.put("movie", movie_layer(movie, others), visible=True)

    def _introduce(self, layer: Layer) -> None:
        dims = self.viewer.dims
        shape = tuple(layer.level_shapes[0])
        middle = layer.data_to_world((np.array(shape) - 1) // 2)
        dims.set_point(range(dims.ndim - layer.ndim, dims.ndim), middle)
        self.managed.frame(Placement.of_layer(layer, layer.ndim - 1).bounds(shape[1:]))

    def _let_go(self, keep: Layer | None = None) -> None:
        if self.chosen is not None and self.chosen is not keep:
            self.chosen.visible = False
        self.checker.cancel()
        self.chosen = self.shown = self.offer = self.same_as_file = None
        self.managed.remove("movie")

    def _check_reader(self, layer: Layer) -> None:
        source = layer.source
        if not isinstance(layer, Image) or source.path is None or source.reader_plugin == "zclust":
            return
        path, shape = Path(source.path), tuple(layer.data.shape)

        def work(job: BackgroundJob) -> tuple[str, bool]:
            try:
                return second_opinion(path, shape) if is_readable(path) else ("", False)
            except ZclustError as error:
                # A still picture is none of our business, but a doubtful movie is.
                doubt = f"Another reader loaded {path.name}. zclust's says: {error}"
                return doubt if len(shape) > 2 and not layer.rgb else "", False

        def done(opinion: tuple[str, bool]) -> None:
            reason, agreed = opinion
            if reason and layer in self.viewer.layers:
                self.offer = Offer(layer, path, reason)
            if agreed and layer is self.chosen:
                self.same_as_file = path
            self.changed.emit()

        self.checker.start("Checking the file", work, done)

    def _inserted(self, event: Event) -> None:
        layer, session = event.value, self.session
        if not self.managed.busy and ROLE not in layer.metadata:
            # napari has yet to finish adding the layer, so this waits its turn.
            session.mailbox.post(lambda: self._consider(layer))
        self.changed.emit()

    def _consider(self, layer: Layer) -> None:
        if layer not in self.viewer.layers or layer is self.chosen:
            return
        session, source = self.session, layer.source
        ours = source.reader_plugin == "zclust" or MOVIE in layer.metadata
        # A result is not given up for what may be only a reference stack.
        at_stake = session.result is not None or session.runner.running
        wanted = not at_stake and (session.input is None or source.path is not None)
        suitable = layer in self.candidates() and source.parent is None
        if suitable and (ours or wanted) and session.may_replace():
            if RESULT in layer.metadata:
                self.managed.discard(layer)  # The panel's own layers will take its place.
            self._turn_to(layer)
            return
        if suitable and (ours or source.path is not None):
            layer.visible = layer.visible and not ours
            self.offer = Offer(layer, None, f"{layer.name} was added, but is not being analysed.")
            self.changed.emit()
        self._check_reader(layer)

    def _removed(self, event: Event) -> None:
        if self.offer is not None and event.value is self.offer.layer:
            self.offer = None
        if not self.managed.busy and any(event.value is one for one in (self.shown, self.chosen)):
            self.chosen = self.shown = None
            self.session.runner.cancel()
            self.session.mailbox.post(self._movie_deleted)
        self.changed.emit()

    def _movie_deleted(self) -> None:
        if self.shown is None and self.session.input is self._input:
            self.session.close_movie()

    def _data_replaced(self, event: Event) -> None:
        layer, chosen = event.source, self._input
        if layer is self.chosen and chosen is not None and _movie_of(layer) is None:
            if self.session.may_replace():
                self._turn_to(layer)
            else:
                self.session.close_movie()

    def _moved(self, event: Event) -> None:
        if event.source is self.shown:
            self.moved.emit()


def _is_movie(layer: Layer) -> bool:
    is_image = isinstance(layer, Image) and not layer.rgb
    return is_image and layer.ndim >= 3 and ROLE not in layer.metadata


def _movie_of(layer: Layer) -> Movie | None:
    """Return the Movie that zclust's reader put in a layer, unless other data has replaced it."""
    movie = layer.metadata.get(MOVIE)
    return movie if isinstance(movie, Movie) and movie.data is layer.data else None
