"""Ask about unsaved work before it is lost."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMessageBox, QWidget

from zclust.errors import ZclustError
from zclust.export.archive import save_result
from zclust.plugin.layers.layer_data import RESULT, ROLE
from zclust.plugin.model.inputs import RESULT_SUFFIX
from zclust.plugin.model.unsaved import is_edited, is_saved, mark_saved
from zclust.plugin.widgets.dialogs import ask_file, ask_to_save
from zclust.result import Result


class CloseGuard(QObject):
    """Lives as long as the window does, for layers hold results after the panel has closed.

    Attributes
    ----------
    ask_panel
        Asks about the work in an open panel, and says whether to go on.
    """

    def __init__(self, window: Any, viewer: ViewerModel) -> None:
        super().__init__(window)
        self.viewer = viewer
        self.ask_panel: Callable[[], bool] | None = None
        window.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Close or not isinstance(watched, QWidget):
            return False
        # File > Exit is not spontaneous. A script's viewer.close() is told from it by having
        # removed the layers, or by running outside the loop of events.
        thread: Any = self.thread()
        by_user = event.spontaneous() or (thread.loopLevel() and len(self.viewer.layers))
        if not by_user or self._may_close(watched):
            return False
        event.ignore()
        return True

    def _may_close(self, window: QWidget) -> bool:
        if self.ask_panel is not None and not self.ask_panel():
            return False
        asked = []
        for layer in sorted(self.viewer.layers, key=lambda one: ROLE not in one.metadata):
            result = layer.metadata.get(RESULT)
            if result is None or is_saved(result) or result in asked:
                continue
            asked.append(result)
            on_show = ROLE in layer.metadata
            if self.ask_panel is None if on_show else is_edited(result):
                what = f"The {'edited ' * is_edited(result)}result in the layer “{layer.name}”"
                if not ask_to_save(window, what, partial(_save, window, result)):
                    return False
        return True


def _save(window: QWidget, result: Result) -> bool:
    start = Path(result.fit.source.paths[0]).parent if result.fit.source.paths else Path.home()
    kinds = f"zclust results (*{RESULT_SUFFIX})"
    if (path := ask_file(window, "Save the result", start, kinds, RESULT_SUFFIX)) is None:
        return False
    try:
        save_result(result, path)
    except (ZclustError, OSError) as error:
        QMessageBox.warning(window, "zclust", str(error))
        return False
    mark_saved(result)
    return True
