import pickle

import numpy as np
import pytest
import tifffile
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from zclust.errors import InputError, SettingsError, ZclustWarning
from zclust.functional.basis import design_matrix
from zclust.functional.estimator import FunctionalGMM

TIMES = np.sort(np.random.default_rng(0).uniform(0, 10, 60))


def curves(n=150, effect=0.1, noise=0.2):
    rng, truth = np.random.default_rng(1), np.arange(n) % 3
    means = np.array([2 + np.sin(TIMES), TIMES / 10, np.cos(TIMES) - 2])
    effects = rng.normal(0, effect, (n, 8)) @ design_matrix("bspline", 8, TIMES).T
    return means[truth] + effects + rng.normal(0, noise, (n, 60)), truth


@pytest.mark.parametrize("basis", ["bspline", "fourier", "polynomial"])
def test_clusters_are_found_and_numbered_by_their_average(basis):
    traces, truth = curves()
    model = FunctionalGMM(range(1, 6), basis=basis, n_basis=8, criterion="bic")
    labels = model.fit_predict(traces, times=TIMES)

    design = design_matrix(basis, 8, TIMES)
    fitted = np.linalg.lstsq(design, traces.T)[0].T @ design.T
    assert labels.tolist() == (2 - truth).tolist() == model.predict(traces).tolist()
    assert model.mean_functions_ == pytest.approx(
        np.array([fitted[labels == c].mean(0) for c in range(3)]), abs=1e-4
    )
    assert model.predict_proba(traces) == pytest.approx(np.eye(3)[labels], abs=1e-6)


@pytest.mark.parametrize("covariance", ["full", "tied", "diag", "spherical", "mixed"])
def test_likelihoods_are_those_of_the_coefficients_in_the_basis_as_given(covariance):
    traces, _ = curves()
    model = FunctionalGMM(3, n_basis=8, covariance=covariance).fit(traces, times=TIMES)
    coefficients = np.linalg.lstsq(design_matrix("bspline", 8, TIMES), traces.T)[0].T
    parts = zip(model.weights_, model.means_, model.covariances_, strict=True)
    density = sum(w * multivariate_normal(mean, cov).pdf(coefficients) for w, mean, cov in parts)
    assert model.coefficients_ == pytest.approx(coefficients)
    assert model.score_samples(traces) == pytest.approx(np.log(density))
    assert model.log_likelihoods_ == {3: pytest.approx(np.log(density).mean(), abs=1e-4)}


def test_centred_traces_have_a_density_within_their_subspace():
    traces = curves()[0].astype(np.float32) + 100
    traces = (traces - traces.mean(1, keepdims=True)) / traces.std(1, keepdims=True)
    model = FunctionalGMM(1, n_basis=8, covariance="full").fit(traces, times=TIMES)
    variances = np.linalg.eigvalsh(np.cov(model.coefficients_.T, bias=True))[1:]
    expected = -np.log(2 * np.pi * np.e * variances).sum() / 2
    assert model.log_likelihoods_[1] == pytest.approx(expected, abs=1e-3)


def test_the_mixed_family_is_the_m_dimensional_mixed_effects_model():
    traces, _ = curves(effect=0.05, noise=0.4)
    model = FunctionalGMM(3, n_basis=8, covariance="mixed").fit(traces, times=TIMES)
    design, variance = design_matrix("bspline", 8, TIMES), model.noise_variance_
    effects = model.covariances_ - variance * np.linalg.inv(design.T @ design)

    def direct(effects):
        joint = [
            np.log(weight)
            + multivariate_normal(mean, design @ v @ design.T + variance * np.eye(60)).logpdf(
                traces
            )
            for weight, mean, v in zip(model.weights_, model.mean_functions_, effects, strict=True)
        ]
        return logsumexp(joint, axis=0).mean()

    squares = np.mean(np.sum((traces - model.coefficients_ @ design.T) ** 2, axis=1))
    residual = -(52 * np.log(2 * np.pi * variance) + squares / variance) / 2
    change_of_variables = -np.linalg.slogdet(design.T @ design)[1] / 2
    reported = model.log_likelihoods_[3] + change_of_variables + residual
    assert variance == pytest.approx(0.16, rel=0.05)
    assert np.linalg.eigvalsh(effects)[:, 0] == pytest.approx(0, abs=1e-9)
    assert reported == pytest.approx(direct(effects), abs=1e-4)
    for other in (0.9 * effects, 1.1 * effects, effects + 1e-3 * np.eye(8)):
        assert direct(other) < reported


def test_each_trace_is_fitted_on_its_own_time_points():
    traces, truth = curves()
    traces[np.random.default_rng(0).random(traces.shape) < 0.2] = np.nan
    model = FunctionalGMM(3, n_basis=6).fit(traces, times=TIMES)
    design = design_matrix("bspline", 6, TIMES)
    for trace, found in zip(traces, model.coefficients_, strict=True):
        seen = ~np.isnan(trace)
        assert found == pytest.approx(np.linalg.lstsq(design[seen], trace[seen])[0])
    masked = np.ma.array(np.nan_to_num(traces, nan=1e6), mask=np.isnan(traces))
    assert model.predict(masked).tolist() == (2 - truth).tolist()


