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


def test_more_rows_than_are_ordered_at_once(monkeypatch):
    monkeypatch.setattr("zclust.clustering.seriation.MOST_AT_ONCE", 40)
    peaks = np.random.default_rng(0).permutation(600)
    order = seriate(np.exp(-(((np.arange(100) - 20 - peaks[:, None] / 10) / 4) ** 2)))
    assert sorted(order) == list(range(600))
    assert abs(np.corrcoef(peaks[order], np.arange(600))[0, 1]) > 0.99
