"""What an analysis found."""

from zclust.result.fit import Evidence, Fit, Recorded, Repeat, Source, Stability
from zclust.result.full_rate import FullRate
from zclust.result.raster import Raster
from zclust.result.view import Result

__all__ = [
    "Evidence",
    "Fit",
    "FullRate",
    "Raster",
    "Recorded",
    "Repeat",
    "Result",
    "Source",
    "Stability",
]
