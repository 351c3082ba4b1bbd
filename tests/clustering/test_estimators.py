import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from zclust.clustering import Clustering
from zclust.clustering.count_curve import count_curve
from zclust.clustering.sweep import MixtureSweep

TRUTH = np.repeat([0, 1, 2], [60, 40, 20])
POINTS = np.float32(np.random.default_rng(0).normal(size=(120, 2)) + 12 * np.eye(3, 2)[TRUTH])


def test_the_sweep_alone_gives_a_whole_clustering():
    found = MixtureSweep(range(1, 7), "spherical").fit(POINTS).clustering("bic")
    assert adjusted_rand_score(TRUTH, found.labels) == 1
    assert min(found.scores, key=found.scores.get) == found.tree.count == 3
    picked, cut = found.partition(None, 5, None), found.partition(2, None, None)
    assert (len(set(picked.members)), len(set(cut.groups[cut.members]))) == (5, 2)
    assert_allclose(found.probabilities(cut, cut.groups), 1, atol=1e-4)


def test_any_labels_give_nested_counts_and_a_curve():
    labels = np.where(np.arange(120) < 5, -1, 2 * TRUTH)
    found = Clustering.of(labels, POINTS, "oracle", repeats=[(labels, POINTS)] * 2)
    assert adjusted_rand_score(labels, found.labels) == 1
    assert_array_equal(found.tree.labels(20) < 0, labels < 0)
    assert found.recommended((4, 9)) == 4
    curve = count_curve(found, found.partition(None, None, None), 3, np.ones(120, bool))
    assert (curve.name, curve.chosen, set(curve.values.values())) == ("reproducibility", 3, {1})
