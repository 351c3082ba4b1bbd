"""Start a viewer with the panel in it."""

from pathlib import Path
from typing import cast

import napari
from qtpy.QtCore import QSize

from zclust.errors import InputError
from zclust.plugin import FIRST_PRESET
from zclust.plugin.widgets.panel import Workbench
from zclust.settings import Settings


def _make_room(panel: Workbench) -> None:
    """napari's first window is too small for a map and its plots between two docks."""
    window, screen = panel.window(), panel.screen()
    if window is not None and screen is not None and not window.isMaximized():
        free = screen.availableGeometry()
        size = window.size().expandedTo(QSize(1500, 900).boundedTo(free.size() - QSize(16, 48)))
        if size != window.size():
            window.resize(size)
            window.move(free.topLeft())


def first_settings(settings: Settings) -> Settings:
    """Return the values that were given, over the window's preset unless they name another."""
    given = {name: getattr(settings, name) for name in settings.model_fields_set}
    return Settings(**{"preset": FIRST_PRESET, **given})


def open_workbench(source: list[Path] | None, settings: Settings | None) -> Workbench:
    """Show a new viewer, and begin to open ``source`` in it."""
    for path in source or ():
        if not Path(path).exists():
            raise InputError(f"{path} does not exist. Check the path.")
    viewer = napari.Viewer(title="zclust")
    panel = cast("Workbench", viewer.window.add_plugin_dock_widget("zclust")[1])
    _make_room(panel)
    if settings is not None:
        panel.session.load_settings(first_settings(settings))
    if source:
        panel.opener.open([Path(path) for path in source])
    return panel
