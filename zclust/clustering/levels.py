"""The former name of :mod:`zclust.clustering.tree`."""

from zclust.clustering.tree import SPARE_CLUSTERS as SPARE_LEVELS
from zclust.clustering.tree import Tree as Levels

__all__ = ["SPARE_LEVELS", "Levels"]
