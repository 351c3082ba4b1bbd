"""Start a viewer with the panel in it."""

import os
import sys
from pathlib import Path
from typing import cast

import napari

from zclust.errors import InputError, ZclustError
from zclust.plugin.widgets.panel import Workbench
from zclust.settings import Settings


def require_display() -> None:
    """Refuse to go on where Qt would abort the process for want of a screen."""
    known = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform.startswith("linux") and not any(os.environ.get(name) for name in known):
        raise ZclustError(
            "There is no display to open a window on. Use 'zclust run' here, and open its "
            "result.zclust on a machine with a screen."
        )


def open_workbench(source: list[Path] | None, settings: Settings | None) -> Workbench:
    """Show a new viewer, and begin to open ``source`` in it."""
    for path in source or ():
        if not Path(path).exists():
            raise InputError(f"{path} does not exist. Check the path.")
    viewer = napari.Viewer(title="zclust")
    panel = cast("Workbench", viewer.window.add_plugin_dock_widget("zclust")[1])
    if settings is not None:
        panel.session.load_settings(settings)
    if source:
        panel.session.open([Path(path) for path in source])
    return panel
