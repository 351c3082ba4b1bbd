import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_lsq_spline

from zclust import InputError, Movie, Settings, analyze, open_movie
from zclust.pipeline import Pipeline


def spline_fits(traces, times, n_basis):
    inner = np.linspace(times[0], times[-1], n_basis - 2)
    knots = np.r_[[times[0]] * 3, inner, [times[-1]] * 3]
    return make_lsq_spline(times, traces.T, knots)(times).T


def naive_signal(traces, settings, curve):
    mean = traces.mean(axis=1, keepdims=True)
    if settings.bleach_correction:
        slopes = np.polyfit(curve, traces.T, 1)[0]
        traces = traces - np.outer(slopes, curve)
    return {
        "raw": traces - settings.offset,
        "dff": (traces - mean) / (mean - settings.offset),
        "zscore": (traces - mean) / traces.std(axis=1, ddof=1, keepdims=True),
    }[settings.signal]


@pytest.mark.parametrize("signal", ["raw", "dff", "zscore"])
@pytest.mark.parametrize("bleach", [False, True])
def test_everything_equals_the_naive_computation(simulation, monkeypatch, signal, bleach):
    monkeypatch.setattr("zclust.imaging.traces.TILE_VALUES", 2**13)
    settings = Settings(signal=signal, bleach_correction=bleach, offset=100, clusters="3:5")
    with Pipeline(open_movie(simulation.movie)) as pipeline:
        result = pipeline.run(settings)
        first = pipeline.pixel_trace(result, tuple(np.argwhere(result.fit.mask)[0]))
        outside = pipeline.pixel_trace(result, (0, 0))
    fit = result.fit
    signals = naive_signal(
        simulation.movie[:, fit.mask].T.astype(float), settings, fit.pixels.bleaching
    )
    fits = spline_fits(signals, np.arange(100.0), 20)
    close = {"atol": 1e-5 * np.abs(signals).max()}
    assert_allclose(fit.curves.coefficients @ fit.curves.basis.T, fits, **close)
    assert_allclose(
        fit.curves.r_squared, 1 - (signals - fits).var(axis=1) / signals.var(axis=1), atol=1e-4
    )
    assert_allclose(first, signals[0], **close)
    assert_array_equal(outside, simulation.movie[:, 0, 0])
    for g in (3, 4, 5):
        view = result.with_g(g)
        expected = [signals[view.pixel_labels == k + 1].mean(axis=0) for k in range(g)]
        assert_allclose(view.traces, expected, **close)


def test_uneven_time_stamps_are_honoured(simulation):
    stamps = np.cumsum(np.random.default_rng(0).uniform(0.5, 2, 100))
    movie = Movie(da.from_array(simulation.movie), timestamps=stamps)
    result = analyze(movie, Settings(time_bin=2, n_basis=10, clusters=2))
    times = stamps.reshape(50, 2).mean(axis=1)
    traces = simulation.movie[:, result.fit.mask].reshape(50, 2, -1).mean(axis=1).T
    assert_allclose(result.times, times)
    assert_allclose(
        result.fit.curves.coefficients @ result.fit.curves.basis.T,
        spline_fits(traces, times, 10),
        rtol=1e-5,
    )


def test_bleaching_is_removed():
    t = np.linspace(0, 1, 200)[:, None, None]
    wave = np.sin(2 * np.pi * 8 * t)
    rng = np.random.default_rng(0)
    movie = rng.normal(1000 + 600 * np.exp(-2 * t) + 20 * wave, 1, (200, 10, 10))
    result = analyze(movie, Settings(bleach_correction=True, clusters=1))
    assert np.corrcoef(result.traces[0], wave.ravel())[0, 1] > 0.98


def test_baselines_near_zero_are_left_out_and_reported(simulation):
    movie = simulation.movie.astype(float)
    tissue = simulation.labels > 0
    weak = tissue & (np.arange(64) < 24)
    movie[:, weak] -= movie[:, weak].mean(axis=0) + np.linspace(-0.5, 50, weak.sum())
    with Pipeline(open_movie(movie)) as pipeline:
        result = pipeline.run(Settings(signal="dff", clusters=3), mask=tissue)
        assert_array_equal(result.fit.mask, tissue & ~weak)
        assert result.fit.pixels.left_out["baseline"] == weak.sum()
        assert result.warnings[0].code == "baseline"
        with pytest.raises(InputError, match="--offset"):
            pipeline.run(Settings(signal="dff", offset=5000))
