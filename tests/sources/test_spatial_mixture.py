import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special

from zclust.sources.background import LocalMean, subtract_surroundings
from zclust.sources.halves import Halves
from zclust.sources.lattice import Lattice
from zclust.sources.spatial_mixture import COUPLING, ITERATIONS, SpatialMixture


def naive_em(mixture, labels, means=None):
    """Mean-field EM on dense arrays in float64, straight from the model's definition."""
    shapes, places = mixture.shapes.signal.astype(np.float64), mixture.lattice.places
    apart = np.abs(places[:, None] - places)
    adjacent = (apart[..., 0] == 0) & (apart[..., 1:].max(axis=2) == 1)
    classes, rows = np.arange(labels.max() + 1), np.arange(len(labels))
    held, none = (labels[:, None] == classes).astype(float), (labels < 0).astype(float)
    for _ in range(ITERATIONS):
        if means is None:  # each pixel is compared with the sum of all the others
            others = held.T @ shapes - held[..., None] * shapes[:, None]
            others /= np.linalg.norm(others, axis=2, keepdims=True).clip(1e-2)
        else:
            others = np.broadcast_to(means, (len(shapes), *means.shape))
        correlation = np.einsum("id,ikd->ik", shapes, others).clip(0, 0.999)
        evidence = -shapes.shape[1] / 2 * np.log(1 - correlation**2) - mixture.threshold[:, None]
        score = evidence + COUPLING * (adjacent @ held - (adjacent @ none)[:, None])
        score[(held + adjacent @ held) == 0] = -np.inf
        posterior = special.softmax(np.column_stack([np.zeros(len(score)), score]), axis=1)
        labels, none = posterior.argmax(axis=1) - 1, posterior[:, 0]
        held = posterior[:, 1:] * (labels[:, None] == classes)
    return labels, held.sum(axis=1), evidence[rows, labels] * (labels >= 0)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("dimensions", [7, 16])
def test_em_equals_the_naive_formulas(dimensions, fixed):
    rng = np.random.default_rng(dimensions)
    lattice = Lattice(rng.random((2, 8, 12)) < 0.85)
    truth = lattice.places[:, 2] // 3 - 1
    courses = np.vstack([rng.normal(size=(3, dimensions)), np.zeros(dimensions)])
    noise = rng.standard_normal((2, lattice.n, dimensions))
    curves = Halves(*np.array([1.5 * courses[truth] + noise[0], noise[1]], np.float32))
    mixture = SpatialMixture(curves, lattice, 0.5, 1)
    start = np.where(rng.random(lattice.n) < 0.8, truth, rng.integers(-1, 3, lattice.n))
    means = mixture.means(start) if fixed else None
    found, (labels, probability, evidence) = (
        mixture.fit(start, means),
        naive_em(mixture, start, means),
    )
    assert np.mean(labels == truth) > np.mean(start == truth)
    assert_array_equal(found.labels, labels)
    assert_allclose(found.probability, probability, atol=1e-3)
    assert_allclose(found.evidence, evidence, atol=1e-2)


def test_the_local_mean_is_a_gaussian_one_over_the_mask():
    rng = np.random.default_rng(0)
    mask = rng.random((1, 60, 70)) < 0.7
    image = ndimage.gaussian_filter(rng.normal(size=mask.shape), (0, 4, 4)) * mask
    total, mass = (
        ndimage.gaussian_filter(x, (0, 5, 5), mode="constant") for x in (image, 1.0 * mask)
    )
    mean = LocalMean(Lattice(mask), 5)
    found = mean.at_pixels(mean.at_nodes(image[mask][:, None].astype(np.float32)))[:, 0]
    assert np.std(found - (total / mass)[mask]) < 0.1 * np.std(found)


def test_a_bright_cell_leaves_no_inverted_ring():
    rng, lattice = np.random.default_rng(0), Lattice(np.ones((1, 50, 50), bool))
    distance, course = np.hypot(*(lattice.places[:, 1:] - 25).T), rng.normal(size=40)
    noise = rng.standard_normal((2, lattice.n, 40))
    curves = Halves(*np.array([np.outer(5 * (distance < 5), course) + noise[0], noise[1]], "f4"))
    subtract_surroundings(curves, lattice, 7)
    amplitude = curves.signal @ course / (course @ course)
    assert amplitude[distance < 5].mean() == pytest.approx(5, abs=0.1)
    assert abs(amplitude[(distance > 5) & (distance < 9)].mean()) < 0.1  # a plain mean leaves 0.7
