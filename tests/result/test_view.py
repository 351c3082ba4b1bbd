import csv
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from zclust import (
    Result,
    Settings,
    SettingsError,
    analyze,
    load_result,
    load_settings,
    write_outputs,
)
from zclust.clustering import Repeat


def test_clusters_are_numbered_by_the_average_of_their_mean_function(result):
    for g in result.fit.clustering.components:
        view = result.with_g(g)
        assert (np.diff(view.mean_functions.mean(axis=1)) > 0).all()
        assert np.unique(view.labels).tolist() == list(range(view.n_clusters + 1))


def test_centred_signals_are_numbered_by_their_peak(simulation):
    result = analyze(simulation.movie, Settings(signal="zscore", clusters=4))
    assert (np.diff(result.mean_functions.argmax(axis=1)) >= 0).all()


def test_labels_and_confidence_follow_the_posterior(result):
    view = result.with_g(12).with_merge(0.9)
    mixtures = view.fit.clustering.mixtures
    posterior = softmax(mixtures.sweep.log_joint(mixtures.points, 12), axis=1)
    labels = view.labels[view.fit.mask]
    assert_array_equal(labels, view.component_labels[posterior.argmax(axis=1)])
    expected = (posterior * (view.component_labels == labels[:, None])).sum(axis=1)
    expected *= view.reproducibility[labels - 1]
    assert_allclose(view.confidence[view.fit.mask], expected, atol=1e-4)
    assert np.isnan(view.confidence[~view.fit.mask]).all()


def test_sizes_and_areas(result):
    sizes = [np.count_nonzero(result.labels == k + 1) for k in range(result.n_clusters)]
    assert result.sizes.tolist() == sizes
    assert_allclose(result.areas, 4 * np.array(sizes))


def test_lowering_the_merge_level_only_ever_joins(result):
    views = [result.with_g(12).with_merge(level) for level in (1, 0.99, 0.9, 0.5, -1)]
    assert [views[0].n_clusters, views[2].n_clusters, views[-1].n_clusters] == [12, 4, 1]
    for fine, coarse in pairwise(views):
        assert len(set(zip(fine.pixel_labels, coarse.pixel_labels, strict=True))) == fine.n_clusters


@pytest.fixture(scope="module")
def small(simulation):
    return analyze(simulation.movie, Settings(clusters="6:7", n_basis=6, covariance="diag"))


def test_edits_belong_to_their_model_and_repeat(small, simulation):
    view = small.with_g(6)
    edited = view.with_name(2, "tectum").with_joined([2, 5])
    label = edited.names.index("tectum") + 1
    assert_array_equal(edited.labels == label, np.isin(view.labels, [2, 5]))
    assert not any(edited.with_g(7).names)
    again = analyze(simulation.movie, edited.settings)
    assert_array_equal(again.labels, edited.labels)
    assert again.names == edited.names


def test_edits_are_never_applied_to_another_fit(small, simulation):
    settings = small.with_g(6).with_joined([1, 2]).settings
    other = analyze(simulation.movie, settings.updated(threshold="80%"))
    assert other.n_clusters == 6
    assert "edits_not_applied" in [notice.code for notice in other.warnings]


def test_what_does_not_exist_is_refused(result):
    with pytest.raises(SettingsError, match="from 1 to 12"):
        result.with_g(13)
    with pytest.raises(SettingsError, match="no cluster 0"):
        result.with_name(0, "outside")


def test_isolation_joins_nothing_and_is_saved_and_exported(result, tmp_path):
    view = result.with_g(6)
    marked = view.with_isolated([1]).with_isolated([5, 2])
    assert_array_equal(marked.labels, view.labels)
    write_outputs(marked, tmp_path)
    assert load_result(tmp_path / "result.zclust").isolated == (2, 5)
    assert load_settings(tmp_path / "settings.toml").edits == marked.settings.edits
    with (tmp_path / "clusters.csv").open(encoding="utf-8") as file:
        assert [row["isolated"] for row in csv.DictReader(file)] == list("010010")
    assert marked.with_isolated([]).settings == view.settings


@pytest.mark.parametrize("name", ["result", "cells"])
def test_edits_made_at_one_count_hold_at_the_recommended_one(request, name):
    start = request.getfixturevalue(name)
    finer = start.with_n_clusters(start.n_clusters + 3)
    label = int(finer.sizes.argmax()) + 1
    named = finer.with_name(label, "tectum").with_isolated([label]).with_n_clusters(None)
    assert_array_equal(named.labels, start.labels)
    (holder,) = set(start.labels[finer.labels == label].tolist())
    assert (named.names.index("tectum") + 1, named.isolated) == (holder, (holder,))


def test_silent_cells_do_not_lower_the_mean_reproducibility(cells):
    """The last cell is made a silent one, which neither half of the frames finds."""
    fit, tree = cells.fit, cells.fit.clustering.tree
    rois = replace(fit.rois, found_by=(*fit.rois.found_by[:-1], "mean image"))
    tested = replace(fit, rois=rois).tested_units
    repeats = (Repeat(replace(tree, leaves=np.where(tested, tree.leaves, -1))),) * 2
    fit = replace(fit, clustering=replace(fit.clustering, repeats=repeats))
    assert Result(fit, cells.settings).count_curve.values[cells.g] < 1
    assert Result(replace(fit, rois=rois), cells.settings).count_curve.values[cells.g] == 1
