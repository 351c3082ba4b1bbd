import numpy as np
import pytest
from scipy import signal, stats

from zclust.errors import InputError
from zclust.functional.reliability import discoveries
from zclust.functional.repeats import Repeats

TIMES = np.arange(240) / 4
ONSETS, KINDS = np.arange(12) * 5.0, list("abbaabbaabba")


def test_a_mean_response_is_the_plain_mean_of_the_detrended_repeats():
    traces = np.random.default_rng(0).normal(size=(3, 240)) + 100 - TIMES
    traces[1, 25:50] = np.nan
    knots = np.linspace(0, TIMES[-1], 4)
    hats = np.column_stack([np.interp(TIMES, knots, each) for each in np.eye(4)])
    for trace, found in zip(
        traces, Repeats.of(TIMES, ONSETS, KINDS).average(traces).mean, strict=True
    ):
        known = np.isfinite(trace)
        trials = (trace - hats @ np.linalg.lstsq(hats[known], trace[known])[0]).reshape(12, 20)
        expected = [np.nanmean(trials[np.array(KINDS) == kind], axis=0) for kind in "ab"]
        assert found == pytest.approx(np.concatenate(expected), abs=1e-5)


def test_the_halves_share_no_repeat():
    trace = np.zeros((1, 240))
    trace[0, 65] = 300  # In the second repeat of "a".
    first, second = Repeats.of(TIMES, ONSETS, KINDS).average(trace).halves[:, 0]
    assert second[5] - second[4] == pytest.approx(100, abs=1)
    assert np.abs(first).max() < 5


def test_other_frame_rates_and_orders_give_the_same_response():
    def mean(rate, kinds):
        times = np.arange(0, 65, 1 / rate)
        onsets = ONSETS + 1.3
        peaks = onsets + np.where(np.array(kinds) == "a", 1.5, 3)
        trace = np.exp(-np.square(times[:, None] - peaks) * 2).sum(axis=1)
        repeats = Repeats.of(times, onsets, kinds, np.arange(0, 5, 0.25), ["b", "a", "absent"])
        return repeats.average(trace[None]).mean[0]

    slow, fast = mean(4, KINDS), mean(30, list("babababababa"))
    assert slow[:40] == pytest.approx(fast[:40], abs=0.06)
    assert (slow[:20].argmax(), slow[20:40].argmax()) == (12, 6)
    assert np.isnan(slow[40:]).all()


@pytest.mark.parametrize(
    ("onsets", "kinds"),
    [
        ([0, 1, 10, 11, 20, 21, 30, 31], "cscscscs"),  # A cue before each stimulus.
        ([0, 9, 18, 27, 500, 509, 518], "aaaaaaa"),  # A long pause.
    ],
)
def test_a_response_lasts_until_the_next_trial(onsets, kinds):
    assert Repeats.of(np.arange(600), onsets, list(kinds)).lags.tolist() == list(range(9))


@pytest.mark.parametrize("kinds", [KINDS, sorted(KINDS), None])
def test_traces_that_ignore_the_events_are_not_called_reliable(kinds):
    rng = np.random.default_rng(0)
    white = rng.normal(size=(500, 240))
    sparse = signal.lfilter([1], [1, -0.8], rng.random((500, 240)) < 0.02) + white / 50
    for traces in (white, white.cumsum(axis=1), sparse):
        p_values = Repeats.of(TIMES, ONSETS, kinds).average(traces).p_values
        assert np.mean(p_values < 0.05) < 0.08
        assert discoveries(p_values).sum() <= 1


@pytest.mark.parametrize("as_nan", [False, True])
def test_pauses_between_trials_make_no_unit_reliable(as_nan):
    times = (100 * np.arange(12)[:, None] + np.arange(20)).ravel()
    traces = np.random.default_rng(0).normal(size=(500, 1200))
    traces[:20] += 3 * np.exp(-(np.arange(1200) % 100) / 5)
    traces[:, np.arange(1200) % 100 >= 20] = np.nan
    times, traces = (np.arange(1200), traces) if as_nan else (times, traces[:, times])
    found = Repeats.of(times, np.arange(0, 1200, 100)).average(traces)
    assert found.reliable[:20].all()
    assert np.mean(found.p_values[20:] < 0.05) < 0.08


@pytest.mark.parametrize("onsets", [ONSETS, None])
def test_excited_and_inhibited_units_are_reliable_and_flat_ones_are_not(onsets):
    traces = np.random.default_rng(0).normal(size=(44, 240))
    traces[:40] += np.repeat([3, -3], 20)[:, None] * np.exp(-(TIMES % 5) / 1.5)
    traces[40:] = np.array([0, 0.1, np.nan, 7])[:, None]
    traces[43] += TIMES
    found = Repeats.of(TIMES, onsets).average(traces)
    assert found.reliable.tolist() == [True] * 40 + [False] * 4


def test_without_events_white_noise_has_uniform_p_values():
    traces = np.random.default_rng(0).poisson(0.5, (1000, 2000))
    assert stats.kstest(Repeats.of(np.arange(2000)).average(traces).p_values, "uniform")[0] < 0.06


def test_the_discoveries_are_scipys():
    p_values = np.random.default_rng(0).random(300) ** 3
    assert (
        discoveries(p_values).tolist() == (stats.false_discovery_control(p_values) <= 0.05).tolist()
    )


def test_bad_input_is_named():
    with pytest.raises(InputError, match="times that increase"):
        Repeats.of(TIMES[::-1])
    with pytest.raises(InputError, match="one kind"):
        Repeats.of(TIMES, ONSETS, KINDS[1:])
    with pytest.raises(InputError, match="240 times"):
        Repeats.of(TIMES).average(np.ones((240, 3)))
