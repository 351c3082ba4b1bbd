import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

from tests.sources.scenes import cells, codes, jaccard, regions, rotated, stripes, transients
from zclust import Settings, analyze

ACTIVITY = Settings(preset="activity")


@pytest.mark.parametrize("widths", [(12,), (36, 4), (10, 10, 10, 10)], ids=str)
def test_regions_with_sharp_borders_need_no_background_removed(widths):
    truth = stripes(*widths)
    result = analyze(regions(truth), ACTIVITY)
    assert (result.n_clusters, result.background_removed) == (len(widths), "none")
    assert jaccard(result.labels, truth) > 0.93
    assert result.reproducibility.min() > 0.9
    assert not {"unstable", "no_true_count"} & {*codes(result)}


@pytest.mark.parametrize("reach", ["tissue", "field"])
def test_a_strong_shared_signal_is_set_aside_and_reported(reach):
    truth = stripes(10, 10, 10, 10)
    shared = ndimage.gaussian_filter1d(np.random.default_rng(1).normal(size=200), 3)
    where = truth > 0 if reach == "tissue" else np.ones(truth.shape)
    movie = regions(truth) + 4 * (shared / shared.std())[:, None, None] * where
    result = analyze(movie, ACTIVITY)
    assert (result.n_clusters, result.background_removed) == (4, "global")
    assert adjusted_rand_score(truth[truth > 0], result.labels[truth > 0]) > 0.95
    assert np.corrcoef(result.background, shared)[0, 1] > 0.9
    assert analyze(movie, ACTIVITY.updated(background="none")).n_clusters < 4


@pytest.mark.parametrize(("diameter", "sign"), [(4, 1), (8, -1), (20, 1)])
def test_cells_are_found_in_a_changing_background(diameter, sign):
    movie, _, assemblies = cells(diameter, frames=200, strength=4 * sign)
    result = analyze(movie, ACTIVITY)
    assert result.background_removed == "local"
    assert jaccard(result.labels, assemblies) > 0.75
    assert result.n_unlabelled == result.n_pixels - np.count_nonzero(result.labels) > 0


@pytest.mark.parametrize("preset", ["paper", "activity", "cells"])
def test_pixels_that_are_active_but_not_together_give_no_map(preset):
    result = analyze(rotated(cells()[0]), Settings(preset=preset))
    assert "no_structure" in codes(result)
    assert result.n_clusters == (preset == "paper")


def test_rotated_copies_of_one_flicker_give_no_map():
    rng = np.random.default_rng(0)
    movie = rng.normal(100, 0.05, (300, 150, 150)) + transients(rng, 1, 300, 2)[0, :, None, None]
    assert analyze(rotated(movie), ACTIVITY).n_clusters == 0


def test_bright_cells_do_not_make_the_background_pass_for_regions():
    movie, _, assemblies = cells(12, frames=200, strength=12, neuropil=0.4)
    result = analyze(movie, ACTIVITY)
    assert np.mean(result.labels[assemblies == 0] > 0) < 0.1
    assert jaccard(result.labels, assemblies) > 0.8


def test_a_gradient_has_no_true_count():
    rng = np.random.default_rng(0)
    weights = np.exp(-0.5 * ((np.linspace(0, 5, 70) - np.arange(6)[:, None]) / 0.7) ** 2)
    waves = ndimage.gaussian_filter1d(rng.normal(size=(200, 6)), 2, axis=0)
    movie = rng.normal(100, 1, (200, 40, 70)) + 8 * (waves @ weights)[:, None]
    result = analyze(movie, ACTIVITY)
    assert "no_true_count" in codes(result)
    assert 2 <= result.n_clusters <= 6


def test_transients_shorter_than_a_time_bin_still_count():
    truth = stripes(8, 8, 8, height=16, margin=4)
    movie = regions(truth, frames=1500, strength=8, decay=2)
    result = analyze(movie, ACTIVITY.updated(time_bin=15))
    assert result.n_clusters == 3
    assert jaccard(result.labels, truth) > 0.9


