import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

from zclust import Movie, Settings, analyze, simulate
from zclust.imaging.defects.shifts import warp
from zclust.pipeline import Pipeline
from zclust.progress import silent


def codes(result):
    return [notice.code for notice in result.warnings]


def prepare(array, *, motion):
    movie = Movie(da.from_array(array))
    return Pipeline(movie).prepared(Settings(bad_frames="off", motion_correction=motion))


def test_a_field_moves_a_smooth_picture_as_its_formula_says():
    y, x = np.indices((40, 50), np.float32)
    field = np.array([[[0.5, -1], [2.5, -1]], [[0.5, 1], [2.5, 1]]])
    image = np.sin(y / 3) * np.cos(x / 4)
    expected = np.sin((y - 0.5 - 2 * x / 49) / 3) * np.cos((x + 1 - 2 * y / 39) / 4)
    assert_allclose(warp(image, field)[6:-6, 6:-6], expected[6:-6, 6:-6], atol=1e-3)


def test_a_missing_pixel_spoils_only_those_that_it_moves_to():
    image = np.ones((20, 20), np.float32)
    image[5, 5] = np.nan
    moved = warp(image, np.array([[[1.5, 2.0]]]))
    assert_array_equal(np.argwhere(np.isnan(moved)), [[6, 7], [7, 7]])


@pytest.mark.parametrize("pixels", [1, 3])
def test_warping_is_warned_of_and_corrected_piecewise(pixels):
    clean = simulate(frames=24, size=128, assemblies=4).movie.astype(np.float32)
    y, x = np.indices(clean.shape[1:])
    reach = np.tile([0, pixels, 0, -pixels], 6)
    movie = np.array(
        [
            ndimage.map_coordinates(frame, [y + a * np.sin(x / 20), x], mode="nearest")
            for frame, a in zip(clean, reach, strict=True)
        ]
    )
    assert "motion" in [notice.code for notice in prepare(movie, motion=False).notices]
    prepared = prepare(movie, motion=True)
    assert prepared.quality.motion_correction == "piecewise"
    assert not prepared.notices
    (corrected,) = prepared.frames.map(lambda span: span.frames, "", silent)
    assert np.std(corrected - clean) < 0.5 * np.std(movie - clean)


def test_planes_move_on_their_own_and_uncover_their_margins():
    volume = simulate(frames=30, size=64, planes=3, assemblies=3).movie
    volume[20:, 1] = np.roll(volume[20:, 1], 3, axis=1)
    prepared = prepare(volume, motion=True)
    assert prepared.quality.motion_correction == "rigid"
    expected = np.zeros((30, 3, 1, 1, 2))
    expected[20:, 1, ..., 0] = -3
    assert_allclose(prepared.frames.correction.fields, expected, atol=0.3)
    (margins,) = prepared.frames.map(lambda span: span.margins, "", silent)
    assert margins[1, 1] in (3, 4)
    assert not margins[[0, 2]].any()


def test_a_deep_volume_is_judged_by_some_planes_and_corrected_in_all(monkeypatch):
    monkeypatch.setattr("zclust.imaging.defects.motion.MEASURED_PLANES", 1)
    volume = simulate(frames=12, size=48, planes=3, assemblies=3).movie
    volume[8:] = np.roll(volume[8:], 3, axis=2)
    assert prepare(volume, motion=False).notices[0].code == "motion"
    fields = prepare(volume, motion=True).frames.correction.fields
    assert_allclose(fields[8:, :, 0, 0, 0], -3, atol=0.4)


def test_noise_is_not_followed_and_the_user_is_told():
    noise = np.random.default_rng(0).normal(size=(60, 64, 64)).astype(np.float32)
    prepared = prepare(noise, motion=True)
    assert prepared.quality.motion_correction == "none"
    assert [notice.code for notice in prepared.notices] == ["motion_unknown"]


@pytest.mark.parametrize("frames", [slice(60, None), slice(70, 72)], ids=["step", "brief"])
def test_motion_is_noticed_and_its_remedy_works(simulation, frames):
    movie = simulation.movie.copy()
    movie[frames] = np.roll(movie[frames], (2, -3), axis=(1, 2))
    settings = Settings(preset="activity", clusters="1:10")
    notice = analyze(movie, settings).warnings[0]
    assert notice.code == "motion"

    corrected = analyze(movie, settings.updated(**notice.remedy))
    expected = np.zeros((100, 2))
    expected[frames] = -2, 3
    assert_allclose(corrected.fit.recording.shifts, expected, atol=0.35)
    assert "motion" not in codes(corrected)
    tissue = simulation.labels > 0
    assert adjusted_rand_score(simulation.labels[tissue], corrected.labels[tissue]) > 0.95


def test_shifts_are_in_unbinned_pixels(simulation):
    movie = simulation.movie.copy()
    movie[60:] = np.roll(movie[60:], 4, axis=1)
    result = analyze(movie, Settings(bin=2, motion_correction=True, clusters=2))
    assert_allclose(np.median(result.fit.recording.shifts[60:], axis=0), (-4, 0), atol=0.5)


def test_a_still_movie_is_neither_warned_of_nor_shifted(simulation, result):
    assert "motion" not in codes(result)
    corrected = analyze(simulation.movie, Settings(motion_correction=True, clusters=2))
    assert not corrected.fit.recording.shifts.any()
