import threading

import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score, homogeneity_score
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_info

from zclust.errors import InputError, SettingsError
from zclust.functional import paper
from zclust.mixture import Sweep, fit_sweep, select, threads
from zclust.progress import Cancelled

FAMILIES = ["full", "tied", "diag", "spherical", "mixed"]


def likelihoods(sweep):
    return np.array([mixture.log_likelihood for mixture in sweep.mixtures.values()])


def codes(outcome):
    return [notice.code for notice in outcome.notices]


def chosen_labels(sweep, points):
    return sweep.allocate(points, select(sweep, "bic").g)


@pytest.mark.parametrize("covariance", FAMILIES)
def test_what_is_reported_is_true_of_the_parameters(blobs, covariance):
    points = (blobs(900, separation=3)[0] * [1, 2, 5, 20] + 300).astype(np.float32)
    sweep = fit_sweep(points, range(1, 9), covariance=covariance, noise_variance=1.0)

    assert (sweep.covariance, list(sweep.mixtures)) == (covariance, list(range(1, 9)))
    assert np.diff(likelihoods(sweep)).min() > -1e-5
    for g, labels in sweep.allocate_all(points).items():
        psi = paper.Parameters(sweep.mixtures[g].weights, sweep.means(g), sweep.covariances(g))
        assert sweep.log_joint(points, g) == pytest.approx(paper.log_joint(points, psi), rel=1e-6)
        assert sweep.mixtures[g].log_likelihood == pytest.approx(
            paper.log_likelihood(points, psi) / len(points), abs=1e-4
        )
        assert sweep.mixtures[g].weights.sum() == pytest.approx(1, abs=1e-5)
        assert labels.tolist() == paper.allocate(points, psi).tolist()
        assert labels.tolist() == sweep.allocate(points, g).tolist()
    spread = sweep.covariances(4)
    expected = {
        "tied": spread[[0] * 4],
        "diag": spread * np.eye(4),
        "spherical": spread[:, :1, :1] * np.eye(4),
    }
    if covariance in expected:
        assert spread == pytest.approx(expected[covariance], abs=1e-8)


def test_fits_are_as_likely_as_the_best_of_several_by_scikit_learn(blobs):
    points, _ = blobs(1400, d=5, k=7, separation=2.5)
    sweep = fit_sweep(points, [2, 3, 5, 7], covariance="full")
    for g, mixture in sweep.mixtures.items():
        reference = GaussianMixture(g, n_init=2, random_state=0).fit(points).score(points)
        assert mixture.log_likelihood > reference - 0.02


@pytest.mark.parametrize("n", [600, 7000])
@pytest.mark.parametrize("family", ["full", "tied", "diag", "spherical"])
def test_auto_finds_the_family_that_made_the_points(family, n):
    rng = np.random.default_rng(1)
    shapes = {
        "full": rng.normal(size=(3, 4, 4)),
        "tied": rng.normal(size=(1, 4, 4))[[0, 0, 0]],
        "diag": rng.uniform(0.3, 2, (3, 4, 1)) * np.eye(4),
        "spherical": np.array([0.5, 1, 2])[:, None, None] * np.eye(4),
    }[family]
    truth = np.arange(n) % 3
    points = np.einsum("nij,nj->ni", shapes[truth], rng.normal(size=(n, 4)))
    sweep = fit_sweep(points + 10 * rng.normal(size=(3, 4))[truth], range(1, 7))
    assert (sweep.covariance, select(sweep, "bic").g) == (family, 3)


def test_a_tied_covariance_does_not_hide_the_direction_in_which_groups_differ():
    for seed in range(8):
        rng, truth = np.random.default_rng(seed), np.arange(30) % 3
        points = rng.normal(size=(30, 5)) * [0.6, 0.3, 0.2, 0.1, 0.1] + np.outer(
            truth, [0, 6, 0, 0, 0]
        )
        labels = fit_sweep(points, [3], covariance="tied").allocate(points, 3)
        assert adjusted_rand_score(truth, labels) == 1


