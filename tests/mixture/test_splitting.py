import numpy as np
import pytest

from zclust.mixture import kernel
from zclust.mixture.families import Full
from zclust.mixture.splitting import best_division


def test_a_division_is_the_same_whichever_way_round_it_was_cut(blobs):
    points, truth = blobs(80, k=2)
    family = Full(np.ones(4), len(points))
    blocks = kernel.features(np.vstack([points.T, np.ones(80)]), family.n_features, np.float64)
    (_, odds), (_, mirrored) = (best_division(family, blocks, truth[None] == c) for c in (0, 1))
    assert odds == pytest.approx(mirrored)
    assert (kernel.log_joint(blocks, odds[None])[0, :80] > 0).tolist() == (truth == 0).tolist()
