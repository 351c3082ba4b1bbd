import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from zclust import InputError
from zclust.responses import Event, event_averages, lagged_correlation

TIMES = np.arange(100) * 0.1
TRACES = np.random.default_rng(0).normal(size=(3, 100))


def events(name, *onsets):
    return [Event(name, onset, onset + 0.2) for onset in onsets]


@pytest.mark.parametrize("subtract", [False, True])
def test_averages_are_those_of_the_slices(subtract):
    given = events("a", 1, 3.3, 7) + events("b", 2, 5)
    found = event_averages(TRACES, TIMES, given, window=(-0.3, 0.6), subtract_baseline=subtract)
    for name, frames in ("a", (10, 33, 70)), ("b", (20, 50)):
        trials = np.array([TRACES[:, frame - 3 : frame + 7] for frame in frames])
        trials -= subtract * trials[..., :3].mean(axis=2, keepdims=True)
        assert_allclose(found[name].times, np.arange(-3, 7) / 10)
        assert_allclose(found[name].mean, trials.mean(axis=0))
        assert_allclose(found[name].sd, trials.std(axis=0, ddof=1))
        assert_allclose(found[name].sem, stats.sem(trials))
        assert found[name].duration == pytest.approx(0.2)


def test_an_onset_between_uneven_frames_is_interpolated():
    times = TIMES + 0.01 * np.sin(np.arange(100))
    found = event_averages([3 * times], times, events("a", 4.04), subtract_baseline=False)["a"]
    assert_allclose(found.mean[0], 3 * (4.04 + found.times))
    assert np.isnan(found.sd).all()


def test_gaps_and_ends_lower_the_count_and_invent_nothing():
    kept = np.arange(100) != 51
    given = events("a", 0, 5, 9.8)
    found = event_averages(TRACES[:, kept], TIMES[kept], given, window=(-0.1, 0.3))["a"]
    # The first trial has no baseline.
    assert_array_equal(found.trials, [2, 2, 1, 1, 1])
    assert_allclose(found.mean[:, 2], TRACES[:, 99] - TRACES[:, 97])
    assert_allclose(found.mean[:, 3], TRACES[:, 52] - TRACES[:, 49])
    outside = event_averages(TRACES, TIMES, events("a", 50))["a"]
    assert not outside.trials.any()
    assert np.isnan(outside.mean).all()


def test_the_default_window_ends_at_the_next_trial():
    found = event_averages(TRACES, TIMES, events("a", 1, 3, 5, 7))["a"]
    assert_allclose(found.times[[0, -1]], [-0.5, 2])


def test_the_response_to_the_next_kind_of_event_is_not_this_kinds():
    times = np.arange(1300) * 0.1
    given = events("a", *range(4, 124, 8)) + events("b", *range(8, 124, 8))
    trace = np.exp(-((times - 0.5) % 8)) * (times > 8)
    assert event_averages([trace], times, given)["a"].times[-1] == pytest.approx(4)
    column = np.isin(np.arange(1300), range(40, 1240, 80))
    assert abs(lagged_correlation([trace], column, times, events=given).lag[0]) < 2.05


@pytest.mark.parametrize(("window", "message"), [((2, -1), "empty"), ((0, 2), "no baseline")])
def test_a_wrong_window_is_refused(window, message):
    with pytest.raises(InputError, match=message):
        event_averages(TRACES, TIMES, events("a", 1), window=window)
