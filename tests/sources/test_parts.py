import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats
from sklearn.metrics import adjusted_rand_score, f1_score

from zclust.clustering.assemblies import ERROR_RATE
from zclust.clustering.reproducibility import reproducibility
from zclust.sources import merging
from zclust.sources.chance import NullDistribution, holds_out, mostly_positive, neighbours_agree
from zclust.sources.halves import Halves
from zclust.sources.lattice import Lattice


def noisy(signal, rng):
    noise = rng.standard_normal((2, *signal.shape), np.float32)
    return Halves(signal.astype(np.float32) + noise[0], noise[1])


def test_the_lattice_equals_image_operations_within_each_plane():
    rng = np.random.default_rng(0)
    mask = np.pad(rng.random((2, 9, 11)) < 0.5, ((0, 0), (2, 1), (3, 0)))
    lattice, image = Lattice(mask), rng.random(mask.shape, np.float32) * mask
    square = np.ones((1, 3, 3))
    assert_allclose(
        lattice.pooled(image[mask]), ndimage.convolve(image, square, mode="constant")[mask], 1e-5
    )
    assert_array_equal(
        lattice.peaks(image[mask]), (image == ndimage.maximum_filter(image, (1, 3, 3)))[mask]
    )
    wide = rng.random((*mask.shape, 43), np.float32) * mask[..., None]  # as 32 + 8 + 3 columns
    sums = ndimage.convolve(wide, square[..., None], mode="constant")[mask]
    assert_allclose(lattice.pooled(wide[mask]), sums, 1e-5)
    assert_allclose(lattice.around(np.arange(5), wide[mask]), (sums - wide[mask])[:5], atol=1e-5)
    pieces = ndimage.label(mask, np.pad(square, ((1, 1), (0, 0), (0, 0))))[0]
    assert adjusted_rand_score(pieces[mask], lattice.pieces(np.zeros(lattice.n, int))) == 1


def test_the_correlation_of_signals_is_recovered_from_under_the_noise():
    rng = np.random.default_rng(0)
    signals = 1.3 * rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 20000).T
    curves = noisy(signals, rng)
    assert np.corrcoef(curves.signal)[0, 1] < 0.55
    assert np.dot(*merging.disattenuated(curves)) == pytest.approx(0.8, abs=0.03)


def test_copies_merge_only_through_groups_that_touch():
    rng, truth = np.random.default_rng(0), np.array([0, 0, 0, 1, 1, 0, 0, 2])
    curves = noisy(4 * rng.normal(size=(3, 200))[truth], rng)
    groups = merging.merge_touching(curves, (np.arange(7), np.arange(1, 8)), merging.SAME)
    assert adjusted_rand_score([0, 0, 0, 1, 1, 2, 2, 3], groups) == 1


def test_of_skewnesses_only_those_that_have_few_mirror_images_are_kept():
    noise = np.linspace(-1, 1, 101)
    assert not mostly_positive(noise).any()
    kept = mostly_positive(np.r_[noise, np.linspace(1.1, 1.4, 30)])
    assert kept[101:].all()
    assert kept[:101].sum() <= 1


def test_patches_are_selected_as_benjamini_and_hochberg_would():
    chance, evidence = NullDistribution(10, 3, 50), np.random.default_rng(0).uniform(10, 45, 50)
    p_values = np.exp(-(evidence - chance.threshold) / chance.scale)
    expected = stats.false_discovery_control(p_values) < ERROR_RATE
    assert 0 < expected.sum() < 50
    assert_array_equal(chance.exceeded_by(evidence), expected)


def test_the_tests_on_noise_have_their_stated_level():
    rng, lattice = np.random.default_rng(0), Lattice(np.ones((1, 6, 6), bool))
    draws = [noisy(np.zeros((36, 16)), rng) for _ in range(1000)]
    assert not any(neighbours_agree(curves, lattice) for curves in draws)
    held = [holds_out(curves.summed(np.arange(36) // 9)).any() for curves in draws]
    assert ERROR_RATE / 4 < np.mean(held) < 2.5 * ERROR_RATE
    shared = noisy(np.tile(4 * rng.normal(size=16), (36, 1)), rng)
    assert neighbours_agree(shared, lattice)
    assert holds_out(shared.summed(np.arange(36) // 18)).all()


def test_reproducibility_is_the_mean_of_the_best_f1_scores():
    labels, *repeats = np.random.default_rng(0).integers(-1, 4, (3, 200))
    expected = [
        np.mean([max(f1_score(labels == k, other == j) for j in range(4)) for other in repeats])
        for k in range(4)
    ]
    assert_allclose(reproducibility(labels, repeats), expected)


def test_only_a_joined_cluster_may_match_several():
    labels, repeat = np.zeros(10, int), np.arange(10) // 5
    assert_allclose(reproducibility(labels, [repeat]), [2 / 3])
    assert_allclose(reproducibility(labels, [repeat], np.array([True])), [1])
