"""Moved to :mod:`zclust.figures.matplotlib_figure`."""

from zclust.figures.matplotlib_figure import styled

__all__ = ["styled"]
