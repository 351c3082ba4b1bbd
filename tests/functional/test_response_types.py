import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from zclust.errors import InputError
from zclust.functional.response_types import find_types
from zclust.functional.type_model import TypeModel, balanced_sample
from zclust.mixture.student import StudentMixture

LAGS, COUNTS = np.arange(40), range(1, 9)


def bumps(peaks):
    return np.exp(-np.square((LAGS - np.asarray(peaks)[..., None]) / 3))


def responses_of(truth, seed=0, noise=0.15, scatter=0.0):
    """Types that peak at different lags, in units of very different brightness and level."""
    rng, n = np.random.default_rng(seed), len(truth)
    clean = bumps(6 + 9 * truth + rng.normal(0, scatter, n)) * rng.lognormal(0, 0.4, (n, 1))
    return clean + rng.normal(0, noise, clean.shape) + rng.normal(0, 5, (n, 1))


@pytest.fixture(scope="module")
def model():
    truth = np.repeat([0, 1, 2], [300, 200, 100])
    return TypeModel.fit(responses_of(truth), counts=COUNTS)


def test_the_t_mixture_has_scipys_density_and_finds_its_parameters():
    scale, means = np.array([[2, 0.8], [0.8, 1]]), np.array([[0.0, 0], [9, 3]])
    laws = [stats.multivariate_t(mean, scale, df=4, seed=i) for i, mean in enumerate(means)]
    points = np.vstack([laws[0].rvs(3000), laws[1].rvs(1000)])
    joint = np.column_stack([0.75 * laws[0].pdf(points), 0.25 * laws[1].pdf(points)])
    posterior = StudentMixture(np.array([0.75, 0.25]), means, scale).posterior(points)
    assert posterior == pytest.approx(joint / joint.sum(axis=1, keepdims=True), abs=1e-5)
    fitted = StudentMixture(np.full(2, 0.5), means + 1, 9 * np.eye(2)).refined(points)
    assert fitted.weights == pytest.approx([0.75, 0.25], abs=0.02)
    assert fitted.means == pytest.approx(means, abs=0.15)
    assert fitted.scale == pytest.approx(scale, abs=0.15)


@pytest.mark.parametrize(
    ("k", "noise", "scatter"), [(1, 0.15, 0), (4, 0.15, 0), (3, 0.02, 0.4), (3, 0, 0)]
)
def test_neither_brightness_nor_a_scatter_of_latencies_makes_a_type(k, noise, scatter):
    truth = np.arange(600) % k
    responses = responses_of(truth, 1, noise, scatter)
    model = TypeModel.fit(responses, counts=COUNTS)
    assert model.g == k
    assert adjusted_rand_score(truth, model.predict(responses)[0]) > 0.97


def test_saved_types_label_new_units_and_reject_other_shapes(model, tmp_path):
    np.savez(tmp_path / "types.npz", **model.to_arrays())
    with np.load(tmp_path / "types.npz", allow_pickle=False) as arrays:
        saved = TypeModel.from_arrays(dict(arrays))
    truth = np.arange(400) % 4  # The fourth type is new.
    labels, probabilities = saved.predict(responses_of(truth, 2), reject=True)
    assert np.mean(labels[truth < 3] == truth[truth < 3] + 1) > 0.93
    assert not labels[truth == 3].any()
    assert probabilities[labels > 0].mean() > 0.95
    assert saved.predict(bumps([6, 15]).sum(axis=0)[None], reject=True)[0].tolist() == [0]
    assert saved.criterion_values == model.criterion_values
    with pytest.raises(ValueError, match="do not fit"):
        TypeModel.from_arrays(model.to_arrays() | {"types": np.arange(7)})


def test_a_unit_with_missing_samples_keeps_its_type(model):
    truth = np.arange(300) % 3
    responses = responses_of(truth, 3)
    responses[:, 20:] = responses[0] = np.nan  # All of the third type's peak.
    responses[1] = 0.1
    labels = model.predict(responses)[0]
    assert labels[:2].tolist() == [0, 0]
    assert np.mean(labels[truth < 2] == truth[truth < 2] + 1) > 0.95


def test_events_that_happen_once_still_tell_types_apart():
    truth = np.arange(90) % 3
    responses = responses_of(truth)
    model = TypeModel.fit(responses, halves=[responses, responses * np.nan], counts=COUNTS)
    assert adjusted_rand_score(truth, model.predict(responses)[0]) > 0.95


def test_no_animal_outweighs_the_median_one():
    animals = np.repeat(["a", "b", "c", "d", "e"], [9000, 50, 40, 30, 3])
    rows = balanced_sample(np.ones(len(animals), bool), animals, 0)
    assert np.unique(animals[rows], return_counts=True)[1].tolist() == [40, 40, 40, 30, 3]


def test_a_given_count_is_kept_and_a_limit_is_reported():
    responses = responses_of(np.arange(200) % 4)
    assert TypeModel.fit(responses, counts=[6]).g == 6
    assert [n.code for n in TypeModel.fit(responses, counts=[1, 2]).notices] == [
        "criterion_at_limit"
    ]


def test_bad_responses_are_named(model):
    with pytest.raises(InputError, match="at least 6 units"):
        TypeModel.fit(np.ones((50, 40)))
    with pytest.raises(InputError, match="same protocol"):
        model.predict(np.ones((5, 41)))


@pytest.mark.parametrize(("events", "halves"), [(True, "repeats"), (False, "frames")])
def test_types_are_found_in_drifting_traces_and_in_each_half(events, halves):
    rng, truth = np.random.default_rng(0), np.arange(200) % 4
    traces = np.tile(bumps(9 * truth) * (truth > 0)[:, None], 6) + rng.normal(0, 0.2, (200, 240))
    traces += rng.normal(0, 0.05, (200, 1)) * np.arange(240)
    traces[rng.random(traces.shape) < 0.05] = np.nan
    found = find_types(traces, onsets=np.arange(0, 240, 40) if events else None, counts=COUNTS)
    assert found.halves == halves
    for labels in (found.labels, *found.half_labels):
        assert adjusted_rand_score(truth, labels) > 0.9
    assert np.mean(found.labels[truth == 0] == 0) > 0.85


def test_noise_has_no_types():
    found = find_types(np.random.default_rng(0).normal(size=(200, 240)), onsets=[100])
    assert found.model is None
    assert not found.labels.any()
    assert [notice.code for notice in found.notices] == ["no_repeats", "few_responses"]


def test_the_retinas_types_follow_its_anatomy(shared):
    data = np.load(shared / "traces/retina.npz")
    found = find_types(data["traces"], None, np.arange(0, 1240, 31), np.tile(data["angles"], 5))
    known = data["label"] != ""
    assert adjusted_mutual_info_score(data["label"][known], found.labels[known]) > 0.33