def test_the_sweep_stops_before_a_component_is_unsupported(blobs):
    points, _ = blobs(150, d=8)
    sweep = fit_sweep(points, range(1, 61), covariance="full")
    assert 8 < max(sweep.mixtures) <= 150 // 10
    assert codes(sweep) == ["sweep_truncated"]
    for g, labels in sweep.allocate_all(points).items():
        assert np.bincount(labels, minlength=g).min() >= 10
        assert sweep.mixtures[g].weights.min() * 150 > 9.98


def test_the_largest_possible_mixture_stands_in_for_an_impossible_one(blobs):
    sweep = fit_sweep(blobs(21, separation=30)[0], [10], covariance="full")
    assert (list(sweep.mixtures), codes(sweep)) == ([3], ["sweep_truncated"])


def test_a_range_is_filled_where_only_structure_runs_out(blobs):
    points, _ = blobs(3000, k=4, shaped=False)
    sweep = fit_sweep(points, range(1, 21), covariance="tied")
    assert (list(sweep.mixtures), codes(sweep)) == (list(range(1, 21)), [])
    assert np.bincount(sweep.allocate(points, 20), minlength=20).min() >= 2
    assert select(sweep).g == 4


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_unit_does_not_matter(blobs, scale):
    points, truth = blobs()
    plain, scaled = (fit_sweep((points * s).astype(np.float32), range(1, 4)) for s in (1, scale))
    assert likelihoods(scaled) + 4 * np.log(scale) == pytest.approx(likelihoods(plain), abs=1e-3)
    assert adjusted_rand_score(truth, chosen_labels(scaled, points * scale)) == 1


@pytest.mark.parametrize("covariance", ["full", "tied", "diag"])
def test_tight_groups_far_apart_keep_their_digits(blobs, covariance):
    points, truth = blobs(separation=1e4)
    sweep = fit_sweep(points, [3], covariance=covariance)
    reference = GaussianMixture(3, covariance_type=covariance, random_state=0).fit(points)
    assert sweep.mixtures[3].log_likelihood == pytest.approx(reference.score(points), abs=1e-3)
    assert adjusted_rand_score(truth, sweep.allocate(points, 3)) == 1


@pytest.mark.parametrize("covariance", FAMILIES)
def test_a_direction_without_variation_is_dropped(blobs, covariance):
    points, truth = blobs(d=5)
    points = (points + 500).astype(np.float32)
    points -= points.mean(1, keepdims=True)
    sweep = fit_sweep(points, [1, 3], covariance=covariance, noise_variance=0.1)
    assert sweep.axes.shape == (5, 4)
    assert adjusted_rand_score(truth, sweep.allocate(points, 3)) > 0.95
    if covariance == "full":
        variances = np.linalg.eigvalsh(np.cov(points.T, bias=True))[1:]
        expected = -np.log(2 * np.pi * np.e * variances).sum() / 2
        assert sweep.mixtures[1].log_likelihood == pytest.approx(expected, abs=1e-4)
        assert sweep.mixtures[1].n_parameters == 14


def test_copies_neither_support_a_covariance_nor_count_as_evidence(blobs):
    points, truth = blobs(120)
    sweep = fit_sweep(np.repeat(points, 10, axis=0), range(1, 11), covariance="full")
    assert (sweep.n_samples, round(sweep.n_effective)) == (1200, 120)
    assert np.bincount(sweep.allocate(points, max(sweep.mixtures))).min() >= 6
    assert adjusted_rand_score(truth, chosen_labels(sweep, points)) == 1


@pytest.mark.parametrize("masses", [1, 3])
def test_a_point_mass_is_a_cluster(blobs, masses):
    points, truth = blobs()
    points = np.where((truth < masses)[:, None], points[truth], points)
    sweep = fit_sweep(points, range(1, 6))
    assert np.isfinite(likelihoods(sweep)).all()
    assert adjusted_rand_score(truth, chosen_labels(sweep, points)) == 1


