"""The paper's plain equations against scikit-learn, and the fast path against them."""

import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import zclust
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


@pytest.mark.parametrize("signal", ["raw", "zscore"])
def test_the_analysis_of_a_movie_computes_what_the_paper_writes(simulation, signal):
    """From the frames to the labels: streamed sums, float32 and compiled EM against plain code."""
    result = zclust.analyze(
        simulation.movie, signal=signal, n_basis=6, clusters="1:16", covariance="full"
    )
    mask, mixtures = result.fit.mask, result.fit.clustering.mixtures
    sweep, selection = mixtures.sweep, mixtures.selection
    traces = np.asarray(simulation.movie.data, np.float64).reshape(100, -1).T[mask.ravel()]
    traces = stats.zscore(traces, axis=1, ddof=1) if signal == "zscore" else traces
    design = design_matrix("bspline", 6, np.arange(100))
    # Centred curves have a dimension fewer, so one coefficient follows from the others.
    d = 5 if signal == "zscore" else 6
    points = paper.ols_coefficients(traces, design)[:, :d]
    to_basis = (result.fit.curves.basis.T @ np.linalg.pinv(design).T)[:, :d]
    fits = {
        g: paper.Parameters(
            mixture.weights, sweep.means(g) @ to_basis, to_basis.T @ sweep.covariances(g) @ to_basis
        )
        for g, mixture in sweep.mixtures.items()
    }
    n, g = len(points), selection.g

    assert mixtures.points @ to_basis == pytest.approx(points, abs=1e-5 * np.abs(points).max())
    likelihoods = np.array([paper.log_likelihood(points, psi) / n for psi in fits.values()])
    reported = np.array([mixture.log_likelihood for mixture in sweep.mixtures.values()])
    assert reported - reported[0] == pytest.approx(likelihoods - likelihoods[0], abs=1e-3)
    criteria = {size: paper.criterion(points, psi, selection.slope) for size, psi in fits.items()}
    assert min(criteria, key=criteria.get) == g
    posterior = paper.e_step(points, fits[g])
    further = paper.log_likelihood(points, paper.m_step(points, posterior)) / n
    assert further == pytest.approx(likelihoods[g - 1], abs=5e-3)
    assert adjusted_rand_score(paper.allocate(points, fits[g]), result.labels[mask]) > 0.995
    assert mixtures.probability(np.arange(g)) == pytest.approx(posterior.max(axis=1), abs=5e-3)
