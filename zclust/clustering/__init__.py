"""What every clustering method returns, and what is computed from that for all of them.

A *unit* is whatever has a trace and is clustered: a pixel, a cell or another source.
"""

from zclust.clustering.model import Clustering, Partition, Repeat, Stability
from zclust.clustering.tree import Tree

__all__ = ["Clustering", "Partition", "Repeat", "Stability", "Tree"]
