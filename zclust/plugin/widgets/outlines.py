"""The choice of cells that the user already has."""

from pathlib import Path

from napari.layers import Layer
from qtpy.QtWidgets import QWidget

from zclust.plugin.layers.mask import MaskLayers
from zclust.plugin.widgets.form import ask_for
from zclust.plugin.widgets.parts import Attempt, Choice, label, row

_BROWSE, _SAVED = "browse", "saved"


class OutlinesRow(QWidget):
    """Offers a file, and every Labels or Shapes layer, while a movie is open."""

    def __init__(self, layers: MaskLayers, attempt: Attempt) -> None:
        super().__init__()
        self.layers, self.session = layers, layers.session
        help = "Cells that you already have: in another tool's file, or a Labels or Shapes layer."
        self.choice = Choice(help, self._use, attempt)
        self.choice.setObjectName("rois")
        self.setLayout(row(label("My own cells"), self.choice, stretch=[1]))
        for changed in (layers.changed, layers.movies.changed, self.session.settings_changed):
            changed.connect(self.refresh)
        self.hide()

    def refresh(self) -> None:
        file = self.session.settings.rois
        items: list[tuple[str, object]] = [("none", None)]
        items += [] if file is None else [(file.name, file)]
        items += [(layer.name, layer) for layer in self.layers.regions()]
        current: object = file or self.layers.outlines
        if current is None and self.session.runner.outlines is not None:
            items.append(("those of the result", current := _SAVED))
        self.choice.offer([*items, ("from a file…", _BROWSE)], current)
        self.setVisible(self.session.movie is not None)

    def _use(self, source: Layer | Path | str | None) -> None:
        try:
            if source == _BROWSE and (path := ask_for(self, "rois")) is not None:
                self.session.take_outlines(path)
            elif not isinstance(source, str | Path):
                self.layers.use_outlines(source)
        finally:
            self.refresh()
