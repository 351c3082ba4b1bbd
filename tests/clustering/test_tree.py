import numpy as np
from numpy.testing import assert_array_equal
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import adjusted_rand_score

from zclust.clustering import Tree


def test_coarser_tree_are_those_of_ward():
    points = np.random.default_rng(0).normal(size=(30, 3))
    tree, ward = Tree.of(np.arange(30), points, spare=0), linkage(points, "ward")
    for count in range(1, 31):
        assert adjusted_rand_score(fcluster(ward, count, "maxclust"), tree.labels(count)) == 1


def test_finer_tree_split_the_clearest_groups_first_and_the_larger_part_keeps_its_number():
    truth = np.repeat([0, 1, 2], [50, 30, 20])
    points = np.array([[0, 0], [4, 0], [0, 30]])[truth] + np.random.default_rng(0).random((100, 2))
    tree = Tree.of(np.zeros(100, int), points, 3, spare=0)
    assert_array_equal(tree.labels(2), truth == 2)
    assert_array_equal(tree.labels(3), np.array([0, 2, 1])[truth])
