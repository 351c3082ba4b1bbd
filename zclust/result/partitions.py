"""The former kinds of partition, for code that has not moved to ``Result.nested``."""

from typing import Any

from zclust.clustering.count_curve import count_curve


class _Kind(type):
    def __instancecheck__(cls, partition: Any) -> bool:
        return bool(partition.nested == (cls is Level))


class Level(metaclass=_Kind): ...


class Model(metaclass=_Kind): ...


def reproducibility_by_count(fit: Any, counts: Any) -> dict[int, float]:
    partition = fit.clustering.partition(counts[1] or None, None, None)
    return count_curve(fit.clustering, partition, counts[0], fit.tested_units).values