@pytest.mark.parametrize("covariance", ["full", "tied", "diag", "spherical"])
@pytest.mark.parametrize("distance", [40, 1e7])
def test_a_few_outliers_do_not_hide_the_groups(blobs, covariance, distance):
    notices = ["outliers"] if distance == 1e7 or covariance == "tied" else []
    points, truth = blobs(300, d=5, shaped=False)
    points[:3] += distance * np.random.default_rng(0).normal(size=(3, 5)) / 2
    sweep = fit_sweep(points.astype(np.float32), range(1, 7), covariance=covariance)
    assert (codes(sweep), sweep.n_samples) == (notices, 300)
    labels = chosen_labels(sweep, points)[3:]
    assert homogeneity_score(truth[3:], labels) > 0.98
    assert labels.max() <= (2 if distance == 1e7 else 4)


def test_outliers_of_every_size_form_a_component(blobs):
    points, truth = blobs(2000, shaped=False)
    points[:12] += (
        np.random.default_rng(0).normal(size=(12, 4)) * np.geomspace(1e2, 1e5, 12)[:, None]
    )
    sweep = fit_sweep(points.astype(np.float32), range(1, 8), covariance="full")
    assert adjusted_rand_score(truth[12:], chosen_labels(sweep, points)[12:]) > 0.99


@pytest.mark.parametrize("distances", [np.full(40, 1e3), np.geomspace(2e2, 1e5, 40)])
def test_scattered_outliers_are_left_out_of_a_tied_covariance(blobs, distances):
    points, truth = blobs(600, d=6, shaped=False)
    directions = np.random.default_rng(0).normal(size=(40, 6))
    points[:40] += directions * (distances / np.linalg.norm(directions, axis=1))[:, None]
    points[40:43], truth[40:43] = points[[42, 45, 48]] + 500, 3  # As far out, but together.
    sweep = fit_sweep(points.astype(np.float32), range(1, 6), covariance="tied")

    assert (codes(sweep), sweep.n_effective) == (["outliers"], 560)
    assert "40 of the traces" in sweep.notices[0].message
    assert adjusted_rand_score(truth[40:], chosen_labels(sweep, points)[40:]) == 1
    assert sweep.covariances(4)[0] == pytest.approx(np.eye(6), abs=0.2)


@pytest.mark.parametrize("covariance", ["auto", *FAMILIES])
@pytest.mark.parametrize(("n", "d"), [(2, 1), (2, 20), (3, 2), (7, 20), (40, 1), (25, 20)])
def test_a_handful_of_points_gives_a_finite_fit(n, d, covariance):
    points = np.random.default_rng(n).normal(size=(n, d))
    sweep = fit_sweep(points, range(1, 61), covariance=covariance, noise_variance=0.1)
    assert np.isfinite(likelihoods(sweep)).all()
    assert codes(sweep) == ["sweep_truncated"]
    assert chosen_labels(sweep, points).shape == (n,)


def test_the_number_of_threads_changes_no_digit(blobs, monkeypatch):
    points = blobs(14000, d=10, k=6, separation=1)[0].astype(np.float32)
    outcomes = []
    monkeypatch.setattr(threads, "_LEAST_SHARED_WORK", 0)
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        outcomes.append(fit_sweep(points, range(1, 7), covariance="full", seed=5).to_arrays())
    np.testing.assert_equal(*outcomes)


def test_of_very_many_points_a_sample_is_fitted_and_all_are_allocated(blobs, monkeypatch):
    monkeypatch.setattr("zclust.mixture.sweep._SAMPLE", 3000)
    points, truth = blobs(15000)
    order = truth.argsort()  # The first points alone would miss two groups.
    points, truth = points[order], truth[order]
    sweep = fit_sweep(points, range(1, 6), covariance="full")
    assert (sweep.n_samples, sweep.n_effective, codes(sweep)) == (15000, 3000, ["sampled"])
    assert "3,000 of the 15,000" in sweep.notices[0].message
    reference = GaussianMixture(3, random_state=0).fit(points).score(points)
    found = logsumexp(sweep.log_joint(points, 3), axis=1).mean()
    assert found == pytest.approx(reference, abs=0.02)
    assert adjusted_rand_score(truth, chosen_labels(sweep, points)) == 1


