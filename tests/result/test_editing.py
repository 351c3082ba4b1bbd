import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from zclust import analyze, load_result, save_result


@pytest.mark.parametrize("name", ["result", "cells"])
def test_a_rejected_cluster_stays_out_at_every_count(request, name, tmp_path):
    start = request.getfixturevalue(name).with_name(2, "gone").with_name(3, "stays")
    rejected = start.with_rejected([2])
    assert_array_equal(rejected.labels, np.r_[0, 1, 0, 2 : start.n_clusters][start.labels])
    assert_allclose(rejected.traces, np.delete(start.traces, 1, axis=0))
    assert_allclose(rejected.full_rate.raw, np.delete(start.full_rate.raw, 1, axis=0))
    assert rejected.names[:2] == ("", "stays")
    for count in 1, start.n_clusters + 3:
        assert_array_equal(rejected.with_n_clusters(count).labels > 0, rejected.labels > 0)
    save_result(rejected, tmp_path / "a.zclust")
    restored = load_result(tmp_path / "a.zclust").with_restored()
    assert (rejected.n_rejected, restored.names) == (1, start.names)
    assert start.with_rejected(range(1, start.n_clusters + 1)).raster().clusters.sum() == 0


@pytest.mark.parametrize("name", ["result", "cells"])
def test_a_reopened_merge_is_undone(request, name, tmp_path):
    start = request.getfixturevalue(name)
    save_result(start.with_name(1, "both").with_joined([1, 3]), tmp_path / "a.zclust")
    merged = load_result(tmp_path / "a.zclust")
    (label,) = np.flatnonzero(merged.joined) + 1
    assert merged.recommended_after_edits == merged.n_clusters == start.n_clusters - 1
    parted = merged.with_unjoined(label)
    assert_array_equal(parted.labels, start.labels)
    assert parted.names.count("both") == 1
    assert not parted.joined.any()


def test_edits_go_to_the_matching_clusters_of_a_new_run(simulation):
    options = {"signal": "zscore", "clusters": 4, "covariance": "spherical"}
    first = analyze(simulation.movie, **options)
    old = first.with_name(4, "named").with_rejected([3]).with_joined([1, 2])
    new = analyze(simulation.movie, bin=2, crop="4:,2:", **options).with_edits_from(old)
    assert (new.names, new.joined.tolist()) == (old.names, old.joined.tolist())
    both = old.labels[4::2, 2::2][new.labels > 0]
    assert np.mean(both[both > 0] == new.labels[new.labels > 0][both > 0]) > 0.8
    assert (new.n_rejected, new.unmatched_edits(old)) == (1, ())

    without = analyze(
        simulation.movie, mask=np.isin(first.labels, [1, 2, 3]), **options | {"clusters": 3}
    )
    assert without.unmatched_edits(old) == ("the name 'named'",)
    assert not any(without.with_edits_from(old).names)