def test_a_pixel_that_changes_in_one_frame_only_does_not_sink_its_neighbours():
    truth = stripes(10, 10, margin=0)
    movie = regions(truth)
    movie[:, ::5, ::5] = 100
    movie[101, ::5, ::5] = 101
    result = analyze(movie, ACTIVITY.updated(threshold="0%"))
    assert result.n_clusters == 2
    assert result.reproducibility.min() > 0.9


def test_two_copies_of_a_time_course_are_one_cluster_however_noisy():
    rng, truth = np.random.default_rng(0), stripes(8, 8, 8)
    gain = np.array([0, 6, 0, 1.5])[truth]
    movie = (
        rng.normal(100, 1, (200, *truth.shape)) + transients(rng, 1, 200)[0, :, None, None] * gain
    )
    result = analyze(movie, ACTIVITY)
    assert result.n_clusters == 1
    assert jaccard(result.labels, gain > 0) > 0.85


def test_the_seed_and_a_little_of_the_mask_change_little(simulation):
    first = analyze(simulation.movie, ACTIVITY)
    crop = analyze(simulation.movie[:, 12:], ACTIVITY.updated(seed=5))
    both = (first.labels[12:] > 0) & (crop.labels > 0)
    assert adjusted_rand_score(first.labels[12:][both], crop.labels[both]) > 0.98


def test_levels_nest_and_their_traces_are_the_means_of_their_pixels(simulation):
    result = analyze(simulation.movie, ACTIVITY.updated(signal="raw", bleach_correction=False))
    assert result.n_clusters == result.recommended_clusters == 4
    coarser = result.with_n_clusters(1)
    for count in (2, 4, 5, 11):
        finer = result.with_n_clusters(count)
        pairs = set(zip(finer.pixel_labels, coarser.pixel_labels, strict=True))
        assert len(pairs - {(0, 0)}) == finer.n_clusters == count
        coarser = finer
    means = [simulation.movie[:, finer.labels == k + 1].mean(axis=1) for k in range(11)]
    assert_allclose(finer.traces, means, rtol=1e-4)
    assert "unstable" in codes(finer)
    asked = analyze(simulation.movie, finer.settings)
    assert_array_equal(asked.labels, finer.labels)


def test_settings_that_the_evidence_has_no_use_for_are_named(simulation):
    result = analyze(simulation.movie, ACTIVITY.updated(covariance="full"))
    assert codes(result) == ["settings_unused"]
    assert "--covariance" in result.warnings[0].message


@pytest.mark.parametrize("preset", ["activity", "cells"])
@pytest.mark.parametrize("shape", [(8, 6, 6), (9, 1, 30), (40, 2, 1), (24, 2, 5, 7)], ids=str)
def test_the_smallest_movies_give_a_result(preset, shape):
    movie = np.random.default_rng(0).normal(size=shape)
    result = analyze(movie, Settings(preset=preset))
    assert result.labels.shape == shape[1:]
    assert (result.n_clusters, codes(result)[-1]) == (0, "no_structure")


@pytest.mark.parametrize(
    ("name", "fewest", "most"),
    [("zebrafish", 3, 12), ("mouse_cortex", 8, 200), ("glomerulus", 1, 2), ("one_neuron", 1, 2)],
)
def test_real_maps_repeat_and_their_nulls_are_empty(shared, name, fewest, most):
    movie = tifffile.imread(shared / "recordings" / f"{name}.tif")
    assert fewest <= analyze(movie, ACTIVITY).n_clusters <= most
    even, odd = (analyze(movie[start::2], ACTIVITY).labels for start in (0, 1))
    both = (even > 0) & (odd > 0)
    assert adjusted_rand_score(even[both], odd[both]) > 0.55
    assert both.sum() > 0.4 * np.count_nonzero(even | odd)
    assert "no_structure" in codes(analyze(rotated(movie), ACTIVITY))
