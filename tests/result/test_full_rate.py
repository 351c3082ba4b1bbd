from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from zclust import Result, Settings, analyze, simulate
from zclust.clustering.labels import indicator
from zclust.pipeline.neuropil import neuropil_weights

QUICK = Settings(clusters="1:4", n_basis=6, criterion="bic", covariance="diag")


@pytest.fixture(scope="module")
def movie():
    return simulate(frames=90, size=40, assemblies=3).movie


def means(frames, result):
    labels = result.labels.repeat(result.fit.grid.bin, 0).repeat(result.fit.grid.bin, 1)
    return np.array([frames[:, labels == k + 1].mean(axis=1) for k in range(result.n_clusters)])


@pytest.mark.parametrize(
    "changes", [{}, {"signal": "zscore", "bleach_correction": True}, {"time_bin": 4, "bin": 2}]
)
def test_every_labelling_has_the_means_of_the_frames(movie, changes):
    settings = QUICK.updated(frames="5:", exclude_frames="9:13,30", frame_interval=0.1, offset=100)
    result = analyze(movie, settings.updated(**changes))
    frames = [
        n for n in range(5, 89 if "time_bin" in changes else 90) if n not in (9, 10, 11, 12, 30)
    ]
    views = [result.with_g(g) for g in range(1, 5)]
    for view in *views, views[3].with_joined([1, 3]), result.with_n_clusters(9):
        found, expected = view.full_rate, means(movie[frames], view)
        assert found.frames.tolist() == frames
        assert_allclose(found.times, 0.1 * np.array(frames))
        assert_allclose(found.raw, expected, rtol=1e-5)
        baseline = np.percentile(expected - 100, 20, axis=1, keepdims=True)
        assert_allclose(found.dff, (expected - 100 - baseline) / baseline, atol=1e-4)
        assert found.cell_raw is found.cell_dff is None


def test_frames_are_moved_as_their_bins_were(movie):
    moved = movie.copy()
    moved[60:] = np.roll(movie[60:], 3, axis=2)
    result = analyze(moved, QUICK.updated(time_bin=3, motion_correction=True))
    error, uncorrected = (
        np.abs(traces - means(movie, result))[:, 60:].mean()
        for traces in (result.full_rate.raw, means(moved, result))
    )
    assert error < uncorrected / 4


@pytest.mark.parametrize("time_bin", [1, 4])
def test_a_corrected_step_stays_in_the_raw_trace_and_leaves_the_dff(movie, time_bin):
    stepped = movie * np.where(np.arange(90) < 46, 1, 2)[:, None, None]
    result = analyze(stepped, QUICK.updated(time_bin=time_bin, level_correction=True))
    found = result.full_rate
    assert_allclose(found.raw, means(stepped[found.frames], result), rtol=1e-5)
    true = means(movie[found.frames], result)
    assert_allclose(found.dff, true / np.percentile(true, 20, axis=1)[:, None] - 1, atol=0.12)


def test_a_mixture_that_was_not_kept_says_so(movie, monkeypatch):
    monkeypatch.setattr("zclust.pipeline.mean_traces.OTHER_MIXTURE_VALUES", 0)
    result = analyze(movie, QUICK.updated(time_bin=2, pick=1))
    assert result.fit.clustering.mixtures.selection.g > 2
    for view in result, result.with_g(None):
        assert_allclose(view.full_rate.raw, means(movie, view), rtol=1e-5)
    assert result.with_g(2).full_rate is None
    assert result.with_g(2).warnings[-1].remedy == {"pick": 2}


@pytest.mark.parametrize(("time_bin", "again"), [(1, 0), (3, 90)])
def test_only_a_binned_movie_is_read_again_and_only_once(movie, time_bin, again):
    reads, counts = [], []

    def noted(block):
        reads.append(len(block))
        return block

    def progress(stage, *_):
        if stage == "Averaging traces":
            counts.append(len(reads))

    lazy = da.from_array(movie, chunks=(30, -1, -1)).map_blocks(noted, meta=movie[:0])
    result = analyze(lazy, QUICK.updated(signal="zscore", time_bin=time_bin), progress=progress)
    assert result.full_rate.raw.shape[1] == 90
    assert sum(reads[counts[0] :]) == again


def test_a_baseline_at_the_offset_gives_no_dff(cells):
    found = replace(cells.full_rate, offset=float(np.median(cells.full_rate.raw)) + 100)
    assert np.isnan(found.dff).all()
    assert Result(replace(cells.fit, recorded=None), cells.settings).full_rate is None


def test_the_neuropil_holds_none_of_the_cells_light(cells):
    found = cells.full_rate
    assert found.cell_neuropil.shape == found.cell_raw.shape
    assert_allclose(found.cell_neuropil, 100, atol=5)
    assert (found.cell_raw.max(axis=1) > 200).all()


def test_the_neuropil_surrounds_its_cell_in_its_plane():
    image = np.full((2, 21, 21), -1)
    image[0], image[1, 9:12, 9:12] = 0, 1
    image[1, 0, :2] = 2
    members = indicator(image.ravel()).T
    means = members / members.sum(axis=1)[:, None]
    weights = neuropil_weights(means, image.ravel() >= 0, np.ones(image.shape, bool)).toarray()
    assert_array_equal(weights[0], 0)
    around = np.argwhere(weights[1].reshape(image.shape))
    assert (len(around), weights[1].sum()) == (36, pytest.approx(1))
    assert set(around[:, 0]) == {1}
    assert set(np.abs(around[:, 1:] - 10).max(axis=1)) == {4, 5}  # 1 of cell, 2 of gap


def test_a_ratio_does_not_lose_the_camera_offset_twice():
    ratio = 1.5 + 0.5 * (np.arange(60) % 10 == 0)
    light = np.stack([400 * ratio, np.full(60, 400)], axis=1)[:, :, None, None]
    movie = 100 + light + np.random.default_rng(0).normal(0, 1, (60, 2, 8, 8))
    options = {"axes": "TCYX", "reference_channel": 1, "offset": 100, "bad_frames": "off"}
    found = analyze(movie, signal="ratio", clusters=1, **options).full_rate
    assert_allclose(found.raw[0], ratio, atol=0.01)
    assert_allclose(found.dff[0], ratio / 1.5 - 1, atol=0.01)