def test_restarts_only_help():
    points = np.random.default_rng(0).random((800, 3))
    once, often = (fit_sweep(points, range(4, 9), covariance="full", restarts=k) for k in (1, 4))
    gains = likelihoods(often) - likelihoods(once)
    assert gains.min() >= 0
    assert gains.max() > 1e-3


def test_callbacks_come_in_order_on_the_calling_thread(blobs):
    fits, reports = [], []
    fit_sweep(
        blobs()[0],
        [2, 3, 5],
        covariance="full",
        restarts=2,
        on_fit=lambda mixture: fits.append((mixture.g, threading.current_thread())),
        progress=lambda _, done, total: reports.append((done / total, threading.current_thread())),
    )
    assert fits == [(g, threading.current_thread()) for g in (2, 3, 5)]
    shares, callers = zip(*reports, strict=True)
    assert (list(shares), shares[-1]) == (sorted(shares), 1)
    assert set(callers) == {threading.current_thread()}


def test_cancelling_leaves_no_thread_and_no_limit_behind(blobs):
    def progress(stage, done, total):
        if done > total / 10:
            raise Cancelled

    before = set(threading.enumerate()), threadpool_info()
    with pytest.raises(Cancelled):
        fit_sweep(blobs(14000)[0], range(1, 10), progress=progress)
    assert set(threading.enumerate()) <= before[0]
    assert threadpool_info() == before[1]


@pytest.mark.parametrize("covariance", ["full", "tied"])
def test_a_sweep_survives_as_arrays(blobs, covariance, tmp_path):
    points, _ = blobs(40)
    sweep = fit_sweep(points, [2, 3, 50], covariance=covariance)
    np.savez(tmp_path / "sweep.npz", **sweep.to_arrays())
    with np.load(tmp_path / "sweep.npz") as file:
        arrays = dict(file)
    again = Sweep.from_arrays(arrays)
    assert (again.notices, select(again, "icl")) == (sweep.notices, select(sweep, "icl"))
    assert np.array_equal(again.log_joint(points, 3), sweep.log_joint(points, 3))
    with pytest.raises(ValueError, match="do not fit"):
        Sweep.from_arrays({**arrays, "weights": arrays["weights"][1:]})


def test_allocation_is_exact_on_a_boundary_and_far_away(blobs):
    sweep = fit_sweep(blobs(k=2)[0], [2], covariance="tied")
    (a, b), joint = sweep.means(2), sweep.log_joint(sweep.means(2), 2)
    odds = joint[:, 0] - joint[:, 1]
    shares = odds[0] / (odds[0] - odds[1]) + np.array([-1e-10, 1e-10, -1e30, 1e30])
    assert sweep.allocate(a + shares[:, None] * (b - a), 2).tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("points", "options", "error", "words"),
    [
        (np.ones((9, 3)), {}, InputError, "nothing to cluster"),
        (np.zeros((9, 3)), {}, InputError, "nothing to cluster"),
        (np.ones((1, 3)), {}, InputError, "at least two"),
        (np.diag([1, np.nan, 1]), {}, InputError, "NaN"),
        (np.eye(3), {"counts": [0]}, SettingsError, "from 1"),
        (np.eye(3), {"counts": [2.5]}, SettingsError, "whole"),
        (np.eye(3), {"counts": []}, SettingsError, "from 1"),
        (np.eye(3), {"restarts": 0}, SettingsError, "restarts"),
        (np.eye(3), {"covariance": "round"}, SettingsError, "spherical"),
        (np.eye(3), {"covariance": "mixed"}, SettingsError, "noise variance"),
    ],
)
def test_bad_input_is_named(points, options, error, words):
    with pytest.raises(error, match=words):
        fit_sweep(points, **{"counts": [1], **options})
