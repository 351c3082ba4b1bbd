"""Many recordings, one set of settings."""

from zclust.batch.jobs import TABLE
from zclust.batch.runner import Batch

__all__ = ["TABLE", "Batch"]
