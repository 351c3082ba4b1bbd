import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

from zclust import Settings, analyze
from zclust.imaging.shifts import shift_frames


def codes(result):
    return [notice.code for notice in result.warnings]


def test_shifting_equals_scipys():
    frames = np.random.default_rng(0).normal(size=(3, 2, 9, 11)).astype(np.float32)
    shifts = np.array([[0, 0], [1.3, -2], [-0.4, 3.75]])
    for frame, moved, shift in zip(frames, shift_frames(frames, shifts), shifts, strict=True):
        assert_allclose(
            moved, ndimage.shift(frame, (0, *shift), order=1, mode="nearest"), atol=1e-5
        )


@pytest.mark.parametrize("frames", [slice(50, None), slice(70, 72)], ids=["step", "jolt"])
def test_motion_is_noticed_and_its_remedy_works(simulation, frames):
    movie = simulation.movie.copy()
    movie[frames] = np.roll(movie[frames], (2, -3), axis=(1, 2))
    settings = Settings(preset="activity", clusters="1:10")
    notice = analyze(movie, settings).warnings[0]
    assert notice.code == "motion"

    corrected = analyze(movie, settings.updated(**notice.remedy))
    expected = np.zeros((100, 2))
    expected[frames] = -2, 3
    assert_allclose(corrected.fit.shifts, expected, atol=0.35)
    assert "motion" not in codes(corrected)
    tissue = simulation.labels > 0
    assert adjusted_rand_score(simulation.labels[tissue], corrected.labels[tissue]) > 0.95


def test_shifts_are_in_unbinned_pixels(simulation):
    movie = simulation.movie.copy()
    movie[60:] = np.roll(movie[60:], 4, axis=1)
    result = analyze(movie, Settings(bin=2, motion_correction=True, clusters=2))
    assert_allclose(np.median(result.fit.shifts[60:], axis=0), (-4, 0), atol=0.5)


def test_a_still_movie_is_neither_warned_of_nor_shifted(simulation, result):
    assert "motion" not in codes(result)
    corrected = analyze(simulation.movie, Settings(motion_correction=True, clusters=2))
    assert not corrected.fit.shifts.any()
