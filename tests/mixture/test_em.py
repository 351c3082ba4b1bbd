import warnings
from itertools import pairwise

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from zclust.mixture.em import EM
from zclust.mixture.families import FAMILIES, Full
from zclust.mixture.passes import Streamed
from zclust.mixture.resident import Resident
from zclust.mixture.threads import thread_pool
from zclust.progress import silent


@pytest.fixture
def pool():
    with thread_pool(silent) as pool:
        yield pool


def table_of(points):
    return np.vstack([points.T, np.ones(len(points))])


def from_labels(family, points, labels):
    groups = [points[labels == label] for label in np.unique(labels)]
    return family.statistics(
        np.array([len(group) / len(points) for group in groups]),
        np.array([group.mean(0) for group in groups]),
        np.array([np.cov(group.T, bias=True) for group in groups]),
    )


@pytest.mark.parametrize("passes", [Resident, Streamed])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-4), (np.float64, 1e-8)])
@pytest.mark.parametrize("name", ["full", "tied", "diag", "spherical"])
def test_em_from_a_given_start_equals_scikit_learns(blobs, pool, name, dtype, tolerance, passes):
    points, _ = blobs(7001, separation=1.5)
    n, r = points.shape
    family = FAMILIES[name](np.ones(r), n, points.T @ points / n)
    em = EM(family, passes(table_of(points), family.n_features, pool))
    em.dtype = dtype
    state = em.start(from_labels(family, points, np.digitize(points[:, 0], [-1, 1])))
    weights, means, spread = state.components
    spread = spread[:, 0] if name == "spherical" else spread
    reference = GaussianMixture(
        3,
        covariance_type=name,
        weights_init=weights,
        means_init=means,
        precisions_init=np.linalg.inv(spread) if name in ("full", "tied") else 1 / spread,
        max_iter=7,
        tol=0,
        reg_covar=0,
        init_params="random",
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        reference.fit(points)

    state = em.run(state, tolerance=-np.inf, limit=7)

    weights, means, spread = state.components
    posterior = reference.predict_proba(points)
    assert weights == pytest.approx(reference.weights_, abs=tolerance)
    assert means == pytest.approx(reference.means_, abs=tolerance)
    spread = spread[:, 0] if name == "spherical" else spread
    assert spread == pytest.approx(reference.covariances_, abs=tolerance)
    assert state.log_likelihood == pytest.approx(reference.score(points), abs=tolerance)
    assert state.entropy == pytest.approx(-np.sum(posterior * np.log(posterior)) / n, abs=tolerance)
    assert state.members == pytest.approx(np.bincount(reference.predict(points)), abs=1)
    assert family.n_parameters(3) == reference._n_parameters()


def test_steps_that_pass_over_components_still_raise_the_likelihood_by_their_promise(blobs, pool):
    points, truth = blobs(4000, k=8, separation=2.5)
    family = Full(np.ones(4), len(points))
    em = EM(family, Resident(table_of(points), family.n_features, pool))
    truth[truth < 2] = points[truth < 2, 3] > np.median(points[truth < 2, 3])
    states = [em.start(from_labels(family, points, truth))]
    for _ in range(12):
        states.append(em.run(states[-1], tolerance=2e-3, limit=1))

    steps = [(a, b) for a, b in pairwise(states) if a is not b]
    assert any((a.exact == b.exact).all(1).any() for a, b in steps)
    for before, after in steps:
        assert after.components.weights.sum() == pytest.approx(1)
        assert after.log_likelihood - before.log_likelihood > before.gains.sum() / 4000 / 3


def test_an_updated_e_step_equals_a_fresh_one(blobs, pool):
    points, truth = blobs(9000, d=8, k=10, separation=1.5)
    family, table = Full(np.ones(8), len(points)), table_of(points)
    rows = family.natural_parameters(family.maximise(from_labels(family, points, truth)))
    resident = Resident(table, family.n_features, pool)
    fresh = Streamed(table, family.n_features, pool)
    nudged = rows.copy()
    nudged[2, 1] += 0.3

    for updates, natural in enumerate([rows[:8], rows[:9], nudged, rows[:9]]):
        found, expected = resident.step(natural), fresh.step(natural)
        assert resident._updates == updates
        assert found.statistics == pytest.approx(expected.statistics, rel=1e-4, abs=0.2)
        assert found.members.tolist() == expected.members.tolist()
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.05)
    odds = np.eye(family.n_features)[1]
    expected = fresh.divide(natural, 4, odds)
    assert resident.divide(natural, 4, odds) == pytest.approx(expected, rel=1e-3, abs=0.2)
