"""The wide dock under the map, with a plot along time on each tab."""

from zclust.plugin.widgets.dock.tabs import PlotDock

__all__ = ["PlotDock"]
