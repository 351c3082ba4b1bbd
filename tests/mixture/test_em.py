import warnings
from itertools import pairwise

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from tests.mixture.tables import e_step_over, from_labels
from zclust.mixture import e_step
from zclust.mixture.em import EM
from zclust.mixture.families import FAMILIES, RIDGE, Full


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-4), (np.float64, 1e-8)])
@pytest.mark.parametrize("name", ["full", "tied", "diag", "spherical"])
def test_em_from_a_given_start_equals_scikit_learns(
    blobs, pool, monkeypatch, name, dtype, tolerance
):
    monkeypatch.setattr(e_step, "NEGLIGIBLE", 0.0)
    points, _ = blobs(7001, separation=1.5)
    n, r = points.shape
    family = FAMILIES[name](np.ones(r), n, points.T @ points / n)
    em = EM(family, e_step_over(points, pool, dtype))
    state = em.start(from_labels(family, points, np.digitize(points[:, 0], [-1, 1])))
    weights, means, spread = family.maximise(state.fitted_to)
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

    weights, means, spread = family.maximise(state.fitted_to)
    posterior = reference.predict_proba(points)
    assert weights == pytest.approx(reference.weights_, abs=tolerance)
    assert means == pytest.approx(reference.means_, abs=tolerance)
    spread = spread[:, 0] if name == "spherical" else spread
    assert spread == pytest.approx(reference.covariances_, abs=tolerance)
    assert state.log_likelihood == pytest.approx(reference.score(points), abs=tolerance)
    assert state.entropy == pytest.approx(-np.sum(posterior * np.log(posterior)) / n, abs=tolerance)
    assert state.members == pytest.approx(np.bincount(reference.predict(points)), abs=1)
    assert em.e_step.table.dtype == dtype
    assert family.n_parameters(3) == reference._n_parameters()


def test_steps_that_pass_over_components_still_raise_the_likelihood_by_their_promise(blobs, pool):
    points, truth = blobs(4000, k=8, separation=2.5)
    family = Full(np.ones(4), len(points))
    em = EM(family, e_step_over(points, pool))
    truth[truth < 2] = points[truth < 2, 3] > np.median(points[truth < 2, 3])
    states = [em.start(from_labels(family, points, truth))]
    for _ in range(12):
        states.append(em.run(states[-1], tolerance=2e-3, limit=1))

    steps = [(a, b) for a, b in pairwise(states) if a is not b]
    assert any((a.natural == b.natural).all(1).any() for a, b in steps)
    for before, after in steps:
        assert after.fitted_to[:, 0].sum() == pytest.approx(4000)
        assert after.log_likelihood - before.log_likelihood > before.gains.sum() / 4000 / 3


def test_leaving_out_negligible_shares_costs_next_to_no_likelihood(blobs, pool):
    points, truth = blobs(4000, k=8, separation=1.5)
    family = Full(np.ones(4), len(points))
    em = EM(family, e_step_over(points, pool))
    state = em.run(em.start(from_labels(family, points, truth)), tolerance=1e-7, limit=500)
    weights, means, spread = family.maximise(state.fitted_to)
    start = {"weights_init": weights / weights.sum(), "means_init": means, "init_params": "random"}
    reference = GaussianMixture(8, precisions_init=np.linalg.inv(spread), tol=1e-7, **start)
    assert state.log_likelihood == pytest.approx(reference.fit(points).score(points), abs=1e-4)


def test_float64_takes_over_when_a_component_narrows(pool):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(300, 3)), 3 + 1e-6 * rng.normal(size=(300, 3))])
    family = Full(np.ones(3), len(points))
    em = EM(family, e_step_over(points, pool))
    state = em.start(from_labels(family, points, np.arange(600) >= 290))
    assert em.e_step.table.dtype == np.float32
    spread = family.maximise(em.run(state).fitted_to).spread[1]
    assert spread == pytest.approx(np.cov(points[300:].T) + RIDGE * np.eye(3), abs=1e-11)
    assert em.e_step.table.dtype == np.float64
