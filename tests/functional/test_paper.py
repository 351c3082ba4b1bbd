"""The paper's plain equations against scikit-learn, and the fast path against them."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from zclust.functional import paper
from zclust.functional.basis import design_matrix
from zclust.functional.estimator import FunctionalGMM

DESIGN = design_matrix("bspline", 4, np.linspace(0, 1, 30))


@pytest.fixture(scope="module")
def traces():
    rng = np.random.default_rng(0)
    effects = 3 * rng.normal(size=(3, 4))[np.arange(450) % 3] + rng.normal(size=(450, 4))
    return effects @ DESIGN.T + rng.normal(0, 0.5, (450, 30))


def test_the_plain_steps_are_scikit_learns(traces):
    points = paper.ols_coefficients(traces, DESIGN)
    start = paper.Parameters(np.array([0.3, 0.7]), points[:2], np.array([np.eye(4)] * 2))
    reference = GaussianMixture(
        2,
        weights_init=start.weights,
        means_init=start.means,
        precisions_init=start.covariances,
        init_params="random",
        max_iter=1,
        reg_covar=0,
    )
    with pytest.warns(ConvergenceWarning):
        reference.fit(points)

    psi = paper.m_step(points, paper.e_step(points, start))

    assert psi.weights == pytest.approx(reference.weights_)
    assert psi.means == pytest.approx(reference.means_)
    assert psi.covariances == pytest.approx(reference.covariances_)
    assert paper.log_likelihood(points, psi) == pytest.approx(reference.score(points) * 450)
    assert paper.allocate(points, psi).tolist() == reference.predict(points).tolist()
    assert paper.penalty(2, 4) == reference._n_parameters()


def test_equation_6_is_the_covariance_of_simulated_coefficients():
    rng = np.random.default_rng(0)
    traces = rng.normal(0, 0.5, (20_000, 4)) @ DESIGN.T + rng.normal(0, 2, (20_000, 30))
    expected = paper.coefficient_covariance(0.25 * np.eye(4), 4, DESIGN)
    assert np.cov(paper.ols_coefficients(traces, DESIGN).T) == pytest.approx(expected, abs=0.15)


def test_the_estimator_computes_what_the_paper_writes(traces):
    model = FunctionalGMM(range(1, 6), n_basis=4, covariance="full", criterion="bic").fit(traces)
    points, g = paper.ols_coefficients(traces, DESIGN), model.n_components_
    psi = paper.Parameters(model.weights_, model.means_, model.covariances_)
    likelihood = paper.log_likelihood(points, psi) / 450

    assert model.coefficients_ == pytest.approx(points)
    assert model.log_likelihoods_[g] == pytest.approx(likelihood, abs=1e-4)
    assert model.predict_proba(traces) == pytest.approx(paper.e_step(points, psi), abs=1e-6)
    assert model.labels_.tolist() == paper.allocate(points, psi).tolist()
    further = paper.log_likelihood(points, paper.m_step(points, paper.e_step(points, psi))) / 450
    assert further == pytest.approx(likelihood, abs=5e-3)
