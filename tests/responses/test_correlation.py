import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from zclust import InputError
from zclust.responses import lagged_correlation
from zclust.responses.significance import exceedance, holm

FRAMES = np.arange(240.0)
BLOCKS = (FRAMES % 20 >= 10).astype(float)


def decay(rows, frames):
    return signal.lfilter([1], [1, -np.exp(-1 / frames)], rows)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_best_r_is_the_naive_one_despite_gaps_and_missing_values(rng):
    frames = np.delete(np.arange(90), [7, 30, 31, 32, 60])
    traces, column = rng.normal(size=(12, 85)) + 1000, rng.normal(size=85)
    column[[0, 20, 21]] = np.nan
    found = lagged_correlation(traces, column, frames * 0.1, max_lag=0.3)
    at = dict(zip(frames, column, strict=True))
    for trace, r, lag in zip(traces, found.r, found.lag, strict=True):
        naive = {}
        for shift in range(-3, 4):
            earlier = np.array([at.get(frame - shift, np.nan) for frame in frames])
            known = np.isfinite(earlier)
            naive[shift] = stats.pearsonr(trace[known], earlier[known]).statistic
        best = max(naive, key=lambda shift: abs(naive[shift]))
        assert (r, lag) == pytest.approx((naive[best], best * 0.1))


def test_the_lag_is_in_time_and_positive_when_the_trace_follows(rng):
    times = np.cumsum(np.append(np.full(300, 0.5), rng.uniform(0.2, 0.4, 200)))

    def speed(t):
        return np.sin(t / 3) + np.sin(t / 1.7) + np.sin(t / 1.1)

    found = lagged_correlation([speed(times - 2), -speed(times + 1.5)], speed(times), times)
    assert_allclose(found.lag, [2, -1.5])
    assert_allclose(found.r, [1, -1], atol=1e-3)


@pytest.mark.parametrize("delay", [0, 4, 9])
def test_a_late_response_to_a_periodic_stimulus_is_no_early_inhibition(delay):
    late = np.roll(BLOCKS, delay)
    found = lagged_correlation([late, -late], BLOCKS, FRAMES)
    assert_array_equal(found.lags, np.arange(10))
    assert_allclose([found.r, found.lag], [[1, -1], [delay, delay]])


def test_what_never_changes_has_no_correlation():
    found = lagged_correlation([np.full(240, 0.1), FRAMES * np.nan, BLOCKS], BLOCKS, FRAMES)
    for values in found.r, found.lag, found.p:
        assert np.isnan(values).tolist() == [True, True, False]
    for column in np.full(240, 0.1), FRAMES * np.nan:
        assert np.isnan(lagged_correlation([BLOCKS], column, FRAMES).r).all()
    assert lagged_correlation(np.empty((0, 240)), BLOCKS, FRAMES).p.shape == (0,)


def test_a_few_frames_or_a_mere_trend_give_r_but_no_p():
    short = lagged_correlation([BLOCKS[5:15]], BLOCKS[5:15], FRAMES[:10])
    ramp = lagged_correlation([FRAMES], FRAMES >= 120, FRAMES)
    for found in short, ramp:
        assert found.r[0] > 0.8
        assert np.isnan(found.p[0])


@pytest.mark.parametrize("stimulus", ["periodic", "step", "pulses", "running"])
@pytest.mark.parametrize("kind", ["white", "slow", "bleaching transients"])
def test_unrelated_traces_are_significant_no_more_often_than_p_says(rng, kind, stimulus):
    noise = rng.normal(size=(1500, 340))
    spikes = rng.poisson(0.02, noise.shape)
    traces = {
        "white": noise,
        "slow": decay(noise, 20),
        "bleaching transients": 8 * decay(spikes, 8) + noise + 60 * np.exp(-np.arange(340) / 120),
    }[kind][:, 100:]
    column = {
        "periodic": BLOCKS,
        "step": FRAMES >= 120,
        "pulses": np.isin(FRAMES, [20, 47, 95, 131, 180, 202]),
        "running": decay(rng.normal(size=240), 15),
    }[stimulus]
    kept = FRAMES % 37 != 5
    p = lagged_correlation(traces[:, kept], column[kept], FRAMES[kept]).p
    # With one event, or a handful of brief ones, the test is conservative.
    assert {"step": 0, "pulses": 0.002}.get(stimulus, 0.015) <= (p < 0.05).mean() < 0.09
    assert (p < 0.01).mean() < 0.03


