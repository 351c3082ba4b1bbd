import numpy as np
import pytest

from tests.mixture.tables import table_of
from zclust.mixture.e_step import Subset
from zclust.mixture.families import Full
from zclust.mixture.splitting import best_split


def test_a_division_is_the_same_whichever_way_round_it_was_cut(blobs):
    points, truth = blobs(80, k=2)
    family, subset = Full(np.ones(4), len(points)), Subset(table_of(points), 4, np.arange(80))
    features = family.features(points)
    starts = (subset.partition(truth[None] == c, features.sum(1)) for c in (0, 1))
    (_, odds), (_, mirrored) = (best_split(family, subset, parts) for parts in starts)
    assert odds == pytest.approx(mirrored)
    assert (odds @ features > 0).tolist() == (truth == 0).tolist()
