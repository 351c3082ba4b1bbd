"""What an analysis found."""

from zclust.result.fit import Fit, Source, Stability
from zclust.result.view import Result

__all__ = ["Fit", "Result", "Source", "Stability"]
