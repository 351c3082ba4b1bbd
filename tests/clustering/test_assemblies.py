import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, sparse, stats
from sklearn.metrics import adjusted_rand_score

from zclust.clustering.assemblies import Assemblies, shapes_of
from zclust.clustering.coincidence import episodes, log_p_values, saddlepoint_tail


def calcium(events):
    return signal.lfilter([1], [1, -0.8], events)


def transients(rng, count, frames=400, rate=0.03):
    return calcium(rng.random((count, frames)) < rate)


def noisy(rng, traces, sd=0.05):
    return traces + rng.normal(0, sd, traces.shape)


@pytest.mark.parametrize("mean", [-0.6, -1.0, -1.4])
def test_the_saddlepoint_gives_the_tail_of_a_sum_of_normal_draws(mean):
    draws = stats.norm.ppf((np.arange(20000) + 0.5) / 20000) + mean
    found = saddlepoint_tail(np.tile(draws, (16, 1)).astype(np.float32), np.zeros(16, int))
    assert found[0] == pytest.approx(stats.norm.logsf(-mean * 4), abs=0.15)


def test_an_episode_holds_a_whole_transient():
    trace = np.zeros((1, 320), np.float32)
    for start in (30, 130, 250):
        trace[0, start : start + 45] = 1
    for sign in (1, -1):
        found = episodes(sign * (trace - trace.mean()))[0]
        assert [set(found[start : start + 45]) for start in (30, 130, 250)] == [{0}, {1}, {2}]


def test_one_shared_transient_is_a_coincidence_and_six_are_not():
    rng, events = np.random.default_rng(0), np.zeros((2, 400))
    events[0, 100] = events[1, [20, 90, 130, 210, 300, 370]] = 1
    first, second = (shapes_of(noisy(rng, calcium(events), 0.02)) for _ in range(2))
    one, six = log_p_values(first, second) / np.log(10)
    assert one > -4.5
    assert six < -10


@pytest.mark.parametrize("rate", [0.005, 0.1])
def test_p_values_of_independent_traces_are_not_too_small(rate):
    rng = np.random.default_rng(1)
    first, second = (shapes_of(noisy(rng, transients(rng, 150, 200, rate))) for _ in range(2))
    best = np.argsort((first @ second.T).ravel())[-200:]
    p = np.exp(log_p_values(first[best // 150], second[best % 150]))
    assert np.sum(p < 1e-3) < 2 * 1e-3 * 150**2
    assert p.min() < 1e-3


def test_loose_assemblies_are_found_and_lone_cells_left_out():
    rng, truth = np.random.default_rng(0), np.r_[np.arange(40) % 4, np.full(20, -1)]
    shared = np.vstack([transients(rng, 4, 1000), np.zeros(1000)])[truth]
    found = Assemblies().fit(noisy(rng, shared + transients(rng, 60, 1000)))
    assert adjusted_rand_score(truth, found.labels_) == 1
    assert_array_equal(found.labels_ < 0, truth < 0)
    assert found.groups_.max() + 1 == 24


def test_tight_assemblies_that_share_a_signal_stay_apart():
    rng, truth = np.random.default_rng(0), np.arange(24) % 3
    traces = transients(rng, 3, 1000)[truth] + 0.65 * transients(rng, 1, 1000)
    assert adjusted_rand_score(truth, Assemblies().fit(noisy(rng, traces)).labels_) == 1


def test_sparse_cells_that_coincide_by_chance_are_not_joined():
    rng, events = np.random.default_rng(0), np.zeros((200, 200))
    events[np.arange(200), rng.integers(200, size=200)] = 1
    traces = noisy(rng, calcium(events), 0.02)
    assert np.sum(np.triu(np.corrcoef(traces), 1) > 0.9) > 50
    assert np.mean(Assemblies().fit(traces).labels_ >= 0) < 0.03


def test_copies_of_one_trace_that_line_up_by_chance_are_not_joined():
    rng = np.random.default_rng(0)
    trace = transients(rng, 1)[0]
    traces = np.array([np.roll(trace, lag) for lag in rng.integers(400, size=30)])
    assert np.sum(np.triu(np.corrcoef(traces), 1) > 0.7) > 1
    assert Assemblies().fit(noisy(rng, traces)).labels_.max() == -1


def test_neighbours_are_together_only_through_a_third():
    rng = np.random.default_rng(0)
    traces = noisy(rng, np.repeat(transients(rng, 1), 3, axis=0))
    near = sparse.csr_array(([1], ([0], [1])), shape=(3, 3))
    assert Assemblies().fit(traces[:2], near[:2, :2]).labels_.tolist() == [-1, -1]
    assert Assemblies().fit(traces, near).labels_.tolist() == [0, 0, 0]


def test_with_reliabilities_only_what_differs_by_noise_is_joined():
    rng = np.random.default_rng(0)
    own, other = transients(rng, 2, 1000)
    clean = np.array([own, own, own + other])
    traces = clean + rng.normal(size=clean.shape) * [[0.02], [0.22], [0.02]]
    found = Assemblies(0.9).fit(traces, reliability=clean.var(axis=1) / traces.var(axis=1))
    assert found.labels_.tolist() == [0, 0, -1]


def test_shapes_are_the_detrended_known_samples():
    traces = np.random.default_rng(0).normal(size=(3, 50)) + np.arange(50)
    traces[0, 10:20], traces[1], traces[2] = np.nan, np.nan, 7.1
    known = np.isfinite(traces[0])
    times = np.arange(50)[known]
    rest = traces[0, known] - np.polyval(np.polyfit(times, traces[0, known], 1), times)
    shapes = shapes_of(traces)
    assert_allclose(shapes[0, known], rest / np.linalg.norm(rest), atol=1e-6)
    assert not shapes[0, ~known].any()
    assert not shapes[1:].any()


@pytest.mark.parametrize("shape", [(0, 10), (1, 10), (3, 2)])
def test_too_little_to_compare_gives_no_assembly(shape):
    assert Assemblies().fit(np.ones(shape)).labels_.tolist() == [-1] * shape[0]


def test_the_tectum_has_its_published_assemblies_and_none_once_rotated(shared):
    with np.load(shared / "traces" / "tectum_spontaneous.npz") as data:
        traces, published = data["traces"], data["assemblies"] > 0
    labels = Assemblies().fit(traces).labels_
    found = labels == np.arange(labels.max() + 1)[:, None, None]
    jaccard = (found & published).sum(axis=2) / (found | published).sum(axis=2)
    assert jaccard.max(axis=0).mean() > 0.5
    lags = np.random.default_rng(0).integers(traces.shape[1], size=len(traces))
    assert Assemblies().fit(np.array([*map(np.roll, traces, lags)])).labels_.max() == -1
