"""What an analysis found."""

from zclust.result.fit import Evidence, Fit, Repeat, Source, Stability
from zclust.result.view import Result

__all__ = ["Evidence", "Fit", "Repeat", "Result", "Source", "Stability"]
