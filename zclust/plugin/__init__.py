"""The napari plugin.

``model`` holds the state of the workbench and knows nothing of napari or Qt. ``layers`` shows that
state on the canvas, and ``widgets`` shows and edits it in the panel.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Final

from zclust.errors import ZclustError
from zclust.settings import Settings

__all__ = ["FIRST_PRESET", "view"]

FIRST_PRESET: Final = "activity"
"""The preset that the window starts with, unless it is given another."""

_SCREENS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def view(source: list[Path] | None = None, settings: Settings | None = None) -> None:
    """Open napari with the zclust panel, on an input or a result, until the window closes.

    Settings that name no preset are applied over ``FIRST_PRESET``.
    """
    if sys.platform == "linux" and find_spec("napari") and not any(map(os.environ.get, _SCREENS)):
        # Qt would abort the process.
        raise ZclustError(
            "There is no display to open a window on. Use 'zclust run' here, and open its "
            "report.html, or its result.zclust on a machine with a screen."
        )
    try:
        import napari
        import qtpy  # noqa: F401  It fails here, not deep in napari, when there is no binding.
    except ImportError as error:
        raise ZclustError(
            f"The viewer needs napari and Qt ({error}). Install zclust with its 'gui' extra, or "
            'run: pip install "napari[pyqt6]" pyqtgraph'
        ) from None
    from zclust.plugin.launch import open_workbench

    open_workbench(source, settings)
    napari.run()
