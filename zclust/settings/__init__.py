"""Every setting's default, limits and help, stated once."""

from zclust.settings.analysis import PRESETS, VIEW_SETTINGS, Settings
from zclust.settings.edits import CellEdit, Edit

__all__ = ["PRESETS", "VIEW_SETTINGS", "CellEdit", "Edit", "Settings"]
