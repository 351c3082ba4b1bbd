"""What an analysis found."""

from zclust.clustering import Stability
from zclust.result.fit import (
    Curves,
    Fit,
    MeanTraces,
    Pixels,
    Protocol,
    Recorded,
    Recording,
    Rois,
    Source,
)
from zclust.result.full_rate import FullRate
from zclust.result.raster import Raster
from zclust.result.view import Result

__all__ = [
    "Curves",
    "Fit",
    "FullRate",
    "MeanTraces",
    "Pixels",
    "Protocol",
    "Raster",
    "Recorded",
    "Recording",
    "Result",
    "Rois",
    "Source",
    "Stability",
]