def test_a_short_recording_has_no_more_false_alarms(rng):
    noise, frames = rng.normal(size=(1500, 200)), FRAMES[:100]
    rhythm = signal.lfilter([1], [1, -1.8 * np.cos(np.pi / 10), 0.81], noise)
    rare = 8 * decay(rng.poisson(0.007, noise.shape), 8) + noise
    for traces, column in (rhythm, BLOCKS[:100]), (rare, frames >= 50):
        assert (lagged_correlation(traces[:, 100:], column, frames).p < 0.05).mean() < 0.08


def test_one_onset_is_met_by_chance_as_often_as_the_lags_cover_the_recording(rng):
    step = FRAMES >= 120
    trace, kept = step + rng.normal(0, 0.01, 240), FRAMES % 40 != 7
    assert lagged_correlation([trace], step, FRAMES).p[0] == pytest.approx(41 / 240)
    assert lagged_correlation([trace[kept]], step[kept], FRAMES[kept]).p[0] > 41 / 240


def test_a_response_to_a_periodic_stimulus_is_found(rng):
    traces = decay(np.roll(BLOCKS, 2) + rng.normal(size=(200, 240)), 4)
    assert (lagged_correlation(traces, BLOCKS, FRAMES).p < 0.01).mean() > 0.9


def test_one_coincidence_is_no_response(rng):
    column = np.isin(FRAMES, [20, 47, 95, 131, 180, 202])
    traces = 100 * decay(FRAMES == 97, 1) + rng.normal(size=(200, 240))
    found = lagged_correlation(traces, column, FRAMES)
    assert (found.r > 0.3).all()
    assert (found.p < 0.01).mean() < 0.1


def test_p_depends_on_no_other_trace_and_no_scale(rng):
    traces = decay(rng.normal(size=(5, 240)), 4)
    alone = lagged_correlation(7 - 1e-6 * traces[2:3], 5 * BLOCKS + 1, FRAMES)
    assert_allclose(alone.p, lagged_correlation(traces, BLOCKS, FRAMES).p[2], rtol=1e-3)


@pytest.mark.parametrize("rho", [0, 0.6, 0.9])
def test_exceedance_is_that_of_the_multivariate_normal(rho):
    normal = stats.multivariate_normal(cov=rho ** np.abs(np.subtract.outer(range(3), range(3))))
    expected = 1 - normal.cdf(np.full(3, 2.5), lower_limit=np.full(3, -2.5))
    assert_allclose(exceedance(np.array([2.5]), np.full((1, 2), rho)), expected, rtol=0.05)


def test_the_zebrafish_responds_to_its_stimulus_and_not_to_another(shared):
    movie = tifffile.imread(shared / "recordings" / "zebrafish.tif").astype(float)
    patches = movie[:, :72, :80].reshape(240, 9, 8, 10, 8).mean(axis=(2, 4)).reshape(240, -1).T
    found = lagged_correlation(patches, BLOCKS, FRAMES)
    strong = found.r > 0.5
    assert strong.sum() >= 10
    assert (found.p[strong] < 0.01).all()
    other = lagged_correlation(patches[strong], FRAMES % 14 >= 7, FRAMES)
    assert (other.p < 0.01).mean() < 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"traces": BLOCKS}, "row per trace"),
        ({"column": BLOCKS[1:]}, "value per time"),
        ({"times": FRAMES[::-1]}, "must rise"),
        ({"max_lag": -1}, "0 or more"),
    ],
)
def test_wrong_arguments_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        lagged_correlation(**{"traces": [BLOCKS], "column": BLOCKS, "times": FRAMES} | change)


def test_missing_samples_are_left_out_for_their_trace_alone(rng):
    traces = BLOCKS + rng.normal(size=(3, 240))
    traces[1, 50:60] = np.nan
    found = lagged_correlation(traces, BLOCKS, FRAMES, max_lag=0)
    for trace, r in zip(traces, found.r, strict=True):
        known = np.isfinite(trace)
        assert r == pytest.approx(stats.pearsonr(trace[known], BLOCKS[known]).statistic)
    assert (found.p < 0.01).all()


def test_holm_gives_the_values_of_the_textbook():
    adjusted = holm(np.array([0.01, 0.04, np.nan, 0.03, 0.005, 0.9]))
    assert_allclose(adjusted, [0.04, 0.09, np.nan, 0.09, 0.025, 0.9])
