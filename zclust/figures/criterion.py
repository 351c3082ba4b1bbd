"""Former names, until the window has moved to ``Result.count_curve``."""

from zclust.clustering.count_curve import CRITERION_NAMES as _NAMES
from zclust.result import Result

CRITERION_NAMES = {**_NAMES, "evidence": "evidence"}


def criterion_values(result: Result) -> dict[int, float]:
    return result.count_curve.values