def test_a_wide_gap_is_bridged_and_reported():
    traces, truth = curves()
    traces += 1000
    traces[:30, (TIMES > 3) & (TIMES < 7)] = np.nan
    with pytest.warns(ZclustWarning, match="wide_gaps: In 30 of the traces"):
        model = FunctionalGMM(3, n_basis=16).fit(traces, times=TIMES)
    assert adjusted_rand_score(truth, model.labels_) == 1


def test_more_functions_than_samples_use_the_pseudo_inverse():
    traces, truth = curves()
    model = FunctionalGMM(3).fit(traces[:, ::6], times=TIMES[::6])
    inverse = np.linalg.pinv(design_matrix("bspline", 20, TIMES[::6]))
    assert model.coefficients_ == pytest.approx(traces[:, ::6] @ inverse.T)
    assert (adjusted_rand_score(truth, model.labels_), model.noise_variance_) == (1, None)


def test_it_clones_pickles_and_works_in_a_pipeline():
    traces, truth = curves()
    model = FunctionalGMM(range(2, 5), n_basis=8, criterion="icl", covariance="tied")
    with pytest.raises(NotFittedError):
        model.predict(traces)
    pipeline = make_pipeline(FunctionTransformer(np.negative), clone(model))
    pipeline.fit(traces, truth, functionalgmm__times=TIMES)
    assert pipeline[-1].get_params() == model.get_params()
    assert pickle.loads(pickle.dumps(pipeline)).predict(traces).tolist() == truth.tolist()


def test_times_in_second_place_are_not_mistaken_for_labels():
    traces, truth = curves(n=60)
    model = FunctionalGMM(1, n_basis=8, covariance="full")
    assert model.fit(traces, TIMES).times_ == pytest.approx(TIMES)
    assert model.fit(traces, truth).times_ == pytest.approx(np.linspace(0, 1, 60))


def test_doubts_are_raised_as_warnings():
    with pytest.warns(ZclustWarning) as caught:
        model = FunctionalGMM(n_basis=8, covariance="full").fit(curves(n=30)[0], times=TIMES)
    expected = ["sweep_truncated", "criterion_fallback", "criterion_at_limit"]
    assert [str(warning.message).split(":")[0] for warning in caught] == expected
    assert (model.criterion_, [notice.code for notice in model.notices_]) == ("bic", expected)


@pytest.mark.filterwarnings("ignore::zclust.errors.ZclustWarning")
def test_degenerate_components_do_not_decide_on_the_mouse_cortex(shared):
    traces = tifffile.imread(shared / "recordings" / "mouse_cortex.tif").reshape(500, -1).T
    model = FunctionalGMM(covariance="full").fit(traces[np.argsort(traces.std(1))[-1636:]])
    assert 3 <= model.n_components_ < 25
    # A component with no more traces than dimensions would have an unbounded likelihood.
    assert np.bincount(model.labels_).min() > model.n_basis


@pytest.mark.parametrize(
    ("options", "traces", "times", "error", "words"),
    [
        ({}, np.arange(5.0), None, InputError, "a row per trace"),
        ({}, [[1, np.inf], [1, 2]], None, InputError, "infinity"),
        ({}, [[1, 2], [np.nan, np.nan]], None, InputError, "Trace 1 has only NaN"),
        ({}, np.eye(4), [1, 2, 3], InputError, "4 samples"),
        ({}, np.eye(2), ["a", "b"], InputError, "must be numbers"),
        ({"n_components": "3"}, np.eye(4), None, SettingsError, "whole"),
        ({"criterion": "aic"}, np.eye(4), None, SettingsError, "ddse"),
        ({"random_state": -1}, np.eye(4), None, SettingsError, "random_state"),
        ({"covariance": "mixed"}, np.eye(4), None, SettingsError, "fewer basis functions"),
    ],
)
def test_bad_input_is_named(options, traces, times, error, words):
    with pytest.raises(error, match=words):
        FunctionalGMM(**options).fit(traces, times=times)


def test_an_automatic_basis_sees_what_twenty_functions_smooth_away():
    rng, times, truth = np.random.default_rng(0), np.linspace(0, 1, 300), np.arange(90) % 3
    waves = np.sin(200 * times + 2 * np.arange(3)[:, None]) * np.sin(np.pi * times)
    traces = 5 + waves[truth] + rng.normal(0, 0.5, (90, 300))
    traces[rng.random(traces.shape) < 0.02] = np.nan
    coarse, model = (
        FunctionalGMM(range(1, 6), n_basis=d, criterion="bic").fit(traces) for d in (20, "auto")
    )
    assert adjusted_rand_score(truth, coarse.labels_) < 0.2
    assert adjusted_rand_score(truth, model.labels_) == 1
    assert model.predict(traces).tolist() == model.labels_.tolist()
    assert model.coefficients_.shape == (90, model.n_basis_)
    assert np.abs(model.mean_functions_[model.labels_[:3]] - 5 - waves).mean() < 0.1
    design = design_matrix("bspline", model.n_basis_, times)
    assert model.means_ @ design.T == pytest.approx(model.mean_functions_)
