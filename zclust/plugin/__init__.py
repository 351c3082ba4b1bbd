"""The napari plugin.

``model`` holds the state of the workbench and knows nothing of napari or Qt. ``layers`` shows that
state on the canvas, and ``widgets`` shows and edits it in the panel.
"""

from pathlib import Path
from typing import Final

from zclust.errors import ZclustError
from zclust.settings import Settings

__all__ = ["FIRST_PRESET", "view"]

FIRST_PRESET: Final = "activity"
"""The preset that the window starts with, unless it is given another."""


def view(source: list[Path] | None = None, settings: Settings | None = None) -> None:
    """Open napari with the zclust panel, on an input or a result, until the window closes.

    Settings that name no preset are applied over ``FIRST_PRESET``.
    """
    try:
        import napari
        import qtpy  # noqa: F401  It fails here, not deep in napari, when there is no binding.
    except ImportError as error:
        raise ZclustError(
            f'The viewer needs napari and Qt ({error}). Install them: pip install "zclust[gui]"'
        ) from None
    from zclust.plugin.launch import open_workbench, require_display

    require_display()
    open_workbench(source, settings)
    napari.run()
