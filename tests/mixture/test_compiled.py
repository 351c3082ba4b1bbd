"""The compiled code against plain NumPy, at sizes on either side of its vectors' lengths."""

import numpy as np
import pytest
from scipy.special import logsumexp

from tests.mixture.tables import e_step_over, from_labels
from zclust.functional import paper
from zclust.jit.kernels import Kernel
from zclust.mixture import e_step
from zclust.mixture.families import FAMILIES, Family, Full


def mixture(blobs, name, n, r, g):
    points, truth = blobs(n, d=r, k=g, separation=2 / np.sqrt(r), shaped=False)
    family = FAMILIES[name](np.ones(r), n, points.T @ points / n)
    return points, family, from_labels(family, points, truth)


def plain_step(family, points, natural):
    features = family.features(points)
    joint = natural @ features
    logs = joint - logsumexp(joint, axis=0)
    return features, np.exp(logs), logsumexp(joint, axis=0).sum(), -np.sum(np.exp(logs) * logs)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-5), (np.float64, 1e-11)])
@pytest.mark.parametrize(
    ("n", "r", "g"), [(5, 1, 1), (64, 2, 2), (193, 6, 3), (1700, 7, 11), (900, 23, 4)]
)
@pytest.mark.parametrize("name", ["full", "diag", "tied"])
def test_an_e_step_equals_the_plain_one(blobs, pool, monkeypatch, name, n, r, g, dtype, tolerance):
    monkeypatch.setattr(e_step, "NEGLIGIBLE", 0.0)
    points, family, fitted_to = mixture(blobs, name, n, r, g)
    natural = family.best_natural_parameters(fitted_to)
    features, shares, log_likelihood, entropy = plain_step(family, points, natural)
    fast = e_step_over(points, pool, dtype)

    found = fast.run(natural, fitted_to)

    close = {"rel": tolerance, "abs": n * tolerance}
    assert found.statistics == pytest.approx(shares @ features.T, **close)
    assert found[2:] == pytest.approx((log_likelihood, entropy), **close)
    labels = fast.labels(natural, fitted_to)
    assert shares[labels, np.arange(n)] == pytest.approx(shares.max(0), abs=10 * tolerance)
    assert found.members.tolist() == np.bincount(labels, minlength=g).tolist()
    odds = np.eye(family.n_features)[1]
    first = 1 / (1 + np.exp(-points[:, 0]))
    parts = np.array([first, 1 - first]) * shares[-1] @ features.T
    assert fast.split(natural, fitted_to, g - 1, odds) == pytest.approx(parts, **close)


def test_the_natural_parameters_give_the_papers_density(blobs):
    points, family, fitted_to = mixture(blobs, "full", 300, 5, 3)
    joint = family.best_natural_parameters(fitted_to) @ family.features(points)
    expected = paper.log_joint(points, paper.Parameters(*family.maximise(fitted_to)))
    assert pytest.approx(expected) == joint.T


def test_an_e_step_is_the_same_whatever_came_before(blobs, pool):
    points, family, fitted_to = mixture(blobs, "full", 3000, 8, 10)
    rows = family.best_natural_parameters(fitted_to)
    nudged, used = rows.copy(), e_step_over(points, pool)
    nudged[2, 1] += 0.3
    for natural in (rows[:8], rows[:9], nudged, rows[:3], rows[:9]):
        mix = natural, fitted_to[: len(natural)]
        np.testing.assert_equal(used.run(*mix), e_step_over(points, pool).run(*mix))


@pytest.mark.parametrize(("r", "g"), [(1, 1), (3, 8), (20, 9), (70, 2)])
@pytest.mark.parametrize("scale", [1, 1e-3, 1e4])
def test_the_m_step_equals_lapacks(blobs, r, g, scale):
    points, truth = blobs(100 * g + 5 * r, d=r, k=g, shaped=False)
    family = Full(np.ones(r), len(points))
    statistics = from_labels(family, scale * points, truth)
    expected = family.natural_parameters(Family.maximise(family, statistics))
    close = {"rel": 1e-6, "abs": 1e-8 / scale**2}
    assert family.best_natural_parameters(statistics) == pytest.approx(expected, **close)
    assert family.complete_log_likelihood(statistics) == pytest.approx(
        (expected * statistics).sum(1), rel=1e-5
    )


def test_an_indefinite_covariance_is_mended():
    family = Full(np.ones(3), 10)
    statistics = family.statistics(np.ones(1), np.zeros((1, 3)), np.diag([2, -1e-8, -1e-8])[None])
    variances = family.maximise(statistics).spread[0].diagonal()
    assert variances == pytest.approx([2, 1e-8, 1e-8], rel=0.01)
    peak = family.best_natural_parameters(statistics)[0, 0]
    assert peak == pytest.approx(-np.log(2 * np.pi * variances).sum() / 2)


@pytest.mark.parametrize("lanes", [32, 64])
@np.errstate(over="ignore")  # Masks of bits wrap around.
def test_the_kernels_give_the_same_answers_on_plain_vectors(blobs, pool, monkeypatch, lanes):
    """Their source, run by the interpreter, is what is compiled where the intrinsics fail."""
    points, family, fitted_to = mixture(blobs, "full", 100, 7, 3)
    natural = family.best_natural_parameters(fitted_to)
    expected = e_step_over(points, pool, np.float64).run(natural, fitted_to)
    monkeypatch.setattr("zclust.mixture.compiled.densities._LANES", lanes)
    monkeypatch.setattr("zclust.mixture.compiled.moments.AVX512", lanes == 64)
    monkeypatch.setattr(Kernel, "__call__", lambda self, *arguments: self.__wrapped__(*arguments))

    assert family.best_natural_parameters(fitted_to) == pytest.approx(natural)
    for found, fast in zip(
        e_step_over(points, pool, np.float64).run(natural, fitted_to), expected, strict=True
    ):
        assert found == pytest.approx(fast)


def test_sampling_the_small_shares_leaves_the_sums_unbiased(blobs, pool):
    points, family, fitted_to = mixture(blobs, "full", e_step.THINNED_FROM, 4, 10)
    natural = family.best_natural_parameters(fitted_to)
    features, shares, log_likelihood, _ = plain_step(family, points, natural)
    sampled = shares < 0.3 * shares.max(axis=0)
    assert shares[sampled].sum() > 0.1 * len(points)  # so that leaving them out would show

    found = e_step_over(points, pool).run(natural, fitted_to)

    standard_error = np.sqrt((0.3 * shares * sampled) @ features.T**2)
    errors = (found.statistics - shares @ features.T) / standard_error
    assert np.abs(errors).max() < 5
    assert errors.std() > 0.1
    assert found.statistics[:, 0].sum() == pytest.approx(len(points))
    assert found.log_likelihood == pytest.approx(log_likelihood, rel=1e-5)
