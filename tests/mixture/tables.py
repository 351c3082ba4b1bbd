"""Points and groups in the forms that the engine takes."""

import numpy as np

from zclust.mixture.compiled import empty_table
from zclust.mixture.e_step import EStep


def table_of(points, dtype=np.float64):
    (n, r), table = points.shape, empty_table(*points.shape, dtype)
    table[:n, : r + 2] = np.column_stack([np.ones(n), points, np.ones(n)])
    return table


def e_step_over(points, pool, dtype=np.float32):
    passes = EStep(lambda dtype: table_of(points, dtype), points.shape[1], 12, pool)
    if dtype == np.float64:
        passes.use_float64()
    return passes


def from_labels(family, points, labels):
    return np.array([family.features(points[labels == c]).sum(1) for c in np.unique(labels)])
