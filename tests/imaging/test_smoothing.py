import numpy as np
import pytest

from zclust.functional.reduction import leading_components
from zclust.imaging.smoothing import smooth


def test_noise_falls_and_edges_and_lone_pixels_stay():
    truth = np.zeros((2, 30, 30, 10), np.float32)
    truth[0, :, 15:, 0] = truth[0, 7, 7, 1] = truth[1, ..., 2] = 15
    mask = np.ones((2, 30, 30), bool)
    mask[0, 20:, :5] = False
    noisy = truth[mask] + np.random.default_rng(0).normal(size=(mask.sum(), 10)).astype("f4")
    smoothed, left = smooth(noisy, np.ones(len(noisy), "f4"), mask, 3, list)
    error = smoothed - truth[mask]
    assert np.mean(error**2) < 0.15
    assert np.abs(error).max() < 4
    assert left.mean() == pytest.approx(np.mean(error**2), rel=0.6)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 2)])
def test_frames_narrower_than_the_radius(shape):
    points = np.arange(4 * np.prod(shape), dtype=np.float32).reshape(-1, 4)
    smoothed, _ = smooth(points, np.full(len(points), 1e6, "f4"), np.ones(shape, bool), 5, list)
    assert smoothed == pytest.approx(np.broadcast_to(points.mean(axis=0), points.shape))


def test_reduction_keeps_the_signal_dimensions_and_their_distances():
    rng = np.random.default_rng(0)
    signal = rng.normal(0, 5, (3000, 6)) @ np.linalg.qr(rng.normal(size=(80, 6)))[0].T
    points = (signal + rng.normal(size=signal.shape)).astype(np.float32)
    reduced = leading_components(points, 1.0, 32)
    assert reduced.shape[1] in (6, 7)
    lengths = np.linalg.norm(reduced, axis=1), np.linalg.norm(signal, axis=1)
    assert np.corrcoef(*lengths)[0, 1] > 0.94
    assert leading_components(points, 1.0, 5).shape == (3000, 5)
