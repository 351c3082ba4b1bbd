"""Keep napari from crashing after a layer is removed."""

from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QWidget


class _ContextKeeper(QObject):
    """Lives as long as its canvas, for the panel's layers outlive the panel."""

    def claim(self, event: object) -> None:
        canvas: Any = self.parent()
        canvas.makeCurrent()


def guard_removals(viewer: Viewer, window: QWidget) -> None:
    """Make the canvas's OpenGL context the current one whenever a layer is removed.

    napari 0.9 then runs the canvas's waiting OpenGL commands in whichever context Qt used last,
    and a later drawing can end in a segmentation fault. The panel removes layers often.
    """
    widgets: list[Any] = window.findChildren(QWidget)
    canvas = next((widget for widget in widgets if widget.inherits("QOpenGLWidget")), None)
    if canvas is not None and canvas.findChild(_ContextKeeper) is None:
        viewer.layers.events.removing.connect(_ContextKeeper(canvas).claim)
