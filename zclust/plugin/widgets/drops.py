"""Files dropped on the window."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QDropEvent


class DropTarget(QObject):
    """Passes on the files dropped on a widget, if they are ``wanted``; the widget gets the rest."""

    def __init__(
        self,
        widget: Any,
        dropped: Callable[[list[Path]], object],
        wanted: Callable[[list[Path]], bool] = bool,
    ) -> None:
        super().__init__(widget)
        self.dropped, self.wanted = dropped, wanted
        widget.setAcceptDrops(True)
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if not isinstance(event, QDropEvent) or (data := event.mimeData()) is None:
            return False
        paths = [Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()]
        if not self.wanted(paths):
            return False
        # Accepting a proposed move would let the file manager delete the recording.
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()
        if event.type() == QEvent.Type.Drop:
            self.dropped(paths)
        return True
