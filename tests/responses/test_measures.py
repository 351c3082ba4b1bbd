import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from zclust.responses import Event, event_averages, event_responses, sampling, transients

ONSETS = [10, 30, 50, 70]
EVENTS = [Event("tone", onset, onset + 1) for onset in ONSETS]


def triangles(times, heights, onsets=ONSETS):
    """Each starts 1 s after its onset, peaks at 2 s and ends at 5 s."""
    return sum(
        np.interp(times - onset, [1, 2, 5], [0, height, 0])
        for onset, height in zip(onsets, heights, strict=True)
    )


@pytest.mark.parametrize("rate", [4, 30])
def test_measures_are_those_of_the_shape_at_any_frame_rate(rate):
    times = np.arange(90 * rate) / rate
    heights = np.array([0.1, 0.2, 0.3, 0.4])
    trace = triangles(times, heights)
    found = event_responses([trace + 5, -trace], times, EVENTS)["tone"]
    assert_allclose(found.peak, [0.25, -0.25])
    assert_allclose(found.area, [0.5, -0.5])
    assert_allclose(found.latency, 1.5)
    assert_allclose(found.reliability, 1)
    assert_allclose(found.trial_peak, [heights, -heights])
    assert_allclose(found.trial_area, [2 * heights, -2 * heights])
    assert_allclose(found.trial_latency, 1.5)


def test_reliability_is_the_mean_correlation_of_pairs_in_blocks_of_any_size(monkeypatch):
    monkeypatch.setattr(sampling, "BLOCK_VALUES", 300)
    times = np.arange(360) / 4
    traces = triangles(times, [1] * 4) + np.random.default_rng(0).normal(0, 0.3, (5, 360))
    found = event_responses(traces, times, EVENTS)["tone"]
    assert found.window == (-1.5, 6)
    for row, trace in enumerate(traces):
        r = np.corrcoef([trace[4 * onset - 6 : 4 * onset + 25] for onset in ONSETS])
        assert_allclose(found.trial_reliability[row], (r.sum(axis=1) - 1) / 3)
        assert_allclose(found.reliability[row], r[np.triu_indices(4, 1)].mean())


def test_a_missing_trial_is_left_out_for_its_trace_alone():
    times = np.arange(360) / 4
    traces = np.array([triangles(times, [0.1, 0.2, 0.3, 1])] * 2 + [times * np.nan, times * 0])
    traces[1, 260:] = np.nan
    found = event_responses(traces, times, EVENTS)["tone"]
    assert_allclose(found.peak, [0.4, 0.2, np.nan, 0])
    assert_allclose(found.reliability, [1, 1, np.nan, np.nan])
    assert_allclose(found.latency, [1.5, 1.5, np.nan, np.nan])
    assert np.isnan(found.trial_peak[1, 3])
    assert event_averages(traces, times, EVENTS)["tone"].sem[1].max() == pytest.approx(0.1 / 3**0.5)
    assert np.isnan(event_responses(traces, times, EVENTS[:1])["tone"].reliability).all()
    assert event_responses(traces[:0], times, EVENTS)["tone"].trial_peak.shape == (0, 4)


@pytest.mark.parametrize("rate", [8, 30])
def test_planted_transients_are_counted_and_measured_despite_drift_and_gaps(rate):
    times = np.arange(200 * rate) / rate
    noise = np.random.default_rng(0).normal(0, 0.02, (20, len(times)))
    traces = triangles(times, [1] * 10, range(5, 200, 20)) + noise - times / 100
    traces[:, ::17] = np.nan
    found = transients(traces, times)
    assert found.count.mean() == pytest.approx(10, abs=0.15)
    assert_allclose(np.median(found.rate), 10 / 200 * 17 / 16, rtol=0.01)
    assert_allclose(np.median(found.size), 1, rtol=0.06)
    assert_allclose(np.median(found.duration), 2, rtol=0.1)


def test_noise_has_no_transients_and_a_noisy_decay_is_one():
    rng = np.random.default_rng(0)
    times = np.arange(3000) / 30
    noise = rng.normal(size=(50, 3000))
    assert transients(noise + times / 5, times).count.sum() <= 1
    decay = signal.lfilter([10], [1, -0.98], np.arange(3000) % 1000 == 300)
    assert transients(noise + decay, times).count.mean() == pytest.approx(3, abs=0.3)
    found = transients([times * 0, times * np.nan], times)
    assert_allclose([found.rate, found.size], [[0, np.nan], [np.nan, np.nan]])
