"""Every setting's default, limits and help, stated once."""

from zclust.settings.analysis import PRESETS, VIEW_SETTINGS, Edit, Settings

__all__ = ["PRESETS", "VIEW_SETTINGS", "Edit", "Settings"]
