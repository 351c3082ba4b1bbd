import numpy as np

from zclust.clustering.seriation import seriate, seriate_within

PEAKS = np.random.default_rng(0).permutation(60)
SEQUENCE = np.exp(-(((np.arange(100) - 20 - PEAKS[:, None]) / 4) ** 2))


def test_a_shuffled_sequence_is_put_in_order():
    assert abs(np.diff(PEAKS[seriate(SEQUENCE)])).max() == 1


def test_groups_are_turned_to_face_one_another():
    rows = np.argsort(PEAKS // 20, kind="stable")
    order = seriate_within(SEQUENCE[rows], PEAKS[rows] // 20)
    assert PEAKS[rows][order].tolist() == list(range(60))
