"""What an analysis found."""

from zclust.clustering import Stability
from zclust.result.fit import (
    Acquisition,
    BinnedStimulus,
    Curves,
    Fit,
    MeanTraces,
    Pixels,
    Recorded,
    Rois,
    Source,
)
from zclust.result.full_rate import FullRate
from zclust.result.raster import Raster
from zclust.result.view import Result

__all__ = [
    "Acquisition",
    "BinnedStimulus",
    "Curves",
    "Fit",
    "FullRate",
    "MeanTraces",
    "Pixels",
    "Raster",
    "Recorded",
    "Result",
    "Rois",
    "Source",
    "Stability",
]
